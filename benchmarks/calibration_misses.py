"""Why some calibration curves miss 3GPP's: the same UMi drops, each time with one assumption changed.

These changes are explanations. None of them is in the model.
"""

from contextlib import nullcontext
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from mmcell.channel.tr38901 import tables
from mmcell.studies import calibration
from mmcell.studies.calibration import metrics

USERS = 1900
SHOWN = ("ds_ns", "asa_deg", "zsa_deg", "smallest_eigenvalue_db", "eigenvalue_ratio_db")


def with_opposite_shadowing(column: tables.Parameters) -> tables.Parameters:
    flipped = {pair: -value if "SF" in pair else value for pair, value in column.correlations.items()}
    return replace(column, correlations=flipped)


def upright_device(cross_shares: np.ndarray, _az: np.ndarray, _zen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.exp(2j * np.pi * rng.random((2, len(cross_shares)))) * np.sqrt([np.ones_like(cross_shares), cross_shares])


def main() -> None:
    los, nlos, indoors = columns = tables.parameters("umi", 30.0)
    opposite = tuple(map(with_opposite_shadowing, columns))
    wider = los, nlos, replace(indoors, cluster_spreads_deg=(5, 20, 7))
    changes = {
        "No change": nullcontext(),
        "Shadow fading has the opposite sign": patch.object(tables, "parameters", lambda *_: opposite),
        "Indoor clusters arrive 20° wide and 7° high": patch.object(tables, "parameters", lambda *_: wider),
        "The device stands upright": patch.object(metrics, "received_fields", upright_device),
    }
    for name, change in changes.items():
        with change:
            table = calibration.curves("umi", 30.0, USERS, seed=1)
        print(name, *calibration.describe(table[table.metric.isin(SHOWN)]), "", sep="\n")


if __name__ == "__main__":
    main()
