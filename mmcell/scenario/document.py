"""The scenario as a whole: loading, changing and writing it."""

import os
import re
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Any, Self

import tomli_w
from pydantic import Field, ValidationError, model_validator

from mmcell.errors import InputError
from mmcell.scenario import sections as s
from mmcell.scenario.conflicts import check_duplex, check_places, check_radio
from mmcell.scenario.network import Network
from mmcell.scenario.releases import defaults_beside, with_defaults
from mmcell.scenario.schema import Key, explain, keys_of, normalise
from mmcell.scenario.variants import OWN_TABLES, SCHEME_NAMES, SchemeName, check_variant, quoted, spelled
from mmcell.storage.files import BUILTIN_PREFIX, read_text
from mmcell.units import ticks

MAX_FRAMES = 10_000_000
MAX_CHANNEL_ENTRIES = 1 << 26
MAX_SCENARIO_BYTES = 1 << 20
_BUILTIN = Path(__file__).parent / "builtin"
_TOO_DEEP = "brackets or dotted keys are nested hundreds deep, but a scenario needs only a few levels"
_FILE_CHOICES = {"channel": ("model", "trace"), "users": ("mobility", "file")}
_POWERS = ("tx_power_dbm", "eirp_dbm")
_PLACE = ("cell.position_m", "cell.boresight_deg")
_DEFAULTS_LEFT_TO = {
    ("channel.model", "trace"): ("duration_s", "cell.carrier_ghz", *_PLACE, "users.count", "users.speed_mps"),
    ("users.mobility", "file"): ("duration_s", *_PLACE, "users.count", "users.speed_mps"),
    ("channel.model", "clusters"): ("users.count",),
    ("channel.model", "umi"): ("cell.position_m",),
    ("channel.model", "uma"): ("cell.position_m",),
    ("channel.model", "inh"): ("cell.position_m",),
    ("network.layout", "indoor"): ("cell.element", "cell.downtilt_deg", "cell.position_m"),
    ("cell.duplex", "tdd"): ("frame_ms",),
    ("network.layout", "sites"): _PLACE,
    ("network.layout", "hexagonal"): ("cell.element", "network.isd_m"),
}
"""A key's value, and the keys whose defaults then follow from a file, a model or a layout."""


