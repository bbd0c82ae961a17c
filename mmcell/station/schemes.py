"""The table of schemes. A new scheme is a new row."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from mmcell.feedback import type2_r16, type2_r17, type2_r18
from mmcell.feedback.analog import Analog
from mmcell.feedback.path_gains import PathReport
from mmcell.feedback.quantized import Quantized
from mmcell.feedback.reports import Report
from mmcell.feedback.type2 import Type2
from mmcell.radio.antennas import AntennaArray
from mmcell.scenario.sections import Csit
from mmcell.station.aged_ports import AgingPredictor
from mmcell.station.beliefs import AgingBeliefs
from mmcell.station.fallback import precode_or_fall_back, select_or_fall_back
from mmcell.station.forecasts import ForecastBeliefs, ForecastTraining
from mmcell.station.path_beliefs import PathBeliefs
from mmcell.station.path_training import PathTraining
from mmcell.station.precoders import Precode, covariance_beams, on_all_antennas, two_stage_beams
from mmcell.station.selection import Select, best_for_zero_forcing, one_per_group, several_per_group
from mmcell.station.training import AntennaTraining, GroupTraining


class Scheme(NamedTuple):
    """What a scheme trains, what is reported, how it selects and how it precodes."""

    training: Callable[..., Any] | None
    """A `Training`, whose ports are antennas or beams; or `PathTraining`, whose ports are paths."""
    report: Callable[[Csit, AntennaArray], Any]
    """A `Report` or, on paths, a `PathReport`."""
    select: Select
    precode: Precode
    beliefs: Callable[..., Any] = AgingBeliefs
    """What the base station makes of its reports as time passes: `ReportedBeliefs` or, on paths, `PathBeliefs`."""


def coefficients(settings: Csit, array: AntennaArray) -> Report:
    """One value for each port and band. A feedback plug-in takes the place of this report."""
    return Analog(settings.analog_bits) if settings.feedback == "analog" else Quantized(settings.bits)


def type2(settings: Csit, array: AntennaArray) -> Report:
    return Type2(array, settings.type2_beams)


def release_16(settings: Csit, array: AntennaArray) -> Report:
    return type2_r16.Type2R16(array, type2_r16.COMBINATIONS[settings.type2_combination or type2_r16.BEST])


def release_17(settings: Csit, array: AntennaArray) -> type2_r17.Type2R17:
    combination = type2_r17.COMBINATIONS[settings.type2_combination or type2_r17.BEST]
    return type2_r17.Type2R17(combination, float(settings.noise))


def release_18(settings: Csit, array: AntennaArray) -> type2_r18.Type2R18:
    combination = type2_r18.COMBINATIONS[settings.type2_combination or type2_r18.BEST]
    return type2_r18.Type2R18(array, combination)


def path_gains(settings: Csit, array: AntennaArray) -> PathReport:
    return PathReport(settings.bits, float(settings.noise))


SCHEMES = {
    "covariance-jsdm": Scheme(None, coefficients, one_per_group, covariance_beams),
    "jsdm": Scheme(GroupTraining, coefficients, several_per_group, two_stage_beams),
    "adaptive": Scheme(partial(GroupTraining, may_stop=True), coefficients, several_per_group, two_stage_beams),
    "full-csit": Scheme(AntennaTraining, coefficients, best_for_zero_forcing, on_all_antennas),
    "type2": Scheme(AntennaTraining, type2, best_for_zero_forcing, on_all_antennas),
    "predictive": Scheme(
        PathTraining, path_gains, select_or_fall_back, precode_or_fall_back, partial(PathBeliefs, most_unknown=0.45)
    ),
    "type2-r16": Scheme(AntennaTraining, release_16, best_for_zero_forcing, on_all_antennas),
    "type2-r17": Scheme(
        PathTraining,
        release_17,
        select_or_fall_back,
        precode_or_fall_back,
        partial(PathBeliefs, predictor=AgingPredictor),
    ),
    "type2-r18": Scheme(ForecastTraining, release_18, best_for_zero_forcing, on_all_antennas, ForecastBeliefs),
}
