"""Small cells for tests of whole runs."""

import os

import numpy as np
import pandas as pd

import mmcell
from mmcell.air.impairments import Calibration, Impairments
from mmcell.randomness import UserNoise
from mmcell.scenario.sections import Hardware
from mmcell.station import schemes

SCHEMES = list(schemes.SCHEMES)
WITH_COVARIANCES = [name for name, scheme in schemes.SCHEMES.items() if scheme.learns_covariances]
"""Their beams point exactly, and not on a grid."""
SEED = {"seed": int(os.environ["MMCELL_TEST_SEED"])} if "MMCELL_TEST_SEED" in os.environ else {}
"""Tests of whole runs should hold at any seed. Setting this variable tries another."""
FREE = {"covariance.estimator": "genie", "csit.feedback": "ideal"}
TWO = {"cell.polarizations": 2, "users.polarizations": 2, "users.layers": 2}
SMALL = {"duration_s": 0.06, "cell.antennas": 32, "cell.subbands": 4, "cell.radius_m": 50, "users.count": 5}


def impaired(shape=(1, 1), **keys):
    """Hardware with these errors, or ideal hardware. `shape` has the station's polarisations and chains."""
    settings = Hardware(**keys)
    return Impairments(settings, 1, Calibration(settings, 1, shape), UserNoise(1, "distortion"), 120e3)


def scenario(*changes, base="default"):
    return mmcell.Scenario.load(base).set({key: value for part in (SEED, *changes) for key, value in part.items()})


def run(*changes, base="default", **options):
    return mmcell.run(scenario(*changes, base=base), **options)


def watched(*changes, **options):
    """A result, and each scheme's observed frames."""
    frames = {}
    result = run(*changes, observer=lambda frame: frames.setdefault(frame.scheme, []).append(frame), **options)
    return result, frames


def table(folder, rows, name="paths.csv"):
    """Keys that run a path table of these rows, at boresight 0."""
    pd.DataFrame(rows).to_csv(folder / name, index=False)
    return {"channel.file": str(folder / name), "cell.boresight_deg": 0}


def single_paths(folder, azimuths_deg, gain_db=-100.0):
    return table(folder, [{"user": k, "gain_db": gain_db, "aod_az_deg": az} for k, az in enumerate(azimuths_deg)])


def of(result, column="net_mbps"):
    return result.summary.set_index("scheme")[column]


def sinr_db(frames):
    """`[frame, stream]`, for frames that all have equally many streams."""
    return 10 * np.log10([frame.sinr.mean(axis=1) for frame in frames])
