"""Random streams keyed by seed, purpose and user, so that no draw depends on what else a run holds."""

from hashlib import blake2b

import numpy as np


def stream(seed: int, *key: object) -> np.random.Generator:
    """The generator of one seed and key, such as `stream(1, "walk", user)`."""
    digest = blake2b("\0".join(map(str, (seed, *key))).encode(), digest_size=16).digest()
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest, "little")))
