"""A Sionna RT `Paths` object, known by its attributes so that Sionna need not be imported."""

from typing import Any

import numpy as np

from mmcell.errors import InputError
from mmcell.formats._arrays import from_padded, widen
from mmcell.formats._columns import checked
from mmcell.formats._reading import Reading
from mmcell.formats.paths import PathTable, build_imported, matrix_columns
from mmcell.units import Array

_SOURCE = "the Sionna RT Paths"
_ANGLES = {"phi_t": "aod_az_deg", "theta_t": "aod_zen_deg", "phi_r": "aoa_az_deg", "theta_r": "aoa_zen_deg"}


def recognises(source: object) -> bool:
    return all(hasattr(source, name) for name in ("cir", "tau", "valid", *_ANGLES))


def read(paths: Any, reading: Reading) -> PathTable:
    """The paths between the first position of one transmitter's array and that of each receiver's."""
    response = np.asarray(paths.cir(normalize_delays=False, out_type="numpy")[0])
    if response.ndim != 6:
        raise InputError(f"{_SOURCE}: cir() has the shape {response.shape}, not the six axes of Sionna RT 1 and later")
    receivers, rx_antennas, transmitters, tx_antennas = response.shape[:4]
    if not response.size:
        raise InputError(f"{_SOURCE}: no receiver has any path")
    chosen = reading.pick(_SOURCE, range(transmitters))
    reading.notes.append('Assumed isotropic antennas, pattern="iso": any other pattern is part of the gains.')
    received, sent = (_fields(getattr(paths, name, None)) for name in ("rx_array", "tx_array"))
    matrices = np.moveaxis(response[:, :, chosen, :, :, 0], 3, 1).astype(complex)  # [receiver, path, received, sent]
    if received is None or sent is None:
        matrices = matrices[..., :1, :1]
        if rx_antennas * tx_antennas > 1:
            reading.notes.append("The scene has antenna arrays: took the first element and polarization of each.")
    else:  # an array numbers all its elements of one polarisation first
        matrices = (
            np.linalg.inv(received) @ matrices[..., :: rx_antennas // 2, :: tx_antennas // 2] @ np.linalg.inv(sent).T
        )
        reading.notes.append("Kept each path's two polarisations, assuming that no transmitter or receiver is turned.")

    def link(tensor: Any) -> Array:
        """`[receiver, path]`, from a tensor with or without antenna axes."""
        array = np.asarray(tensor)
        return array[:, 0, chosen, 0] if array.ndim == 5 else array[:, chosen]

    columns = matrix_columns(matrices * link(paths.valid).astype(bool)[..., None, None])
    columns["delay_s"] = widen(link(paths.tau))
    for key, name in _ANGLES.items():
        columns[name] = np.degrees(widen(link(getattr(paths, key))))

    origins = _first_antennas(getattr(paths, "sources", None), transmitters)
    # Paths has no public carrier.
    hertz = getattr(paths, "_frequency", None)
    return build_imported(
        from_padded(_SOURCE, columns, _first_antennas(getattr(paths, "targets", None), receivers)),
        reading,
        None if hertz is None else checked(_SOURCE, "carrier_ghz", widen(np.asarray(hertz)).item() / 1e9),
        None if origins is None else origins[chosen],
    )


def _fields(array: Any) -> Array | None:
    """Those of a dual-polarised array's two elements along its boresight, as `[element, (θ, φ)]`; or else `None`."""
    patterns = getattr(getattr(array, "antenna_pattern", None), "patterns", ())
    if len(patterns) != 2:
        return None
    number = type(array.normalized_positions.x)  # a pattern takes the tracer's own arrays
    ahead = [pattern(number(np.pi / 2), number(0.0)) for pattern in patterns]
    parts = np.array([[np.ravel([part.real, part.imag]) for part in field] for field in ahead])
    fields = parts @ [1, 1j]
    return fields / np.linalg.norm(fields, axis=1, keepdims=True)


def _first_antennas(points: Any, devices: int) -> Array | None:
    """`[device, axis]`, from `[axis, point]` with a point for each device or for each of its antennas."""
    return None if points is None else widen(np.asarray(points)).reshape(3, devices, -1)[:, :, 0].T
