"""Keys of several tables that cannot hold together, because nobody could build that radio."""

import math
from collections.abc import Sequence

from mmcell.scenario.sections import Cell, Csit, Precoder, Users, array_shape
from mmcell.scenario.variants import MOST_BANDS


def check_radio(schemes: Sequence[str], cell: Cell, users: Users, csit: Csit, precoder: Precoder) -> None:
    _check_chains(cell, users, precoder)
    if csit.type2_combination == 9 and (short := sorted({"type2-r16", "type2-r17"} & set(schemes))):
        raise ValueError(f"csit.type2_combination = 9: {short[0]} has the combinations 1 to 8")
    for scheme in schemes:
        if (csit.bands or 0) > MOST_BANDS.get(scheme, math.inf):
            raise ValueError(f"csit.bands = {csit.bands}: the standard gives {scheme} at most {MOST_BANDS[scheme]}")


def _check_chains(cell: Cell, users: Users, precoder: Precoder) -> None:
    if cell.ports is not None and precoder.rf_chains is not None:
        raise ValueError(
            "precoder.rf_chains and cell.ports both set the RF chains: the first wires each chain to every position, "
            "and the second to one subarray. Give one of the two"
        )
    if cell.subarray_tilt_deg is not None and precoder.phase_bits is not None:
        raise ValueError("precoder.phase_bits with cell.subarray_tilt_deg: subarrays of a fixed tilt shift no phases")
    if (precoder.rf_chains or 0) % cell.polarizations:
        raise ValueError(
            f"precoder.rf_chains = {precoder.rf_chains} with cell.polarizations = 2: an analog beam takes a chain in "
            "each polarisation, so their number must be even"
        )
    key, shape = ("cell.antennas", cell.antennas) if cell.ports is None else ("cell.ports", cell.ports)
    chains = cell.polarizations * math.prod(array_shape(shape))
    if precoder.rf_chains is not None and precoder.rf_chains < chains:
        key, chains = "precoder.rf_chains", precoder.rf_chains
    if users.layers > chains:
        raise ValueError(
            f"users.layers = {users.layers} needs as many RF chains, but {key} and cell.polarizations make {chains}"
        )
