"""What one scheme's channel knowledge costs in one cell. A symbol is one second-hertz of the band."""

from mmcell.feedback.reports import Message
from mmcell.radio.signals import Probe
from mmcell.units import UserId


class Bill:
    def __init__(self, frame_symbols: float, overhead: float = 0.0, free_training: bool = False) -> None:
        """`overhead` is the share that data lose besides. Free training is for a paired run that shows its cost."""
        self._overhead = overhead
        self.frame_symbols, self._free_training, self._owed = frame_symbols, free_training, 0.0
        self.overrun = ""
        """While the pilots outlast the coherence block, a sentence that says so. They then fill every frame."""
        self.uplink_symbols = self.uplink_rounds = 0.0
        """Of soundings that no other cell reuses, as a digital array would need them. Totals run from the start."""
        self.reused_symbols = self.report_bits = 0.0
        """Of soundings in the users' own bands, which all cells share; and of reports."""
        self.report_gaps = self.report_gaps_s = 0.0
        """The number and the sum of the times from one of a user's reports to its next."""
        self._reported_s: dict[UserId, float] = {}

    def charge(self, probe: Probe) -> None:
        if probe.direction == "uplink" and not probe.direct:
            self.reused_symbols += probe.symbols
        elif probe.direction == "uplink":
            self.uplink_symbols += probe.symbols
            self.uplink_rounds += probe.symbols > 0
        elif not self._free_training:
            self.overrun, self._owed = probe.overrun, 0.0 if probe.overrun else self._owed + probe.symbols

    def charge_report(self, message: Message, times: float) -> None:
        user, time_s = message.request.user, message.request.time_s
        self.report_bits += times * message.bits
        if user in self._reported_s:
            self.report_gaps += times
            self.report_gaps_s += time_s - self._reported_s[user]
        self._reported_s[user] = time_s

    def frame(self, demodulation_symbols: float, downlink_share: float = 1.0) -> tuple[float, float, float]:
        """This frame's symbols of training, of demodulation pilots and of data. Training that overflows it goes on."""
        symbols = self.frame_symbols * downlink_share
        training = symbols if self.overrun else min(self._owed, symbols)
        self._owed = max(self._owed - training, 0.0)
        pilots = min(demodulation_symbols, symbols - training)
        return training, pilots, (symbols - training - pilots) * (1 - self._overhead)
