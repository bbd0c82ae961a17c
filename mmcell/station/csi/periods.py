"""How often each user reports.

With `csit.period_ms = "auto"`, the station maximises what it expects of

    Σ_k [ gain_k(P_k) - price × bits_k / P_k ] - Σ_a rate × pilots_a / P_a

over the users' periods `P_k` and the periods `P_a` of their audiences' pilots. `gain_k` is the rate that reports add to
a covariance beam, averaged over the ages that they reach, and `rate` is the cell's, of which pilots take their share.
"""

from collections.abc import Callable

import numpy as np

from mmcell.learning.knowledge import Knowledge
from mmcell.radio.coherence import LONGEST_COHERENCE_S
from mmcell.station.beliefs.wiener import predicted_ages_s
from mmcell.station.csi.plans import Context
from mmcell.station.precoding.prebeamformer import Prebeamformer
from mmcell.station.precoding.zero_forcing import group_gains
from mmcell.station.scheduling.backlog import Backlog
from mmcell.station.scheduling.group_size import best_totals
from mmcell.units import Array, UserId

UNKNOWN_SHARES = np.geomspace(0.003, 1.0, 8)
"""The shares of a channel that a belief may leave unknown, at which the gain is worked out."""
FRAMES_TRIED = np.unique(np.rint(np.geomspace(1, 1e5, 35)))
AGES_TRIED = (np.arange(6) + 0.5) / 6
LONGEST_REVIEW_S = 0.1
MOST_TRAINING = 0.5
"""A user whose own pilots would take more than this share of the downlink gets none."""
UPLINK_LOAD = 0.9
"""The station plans to fill no more than this share of `csit.uplink_mbps`, so that reports do not pile up."""


def csit_gains(backlog: Backlog, prebeamformer: Prebeamformer, jointly: bool) -> Array:
    """The bit/s/Hz that each user's reports add, as `[user, UNKNOWN_SHARES]`.

    Zero forcing within a group gains what `best_totals` says. If all users are zero-forced `jointly`, a group's beams
    also have to avoid only the unknown share of the other groups' covariances.
    """
    groups = prebeamformer.all_groups(backlog.knowledge, list(backlog.by_group))
    members = np.array([len(rows) for rows in backlog.by_group.values()])
    slnrs = groups.gains_against(UNKNOWN_SHARES) if jointly else groups.prebeams.gains[None]
    totals = best_totals(*group_gains(slnrs, members.max()), UNKNOWN_SHARES[:, None, None], members)
    gains = np.zeros((len(backlog.knowledge.group), len(UNKNOWN_SHARES)))
    for rows, own, has_beams in zip(backlog.by_group.values(), totals.T, groups.prebeams.gains[:, 0] > 0, strict=True):
        gains[rows] = has_beams * (own - own[-1]) * min(backlog.fairness.share[rows].sum(), 1.0) / len(rows)
    return gains * backlog.knowledge.ranks[:, None]


