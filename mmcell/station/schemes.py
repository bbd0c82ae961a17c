"""The table of schemes. A new scheme is a new row."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from mmcell.feedback import type2_r16, type2_r17, type2_r18
from mmcell.feedback.analog import Analog
from mmcell.feedback.beam_powers import BeamPowers
from mmcell.feedback.path_gains import PathReport
from mmcell.feedback.quantized import Quantized
from mmcell.feedback.reports import Report
from mmcell.feedback.sounded import Sounded
from mmcell.feedback.type1 import Type1
from mmcell.feedback.type2 import Type2
from mmcell.radio.carrier import Radio
from mmcell.scenario.sections import Csit
from mmcell.station.beliefs.aged_paths import AgeingPredictor
from mmcell.station.csi.forecasts import ForecastPlan
from mmcell.station.csi.paths import PathPlan
from mmcell.station.csi.pilots import AntennaPlan, GroupPlan
from mmcell.station.csi.plans import Context, FreePlan, Plan
from mmcell.station.csi.reciprocity import SoundingPlan
from mmcell.station.csi.sweep import SweepPlan
from mmcell.station.precoding.grid import GridBeams
from mmcell.station.precoding.precoders import CovarianceBeams, JointBeams, Precoding, TwoStageBeams
from mmcell.station.scheduling.proposals import (
    Propose,
    by_reported_beams,
    for_zero_forcing,
    one_per_group,
    several_per_group,
)


class Scheme(NamedTuple):
    plan: Callable[[Context], Plan]
    """Which probes go out, and what the station makes of them."""
    report: Callable[[Csit, Radio], Report] | None
    """How a device encodes what it has heard, if it reports at all."""
    propose: Propose
    """The sets of users among which the station chooses."""
    precoding: type[Precoding]
    least_known: float = 0.0
    """While less than this share of the waiting users' channels is known, the scheme is covariance-JSDM."""
    by_sounding: Callable[[Context], Plan] | None = None
    """Its plan under `csit.feedback = "sounding"`, if it has one."""
    learns_covariances: bool = True

    def under(self, settings: Csit) -> "Scheme":
        """With `csit.feedback = "ideal"`, free knowledge takes the place of the pilots and the reports.

        A scheme without covariances keeps its own probes, which are then exact and free.
        """
        if settings.feedback == "sounding" and self.by_sounding is not None:
            return self._replace(plan=self.by_sounding)
        is_free = settings.feedback == "ideal" and self.report is not None and self.learns_covariances
        return self._replace(plan=FreePlan, report=None, least_known=0.0) if is_free else self


def coefficients(settings: Csit, radio: Radio) -> Report:
    """One value for each port and band. A feedback plug-in takes the place of this report."""
    if settings.feedback == "sounding":
        return Sounded()
    return Analog(settings.analog_bits) if settings.feedback == "analog" else Quantized(settings.bits)


def type_1(settings: Csit, radio: Radio) -> Report:
    return Type1(radio.array, radio.ports)


def release_15(settings: Csit, radio: Radio) -> Report:
    return Type2(radio.array, radio.ports, settings.type2_beams)


def release_16(settings: Csit, radio: Radio) -> Report:
    number = settings.type2_combination or type2_r16.default_combination(radio, settings.bands)
    return type2_r16.Type2R16(radio.array, radio.ports, type2_r16.COMBINATIONS[number])


def release_17(settings: Csit, radio: Radio) -> Report:
    combination = type2_r17.COMBINATIONS[settings.type2_combination or type2_r17.BEST]
    return type2_r17.Type2R17(radio.ports, combination, float(settings.noise))


def release_18(settings: Csit, radio: Radio) -> Report:
    number = settings.type2_combination or type2_r18.default_combination(radio, settings.bands)
    return type2_r18.Type2R18(radio.array, radio.ports, type2_r18.COMBINATIONS[number])


def path_gains(settings: Csit, radio: Radio) -> Report:
    return PathReport(settings.bits)


def beam_powers(settings: Csit, radio: Radio) -> Report:
    return BeamPowers(exact=settings.feedback == "ideal")


ON_BEAMS, ON_ANTENNAS = partial(SoundingPlan, on_beams=True), partial(SoundingPlan, on_beams=False)
SCHEMES: dict[str, Scheme] = {
    "covariance-jsdm": Scheme(Plan, None, one_per_group, CovarianceBeams),
    "jsdm": Scheme(GroupPlan, coefficients, several_per_group, TwoStageBeams, by_sounding=ON_BEAMS),
    "full-csit": Scheme(AntennaPlan, coefficients, for_zero_forcing, JointBeams, by_sounding=ON_ANTENNAS),
    "type2": Scheme(AntennaPlan, release_15, for_zero_forcing, JointBeams),
    "adaptive": Scheme(
        partial(GroupPlan, may_stop=True),
        coefficients,
        several_per_group,
        TwoStageBeams,
        by_sounding=partial(ON_BEAMS, may_stop=True),
    ),
    "predictive": Scheme(PathPlan, path_gains, for_zero_forcing, JointBeams, least_known=0.2),
    "type2-r16": Scheme(AntennaPlan, release_16, for_zero_forcing, JointBeams),
    "type2-r17": Scheme(
        partial(PathPlan, predictor=AgeingPredictor), release_17, for_zero_forcing, JointBeams, least_known=0.2
    ),
    "type2-r18": Scheme(ForecastPlan, release_18, for_zero_forcing, JointBeams),
    "type1": Scheme(AntennaPlan, type_1, for_zero_forcing, JointBeams),
    "beam-sweep": Scheme(SweepPlan, beam_powers, by_reported_beams, GridBeams, learns_covariances=False),
}
