"""Figures of merit from the logs, read one part at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from mmcell.radio.duplex import Duplex
from mmcell.results.columns import FRAMES, SUMMARY, typed
from mmcell.scenario import Scenario
from mmcell.units import TICKS_PER_S, Array, from_db, ticks

Log = Iterable[pa.Table]
MOST_BITS = 7.4
"""For each symbol, in NR."""
_FRAME_AMOUNTS = [name for name in FRAMES if name not in ("scheme", "time_s")]


def summarise(scenario: Scenario, logs: Mapping[str, Log]) -> pd.DataFrame:
    """One row for each scheme that has a frame after the warm-up. A column that an older log lacks counts as 0."""
    parts = (part.reindex(columns=list(FRAMES), fill_value=0) for part in measured(scenario, logs["frames"]))
    amounts = [*_FRAME_AMOUNTS, "frames", "used"]
    frames = _totals((part.assign(frames=1, used=part.streams > 0) for part in parts), ["scheme"], amounts)
    schemes = [scheme for scheme in scenario.schemes if scheme in frames.index]
    total = frames.loc[schemes]
    mean = total.div(total.frames, axis=0)
    symbols = scenario.cell.bandwidth_mhz * scenario.frame_ms * 1e3 * mean.cells.clip(lower=1)
    frame_us, duplex = scenario.frame_ms * 1e3, Duplex.of(scenario.cell)
    rates = rates_and_reach(scenario, logs["users"])
    reachable = rates[rates.reachable]
    rates_of = [rates.net_mbps[rates.scheme == scheme].to_numpy() for scheme in schemes]
    summary = mean[["net_mbps", "gross_mbps", "streams"]].assign(
        training_fraction=mean.training_symbols / (symbols * duplex.downlink_share),
        sounding_fraction=mean.sounding_symbols / (symbols * duplex.uplink_share),
        pilot_fraction=mean.pilot_symbols / (symbols * duplex.downlink_share),
        feedback_mbps=mean.feedback_bits / frame_us,
        control_mbps=mean.control_bits / frame_us,
        p5_mbps=[np.percentile(each, 5) if each.size else 0.0 for each in rates_of],
        jain=[jain(each) for each in rates_of],
        geomean_mbps=[geometric_mean(reachable.net_mbps[reachable.scheme == scheme].to_numpy()) for scheme in schemes],
        report_period_ms=1e3 * total.report_gaps_s / total.report_gaps,
        layers=mean.layers.clip(lower=mean.streams),  # in an older log, each user has one
        sgcs=total.sgcs_sum / total.reported_streams,
    )
    if "packets" in logs:
        # An older log lacks `busy_cells`. Its streams tell whether one cell sent, but not how many of several.
        busy_cells = mean.busy_cells.where(mean.busy_cells >= mean.used, mean.used.where(mean.cells <= 1))
        summary = summary.assign(
            offered_mbps=mean.offered_bits / frame_us,
            dropped_fraction=(total.dropped_bits / (total.dropped_bits + total.delivered_bits)).fillna(0.0),
            utilization=busy_cells / mean.cells.clip(lower=1),
            **_packet_figures(scenario, logs["packets"], schemes),
        )
    if any(scenario.alone(name).link.rate == "nr" for name in scenario.schemes):
        summary["bler"] = total.first_block_errors / total.first_blocks
    return typed(summary.reset_index(), SUMMARY)


def jain(rates: Array) -> float:
    """Jain's index `(Σ x)² / (n Σ x²)`, which is undefined if every rate is 0."""
    if not rates.any():
        return float("nan")
    shares = rates / rates.max()
    return float(shares.sum() ** 2 / (shares.size * (shares**2).sum()))


def geometric_mean(rates: Array) -> float:
    """It is 0 if anyone gets nothing, or if there is nobody."""
    return float(np.exp(np.log(rates).mean())) if rates.size and rates.all() else 0.0


def user_rates(scenario: Scenario, users: Log) -> pd.DataFrame:
    """Each user's mean net rate while present after the warm-up: `scheme, user, net_mbps`."""
    return rates_and_reach(scenario, users).drop(columns="reachable")


def rates_and_reach(scenario: Scenario, users: Log) -> pd.DataFrame:
    """`user_rates`, and whether each user was ever out of outage."""
    parts = (
        part.assign(mbit=part.net_mbps * part.duration_s, usable=~part.outage) for part in measured(scenario, users)
    )
    total = _totals(parts, ["scheme", "user"], ["mbit", "duration_s", "usable"])
    rates = pd.DataFrame({"net_mbps": total.mbit / total.duration_s, "reachable": total.usable > 0})
    return rates.dropna().reset_index()


