"""One scheme at several settings, side by side."""

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from cells import FREE, SMALL, of, run, scenario

import mmcell
from mmcell import InputError, Scenario, cli

VARIANTS = {
    "Often": {"scheme": "jsdm", "csit": {"period_ms": 1, "bits": 4}},
    "slow": {"scheme": "full-csit", "covariance": {"window_ms": 10, "estimator": "tracked"}, "link": {"rate": "nr"}},
    "few": {"scheme": "jsdm", "precoder": {"rf_chains": 2, "rank_floor_db": 6}, "scheduler": {"algorithm": "greedy1"}},
}
BOTH = {"variants": VARIANTS, "schemes": ["jsdm", *VARIANTS]}


def test_a_variant_gives_exactly_the_numbers_of_its_settings_run_alone():
    together = run(SMALL, BOTH).summary.set_index("scheme")
    for name, variant in {"jsdm": {"scheme": "jsdm"}, **VARIANTS}.items():
        tables = {table: keys for table, keys in variant.items() if table != "scheme"}
        alone = run(SMALL, tables, {"schemes": [variant["scheme"]]}).summary.drop(columns="scheme").iloc[0]
        pd.testing.assert_series_equal(together.loc[name, alone.index], alone, check_exact=True, check_names=False)
    assert together.net_mbps.is_unique


def test_the_warm_up_is_the_longest_that_a_listed_scheme_needs():
    keys = {"users.count": 0, "duration_s": 1, "frame_ms": 10, **BOTH, "variants.slow.covariance.window_ms": 80}
    assert run(keys).scenario.output.warmup_s == 0.16
    unlisted = run(keys, {"schemes": ["Often"]})
    assert unlisted.scenario.output.warmup_s == 0.1 and "slow does not run" in " ".join(unlisted.manifest["notes"])


def test_free_knowledge_overrides_a_variants_own_keys():
    keys = {**BOTH, "variants.often.csit.feedback": "analog", "schemes": ["often"], "output.bound": True}
    assert run(SMALL, keys).bound.net_mbps.item() == of(run(SMALL, FREE))["jsdm"]


def test_a_variant_keeps_its_name_and_has_its_own_colour_in_a_stored_run(tmp_path):
    run(SMALL, BOTH, {"duration_s": 0.03}, out=tmp_path, report=True)
    result = mmcell.load(tmp_path)
    assert result.summary.scheme.tolist() == result.bound.scheme.tolist() == BOTH["schemes"]
    colours = [
        [line.get_color() for line in plot(result).lines]
        for plot in (mmcell.plot.throughput, mmcell.plot.rate_distribution)
    ]
    plt.close("all")
    assert colours[0] == colours[1] and len({*colours[0][1:], *mmcell.plot.SCHEME_COLORS.values()}) == 3 + len(
        mmcell.plot.SCHEME_COLORS
    )
    assert "Often" in (tmp_path / "report.html").read_text("utf-8")


def test_the_command_line_reaches_a_variants_keys(tmp_path):
    (tmp_path / "cell.toml").write_text(scenario(SMALL, {"covariance.estimator": "genie"}).to_toml(), "utf-8")
    flags = (
        "--set variants.v.scheme=jsdm --set schemes=v --set variants.v.csit.period_ms=3 --vary variants.v.csit.bits=4,8"
    )
    with pytest.raises(SystemExit) as ended:
        cli.main(["sweep", str(tmp_path / "cell.toml"), *flags.split(), "--out", str(tmp_path / "out")])
    coarse, fine = mmcell.load(tmp_path / "out").summary.feedback_mbps
    assert ended.value.code == 0 and fine == pytest.approx(2 * coarse) and coarse > 0


@pytest.mark.parametrize(
    ("variants", "message"),
    [
        ({"a": {"scheme": "jsdm", "cell": {"antennas": 8}}}, "variants.a.cell = .*cannot change the world"),
        ({"a": {"scheme": "jsdm", "seed": 2}}, "cannot change the world"),
        ({"JSDM": {"scheme": "jsdm"}}, "name of a built-in scheme"),
        ({"a": {}}, "variants.a.scheme is missing"),
        ({"a": {"scheme": "jsdm"}, "b": {"scheme": "a"}}, "variants.b.scheme = 'a': it must be one of"),
        ({"a": {"scheme": "jsdm", "csit": {"bitz": 4}}}, "variants.a.csit.bitz = 4: .*nearest is csit.bits"),
        ({"a": {"scheme": "jsdm", "csit": {"bits": 99}}}, "variants.a.csit.bits = 99: must be a whole number"),
        ({"=a()": {"scheme": "jsdm"}}, "a name has up to 40 letters"),
        ({"a": 3}, "variants.a"),
    ],
)
def test_a_bad_variant_is_refused_with_its_cause(variants, message):
    with pytest.raises(InputError, match=message):
        Scenario(variants=variants)