class Scenario(s.Section):
    """Everything that decides a run. Every key has a default."""

    name: str = "default"
    """Title of the report. Default for a file: its name."""
    seed: Annotated[s.Whole, Field(ge=0, le=2**63 - 1)] = 1
    """Keys every random draw."""
    duration_s: Annotated[s.Real, Field(ge=1e-6, le=1e6)] = 2.0
    """Simulated time. Default for a shorter trace: its length."""
    frame_ms: Annotated[s.Real, Field(ge=0.001, le=1000)] = 1.0
    """Selection and precoding run once in each frame. In TDD it is a slot or whole periods, and by default one."""
    schemes: Annotated[tuple[SchemeName | str, ...], Field(min_length=1)] = ("covariance-jsdm", "jsdm", "full-csit")
    """Built-in schemes and variants, run side by side on the same people and the same fading."""
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """`[variants.NAME]`: a `scheme`, and its own `covariance`, `csit`, `scheduler`, `precoder` or `link` keys."""
    cell: s.Cell = s.Cell()
    network: Network = Network()
    users: s.Users = s.Users()
    channel: s.Channel = s.Channel()
    blockage: s.Blockage = s.Blockage()
    covariance: s.Covariance = s.Covariance()
    csit: s.Csit = s.Csit()
    scheduler: s.Scheduler = s.Scheduler()
    precoder: s.Precoder = s.Precoder()
    link: s.Link = s.Link()
    hardware: s.Hardware = s.Hardware()
    traffic: s.Traffic = s.Traffic()
    output: s.Output = s.Output()

    def __init__(self, /, **values: Any) -> None:
        try:
            values = _with_implied_values(normalise(values, all_keys()))
            super().__init__(**values)
        except RecursionError:
            raise InputError(_TOO_DEEP) from None
        except ValidationError as error:
            raise InputError(explain(error, values, all_keys())) from None
        except ValueError as error:
            raise InputError(str(error)) from None

    @classmethod
    def load(cls, source: str | os.PathLike[str] = "default") -> Self:
        """Read a TOML file, or the built-in scenario of that name."""
        path = Path(source).expanduser()
        if not path.is_file() and str(source) in builtin_names():
            path = _BUILTIN / f"{source}.toml"
        if not path.is_file():
            raise InputError(f"{source}: neither a scenario file nor a built-in ({', '.join(builtin_names())})")
        text = read_text(path, MAX_SCENARIO_BYTES)
        try:
            values = with_defaults(normalise(_parse_toml(text), all_keys()), defaults_beside(path))
            return cls(**{"name": path.name.partition(".")[0], **_with_files_from(path.parent, values)})
        except tomllib.TOMLDecodeError as error:
            hint = "" if ".toml" in path.name.lower() else ". To simulate a channel file, name it in channel.file"
            raise InputError(f"{source}: not valid TOML: {error}{hint}") from None
        except RecursionError:
            raise InputError(f"{source}: {_TOO_DEEP}") from None
        except ValueError as error:
            raise InputError(f"{source}: {error}") from None

    def set(self, changes: Mapping[str, Any]) -> Self:
        """A copy with some keys changed, such as `{"cell.antennas": 64}`. `None` restores a key's default."""
        values = self.model_dump(exclude_unset=True)
        given, changes = changes, {key.strip().lower(): value for key, value in changes.items()}
        for key, value in given.items():
            steps = key.strip().lower().split(".")
            in_variant = steps[0] == "variants" and len(steps) > 1
            if in_variant:  # its name keeps the letter case in which it was first written
                steps[1] = spelled(key.split(".")[1], values.get("variants", ()))
            *tables, last = steps
            table = values
            for step in tables:
                table = table.setdefault(step, {})
                if not isinstance(table, dict):
                    raise InputError(f"{key}: {step} is not a table, so set it whole")
            if value is None and ".".join(steps[2 * in_variant :]) in ("", *all_keys()):
                table.pop(last, None)
            else:
                table[last] = deepcopy(value) if isinstance(value, list | tuple | dict) else value
        for name, (choice, _) in _FILE_CHOICES.items():
            if f"{name}.file" in changes and f"{name}.{choice}" not in changes:
                values[name].pop(choice, None)
        for stated, replaced in (_POWERS, _POWERS[::-1]):
            if changes.get(f"cell.{stated}") is not None and f"cell.{replaced}" not in changes:
                values["cell"].pop(replaced, None)
        if "network.sites" in changes:  # what the old sites implied goes with them
            if "network.layout" not in changes:
                values["network"].pop("layout", None)
            if "channel.model" not in changes and self.channel.model == "trace":
                values["channel"].pop("model", None)
        return type(self)(**_with_files_from(Path.cwd(), values))

    def alone(self, name: str) -> Self:
        """The scenario in which one scheme or variant runs by itself, with a variant's keys in place."""
        if name not in self.variants:
            return self.model_copy(update={"schemes": (name,), "variants": {}})
        values, variant = self.model_dump(exclude_unset=True, exclude={"variants"}), self.variants[name]
        tables = {table: values.get(table, {}) | variant.get(table, {}) for table in OWN_TABLES}
        return type(self)(**values | tables | {"schemes": [variant["scheme"]]})

    def plugin_names(self) -> list[tuple[str, str]]:
        """The key and the NAME of each `"plugin:NAME"` entry that a run would use."""
        entries = (
            (f"{table}.{key}", value)
            for own in map(self.alone, self.schemes)
            for table, section in own
            if isinstance(section, s.Section)
            for key, value in section
            if key != "file" and isinstance(value, str) and value.startswith(s.PLUGIN_PREFIX)
        )
        return [(key, value.removeprefix(s.PLUGIN_PREFIX)) for key, value in dict.fromkeys(entries)]

    def open_keys(self) -> list[str]:
        """The keys that are left to a file, a model or a layout. They get their values as a run is prepared."""
        stated = {f"{table}.{key}" for table, own in self if isinstance(own, s.Section) for key in own.model_fields_set}
        left = (keys for (switch, value), keys in _DEFAULTS_LEFT_TO.items() if attrgetter(switch)(self) == value)
        return sorted(set().union(*left) - stated - self.model_fields_set)

    def to_toml(self) -> str:
        """Every key that has a value, as a scenario file. Keys that are left to a file or a model stay open."""
        return tomli_w.dumps(self._values())

    def __eq__(self, other: object) -> bool:
        """Equal scenarios run alike, so an open key differs from one that is set to the plain default."""
        return isinstance(other, Scenario) and self._values() == other._values()

    def _values(self) -> dict[str, Any]:
        values = self.model_dump(mode="json", exclude_none=True, exclude=set() if self.variants else {"variants"})
        for key in self.open_keys():
            table, _, name = key.rpartition(".")
            del (values[table] if table else values)[name]
        if self.cell.eirp_dbm is not None:
            del values["cell"]["tx_power_dbm"]
        return _with_files_from(Path.cwd(), values)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        frames = ticks(self.duration_s) // ticks(self.frame_ms / 1e3)
        if not 1 <= frames <= MAX_FRAMES:
            raise ValueError(
                f"duration_s = {self.duration_s:g} and frame_ms = {self.frame_ms:g} make {frames:,} frames; "
                f"a run has 1 to {MAX_FRAMES:,}"
            )
        if len(set(self.schemes)) < len(self.schemes):
            raise ValueError(f"schemes = {list(self.schemes)}: each scheme may be named once")
        for name, variant in self.variants.items():
            check_variant(name, variant)
            try:
                self.alone(name)
            except InputError as error:
                raise ValueError(f"variants.{name}.{error}") from None
        if not set(self.schemes) <= set(known := (*SCHEME_NAMES, *self.variants)):
            raise ValueError(
                f"schemes = {list(self.schemes)}: must be a list of {quoted(known)}, or of names of [variants.NAME]"
            )
        check_radio(self.schemes, self.cell, self.users, self.csit, self.precoder, self.link)
        check_duplex(self.cell, self.covariance, self.csit, self.frame_ms * ("frame_ms" in self.model_fields_set))
        check_places(self.cell, self.users, self.channel, self.network)
        snapshots = max(self.cell.subbands, self.covariance.soundings * self.covariance.tones)
        if self.users.count * s.link_size(self.cell, self.users) * snapshots > MAX_CHANNEL_ENTRIES:
            raise ValueError(
                f"users.count = {self.users.count} × {self._link_words} × {snapshots} (cell.subbands, or "
                f"covariance.soundings × covariance.tones if more) is over the limit of {MAX_CHANNEL_ENTRIES:,}"
            )
        self._check_network()
        for name, (choice, word) in _FILE_CHOICES.items():
            section = getattr(self, name)
            has_file = section.file is not None or (name == "channel" and any(site.file for site in self.network.sites))
            if has_file != (getattr(section, choice) == word):
                raise ValueError(
                    f"{name}.{choice} = {getattr(section, choice)!r} with {name}.file = {section.file!r}: "
                    f"a file goes with {word!r}, and {word!r} needs a file"
                )
        if self.channel.model in ("trace", "clusters") and self.users.mobility != "nomadic":
            raise ValueError(
                f"users.mobility = {self.users.mobility!r}: channel.model = {self.channel.model!r} brings its own "
                "users; walks go with 'geometric', 'umi', 'uma', 'inh' or a plug-in"
            )
        lowest, highest = s.STANDARD_CARRIERS_GHZ
        if self.channel.model in s.STANDARD_MODELS and not lowest <= self.cell.carrier_ghz <= highest:
            raise ValueError(
                f"cell.carrier_ghz = {self.cell.carrier_ghz:g}: channel.model = {self.channel.model!r} runs from "
                f"{lowest} to {highest} GHz"
            )
        if self.channel.groups and self.channel.model != "clusters":
            raise ValueError(f"channel.groups needs channel.model = 'clusters', not {self.channel.model!r}")
        return self

    @property
    def _link_words(self) -> str:
        ports = self.cell.polarizations * self.users.receive_ports
        return (
            f"cell.antennas = {s.link_size(self.cell, self.users) // ports}"
            + f" × {ports} polarisations and receive ports" * (ports > 1)
        )

    def _check_network(self) -> None:
        network, model = self.network, self.channel.model
        without_file = [number for number, site in enumerate(network.sites) if site.file is None]
        if len(without_file) < len(network.sites) and model != "trace":
            raise ValueError(f"channel.model = {model!r} with network.sites.file: a site's file goes with 'trace'")
        if without_file and model == "trace" and self.channel.file is None:
            raise ValueError(
                f"network.sites: site {without_file[0]} has no channel file, but the channel is a trace. Give it a "
                "`file`, or give channel.file for the sites without one"
            )
        if network.cells > 1 and (model == "clusters" or (model == "trace" and network.layout != "sites")):
            raise ValueError(
                f"network.layout = {network.layout!r} with channel.model = {model!r}: that model has no paths from "
                "other places. Use 'geometric', 'umi', 'uma', 'inh' or a plug-in, or list sites that each have a file"
            )
        if (cells := network.detailed(model)) * self.users.count * s.link_size(
            self.cell, self.users
        ) * self.cell.subbands > MAX_CHANNEL_ENTRIES:
            raise ValueError(
                f"network: {cells} cells × users.count = {self.users.count} × {self._link_words} "
                f"× cell.subbands = {self.cell.subbands} is over the limit of {MAX_CHANNEL_ENTRIES:,}"
            )


