"""Each user's frames, added up over a logging interval."""

from typing import Any

import numpy as np

from mmcell.channel.truth import Channel
from mmcell.channel.world import id_order
from mmcell.jsdm.grouping import peak_frequencies
from mmcell.radio.antennas import AntennaArray
from mmcell.station.precoders import Streams
from mmcell.units import Array, UserId, to_db


class Tally:
    def __init__(self, array: AntennaArray, frame_s: float, outage_snr: float) -> None:
        self._array, self._frame_s, self._outage_snr = array, frame_s, outage_snr
        self._start()

    def _start(self) -> None:
        self._slot_of: dict[UserId, int] = {}
        self._channel: Channel | None = None
        self._slots = np.zeros(0, np.intp)
        self._frames = 0
        """Since the channel last changed."""
        self._present, self._usable, self._served, self._sinr, self._bits = np.zeros((5, 0))
        self._places, self._beams = np.zeros((0, 2)), np.zeros((0, self._array.size), np.complex64)

    def add(self, channel: Channel, streams: Streams, sinr: Array, bits: Array) -> None:
        if channel is not self._channel:
            self._count_presence()
            self._admit(channel)
        slots, middle = self._slots[streams.rows], len(streams.beams) // 2
        self._frames += 1
        self._served[slots] += 1
        self._sinr[slots] += sinr.sum(axis=1) / sinr.shape[1]
        self._bits[slots] += bits
        self._beams[slots] = streams.beams[middle : middle + 1][0]

    def _count_presence(self) -> None:
        if self._channel is not None:
            self._present[self._slots] += self._frames
            self._usable[self._slots] += self._channel.best_path_snr >= self._outage_snr
        self._frames = 0

    def _admit(self, channel: Channel) -> None:
        last, self._channel = self._channel, channel
        if last is not None and last.users == channel.users:
            return
        new = [row for row, user in enumerate(channel.users) if user not in self._slot_of]
        self._slot_of |= {channel.users[row]: len(self._places) + count for count, row in enumerate(new)}
        self._slots = np.array([self._slot_of[user] for user in channel.users], np.intp)
        self._places = np.concatenate([self._places, channel.people.positions_m[new, :2]])
        self._beams = np.concatenate([self._beams, np.zeros((len(new), self._array.size), np.complex64)])
        sums = [self._present, self._usable, self._served, self._sinr, self._bits]
        self._present, self._usable, self._served, self._sinr, self._bits = np.hstack([sums, np.zeros((5, len(new)))])

    def close(self, as_text: bool) -> dict[str, Any]:
        """The interval's columns of `users.parquet`. The next interval starts."""
        self._count_presence()
        users = sorted(self._slot_of, key=id_order)
        order = [self._slot_of[user] for user in users]
        frames, served = self._present[order], self._served[order]
        azimuths = self._array.azimuths(peak_frequencies(self._beams[order], self._array.shape))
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
            "beam_deg": np.where(served > 0, np.degrees(azimuths), np.nan),
        }
        self._start()
        return columns
