"""The analog stage of a hybrid array: one beam for each RF chain, and the same beams in both polarisations."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mmcell.jsdm.factors import adjoint, energy, inner, principal, unit
from mmcell.scenario.sections import Cell, Precoder, array_shape
from mmcell.units import Array


@dataclass(frozen=True, eq=False)
class Hardware:
    """The RF chains behind one polarisation of an array, and the resolution of its phase shifters."""

    antennas: int
    rf_chains: int | None = None
    phase_bits: int | None = None
    subarrays: Array | None = None
    """The antennas of each chain, as `[chain, antenna]`, if it does not reach them all."""

    @classmethod
    def of(cls, cell: Cell, precoder: Precoder) -> Self:
        (rows, columns), (down, across) = cell.weighted_shape, array_shape(cell.ports or cell.weighted_shape)
        if (down, across) == (rows, columns):
            return cls(
                rows * columns, precoder.rf_chains and precoder.rf_chains // cell.polarizations, precoder.phase_bits
            )
        blocks = np.arange(rows * columns).reshape(down, rows // down, across, columns // across).swapaxes(1, 2)
        return cls(rows * columns, down * across, precoder.phase_bits, blocks.reshape(down * across, -1))

    @property
    def chains(self) -> int:
        return min(self.rf_chains or self.antennas, self.antennas)

    @property
    def makes_any_beam(self) -> bool:
        """Whether each chain can."""
        return self.phase_bits is None and self.subarrays is None

    @property
    def has_few_chains(self) -> bool:
        return self.chains < self.antennas

    @property
    def digital(self) -> bool:
        """Whether it can make any set of beams."""
        return self.phase_bits is None and not self.has_few_chains

    def basis(self, wanted: Array, needed: int, weights: Array) -> Array:
        """What the digital stage has to work with. Where the chains are not stated, there are as many as `needed`.

        `weights` says how much each of the `wanted` beams matters, if they must share subarrays.
        """
        if self.subarrays is not None:
            return subarray_beams(wanted[weights > 0], weights[weights > 0], self.subarrays, self.phase_bits)
        return span(analog_beams(wanted, min(self.rf_chains or needed, self.antennas), self.phase_bits))

    def basis_for_band(self, beams: Array) -> Array:
        """What the digital stage has to work with, to make `[frequency, stream, antenna]` as well as it can."""
        wanted = wideband_beams(beams)
        return self.basis(wanted, len(wanted), np.arange(len(wanted)) < beams.any(axis=(0, 2)).sum())

    @property
    def sounding_symbols(self) -> int:
        """Each chain hears one beam at a time, so it takes this many symbols to hear the whole array on one tone."""
        return -(-self.antennas // self.chains)

    def share(self, worth: Array, dims: Array) -> Array:
        """Lower the groups' `dims` until their sum fits the chains, keeping the modes `[group, mode]` of most worth."""
        if not self.has_few_chains or dims.sum() <= self.chains:
            return dims
        worth = np.where(np.arange(worth.shape[1]) < dims[:, None], worth, -np.inf)
        worth[:, 0] = np.inf
        kept = np.argsort(-worth.ravel(), kind="stable")[: self.chains]
        return np.bincount(kept // worth.shape[1], minlength=len(dims))


def phase_shifted(beams: Array, bits: int) -> Array:
    """Beams of constant modulus and unit norm, whose phases are the nearest multiples of `2π / 2^bits`."""
    step = 2 * np.pi / 2**bits
    return np.exp(1j * step * np.rint(np.angle(beams) / step)) / np.sqrt(beams.shape[-1])


def wideband_beams(beams: Array) -> Array:
    """The frequency-flat beams that make up `[frequency, stream, antenna]`: each stream's best, then what is left."""
    by_stream = beams.swapaxes(0, 1).astype(complex)
    powers, mixes = np.linalg.eigh(inner(by_stream, by_stream))
    best = (mixes[:, None, :, -1] @ by_stream)[powers[:, -1] > 0, 0]
    basis, flat = span(best), by_stream.reshape(-1, beams.shape[2])
    missed = principal(flat - flat @ adjoint(basis) @ basis)
    return np.concatenate([best, missed[energy(missed) > 1e-9]])


def analog_beams(wanted: Array, chains: int, phase_bits: int | None) -> Array:
    """At most `chains` beams that come close to spanning the first of `wanted`, as `[chain, antenna]`.

    Chains that are left over take on what the phase shifters missed.
    """
    wanted = unit(wanted[:chains])
    if phase_bits is None:
        return wanted
    beams = phase_shifted(wanted, phase_bits)
    while len(beams) < chains:
        basis = span(beams)
        missed = (wanted - wanted @ adjoint(basis) @ basis)[: chains - len(beams)]
        beams = np.concatenate([beams, phase_shifted(missed, phase_bits)])
    return beams


def subarray_beams(wanted: Array, weights: Array, subarrays: Array, phase_bits: int | None) -> Array:
    """One beam of constant modulus on each subarray, as `[chain, antenna]`.

    One subarray after another takes the phases of a wanted beam: the one that most raises `Σ weight × log(caught)`,
    where `caught` is the share of a wanted beam's power that the subarrays so far can make.
    """
    parts = unit(wanted)[:, subarrays].swapaxes(0, 1)  # [chain, wanted, its antenna]
    candidates = phase_shifted(parts, phase_bits or 32)
    catches = np.abs(inner(candidates, parts)) ** 2
    beams, caught = np.zeros((len(subarrays), wanted.shape[1]), complex), np.full(len(wanted), 0.01 / len(subarrays))
    for chain, antennas in enumerate(subarrays):
        best = np.argmax(np.log(caught + catches[chain]) @ weights)
        beams[chain, antennas], caught = candidates[chain, best], caught + catches[chain, best]
    return beams


def span(beams: Array) -> Array:
    """An orthonormal basis of what the digital stage can make of `beams`."""
    return unit(principal(beams, 1e-10))
