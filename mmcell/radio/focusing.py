"""How a digital array steers each frequency by itself, so that its beams do not squint.

At `ratio` times the carrier, the array is `ratio` times as long in wavelengths. Resampling the signals across the
aperture undoes that for all angles at once. This is a focusing matrix, as in wideband direction finding:

    U a(ratio · f) ≈ a(f) for every angular frequency f,   with   U = exp(-ln(ratio) K),   K = (X D + D X) / 2.

`X` multiplies by an element's place from the centre, and `D` is the derivative of the band-limited interpolant. `K` is
real and antisymmetric, so `U` is orthogonal: it keeps the norms of beams, and noise stays white. It depends on the
array and the frequency alone. It misses about `|ratio - 1|` of a path's power, at the aperture's ends, and
more of a path that runs almost along the array.
"""

from functools import cache

import numpy as np

from mmcell.units import Array


def focus(vectors: Array, shape: tuple[int, int], ratios: Array) -> Array:
    """`U x` for `[..., frequency, antenna]`, where each frequency is `ratios` times the carrier.

    It takes a channel at the antennas to the one that the base station works with. With `1 / ratios`, it takes a beam
    that the base station chose to the one that leaves the antennas.
    """
    planes = vectors.reshape(*vectors.shape[:-1], *shape)
    for _ in shape:  # along the rows, and then along the columns
        if (size := planes.shape[-1]) > 1:
            rates, modes = _stretching(size)
            turned = np.exp(1j * np.log(ratios)[:, None, None] * rates).astype(np.complex64)
            mixes = (planes.reshape(-1, size) @ modes.conj()).reshape(planes.shape) * turned
            planes = (mixes.reshape(-1, size) @ modes.T).reshape(planes.shape)
        planes = planes.swapaxes(-1, -2)
    return planes.reshape(vectors.shape)


@cache
def _stretching(size: int) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of `j K`, which give its exponential at any frequency."""
    places = np.arange(size) - (size - 1) / 2
    apart = np.arange(size)[:, None] - np.arange(size)
    derivative = np.divide((-1.0) ** apart, apart, out=np.zeros((size, size)), where=apart != 0)
    rates, modes = np.linalg.eigh(1j * derivative * (places[:, None] + places) / 2)
    return rates, modes.astype(np.complex64)
