"""Checks of the public functions' arguments. Each returns its argument in the form that the mathematics uses."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np

from mmcell.errors import InputError
from mmcell.units import Array


def numbers(name: str, value: Any, axes: str, dtype: type = float) -> Array:
    """A finite array with the named axes, such as `"user, bin"`."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; it must be an array of [{axes}]") from None
    if array.dtype.kind not in ("biufc" if dtype is complex else "biuf"):
        kind = "numbers" if dtype is complex else "real numbers"
        raise InputError(f"{name} holds {array.dtype} values; it must be an array of [{axes}] with {kind}")
    if array.ndim != axes.count(",") + 1:
        raise InputError(f"{name} has shape {array.shape}; it must be an array of [{axes}]")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; every entry must be finite")
    return array.astype(dtype)


def powers(name: str, value: Any, axes: str, length: int | None = None) -> Array:
    """An array of linear powers or weights, of a given length if one is stated."""
    array = numbers(name, value, axes)
    if (array < 0).any():
        raise InputError(f"{name} holds {array.min():g}; entries must be linear, not decibels, and at least 0")
    if length is not None and len(array) != length:
        raise InputError(f"{name} has {len(array)} entries; it must have one for each {axes}, which is {length}")
    return array


def number(name: str, value: Any, *, positive: bool = False, most: float = np.inf) -> float:
    """A finite number from 0, or from above 0, up to `most`."""
    finite = isinstance(value, Real) and np.isfinite(float(value))
    if not finite or not 0 <= value <= most or (positive and value == 0):
        limit = f" and at most {most:g}" if np.isfinite(most) else ""
        raise InputError(f"{name} is {value!r}; it must be a finite number {'above' if positive else 'from'} 0{limit}")
    return float(value)


def count(name: str, value: Any, least: int = 1, most: float = np.inf) -> int:
    """A whole number in a range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limit = f" to {most}" if np.isfinite(most) else ""
        raise InputError(f"{name} is {value!r}; it must be a whole number from {least}{limit}")
    return int(value)


def per_group(name: str, value: Any, groups: int | None = None) -> list[Any]:
    """A list with one entry for each group."""
    if not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        raise InputError(f"{name} is {value!r}; it must be a list with one entry for each group")
    entries = list(value)
    if groups is not None and len(entries) != groups:
        raise InputError(f"{name} has {len(entries)} entries; it must have one for each of the {groups} groups")
    return entries


def counts(name: str, value: Any, groups: int, least: int, most: float) -> list[int]:
    """One whole number in a range for each group."""
    return [count(f"{name}[{g}]", entry, least, most) for g, entry in enumerate(per_group(name, value, groups))]


def covariance_factor(name: str, value: Any) -> Array:
    """`A = U Λ^½`, as [antenna, mode] with the strongest first, of a Hermitian positive semidefinite matrix."""
    matrix = numbers(name, value, "antenna, antenna", complex)
    if not matrix.size or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} has shape {matrix.shape}; it must be square and not empty")
    slack = 1e-6 * np.linalg.norm(matrix)  # admits a matrix that was computed in single precision
    if np.abs(matrix - matrix.conj().T).max() > slack:
        raise InputError(f"{name} differs from its conjugate transpose; it must be Hermitian")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -slack:
        raise InputError(f"{name} has the eigenvalue {values[0]:g}; it must be positive semidefinite")
    kept = np.flatnonzero(values > max(1e-13 * values[-1], -2 * values[0]))[::-1]  # the rest is rounding error
    return vectors[:, kept] * np.sqrt(values[kept])


def covariance_factors(covariances: Any) -> list[Array]:
    """The `covariance_factor` of each group's covariance, all for the same array."""
    factors = [covariance_factor(f"covariances[{g}]", r) for g, r in enumerate(per_group("covariances", covariances))]
    if len(sizes := {len(factor) for factor in factors}) > 1:
        raise InputError(f"covariances have the sizes {sorted(sizes)}; all must have one row for each antenna")
    return factors


def paths(angles_deg: Any, path_powers: Any) -> tuple[Array, Array]:
    """Paths' angles in radians, and their powers."""
    angles = np.radians(numbers("angles_deg", angles_deg, "path"))
    return angles, powers("powers", path_powers, "path", len(angles))


def clusters(clusters_deg: Any, cluster_powers: Any) -> tuple[Array, Array, Array]:
    """Clusters' centres and half-widths in radians, and their powers, which by default are equal and sum to 1."""
    table = numbers("clusters_deg", clusters_deg, "cluster, (centre half-width)")
    if not len(table) or table.shape[1] != 2:
        raise InputError(f"clusters_deg has shape {table.shape}; it must list one or more (centre, half-width) pairs")
    for half_width in table[:, 1]:
        number("a half-width in clusters_deg", float(half_width), most=180)
    centres, half_widths = np.radians(table.T)
    if cluster_powers is None:
        return centres, half_widths, np.full(len(table), 1 / len(table))
    return centres, half_widths, powers("powers", cluster_powers, "cluster", len(table))
