"""Prediction from a user's last soundings or reports, by the Wiener filter for Clarke's spectrum.

From measurements `y_i` at the times `t_i`, the channel at `t` is predicted as `Σ w_i y_i`, with `w = (C + δ I)^-1 r`.
Here `C_ij = J0(2π f_D (t_i - t_j))`, `r_i = J0(2π f_D (t - t_i))`, and `δ` is the measurements' share of noise. The
beliefs take a prediction as they would a report of the age at which the fading correlates as well.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.special import j0

from mmcell.feedback.reports import Estimate
from mmcell.jsdm.factors import energy, inner
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.coherence import FIRST_ZERO_OF_J0, Coherence, clarke
from mmcell.radio.layers import times
from mmcell.radio.roster import Roster
from mmcell.radio.signals import Request
from mmcell.units import Array, UserId

TAPS = 4
LEAST_NOISE = 1e-3
"""Paths also move and change their power, which no Doppler shift explains."""
SAME_PORTS = 0.8
"""An earlier measurement serves while its beams span this share of the present ones."""
MISS_MEMORY = 0.8
_TURNS = np.linspace(FIRST_ZERO_OF_J0 / (2 * np.pi), 0, 200)


def filters(past_turns: Array, ahead_turns: Array, noise: Array | float) -> tuple[Array, Array]:
    """The weights `[..., tap]`, scaled to keep a channel's power, and the prediction's correlation with the truth.

    `past_turns[..., tap]` and `ahead_turns[...]` are `f_D` times the measurements' times and the wanted time.
    """
    among = j0(2 * np.pi * (past_turns[..., None] - past_turns[..., None, :]))
    across = j0(2 * np.pi * (ahead_turns[..., None] - past_turns))
    loaded = among + np.asarray(noise)[..., None, None] * np.eye(past_turns.shape[-1])
    weights = np.linalg.solve(loaded, across[..., None])[..., 0]
    weights /= np.sqrt(np.vecdot(weights, (among @ weights[..., None])[..., 0]) + 1e-30)[..., None]
    return weights, np.vecdot(weights, across)


def as_old_as(correlation: Array | float, doppler_hz: Array | float) -> Array:
    """The age at which a report correlates that well with the channel."""
    return np.interp(correlation, clarke(_TURNS), _TURNS) / np.maximum(doppler_hz, 1e-9)


def predicted_ages_s(doppler_hz: Array, periods_s: Array, ages_s: Array) -> Array:
    """What prediction makes of the ages `[user, option, age]`, for reports that come at `periods_s[user, option]`."""
    doppler_hz = doppler_hz[:, None, None]
    past_turns = -(doppler_hz * periods_s[..., None] + 0 * ages_s)[..., None] * np.arange(TAPS)
    weights, correlation = filters(past_turns, doppler_hz * ages_s, 10 * LEAST_NOISE)
    return np.minimum(as_old_as(correlation / np.sqrt(1 + 10 * LEAST_NOISE * energy(weights)), doppler_hz), ages_s)


@dataclass
class _History:
    epoch: int
    beams: Array | None
    times_s: list[float] = field(default_factory=list)
    values: list[Array] = field(default_factory=list)
    misses: Array = field(default_factory=lambda: np.zeros(3))
    """Running means of the share of each new measurement that the filter missed, that it said it would miss, and that
    the last measurement alone missed."""


class Wiener:
    """It checks each prediction against the next measurement.

    Where it misses more than it says, it raises its stated error to match. Where it misses more than the last
    measurement alone would, as when clocks are poor or measurements too far apart, it does not predict.
    """

    def __init__(self, coherence: Coherence, roster: Roster) -> None:
        self._coherence = coherence
        self._histories: dict[UserId, _History] = roster.new_dict()

    def with_forecast(self, request: Request, estimate: Estimate, knowledge: Knowledge) -> Estimate:
        row, history = knowledge.covariances.users.index(request.user), self._history(request, estimate)
        doppler_hz = float(self._coherence.doppler_hz(knowledge.speeds_mps)[row])
        modes = min(knowledge.covariances.factors.counts[row], len(estimate.noise))
        noise = LEAST_NOISE + estimate.noise.mean() * modes / (knowledge.snr[row] + 1e-30)
        if len(history.values) > 1:
            history.misses += (1 - MISS_MEMORY) * (
                _misses(history, request, estimate, doppler_hz, noise) - history.misses
            )
        history.times_s = [*history.times_s, request.time_s][-TAPS:]
        history.values = [*history.values, estimate.values][-TAPS:]
        missed, stated, held = history.misses
        taps = TAPS if missed < held else 1
        past = np.array(history.times_s[-taps:]), np.array(history.values[-taps:])
        return estimate._replace(
            forecast=partial(_forecast, estimate, *past, doppler_hz, noise, missed / (stated + 1e-9))
        )

    def _history(self, request: Request, estimate: Estimate) -> _History:
        """The user's, on the ports of this measurement. It starts again if the rows, bands or beams are others."""
        old = self._histories.get(request.user)
        if old is not None and old.epoch == request.epoch and old.values[0].shape[:3] == estimate.values.shape[:3]:
            if old.beams is None or estimate.beams is None:
                return old
            overlap = inner(estimate.beams, old.beams).T
            if energy(overlap).sum() >= SAME_PORTS * len(estimate.beams):
                old.beams, old.values = estimate.beams, [times(values, overlap) for values in old.values]
                return old
        new = self._histories[request.user] = _History(request.epoch, estimate.beams)
        new.misses = new.misses if old is None else old.misses
        return new


def _misses(history: _History, request: Request, estimate: Estimate, doppler_hz: float, noise: float) -> Array:
    """Those of `_History.misses` for one new measurement, without what noise and a common phase explain."""
    past_s = np.array(history.times_s)
    weights, correlation = filters(doppler_hz * past_s, np.array(doppler_hz * request.time_s), noise)
    in_noise = estimate.noise.mean() * estimate.values.size

    def miss(guess: Array, noise_gain: float) -> float:
        powers = [np.vdot(it, it).real - in_noise * gain for it, gain in ((guess, noise_gain), (estimate.values, 1))]
        caught = abs(np.vdot(guess, estimate.values)) ** 2 / (powers[0] * powers[1]) if min(powers) > 0 else 0.0
        return float(np.clip(1 - caught, 0.0, 1.0))

    predicted = np.tensordot(weights, history.values, 1)
    return np.array(
        [miss(predicted, float(weights @ weights)), 1 - correlation**2 + LEAST_NOISE, miss(history.values[-1], 1)]
    )


def _forecast(
    last: Estimate, past_s: Array, values: Array, doppler_hz: float, noise: float, worse: float, time_s: float
) -> tuple[Estimate, float]:
    """The estimate for a time, and the age that it counts as. Its error has been `worse` times the filter's own."""
    if len(past_s) == 1:
        return last, time_s - past_s[0]
    weights, correlation = filters(doppler_hz * past_s, np.array(doppler_hz * time_s), noise)
    known = max(1 - (1 - correlation**2 + LEAST_NOISE) * max(worse, 1.0), 0.0)
    predicted = np.tensordot(weights.astype(np.float32), values, 1)
    age_s = min(float(as_old_as(known**0.5, doppler_hz)), time_s - past_s[0])
    return last._replace(values=predicted, noise=last.noise * (weights @ weights)), age_s
