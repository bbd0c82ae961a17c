"""Takes the one frame that a run's report draws."""

import numpy as np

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
        if np.sum(frame.served < MOST_USERS) > (len(kept.served) if kept else 0):
            self.snapshot = _snapshot(frame)


def _snapshot(frame: Frame) -> Snapshot:
    shown, users = frame.served < MOST_USERS, np.array([str(user) for user in frame.users[:MOST_USERS]])
    spectra, beams = frame.spectra[:MOST_USERS].astype(np.float32), frame.beams[len(frame.beams) // 2][shown]
    return Snapshot(
        frame.scheme, frame.time_s, frame.cell, len(frame.users), users, spectra, frame.served[shown], beams
    )
