"""Keys of several tables that cannot hold together, because nobody could build that radio or that world."""

import math
from collections.abc import Sequence

from mmcell.scenario.network import Network
from mmcell.scenario.sections import Cell, Channel, Covariance, Csit, Link, Precoder, Users, array_shape
from mmcell.scenario.variants import MOST_BANDS
from mmcell.units import ticks


def check_radio(schemes: Sequence[str], cell: Cell, users: Users, csit: Csit, precoder: Precoder, link: Link) -> None:
    _check_chains(cell, users, precoder)
    if (link.receiver_pilots or math.inf) < users.receive_ports:
        raise ValueError(
            f"link.receiver_pilots = {link.receiver_pilots} cannot show the interference between the "
            f"{users.receive_ports} ports that users.polarizations and users.ports make"
        )
    if csit.type2_combination == 9 and (short := sorted({"type2-r16", "type2-r17"} & set(schemes))):
        raise ValueError(f"csit.type2_combination = 9: {short[0]} has the combinations 1 to 8")
    for scheme in schemes:
        if (csit.bands or 0) > MOST_BANDS.get(scheme, math.inf):
            raise ValueError(f"csit.bands = {csit.bands}: the standard gives {scheme} at most {MOST_BANDS[scheme]}")


def check_duplex(cell: Cell, covariance: Covariance, csit: Csit, frame_ms: float) -> None:
    """`frame_ms` is 0 if it is left to its default."""
    if csit.predictor != "none" and csit.bands:
        raise ValueError("csit.predictor with csit.bands: a band's eigenvectors have no phases from which to predict")
    if cell.duplex == "fdd":
        if csit.feedback == "sounding":
            raise ValueError(
                "csit.feedback = 'sounding' needs cell.duplex = 'tdd': in FDD the uplink has another carrier, and so "
                "another channel"
            )
        return
    slot, period = ticks(cell.slot_ms / 1e3), ticks(cell.slot_ms / 1e3) * len(cell.tdd_pattern)
    if ticks(frame_ms / 1e3) != slot and ticks(frame_ms / 1e3) % period:
        raise ValueError(
            f"frame_ms = {frame_ms:g} with cell.duplex = 'tdd': a frame is one slot of {cell.slot_ms:g} ms, or whole "
            f"periods of cell.tdd_pattern, which take {cell.slot_ms * len(cell.tdd_pattern):g} ms each"
        )
    if covariance.uplink_carrier_ghz not in (None, cell.carrier_ghz):
        raise ValueError(
            f"covariance.uplink_carrier_ghz = {covariance.uplink_carrier_ghz:g} with cell.duplex = 'tdd': the uplink "
            "has the downlink's carrier, so leave the key out"
        )


def check_places(cell: Cell, users: Users, channel: Channel, network: Network) -> None:
    if channel.model == "inh" and (channel.indoor_share or channel.car_share):
        raise ValueError(
            "channel.indoor_share and channel.car_share put walls between users and an array outdoors, but in "
            "channel.model = 'inh' all are in one room"
        )
    reaches = {"hexagonal": (network.isd_m / 2, "half of network.isd_m"), "indoor": (10.0, "half of the sites' 20 m")}
    reach_m, words = reaches.get(network.layout, (cell.radius_m, "cell.radius_m"))
    if (users.nearest_m or 0) >= reach_m:
        raise ValueError(f"users.nearest_m = {users.nearest_m:g} leaves no room: it must be under {words}")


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
