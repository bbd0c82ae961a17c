"""Each user's frames, added up over a logging interval."""

from typing import Any

import numpy as np

from mmcell.channel.antennas import AntennaArray
from mmcell.channel.truth import Channel
from mmcell.channel.world import id_order
from mmcell.jsdm.grouping import peak_frequencies
from mmcell.sim.schemes.base import Plan
from mmcell.units import Array, UserId, to_db

_FRAMES, _USABLE, _SERVED, _SINR, _BITS = range(5)


class Tally:
    def __init__(self, array: AntennaArray, frame_s: float, outage_snr: float) -> None:
        self._array, self._frame_s, self._outage_snr = array, frame_s, outage_snr
        self._start()

    def _start(self) -> None:
        self._slot_of: dict[UserId, int] = {}
        self._users: tuple[UserId, ...] | None = None
        self._slots = np.zeros(0, np.intp)
        self._sums, self._places = np.zeros((0, 5)), np.zeros((0, 2))
        self._beams = np.zeros((0, self._array.size), np.complex64)

    def add(self, channel: Channel, plan: Plan, sinr: Array, bits: Array) -> None:
        if channel.users != self._users:
            self._admit(channel)
        frame = np.zeros((len(self._slots), 5))
        frame[:, _FRAMES], frame[:, _USABLE] = 1, channel.best_path_snr >= self._outage_snr
        frame[plan.rows, _SERVED:] = np.array([np.ones(len(bits)), sinr.sum(axis=1) / sinr.shape[1], bits]).T
        self._sums[self._slots] += frame
        self._beams[self._slots[plan.rows]] = plan.beams[len(plan.beams) // 2]

    def _admit(self, channel: Channel) -> None:
        new = [row for row, user in enumerate(channel.users) if user not in self._slot_of]
        self._slot_of |= {channel.users[row]: len(self._sums) + count for count, row in enumerate(new)}
        self._users, self._slots = channel.users, np.array([self._slot_of[user] for user in channel.users], np.intp)
        self._places = np.concatenate([self._places, channel.people.positions_m[new, :2]])
        self._sums = np.concatenate([self._sums, np.zeros((len(new), 5))])
        self._beams = np.concatenate([self._beams, np.zeros((len(new), self._array.size), np.complex64)])

    def close(self, as_text: bool) -> dict[str, Any]:
        """The interval's columns of `users.parquet`. The next interval starts."""
        users = sorted(self._slot_of, key=id_order)
        order = [self._slot_of[user] for user in users]
        frames, usable, served, sinr, bits = self._sums[order].T
        azimuths = self._array.azimuths(peak_frequencies(self._beams[order], self._array.shape))
        columns = {
            "user": [str(user) for user in users] if as_text else users,
            "duration_s": frames * self._frame_s,
            "x_m": self._places[order, 0],
            "y_m": self._places[order, 1],
            "net_mbps": bits / (frames * self._frame_s) / 1e6,
            "sinr_db": np.where(served > 0, to_db(np.maximum(sinr / np.maximum(served, 1), 1e-30)), np.nan),
            "outage": usable == 0,
            "served": served / frames,
            "beam_deg": np.where(served > 0, np.degrees(azimuths), np.nan),
        }
        self._start()
        return columns