class Periods:
    def __init__(
        self,
        context: Context,
        unknown_by_age: Callable[[Knowledge, Array], Array],
        jointly: bool,
        may_stop: bool = False,
        may_exceed_coherence: bool = False,
        steps_s: Callable[[Array], Array] | None = None,
        pilots_between_reports: bool = False,
        least_symbols: float = 0.0,
    ) -> None:
        """`unknown_by_age` is the beliefs', and `jointly` is as in `csit_gains`.

        With `may_stop`, a user whose reports do not pay sends none. `steps_s` gives, for the users' speeds, the times
        of which `auto` periods must be multiples. With `pilots_between_reports`, pilots go out in every coherence time,
        and longer periods are multiples of that. An audience's pilots take `least_symbols` or more.
        """
        self._settings, self._coherence, self._frame_s = context.csit, context.coherence, context.frame_s
        self._inbox, self._prebeamformer, self._unknown_by_age = context.inbox, context.prebeamformer, unknown_by_age
        self._jointly, self._may_stop, self._may_exceed_coherence = jointly, may_stop, may_exceed_coherence
        self._steps_s, self._pilots_between_reports = steps_s, pilots_between_reports
        self._gains: dict[UserId, Array] = context.roster.new_dict()
        self._review_s, self._least_symbols, self._predicts = 0.0, least_symbols, context.predicts
        self._downlink_hz = context.coherence.bandwidth_hz * context.radio.duplex.downlink_share
        self._chosen: tuple[tuple[object, ...], Array] = (), np.zeros(0)

    def of(
        self, backlog: Backlog, audiences: Array, values: Array, pilots_weigh: bool = True, bits: Array | None = None
    ) -> Array:
        """Each known user's period in seconds, which is infinite for one who does not report.

        `values` is the number that each user measures, each of which takes a pilot. The choice stands until the gains
        are reviewed or somebody first reports, or the users, their speeds, their audiences or who measures change.
        `bits` is what each user's turn takes of the uplink, where that is not the size of its reports.
        """
        knowledge, stated = backlog.knowledge, self._settings.period_ms
        if not len(backlog.rows):
            return np.full(len(audiences), np.inf)
        too_dear = self._too_dear(backlog, values * pilots_weigh)
        if stated != "auto" and not self._may_stop:
            return np.where(too_dear, np.inf, self._options(knowledge.speeds_mps)[:, 0])
        values = values * ~too_dear
        users = knowledge.covariances.users
        if backlog.time_s >= self._review_s or any(users[row] not in self._gains for row in backlog.rows.tolist()):
            gains = csit_gains(backlog, self._prebeamformer, self._jointly)
            self._gains.update({users[row]: gains[row] for row in backlog.rows.tolist()})
            self._review_s = backlog.time_s + min(backlog.time_s / 2 + self._frame_s, LONGEST_REVIEW_S)
        of_users = (it.tobytes() for it in (knowledge.speeds_mps, audiences, values > 0))
        state = (self._review_s, len(self._inbox.bits), users, *of_users)
        if state != self._chosen[0]:
            self._chosen = state, self._choose(backlog, audiences, values, pilots_weigh, bits)
        return np.where(too_dear, np.inf, self._chosen[1])

    def _too_dear(self, backlog: Backlog, pilots: Array) -> Array:
        """Whose pilots would take over `MOST_TRAINING` of the downlink. Such a user is left to its covariance.

        If that holds for everyone, then the scheme does not suit the cell. Nobody is spared, and the rate shows it.
        """
        stated, block_s = self._settings.period_ms, self._coherence.time_s(backlog.knowledge.speeds_mps)
        block_s = block_s if isinstance(stated, str) else np.minimum(block_s, stated / 1e3)
        too_dear = pilots > MOST_TRAINING * block_s * self._coherence.bandwidth_hz
        return too_dear & ~too_dear[backlog.rows].all()

    def _options(self, speeds_mps: Array) -> Array:
        """The periods that each user may have, shortest first, as `[user, option]`."""
        stated, coherence_s = self._settings.period_ms, self._coherence.time_s(speeds_mps)[:, None]
        if stated != "auto":
            return coherence_s if stated == "coherence" else np.full_like(coherence_s, stated / 1e3)
        # Beams are made once a frame, so more than one report in a frame would be paid for and never used.
        longest_s = np.maximum(coherence_s, max(LONGEST_COHERENCE_S * self._may_exceed_coherence, self._frame_s))
        tried_s = FRAMES_TRIED * self._frame_s
        options_s = np.minimum(tried_s[: np.searchsorted(tried_s, longest_s.max()) + 1], longest_s)
        if self._pilots_between_reports:
            gaps_s = np.maximum(coherence_s, self._frame_s)
            return np.where(options_s > gaps_s, np.rint(options_s / gaps_s) * gaps_s, options_s)
        if self._steps_s is None:
            return options_s
        steps_s = np.maximum(self._steps_s(speeds_mps), self._frame_s)[:, None]
        return np.maximum(np.rint(options_s / steps_s), 1) * steps_s

    def _choose(
        self, backlog: Backlog, audiences: Array, values: Array, pilots_weigh: bool, bits: Array | None
    ) -> Array:
        """A limit on the uplink raises the price of a bit until the reports fit."""
        knowledge, bandwidth_hz = backlog.knowledge, self._downlink_hz
        options, users = self._options(knowledge.speeds_mps), knowledge.covariances.users
        active = np.array([user in self._gains for user in users])
        values = values * active
        bits = self._inbox.expected_bits(values) if bits is None else bits
        gains, pilots = self._mean_gains(backlog, options), np.zeros(len(users))
        symbols = pilots_weigh * np.maximum(values, self._least_symbols * (values > 0))
        np.maximum.at(pilots, audiences, symbols * backlog.fairness.rate[backlog.rows].sum() / bandwidth_hz)
        longest_gap_s = np.inf
        if self._pilots_between_reports:
            longest_gap_s = max(self._coherence.time_s(knowledge.speeds_mps[active]).min(), self._frame_s)

        def at(price: float) -> Array:
            worth = gains - price * bits[:, None] / (options * bandwidth_hz)
            return best_periods(options, worth, pilots, audiences, active, self._may_stop, longest_gap_s)

        low, capacity_bps = self._settings.uplink_price, UPLINK_LOAD * 1e6 * (self._settings.uplink_mbps or np.inf)
        periods, high = at(low), 1e7
        if np.sum(bits / periods) > capacity_bps:
            periods, low = at(high), max(low, 1e-3)
            while high > 1.1 * low:
                trial = at(middle := np.sqrt(low * high))
                periods, low, high = (
                    (periods, middle, high) if np.sum(bits / trial) > capacity_bps else (trial, low, middle)
                )
        return periods

    def _mean_gains(self, backlog: Backlog, options: Array) -> Array:
        """`gain_k` for each option. A report serves from the first frame after it arrives until the next one does."""
        youngest_s = (np.ceil(self._inbox.latency_s / self._frame_s - 1e-6) + 0.5) * self._frame_s
        ages_s = youngest_s + np.maximum(options - self._frame_s, 0.0)[..., None] * AGES_TRIED
        if self._predicts:
            ages_s = predicted_ages_s(self._coherence.doppler_hz(backlog.knowledge.speeds_mps), options, ages_s)
        unknown = self._unknown_by_age(backlog.knowledge, ages_s.reshape(len(options), -1))
        levels, gains = np.log(np.maximum(unknown, 1e-9)), np.zeros(unknown.shape)
        for row, user in enumerate(backlog.knowledge.covariances.users):
            if user in self._gains:
                gains[row] = np.interp(levels[row], np.log(UNKNOWN_SHARES), self._gains[user])
        return gains.reshape(ages_s.shape).mean(axis=2)


