"""What the codebooks of TS 38.214 share: a precoder (PMI), and two ways to report it.

On the fixed grid of `csit.bands`, a report is the standard's. The PMI gives only directions, and one CQI says how
strong they are. Otherwise it carries a few fields of mmcell's, from which the station can estimate the channel itself.
"""

from abc import abstractmethod
from bisect import bisect_right
from typing import Any

import numpy as np

from mmcell.feedback.devices import evened
from mmcell.feedback.reports import Estimate, Report
from mmcell.jsdm.factors import inner, unit
from mmcell.radio.layers import flat, on_beams
from mmcell.radio.nr_tables import CQI_BITS, cqi_levels_db
from mmcell.radio.signals import Heard, Request
from mmcell.units import Array, from_db, to_db

CQI_LEVELS_DB = cqi_levels_db("qam256")


class Codebook(Report):
    @abstractmethod
    def compress(self, heard: Heard) -> Any:
        """The PMI for the layers that were heard."""

    @abstractmethod
    def pmi_bits(self, pmi: Any, request: Request) -> int: ...

    @abstractmethod
    def header_bits(self, pmi: Any, request: Request) -> int:
        """Those beside the PMI, the rank and the CQI."""

    @abstractmethod
    def expand(self, pmi: Any, request: Request) -> tuple[Array, Array | None]:
        """The precoders on any scale as `[time unit, band, layer, polarisation, beam]`, and those beams.

        The beams are orthonormal, or `None` if they are the request's ports.
        """

    @abstractmethod
    def estimate(self, pmi: Any, request: Request) -> Estimate:
        """What the PMI and mmcell's own fields say of the channel."""

    def encode(self, heard: Heard) -> tuple[Any, float]:
        request = heard.request
        pmi = self.compress(
            heard._replace(channel=evened(heard.channel)) if request.grid and not self.remembers else heard
        )
        bits = self.pmi_bits(pmi, request) + self.header_bits(pmi, request)
        return ((pmi, self._cqi(pmi, heard)), bits + CQI_BITS) if request.grid else (pmi, bits)

    def decode(self, payload: Any, request: Request) -> Estimate:
        """The standard's report is taken as it is: a channel on which its precoders would give its CQI."""
        if not request.grid:
            return self.estimate(payload, request)
        pmi, cqi = payload
        precoders, beams = self.precoders(pmi, request)
        units = precoders * np.float32((precoders.shape[2] * from_db(CQI_LEVELS_DB[cqi])) ** 0.5)
        first = Estimate(units[0], np.zeros(units.shape[-1]), request.beams if beams is None else beams)

        def forecast(time_s: float) -> tuple[Estimate, float]:
            number = int((time_s - request.units.start_s) / request.units.length_s)
            return first._replace(values=units[min(max(number, 0), len(units) - 1)]), 0.0

        return first._replace(forecast=forecast) if len(units) > 1 else first

    def precoders(self, pmi: Any, request: Request) -> tuple[Array, Array | None]:
        """Those of `expand`, each layer's at unit norm."""
        precoders, beams = self.expand(pmi, request)
        return unit(flat(precoders)).astype(np.complex64).reshape(precoders.shape), beams

    def _cqi(self, pmi: Any, heard: Heard) -> int:
        """From the mean rate of the layers behind an MMSE receiver, if the user were served alone with this PMI."""
        precoders, beams = self.precoders(pmi, heard.request)
        (bands, rank), rows = precoders.shape[1:3], flat(on_beams(heard.channel, beams))
        gains = inner(flat(precoders[0]).repeat(len(rows) // bands, axis=0), rows).astype(complex)
        errors = np.linalg.inv(np.eye(rank) + inner(gains, gains) / rank).diagonal(axis1=1, axis2=2).real
        return max(bisect_right(CQI_LEVELS_DB, to_db(np.expm1(-np.log(errors).mean()) + 1e-10)) - 1, 0)
