"""What a plan is, and the two that cost nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mmcell.radio.carrier import Frequencies, Radio
from mmcell.radio.coherence import Coherence
from mmcell.radio.roster import Roster
from mmcell.radio.signals import Probe, Request
from mmcell.scenario.sections import Covariance, Csit
from mmcell.station.beliefs.ageing import AgeingBeliefs
from mmcell.station.beliefs.as_reported import ReportedBeliefs
from mmcell.station.beliefs.exact import ExactBeliefs
from mmcell.station.beliefs.outlook import Beliefs
from mmcell.station.csi.inbox import Inbox
from mmcell.station.precoding.prebeamformer import Prebeamformer
from mmcell.station.scheduling.backlog import Backlog
from mmcell.units import Array, UserId


@dataclass(frozen=True)
class Context:
    """The settings and the other parts of its station that a plan may use."""

    csit: Csit
    sounding: Covariance
    radio: Radio
    coherence: Coherence
    frame_s: float
    top_speed_ratio: float
    """A gait takes a walker's speed up to this many times its mean."""
    seed: int
    prebeamformer: Prebeamformer
    inbox: Inbox
    roster: Roster
    as_reported: bool = False
    """Whether reports are the standard's, which the station takes as they are."""
    predicts: bool = False
    """Whether the station predicts from a user's last reports."""

    @property
    def setting_symbols(self) -> float:
        """What it costs to use one setting of the analog beams for pilots: in TDD, a whole OFDM symbol of the band.

        It is 0 for a digital array, and in FDD, which is billed by the tone.
        """
        whole = self.radio.duplex.is_tdd and self.prebeamformer.hardware.has_few_chains
        return whole * self.radio.duplex.symbol_s * self.radio.bandwidth_hz

    @property
    def whole_array_symbols(self) -> float:
        """The same for all the settings that it takes to reach every antenna."""
        return self.prebeamformer.hardware.sounding_symbols * self.setting_symbols

    @property
    def frequencies(self) -> Frequencies:
        return Frequencies(self.radio.subbands, analog=not self.prebeamformer.hardware.digital)

    def beliefs_from_bands(self) -> AgeingBeliefs | ReportedBeliefs:
        """For reports that describe the channel band by band."""
        if self.as_reported:
            return ReportedBeliefs(self.frequencies, self.coherence, self.radio, self.roster)
        return AgeingBeliefs(self.frequencies, self.coherence, self.radio.ports, self.roster)


class Plan:
    """Says which probes go out, and has the beliefs that they feed. This one sends none."""

    def __init__(self, context: Context) -> None:
        self.beliefs = Beliefs(context.frequencies)

    def probes(self, backlog: Backlog) -> Iterator[Probe]:
        """Those of this frame. Each has been heard by the time that the next is asked for."""
        yield from ()


class FreePlan(Plan):
    """Free knowledge: every channel at the frame's middle, with no noise, no report and no cost."""

    def __init__(self, context: Context) -> None:
        self.beliefs = ExactBeliefs(context.frequencies, context.coherence, context.frame_s)
        self._tones_hz = np.array(context.frequencies.places) * context.radio.bandwidth_hz

    def probes(self, backlog: Backlog) -> Iterator[Probe]:
        users, time_s = backlog.knowledge.covariances.users, backlog.middle_s
        requests = direct_requests(users, time_s, len(self._tones_hz))
        yield Probe("downlink", time_s, np.arange(len(users)), requests, 0.0, self._tones_hz, direct=True)


def direct_requests(users: Sequence[UserId], time_s: float, tones: int) -> list[Request]:
    """For a direct probe on the antennas. Nothing is encoded, so nothing need be said of the ports."""
    return [Request(user, time_s, tones, None, np.zeros(0), np.zeros(0), reports=0) for user in users]


def overrun_note(pilots: float, bands: Array | int, blocks_s: Array | float, bandwidth_hz: float) -> str:
    """If a listener's `pilots` in each of its bands outlast the time until its channel or its training moves on."""
    room = np.min(blocks_s * bandwidth_hz / bands)
    return f"training takes {pilots:.0f} symbols, but a coherence block has only {room:.4g}" if pilots >= room else ""
