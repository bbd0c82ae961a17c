"""Beliefs from reports on paths: a prediction for each user whose paths are followed, and else its covariance."""

from collections.abc import Sequence

import numpy as np

from mmcell.feedback.reports import Estimate
from mmcell.jsdm.factors import Factors
from mmcell.learning.knowledge import Knowledge
from mmcell.learning.path_tracking import PathTracker, ScatteredSounding
from mmcell.learning.tracking import POWER_JUMP
from mmcell.radio.carrier import Frequencies
from mmcell.radio.layers import eigenlayers
from mmcell.radio.roster import Roster, shared_rows
from mmcell.radio.signals import Heard, Probe, Request
from mmcell.station.beliefs.outlook import Beliefs, Outlook
from mmcell.station.beliefs.prediction import Aim, Predictor, Reported
from mmcell.units import Array, UserId

LEAST_HEARD = 0.1
"""If a device reports less than this share of its uplink's power, its pilots have missed its paths."""
MOST_BEAMS = 16
WEAKEST_BEAM = 0.035
"""Each error mode slows the precoder. One for unexplained power is left out if a random beam with all the power would
bring less than this SNR through it, and it holds less than this share of its user's channel."""


class PathBeliefs(Beliefs):
    def __init__(
        self, frequencies: Frequencies, tracker: PathTracker, predictor: Predictor, frame_s: float, roster: Roster
    ) -> None:
        super().__init__(frequencies)
        self._model = tracker.model.as_seen_by(digital=not frequencies.analog)
        self._tracker, self._predictor, self._frame_s = tracker, predictor, frame_s
        self._aims: dict[UserId, list[Aim]] = roster.new_dict()
        self._unread: dict[UserId, tuple[Aim, Estimate]] = {}

    def observe(self, probe: Probe, heard: Sequence[Heard], knowledge: Knowledge) -> None:
        """A sounding shows where the paths are."""
        assert probe.tones_hz is not None
        users = tuple(it.request.user for it in heard)
        snapshots = np.array(
            [it.channel.reshape(len(it.channel), -1, it.channel.shape[3]).swapaxes(0, 1) for it in heard]
        )
        speeds_mps = knowledge.speeds_mps[probe.rows]
        self._tracker.observe(ScatteredSounding(probe.time_s, users, probe.tones_hz, snapshots, speeds_mps))

    def expect(self, user: UserId, aim: Aim) -> None:
        """A report on the pilots that were aimed like this is about to start on its way."""
        self._aims.setdefault(user, []).append(aim)

    def receive(self, request: Request, estimate: Estimate) -> None:
        """Reports come in order, so those on earlier pilots have been replaced while they waited."""
        aims = self._aims.get(request.user, [])
        while aims and aims[0].time_s <= request.time_s:
            self._unread[request.user] = aims.pop(0), estimate

    def at(self, time_s: float, knowledge: Knowledge) -> Outlook:
        reported, tracker = self._reported(), self._tracker
        kept, variance = reported.expected(time_s - reported.time_s)
        unknown = self._unknown(variance)
        # A jump in the uplink's power since a report is a blocker that has come or gone, and voids the report.
        now, then = tracker.tracks.power.sum(axis=1), reported.uplink_power[:, 0]
        trusted = np.flatnonzero(
            self._usable(reported, unknown) & (now < POWER_JUMP * then) & (then < POWER_JUMP * now)
        )
        rows, among_trusted = shared_rows(knowledge.covariances.users, [tracker.users[index] for index in trusted])
        if not rows:
            return super().at(time_s, knowledge)
        own, covariances = trusted[among_trusted], knowledge.covariances.factors
        (geometry, gains), ports = reported[own].turned(time_s), knowledge.ports
        tones_hz = np.array(self.frequencies.places) * self._model.radio.bandwidth_hz
        shape = len(tones_hz), ports.layers, ports.polarizations, covariances.antennas
        predicted = self._model.signatures(geometry, tones_hz).combine(gains * kept[own, :, None])
        estimates = np.zeros((len(covariances), *shape), np.complex64)
        estimates[rows] = eigenlayers(predicted.reshape(-1, *shape))
        shares, ranks = np.ones(len(covariances)), np.ones(len(covariances), np.intp)
        shares[rows], ranks[rows] = unknown[own], reported.copies[own, 0] // ports.polarizations

        # The beams are held for the whole frame, so the paths' drift within it counts as error.
        beams, unexplained = _strongest(tracker.unexplained[0][own], tracker.unexplained[1][own], tracker.power[own])
        error = np.hstack([variance[own] + reported.drift(self._frame_s)[own], unexplained])
        power = error + np.hstack([(reported.gain_power * kept**2)[own], np.zeros_like(unexplained)])
        used, unpredicted = power > 0, shares[covariances.owner] == 1
        paths = self._model.steering(np.hstack([geometry, beams])[used]) * np.sqrt(power[used, None], dtype=np.float32)
        owner = np.concatenate([np.repeat(rows, used.sum(axis=1)), covariances.owner[unpredicted]])
        order = np.argsort(owner, kind="stable")
        modes = np.concatenate([paths, covariances.modes[unpredicted]], dtype=np.complex64)[order]
        of_modes = np.concatenate([error[used] / power[used], np.ones(unpredicted.sum())])[order]
        counts = np.bincount(owner, minlength=len(covariances))
        return Outlook(knowledge, self.frequencies, Factors(modes, counts), of_modes, shares, estimates, ranks)

    def unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        """The share that a user's next report is expected to leave unknown, for ages `[user, age]`."""
        reported, unknown = self._reported(), np.ones(ages_s.shape)
        rows, own = shared_rows(knowledge.covariances.users, self._tracker.users)
        variances = reported[own, None].expected(ages_s[rows, :, None])[1].sum(axis=2)
        left, power = self._tracker.unexplained[1].sum(axis=1), self._tracker.power + 1e-30
        unknown[rows] = (variances + left[own, None]) / power[own, None]
        return unknown.clip(max=1.0)

    def predictable(self) -> Array:
        """For each user of the tracker, whether a fresh report would be of use, as far as is known."""
        reported = self._reported()
        return self._usable(reported, self._unknown(reported.expected(0.0)[1]))

    def _reported(self) -> Reported:
        """The last reports, in the tracker's rows. That of a user who no longer sounds is forgotten."""
        users = self._tracker.users
        if rows := [row for row, user in enumerate(users) if user in self._unread]:
            self._predictor.receive(rows, [self._unread[users[row]] for row in rows])
        self._unread = {}
        reported = self._predictor.reported
        return reported[:, : max(np.count_nonzero(reported.labels, axis=1).max(initial=0), 1)]

    def _unknown(self, variance: Array) -> Array:
        """Each user's unknown share, given its ports' errors."""
        return (variance.sum(axis=1) + self._tracker.unexplained[1].sum(axis=1) + 1e-30) / (self._tracker.power + 1e-30)

    def _usable(self, reported: Reported, unknown: Array) -> Array:
        drift = reported.drift(self._frame_s).sum(axis=1) / (self._tracker.power + 1e-30)
        is_heard = reported.gain_power.sum(axis=1) >= LEAST_HEARD * reported.uplink_power[:, 0]
        return is_heard & (unknown + drift < self._predictor.most_unknown)


def _strongest(geometry: Array, power: Array, user_power: Array) -> tuple[Array, Array]:
    """The strongest of each user's beams, and the others that matter. They take on the power of the rest."""
    least = WEAKEST_BEAM * np.minimum(user_power, 1.0)[:, None]
    users, order = np.arange(len(power))[:, None], np.argsort(-power, axis=1)[:, :MOST_BEAMS]
    kept = power[users, order]
    kept[:, 1:] *= kept[:, 1:] > least
    kept *= power.sum(axis=1, keepdims=True) / (kept.sum(axis=1, keepdims=True) + 1e-30)
    return geometry[users, order], kept