def best_periods(
    options: Array,
    worth: Array,
    pilots: Array,
    audiences: Array,
    active: Array,
    may_stop: bool,
    longest_gap_s: float = np.inf,
) -> Array:
    """Each user's period, from what each of its `[user, option]` is worth and what each audience's `pilots` cost.

    For each period of the pilots, every member takes its best option that is no shorter. The pilots' best period wins.
    They go out at least every `longest_gap_s`, however rare the reports are.
    """
    best_from = np.maximum.accumulate(worth[:, ::-1], axis=1)[:, ::-1]
    totals, pilot_periods = np.zeros(options.shape), np.full(options.shape, np.inf)
    np.add.at(totals, audiences[active], np.maximum(best_from[active], 0.0) if may_stop else best_from[active])
    np.minimum.at(pilot_periods, audiences[active], options[active])
    totals -= pilots[:, None] / np.minimum(pilot_periods, longest_gap_s)
    shortest = options.shape[1] - 1 - totals[:, ::-1].argmax(axis=1)[audiences]
    allowed = np.where(np.arange(options.shape[1]) >= shortest[:, None], worth, -np.inf)
    periods = options[np.arange(len(options)), options.shape[1] - 1 - allowed[:, ::-1].argmax(axis=1)]
    pays = (allowed.max(axis=1) > 0) & (totals.max(axis=1)[audiences] > 0)
    return np.where(pays, periods, np.inf) if may_stop else periods
