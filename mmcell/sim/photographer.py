"""Takes the one frame that a run's report draws."""

import numpy as np

from mmcell.radio.layers import strongest_polarization
from mmcell.results.snapshot import JSDM_SCHEMES, MOST_USERS, Snapshot
from mmcell.scenario import Scenario
from mmcell.sim.observing import Frame


class Photographer:
    """An observer that keeps the first frame with a stream in the second half of the run.

    It watches the scheme that shows JSDM most plainly. In a network it takes the cell with the most streams.
    """

    def __init__(self, scenario: Scenario) -> None:
        built_in = {scenario.alone(name).schemes[0]: name for name in reversed(scenario.schemes)}
        self.scheme = next((built_in[scheme] for scheme in JSDM_SCHEMES if scheme in built_in), scenario.schemes[0])
        self._from_s = (scenario.duration_s - scenario.frame_ms / 1e3) / 2
        self.snapshot: Snapshot | None = None

    def __call__(self, frame: Frame) -> None:
        kept = self.snapshot
        if frame.scheme != self.scheme or frame.time_s < self._from_s or (kept and frame.time_s > kept.time_s):
            return
        if np.sum(np.unique(frame.served) < MOST_USERS) > (len(kept.served) if kept else 0):
            self.snapshot = _snapshot(frame)


def _snapshot(frame: Frame) -> Snapshot:
    """It shows each user's first layer."""
    shown = (frame.served < MOST_USERS) & (np.diff(frame.served, prepend=-1) != 0)
    users, spectra = (
        np.array([str(user) for user in frame.users[:MOST_USERS]]),
        frame.spectra[:MOST_USERS].astype(np.float32),
    )
    beams = strongest_polarization(frame.beams[len(frame.beams) // 2][shown].reshape(shown.sum(), -1, spectra.shape[1]))
    return Snapshot(
        frame.scheme, frame.time_s, frame.cell, len(frame.users), users, spectra, frame.served[shown], beams
    )
