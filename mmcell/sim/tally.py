"""Each user's frames, added up over a logging interval."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmcell.channel.truth import Channel
from mmcell.channel.world import id_order
from mmcell.jsdm.grouping import peak_frequencies
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.layers import strongest_polarization
from mmcell.radio.signals import Streams
from mmcell.units import Array, UserId, to_db


@dataclass
class _Members:
    """One cell's users, for as long as its channel stays the same."""

    channel: Channel | None = None
    slots: Array = field(default_factory=lambda: np.zeros(0, np.intp))
    frames: int = 0


class Tally:
    def __init__(self, arrays: Sequence[AntennaArray], frame_s: float, outage_snr: float) -> None:
        """`arrays` has each cell's."""
        self._arrays, self._frame_s, self._outage_snr = arrays, frame_s, outage_snr
        self._start()

    def _start(self) -> None:
        self._slot_of: dict[UserId, int] = {}
        self._members = [_Members() for _ in self._arrays]
        self._present, self._usable, self._served, self._sinr, self._bits, self._cell = np.zeros((6, 0))
        self._places, self._beams = np.zeros((0, 2)), np.zeros((0, self._arrays[0].size), np.complex64)

    def add(self, cell: int, channel: Channel, streams: Streams, sinr: Array, bits: Array) -> None:
        members = self._members[cell]
        if channel is not members.channel:
            self._count_presence(members)
            self._admit(cell, members, channel)
        slots, middle = members.slots[streams.rows], len(streams.beams) // 2
        members.frames += 1
        self._served[slots] += 1
        self._sinr[slots] += np.add.reduceat(sinr.sum(axis=1), streams.firsts) / (streams.ranks * sinr.shape[1])
        self._bits[slots] += bits
        self._beams[slots] = strongest_polarization(streams.beams[middle, streams.firsts])

    def _count_presence(self, members: _Members) -> None:
        if members.channel is not None:
            self._present[members.slots] += members.frames
            self._usable[members.slots] += members.channel.best_path_snr >= self._outage_snr
        members.frames = 0

    def _admit(self, cell: int, members: _Members, channel: Channel) -> None:
        last, members.channel = members.channel, channel
        if last is not None and last.users == channel.users:
            return
        new = [row for row, user in enumerate(channel.users) if user not in self._slot_of]
        self._slot_of |= {channel.users[row]: len(self._places) + count for count, row in enumerate(new)}
        members.slots = slots = np.array([self._slot_of[user] for user in channel.users], np.intp)
        self._places = np.concatenate([self._places, channel.people.positions_m[new, :2]])
        self._beams = np.concatenate([self._beams, np.zeros((len(new), self._beams.shape[1]), np.complex64)])
        sums = np.hstack(
            [[self._present, self._usable, self._served, self._sinr, self._bits, self._cell], np.zeros((6, len(new)))]
        )
        self._present, self._usable, self._served, self._sinr, self._bits, self._cell = sums
        self._beams[slots[self._cell[slots] != cell]] = 0  # the beam of a cell that the user has left
        self._cell[slots] = cell

    def _azimuths_deg(self) -> Array:
        """Of each user's last beam from its present cell."""
        azimuths = np.full(len(self._beams), np.nan)
        for cell, array in enumerate(self._arrays):
            own = (self._cell == cell) & self._beams.any(axis=1)
            azimuths[own] = array.azimuths(peak_frequencies(self._beams[own], array.shape))
        return np.degrees(azimuths)

    def close(self, as_text: bool) -> dict[str, Any]:
        """The interval's columns of `users.parquet`. The next interval starts."""
        for members in self._members:
            self._count_presence(members)
        users = sorted(self._slot_of, key=id_order)
        order = [self._slot_of[user] for user in users]
        frames, served = self._present[order], self._served[order]
        columns = {
            "user": [str(user) for user in users] if as_text else users,
            "duration_s": frames * self._frame_s,
            "x_m": self._places[order, 0],
            "y_m": self._places[order, 1],
            "net_mbps": self._bits[order] / (frames * self._frame_s) / 1e6,
            "sinr_db": np.where(
                served > 0, to_db(np.maximum(self._sinr[order] / np.maximum(served, 1), 1e-30)), np.nan
            ),
            "outage": self._usable[order] == 0,
            "served": served / frames,
            "beam_deg": self._azimuths_deg()[order],
            "cell": self._cell[order].astype(int),
        }
        self._start()
        return columns
