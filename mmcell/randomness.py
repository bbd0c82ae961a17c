"""Random streams keyed by seed, purpose and user, so that no draw depends on what else a run holds."""

import math
from collections.abc import Sequence
from functools import cache
from hashlib import blake2b
from zlib import crc32

import numpy as np

from mmcell.algebra.compiled import compiled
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


class UserNoise:
    """Each user's own noise for one purpose. It is made from the bits of `stream(seed, *purpose, user)`."""

    def __init__(self, seed: int, *purpose: object) -> None:
        self._state_of = cache(lambda user: stream(seed, *purpose, user).bit_generator.state["state"]["state"])

    def pooled(self, user: object, shape: tuple[int, ...]) -> Array:
        """Like one user's `circular` of unit variance, but much quicker: a random stretch of a fixed pool."""
        if (count := math.prod(shape)) > POOL_SIZE // 4:
            return self.circular([user], shape, 1.0)[0]
        start = _next_word(self._state_of(user)) % (POOL_SIZE - count)
        return _pool()[start : start + count].reshape(shape)

    def circular(self, users: Sequence[object], shape: tuple[int, ...], variance: float) -> Array:
        """Circular Gaussian draws, `[user, *shape]`, by the Box-Muller transform of 64 random bits each."""
        draws, turns = np.empty((2, len(users), math.prod(shape)), np.float32)
        for user, own_draws, own_turns in zip(users, draws, turns, strict=True):
            _fill_uniform(self._state_of(user), own_draws, own_turns)
        noise = np.empty(draws.size, np.complex64)
        np.log(draws, out=draws)  # which NumPy takes many at a time, and a loop would not
        _fill_circular(draws.ravel(), turns.ravel(), np.float32(variance), noise)
        return noise.reshape(len(users), *shape)


@compiled
def _next_word(state: Array) -> int:
    """One step of the generator SFC64. It gives the same bits as NumPy's, and is quicker inside a loop.

    The sums are meant to wrap around. They use `np.add`, since `+` would warn of that when compiling is turned off.
    """
    a, b, c, count = state
    word, rotated = np.add(np.add(a, b), count), (c << np.uint64(24)) | (c >> np.uint64(40))
    state[0], state[1] = b ^ (b >> np.uint64(11)), np.add(c, c << np.uint64(3))
    state[2], state[3] = np.add(rotated, word), count + np.uint64(1)
    return word


@compiled
def _fill_uniform(state: Array, draws: Array, turns: Array) -> None:
    """`draws` in (0, 1] from one half of each word, and `turns` within ±1/2 from the other."""
    for index in range(len(draws)):
        word = _next_word(state)
        draws[index] = (abs(np.float32(np.int32(word))) + np.float32(0.5)) * np.float32(2.0**-31)
        turns[index] = np.float32(np.int32(word >> np.uint64(32))) * np.float32(2.0**-32)


@compiled
def _fill_circular(logarithms: Array, turns: Array, variance: np.float32, noise: Array) -> None:
    """A phasor is the square of that of half its angle, which a short Taylor series gives to single precision."""
    one = np.float32(1)
    for index in range(len(noise)):
        half, cosine, sinc = np.float32(math.pi) * turns[index], one, one
        for order in range(12, 0, -2):
            cosine = one - half * half * np.float32(1 / (order * (order - 1))) * cosine
            sinc = one - half * half * np.float32(1 / (order * (order + 1))) * sinc
        radius, sine = math.sqrt(-variance * logarithms[index]), half * sinc
        noise[index] = complex(radius * (cosine * cosine - sine * sine), radius * (sine + sine) * cosine)


@cache
def _pool() -> Array:
    pool = UserNoise(0).circular(["pool"], (POOL_SIZE,), 1.0)[0]
    pool.flags.writeable = False
    return pool