def stream_capacities_mbps(scenario: Scenario, users: Log) -> pd.Series:
    """Each scheme's `Σ B log2(1 + SINR)` over its streams, as a mean over time.

    It takes each user's mean SINR, and at most NR's highest efficiency, so it is only a rough figure.
    """
    parts = (
        part.assign(bits=np.log2(1 + from_db(part.sinr_db)).clip(upper=MOST_BITS) * part.served * part.duration_s)
        for part in measured(scenario, users)
    )
    total = _totals((part.fillna({"bits": 0.0}) for part in parts), ["scheme"], ["bits"])
    downlink_mhz = scenario.cell.bandwidth_mhz * Duplex.of(scenario.cell).downlink_share
    return total.bits * downlink_mhz / (scenario.duration_s - (scenario.output.warmup_s or 0.0))


def timeline(scenario: Scenario, log: Log, column: str, frames: int) -> pd.DataFrame:
    """Each scheme's means of `time_s` and of a column, over so many frames at a time."""
    step = frames * ticks(scenario.frame_ms / 1e3)
    parts = (part.select(["scheme", "time_s", column]).to_pandas() for part in log)
    binned = (part.assign(bin=(part.time_s * TICKS_PER_S).round() // step, frames=1) for part in parts)
    total = _totals(binned, ["scheme", "bin"], ["time_s", column, "frames"])
    return total[["time_s", column]].div(total.frames, axis=0).reset_index().drop(columns="bin")


def confidence_interval(deviation: pd.Series, count: pd.Series) -> pd.Series:
    """Half the width of Student's 95% interval for a mean, from the sample's standard deviation and size."""
    from scipy.special import stdtrit

    count = count.astype(float)
    return stdtrit(count - 1, 0.975) * deviation.astype(float) / np.sqrt(count)


def measured(scenario: Scenario, log: Log) -> Iterator[pd.DataFrame]:
    """A log's parts, without the warm-up."""
    return (after_warmup(scenario, part.to_pandas(use_threads=False)) for part in log)


def after_warmup(scenario: Scenario, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows from the end of the warm-up on, to the clock's resolution."""
    return rows[rows.time_s > (scenario.output.warmup_s or 0.0) - 0.5 / TICKS_PER_S]


def _packet_figures(scenario: Scenario, packets: Log, schemes: Sequence[str]) -> dict[str, pd.Series]:
    amounts = ["packets", "delivered", "unfinished", "timed", "delivered_delay_s", "mbps"]
    users = _totals(map(_packet_amounts, measured(scenario, packets)), ["scheme", "user"], amounts)
    total = users.groupby("scheme").sum().reindex(schemes, fill_value=0.0)
    perceived = (users.mbps / users.timed).groupby("scheme")
    return {
        "delay_ms": 1e3 * total.delivered_delay_s / total.delivered,
        "perceived_mbps": perceived.mean().reindex(schemes).fillna(0.0),
        "perceived_p5_mbps": perceived.quantile(0.05).reindex(schemes).fillna(0.0),
        "packets": total.packets,
        "unfinished_fraction": (total.unfinished / total.packets).fillna(0.0),
    }


def _packet_amounts(packets: pd.DataFrame) -> pd.DataFrame:
    """A packet that arrived just as the run ended has had no time, and so has no throughput."""
    delivered, dropped, waited = packets.status == "delivered", packets.status == "dropped", packets.delay_s > 0
    return packets.assign(
        packets=1,
        delivered=delivered,
        unfinished=packets.status == "unfinished",
        timed=waited | dropped,
        delivered_delay_s=packets.delay_s.where(delivered, 0.0),
        mbps=(packets.delivered_bits / packets.delay_s / 1e6).where(waited & ~dropped, 0.0),
    )


def _totals(parts: Iterable[pd.DataFrame], keys: list[str], amounts: list[str]) -> pd.DataFrame:
    """Sums for each key. Rows are added strictly in order, so no digit depends on where a log was cut into parts."""
    places: dict[tuple[object, ...], int] = {}
    sums = np.zeros((0, len(amounts)))
    for part in parts:
        rows = [places.setdefault(key, len(places)) for key in zip(*(part[key].tolist() for key in keys), strict=True)]
        sums = np.pad(sums, [(0, len(places) - len(sums)), (0, 0)])
        np.add.at(sums, np.array(rows, dtype=int), part[amounts].to_numpy(float))
    return pd.DataFrame(list(places), columns=keys).join(pd.DataFrame(sums, columns=amounts)).set_index(keys)
