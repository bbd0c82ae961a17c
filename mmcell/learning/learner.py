"""The base station's slow knowledge, kept up to date from what its estimator says."""

from collections.abc import Callable

import numpy as np

from mmcell.errors import InputError
from mmcell.jsdm.grouping import form_groups
from mmcell.learning.covariances import Covariances, Estimator, Receiver
from mmcell.learning.estimators import Sample, Windowed
from mmcell.learning.knowledge import Knowledge
from mmcell.learning.tracking import Tracked
from mmcell.radio.carrier import Radio
from mmcell.radio.layers import Ports
from mmcell.radio.roster import shared_rows
from mmcell.scenario.sections import Covariance
from mmcell.units import Array, UserId

SAME_SPEED = 0.02
ESTIMATORS: dict[str, Callable[[Receiver], Estimator]] = {"windowed": Windowed, "tracked": Tracked, "sample": Sample}


def receiver_of(radio: Radio, settings: Covariance, floor_db: float) -> Receiver:
    """A user's power is shared by its tones alone, so a pilot's SNR is far above that of data over the whole band."""
    pilot_share = settings.tones * settings.tone_khz * 1e3 / radio.bandwidth_hz
    noise = min(pilot_share, 1.0) / radio.uplink_gain * settings.noise
    ratio = settings.uplink_carrier_ghz * 1e9 / radio.carrier_hz if settings.uplink_carrier_ghz else 1.0
    return Receiver(radio.array, ratio, noise, settings, floor_db)


class Learner:
    """`knowledge` has a row for each user who is present, and holds only what has been measured so far."""

    def __init__(self, receiver: Receiver, group_similarity: float, ports: Ports) -> None:
        self._shape, self._similarity = receiver.array.shape, group_similarity
        self._told: tuple[tuple[UserId, ...], Array] = (), np.zeros((2, 0))
        self._regroup = False
        nobody = np.zeros(0, np.intp)
        self.knowledge = Knowledge(receiver.nothing(), nobody, np.zeros(0), np.zeros(0), nobody, ports)

    def note(self, users: tuple[UserId, ...], speeds_mps: Array, delay_spreads_s: Array, ends_window: bool) -> None:
        """Take in what the devices say of their own fading."""
        self._told = users, np.array([speeds_mps, delay_spreads_s])
        self._regroup |= ends_window

    def adopt(self, users: tuple[UserId, ...], estimate: Covariances | None) -> None:
        """Take a new estimate. Groups are formed again if a window has ended, or if other users are known."""
        if not isinstance(estimate, Covariances | None):
            raise InputError("an estimator must return None, or what its Receiver's from_paths or from_modes do")
        old, (speeds, spreads) = self.knowledge, self._fading_of(users)
        same_users = users == old.covariances.users
        if estimate is None and same_users and (np.abs(speeds - old.speeds_mps) <= SAME_SPEED * speeds).all():
            return
        covariances, group = (estimate or old.covariances).of(users), old.group
        if self._regroup or not same_users or ((covariances.factors.counts > 0) != (old.snr > 0)).any():
            leaders = form_groups(covariances.factors, self._shape, self._similarity, covariances.spectra)
            group, self._regroup = np.unique(leaders, return_inverse=True)[1], False
        self.knowledge = Knowledge(covariances, group, speeds, spreads, np.ones_like(group), old.ports)

    def _fading_of(self, users: tuple[UserId, ...]) -> Array:
        """`[(speed, delay spread), user]`, with zeros for one who has not told them yet."""
        sounded, told = self._told
        if users == sounded:
            return told
        (rows, sounded_rows), fading = shared_rows(users, sounded), np.zeros((2, len(users)))
        fading[:, rows] = told[:, sounded_rows]
        return fading
