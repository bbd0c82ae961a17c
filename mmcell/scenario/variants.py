"""The schemes' names, and variants: a scheme under a name of the user's, with keys of its own."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

SchemeName = Literal[
    "covariance-jsdm", "jsdm", "full-csit", "type2", "adaptive", "predictive", "type2-r16", "type2-r17", "type2-r18",
    "type1", "beam-sweep",
]  # fmt: skip
SCHEME_NAMES: tuple[str, ...] = get_args(SchemeName)
MOST_BANDS = {"type1": 19, "type2": 19, "type2-r16": 37, "type2-r17": 37, "type2-r18": 37}
"""The schemes that report by a codebook of TS 38.214, and the most frequency units that it allows them."""
OWN_TABLES = ("covariance", "csit", "scheduler", "precoder", "link")
"""What a variant may change. The other tables describe the world, which all schemes of a run share."""
_NAME = re.compile(r"\w[\w+ -]{0,39}")


def spelled(name: str, names: Iterable[str]) -> str:
    """The one of `names` that differs from `name` only in letter case, or else `name`."""
    return next((known for known in names if known.lower() == name.strip().lower()), name.strip())


def check_variant(name: str, variant: Mapping[str, Any]) -> None:
    """Its name, its scheme, and that it leaves the world alone."""
    if name.lower() in SCHEME_NAMES:
        raise ValueError(f"variants.{name}: that is the name of a built-in scheme; give the variant another")
    if not _NAME.fullmatch(name) or name.lower() in ("nan", "null", "none", "na"):
        raise ValueError(
            f"variants.{name}: a name has up to 40 letters, digits, spaces, _, - and +, starts with a letter or digit, "
            "and is no word that a table reads as a missing value"
        )
    for key, value in variant.items():
        if key != "scheme" and (key not in OWN_TABLES or not isinstance(value, dict)):
            raise ValueError(
                f"variants.{name}.{key} = {value!r}: a variant has a `scheme`, and keys of {', '.join(OWN_TABLES)}. "
                "It cannot change the world, which all schemes of a run share; a sweep can vary that"
            )
    if variant.get("scheme") not in SCHEME_NAMES:
        stated = f"= {variant['scheme']!r}" if "scheme" in variant else "is missing"
        raise ValueError(f"variants.{name}.scheme {stated}: it must be one of {quoted(SCHEME_NAMES)}")


def quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