@cache
def all_keys() -> dict[str, Key]:
    """Every scenario key, by its dotted name."""
    return keys_of(Scenario.model_json_schema())


def builtin_names() -> list[str]:
    """The scenarios that ship with mmcell."""
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def parse_value(text: str) -> Any:
    """A value from the command line: TOML, a number such as `.5`, or else a bare string."""
    try:
        return _parse_toml(f"value = {text}")["value"]
    except RecursionError:
        raise InputError(f"{text[:20]}...: {_TOO_DEEP}") from None
    except tomllib.TOMLDecodeError:
        if re.fullmatch(r"[+-]?(\.\d+|\d+\.)([eE][+-]?\d+)?", text):
            return float(text)
        return text


def _parse_toml(text: str) -> dict[str, Any]:
    """Text that is pasted from a page has no-break spaces, which TOML allows only inside quotation marks."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(re.sub("[\u00a0\u2000-\u200a\u202f\u3000]", " ", text))


def _with_implied_values(values: dict[str, Any]) -> dict[str, Any]:
    if isinstance(values.get("schemes"), str):
        values["schemes"] = [name.strip(" []") for name in values["schemes"].split(",")]
    if isinstance(values.get("schemes"), list):
        known = (*SCHEME_NAMES, *(values["variants"] if isinstance(values.get("variants"), dict) else ()))
        values["schemes"] = [spelled(str(name), known) for name in values["schemes"]]
    if isinstance(values.get("name"), int | float):
        values["name"] = str(values["name"])
    for name, (choice, word) in _FILE_CHOICES.items():
        if isinstance(table := values.get(name), dict) and table.get("file") is not None:
            table.setdefault(choice, word)
    for table in _tables_with_files(values):
        table["file"] = os.fspath(table["file"])
    if sites := _sites(values):
        values["network"].setdefault("layout", "sites")
        if any(site.get("file") is not None for site in sites) and isinstance(values.setdefault("channel", {}), dict):
            values["channel"].setdefault("model", "trace")
    return values


def _sites(values: dict[str, Any]) -> list[dict[str, Any]]:
    sites = values["network"].get("sites") if isinstance(values.get("network"), dict) else None
    return [site for site in sites if isinstance(site, dict)] if isinstance(sites, list | tuple) else []


def _tables_with_files(values: dict[str, Any]) -> list[dict[str, Any]]:
    tables = [*(values.get(name) for name in _FILE_CHOICES), *_sites(values)]
    return [table for table in tables if isinstance(table, dict) and isinstance(table.get("file"), str | os.PathLike)]


def _with_files_from(folder: Path, values: dict[str, Any]) -> dict[str, Any]:
    for table in _tables_with_files(values):
        if not str(table["file"]).startswith(BUILTIN_PREFIX):
            table["file"] = os.path.abspath(folder / Path(table["file"]).expanduser())
    return values
