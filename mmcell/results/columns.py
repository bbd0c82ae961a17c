"""Every column of every table, with its type and meaning. The logs' schemas and the manual are made from these."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
import pyarrow as pa


class FrameRow(NamedTuple):
    """What one scheme did in one frame. `FRAMES` describes each field."""

    scheme: str
    time_s: float
    net_mbps: float = 0.0
    gross_mbps: float = 0.0
    streams: int = 0
    training_symbols: float = 0.0
    feedback_bits: float = 0.0
    pilot_symbols: float = 0.0
    sounding_symbols: float = 0.0
    control_bits: float = 0.0
    beams: int = 0
    reduced_groups: int = 0
    users: int = 0
    offered_bits: float = 0.0
    delivered_bits: float = 0.0
    dropped_bits: float = 0.0
    queued_bits: float = 0.0
    first_blocks: int = 0
    first_block_errors: int = 0
    reported_streams: int = 0
    sgcs_sum: float = 0.0
    report_gaps: float = 0.0
    report_gaps_s: float = 0.0
    cells: int = 0
    busy_cells: int = 0
    layers: int = 0


class Column(NamedTuple):
    type: pa.DataType
    meaning: str
    label: str = ""
    """Its title in a table or on an axis, where a share is shown as a percentage."""


TEXT, REAL, WHOLE, FLAG = pa.string(), pa.float64(), pa.int64(), pa.bool_()
_SCHEME = Column(TEXT, "The scheme, or the variant.")
_USER = Column(WHOLE, "The user's id: a whole number, or text if the input names its users.")

FRAMES = {
    "scheme": _SCHEME,
    "time_s": Column(REAL, "Start of the frame."),
    "net_mbps": Column(REAL, "The rate, less training, demodulation pilots and `link.overhead`."),
    "gross_mbps": Column(REAL, "The rate if every downlink symbol carried data."),
    "streams": Column(WHOLE, "Users served."),
    "training_symbols": Column(REAL, "Downlink symbols spent on CSIT training."),
    "feedback_bits": Column(REAL, "Uplink bits of CSIT reports."),
    "pilot_symbols": Column(REAL, "Downlink symbols spent on demodulation pilots."),
    "sounding_symbols": Column(REAL, "Uplink symbols spent on soundings."),
    "control_bits": Column(REAL, "Uplink bits of CQI, ranks, acknowledgements and interference levels."),
    "beams": Column(WHOLE, "`Σ b_g` in use, in one polarisation."),
    "reduced_groups": Column(WHOLE, "Groups whose rank was lowered, or that were dropped, for lack of room."),
    "users": Column(WHOLE, "Users present."),
    "offered_bits": Column(REAL, "Bits that joined the queues."),
    "delivered_bits": Column(REAL, "Bits that reached their users."),
    "dropped_bits": Column(REAL, "Bits given up."),
    "queued_bits": Column(REAL, "Backlog at the end of the frame."),
    "first_blocks": Column(WHOLE, "Transport blocks sent for the first time."),
    "first_block_errors": Column(WHOLE, "Those of them that failed."),
    "reported_streams": Column(
        WHOLE,
        "Streams for whose user the base station has a report. After 100 frames this and the next column are sampled: "
        "one frame in eight counts eight times, and the others hold 0.",
    ),
    "sgcs_sum": Column(REAL, "The sum of their squared cosines, in one subband that changes from frame to frame."),
    "report_gaps": Column(REAL, "CSIT reports sent, without each user's first."),
    "report_gaps_s": Column(REAL, "The sum of their times since the same user's report before."),
    "cells": Column(WHOLE, "Cells that have a user, and at least 1. The other columns add over the cells."),
    "busy_cells": Column(WHOLE, "Cells that serve anyone."),
    "layers": Column(WHOLE, "Layers sent, to all users together."),
}

USERS = {
    "scheme": _SCHEME,
    "user": _USER,
    "time_s": Column(REAL, "Start of the logging interval."),
    "duration_s": Column(REAL, "Time for which the user was present in it."),
    "x_m": Column(REAL, "Position at `time_s` or arrival, as of the last geometry update. Empty if unknown."),
    "y_m": Column(REAL, "As `x_m`."),
    "net_mbps": Column(REAL, "Mean net rate while present."),
    "sinr_db": Column(REAL, "Decibel value of the mean linear SINR of its layers while served. Empty if not served."),
    "outage": Column(FLAG, "The user has no usable path."),
    "served": Column(REAL, "Share of its frames in which it was served."),
    "beam_deg": Column(
        REAL,
        "World azimuth of the beam that last served it in the interval. Empty if not served. A ULA's beam is a cone, "
        "and this is where the cone meets the horizon in front of the array.",
    ),
    "cell": Column(WHOLE, "The serving cell at the end of the interval, from 0. `beam_deg` is that cell's."),
}

PACKETS = {
    "scheme": _SCHEME,
    "user": _USER,
    "time_s": Column(REAL, "Arrival of the packet or file."),
    "bits": Column(REAL, "Its size."),
    "delivered_bits": Column(REAL, "The part of it that reached the user."),
    "delay_s": Column(REAL, "Time to its end or, if unfinished, until the run ended or the user left."),
    "status": Column(TEXT, "`delivered`, `dropped` or `unfinished`."),
}

SUMMARY = {
    "scheme": _SCHEME,
    "net_mbps": Column(REAL, "Mean net rate of all cells together.", "Net rate (Mbit/s)"),
    "gross_mbps": Column(REAL, "Mean gross rate of all cells together.", "Gross rate (Mbit/s)"),
    "training_fraction": Column(
        REAL, "Share of the downlink's symbols spent on CSIT training.", "Training (% of downlink)"
    ),
    "sounding_fraction": Column(REAL, "Share of the uplink's symbols spent on sounding.", "Sounding (% of uplink)"),
    "feedback_mbps": Column(REAL, "Uplink rate of CSIT reports.", "CSIT feedback (Mbit/s)"),
    "streams": Column(REAL, "Mean number of users served in a frame.", "Streams"),
    "p5_mbps": Column(
        REAL,
        "5th percentile, interpolated linearly, of the users' mean rates while present. Users in outage count.",
        "5th-percentile user (Mbit/s)",
    ),
    "jain": Column(REAL, "Jain's index of those rates. Empty if nobody got anything.", "Jain's fairness index"),
    "pilot_fraction": Column(
        REAL, "Share of the downlink's symbols spent on demodulation pilots.", "Pilots (% of downlink)"
    ),
    "control_mbps": Column(
        REAL, "Uplink rate of CQI, ranks, acknowledgements and interference levels.", "Control (Mbit/s)"
    ),
    "offered_mbps": Column(REAL, "Finite traffic: the load offered to all users.", "Offered load (Mbit/s)"),
    "dropped_fraction": Column(
        REAL, "Finite traffic: dropped bits over dropped and delivered bits.", "Dropped (% of bits)"
    ),
    "delay_ms": Column(
        REAL,
        "Finite traffic: mean delay of the delivered packets alone, so read it with `dropped_fraction` and "
        "`unfinished_fraction`. Empty if none was delivered.",
        "Delay of delivered packets (ms)",
    ),
    "perceived_mbps": Column(
        REAL,
        "Finite traffic: user-perceived throughput. A packet's delivered bits over its delay, averaged over each "
        "user's packets and then over users. An unfinished packet counts with what it has had, a dropped one as 0. "
        "It is 0 if `packets` is.",
        "Perceived throughput (Mbit/s)",
    ),
    "packets": Column(WHOLE, "Finite traffic: packets or files that arrived."),
    "unfinished_fraction": Column(
        REAL,
        "Finite traffic: share of them still queued when the run ended or their user left.",
        "Unfinished (% of packets)",
    ),
    "bler": Column(
        REAL, "NR link: block error rate of first transmissions. Empty if none was sent.", "Block error rate (%)"
    ),
    "sgcs": Column(
        REAL,
        "Mean squared cosine between a served user's believed and true channel, over all antennas and at the time of "
        "transmission. With several receive ports, the gain of a beam along the first layer over that of the best "
        "beam. Empty without reports.",
        "Accuracy of CSIT (SGCS)",
    ),
    "geomean_mbps": Column(
        REAL,
        "Geometric mean of the users' mean rates, without those who are always in outage. Proportional fairness "
        "maximises this, and not the sum.",
        "Geometric-mean user (Mbit/s)",
    ),
    "report_period_ms": Column(
        REAL,
        "Mean time between one user's CSIT reports or soundings, over all of them. Empty without any.",
        "Report period (ms)",
    ),
    "perceived_p5_mbps": Column(
        REAL,
        "Finite traffic: 5th percentile, interpolated linearly, of the users' perceived throughputs, whose mean is "
        "`perceived_mbps`.",
        "Perceived, 5th percentile (Mbit/s)",
    ),
    "utilization": Column(
        REAL,
        "Finite traffic: share of the frames in which a cell with users serves any of them.",
        "Frames in use (%)",
    ),
    "layers": Column(REAL, "Mean number of layers sent in a frame.", "Layers"),
}

LOSSES = {
    "scheme": _SCHEME,
    "cause": Column(
        TEXT,
        "In order: `bound`, which is the free-knowledge reference; then `covariance error`, "
        "`CSIT noise and quantisation`, `CSIT age` and `training time`.",
    ),
    "net_mbps": Column(REAL, "Net rate with this cause and all before it."),
    "loss_mbps": Column(REAL, "Rate lost in this step. Negative for a gain."),
}

LOGS = {"frames": FRAMES, "users": USERS, "packets": PACKETS}
TABLES = {"summary": SUMMARY, "bound": SUMMARY, "losses": LOSSES}


def typed(table: pd.DataFrame, columns: Mapping[str, Column]) -> pd.DataFrame:
    """Those of the columns that a table has, in their order and of their types, however few its rows."""
    kinds = {TEXT: str, REAL: float, WHOLE: int}
    types = {name: kinds[column.type] for name, column in columns.items() if name in table}
    return table[list(types)].astype(types)


def reference() -> str:
    """The tables of columns in the manual, as Markdown."""
    files = {
        "`summary.csv` and `bound.csv`": SUMMARY,
        **{f"`{name}.parquet`": columns for name, columns in LOGS.items()},
        "`losses.csv`": LOSSES,
    }
    return "\n".join(
        f"### {file}\n\n| Column | Meaning |\n| --- | --- |\n"
        + "".join(f"| `{name}` | {column.meaning} |\n" for name, column in columns.items())
        for file, columns in files.items()
    )
