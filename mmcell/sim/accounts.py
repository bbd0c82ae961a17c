"""One scheme's logs: its frames, its users over each interval, and its packets."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmcell.errors import ModelWarning
from mmcell.link.queues import Queues
from mmcell.results import FrameRow, RunLog
from mmcell.results.remarks import Doubt
from mmcell.sim.clock import Timing
from mmcell.sim.tally import Tally
from mmcell.units import TICKS_PER_S


class Accounts:
    def __init__(self, scheme: str, log: RunLog, timing: Timing, tally: Tally, text_ids: bool) -> None:
        self.scheme, self._log, self._timing, self.tally, self._text_ids = scheme, log, timing, tally, text_ids
        self._totals: Mapping[str, float] = {}
        self._opened = self._served = 0
        self._warned = False

    def close_frame(self, tick: int, row: FrameRow, totals: Mapping[str, float], queues: Queues) -> None:
        """Log the frame that ends at `tick`. `totals` are its columns that are counted from the start of the run.

        Each cell that has users pays for all the `kept_free` symbols, which are orthogonal across the network. Logging
        intervals start again at the end of the warm-up, so that none straddles it.
        """
        timing, before, self._totals = self._timing, self._totals, totals
        amounts: dict[str, Any] = {name: total - before.get(name, 0) for name, total in totals.items()}
        cells = max(row.cells, 1)
        amounts["sounding_symbols"] += cells * amounts.pop("kept_free")
        self._log.frame(row._replace(scheme=self.scheme, cells=cells, **amounts))
        self._served += row.streams
        if tick == timing.end:
            queues.close(tick / TICKS_PER_S)
        if tick % timing.interval == 0 or tick in (timing.warmup, timing.end):
            columns = self.tally.close(self._text_ids)
            self._log.users({"scheme": self.scheme, "time_s": self._opened / TICKS_PER_S, **columns})
            self._opened = tick
            self._log_packets(queues)
        if tick == timing.end and not self._served:
            doubt = Doubt(
                f"{self.scheme} served nobody. Either no user was believed to have a usable path (see `outage` in the "
                "users' log, cell.tx_power_dbm and link.outage_snr_db), none had data, or the scheduler chose none."
            )
            self._log.notes.append(doubt)

    def warn_once(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            self._log.notes.append(Doubt(f"{self.scheme}: {message}"))
            warnings.warn(self._log.notes[-1], ModelWarning, stacklevel=1)

    def _log_packets(self, queues: Queues) -> None:
        ended, queues.ended = queues.ended, []
        if ended:
            packets, ends_s, statuses = zip(*ended, strict=True)
            starts_s = np.array([packet.time_s for packet in packets])
            self._log.packets(
                {
                    "scheme": self.scheme,
                    "user": [str(packet.user) if self._text_ids else packet.user for packet in packets],
                    "time_s": starts_s,
                    "bits": [packet.bits for packet in packets],
                    "delivered_bits": [packet.delivered for packet in packets],
                    "delay_s": ends_s - starts_s,
                    "status": statuses,
                }
            )
