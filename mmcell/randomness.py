"""Random streams keyed by seed, purpose and user, so that no draw depends on what else a run holds."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from hashlib import blake2b
from zlib import crc32

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import rotation
from mmcell.units import Array

POOL_SIZE = 1 << 18


def stream(seed: int, *key: object) -> np.random.Generator:
    """The generator of one seed and key, such as `stream(1, "walk", user)`."""
    digest = blake2b("\0".join(map(str, (seed, *key))).encode(), digest_size=16).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest, "little")))


def user_key(seed: int, user: object) -> int:
    """A 64-bit key of one user, for `subkeys` and `uniform`."""
    return int(stream(seed, "key", user).integers(2**64, dtype=np.uint64))


def site_seed(seed: int, site: int) -> int:
    """The seed of one site's or one cell's own draws. The first has the run's, so adding others changes none of its."""
    return int(stream(seed, "site", site).integers(2**63)) if site else seed


def subkeys(keys: Array, labels: Array | int) -> Array:
    """New keys from `keys` and whole-number `labels`, through the SplitMix64 mixing function."""
    mixed = keys + (np.array(labels, ndmin=1).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))


def uniform(keys: Array, purpose: str) -> Array:
    """One draw in [0, 1) for each key, which is the same whenever the key and purpose are."""
    return (subkeys(keys, crc32(purpose.encode()) << 20) >> np.uint64(11)) * 2.0**-53


class UserStreams:
    """Each user's own generator for one purpose."""

    def __init__(self, seed: int, *purpose: object) -> None:
        self._of = lru_cache(maxsize=None)(lambda user: stream(seed, *purpose, user))

    def __getitem__(self, user: object) -> np.random.Generator:
        return self._of(user)

    def pooled_noise(self, user: object, shape: tuple[int, ...]) -> Array:
        """Like one user's `complex_noise` of unit variance, but ten times quicker: a random stretch of a fixed pool."""
        if (count := math.prod(shape)) > POOL_SIZE // 4:
            return self.complex_noise([user], shape, 1.0)[0]
        start = self[user].bit_generator.random_raw() % (POOL_SIZE - count)
        return _pool()[start : start + count].reshape(shape)

    def complex_noise(self, users: Sequence[object], shape: tuple[int, ...], variance: float) -> Array:
        """Circular Gaussian draws, `[user, *shape]`, by the Box-Muller transform of 64 random bits each."""
        words = np.empty((len(users), math.prod(shape)), np.uint64)
        for user, row in zip(users, words, strict=True):
            row[:] = self[user].bit_generator.random_raw(len(row))
        halves, noise = words.view(np.int32).reshape(-1, 2), np.empty(words.size, np.complex64)
        logarithms = np.empty(words.size, np.float32)
        _fill_uniform(halves, logarithms)
        np.log(logarithms, out=logarithms)  # which NumPy takes eight at a time, and a loop would not
        _fill_circular(logarithms, halves, np.float32(variance), noise)
        return noise.reshape(len(users), *shape)


@compiled
def _fill_uniform(halves: Array, draws: Array) -> None:
    """In (0, 1], from the first half of each word."""
    for index in range(len(draws)):
        draws[index] = (abs(np.float32(halves[index, 0])) + np.float32(0.5)) * np.float32(2.0**-31)


@compiled
def _fill_circular(logarithms: Array, halves: Array, variance: np.float32, noise: Array) -> None:
    """The second half of each word gives the phase."""
    for index in range(len(noise)):
        radius, phasor = math.sqrt(-variance * logarithms[index]), rotation(halves[index, 1] * 2.0**-32)
        noise[index] = complex(radius * phasor.real, radius * phasor.imag)


@cache
def _pool() -> Array:
    pool = UserStreams(0).complex_noise(["pool"], (POOL_SIZE,), 1.0)[0]
    pool.flags.writeable = False
    return pool
