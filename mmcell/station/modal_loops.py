"""The sums of `modal.py` that run over each user's own modes. `owner` and `slot` say whose each mode is, and which."""

from mmcell.algebra.compiled import compiled
from mmcell.units import Array


@compiled
def add_own_sums(weights: Array, seen: Array, owner: Array, slot: Array, sums: Array) -> None:
    """`sums[l, k, n] += Σ conj(weights[k, slot, n]) seen[l, mode, n]`, over the modes of user `k`."""
    for other in range(len(seen)):
        for mode in range(len(owner)):
            user, place = owner[mode], slot[mode]
            for n in range(seen.shape[2]):
                sums[other, user, n] += weights[user, place, n].conjugate() * seen[other, mode, n]


@compiled
def fill_sides(both: Array, sums: Array, noise: float, sides: Array) -> None:
    """The transposes of `I + W^H O W` for each subband, and then of `-W^H O C`, where `O = I - σ J`.

    `both` holds `W` and `C` side by side, and `sums` their `add_own_sums` through `J`.
    """
    users, slots, columns = both.shape
    subbands = columns // 2
    for n in range(columns):
        sign = 1 if n < subbands else -1
        for other in range(users):
            for user in range(users):
                sides[n, other, user] = -sign * noise * sums[other, user, n]
            own = 1 + 0j if n < subbands else 0j
            for slot in range(slots):
                own += both[other, slot, n % subbands].conjugate() * both[other, slot, n]
            sides[n, other, other] += sign * own


@compiled
def fill_expected_powers(
    weights: Array, own: Array, nulls: Array, jx: Array, counts: Array, noise: float, powers: Array, left: Array
) -> None:
    """`powers[subband, user, beam]`, for the beams `E J x` with `x = c_beam + Σ_l m_beam,l w_l`.

    The error modes hear `(I - σ J) x` of such a beam, and its own power is `x^H J (I - σ J) x`. `left[subband, beam]`
    is that over `σ x^H J² x`, which shows how many digits the difference has lost.
    """
    subbands, users, _ = nulls.shape
    for subband in range(subbands):
        for beam in range(users):
            sent, size, mode = 1e-30, 1e-30, 0
            for user in range(users):
                by_errors, by_estimate = 0.0, 0j
                for slot in range(counts[user]):
                    weight, through = weights[user, slot, subband], jx[subband, beam, mode]
                    heard = nulls[subband, beam, user] * weight - noise * through
                    if user == beam:
                        heard += own[user, slot, subband]
                    by_errors += heard.real**2 + heard.imag**2
                    by_estimate += weight.conjugate() * heard
                    sent += through.real * heard.real + through.imag * heard.imag
                    size += noise * (through.real**2 + through.imag**2)
                    mode += 1
                powers[subband, user, beam] = by_errors + by_estimate.real**2 + by_estimate.imag**2
            for user in range(users):
                powers[subband, user, beam] /= sent
            left[subband, beam] = sent / size


@compiled
def fill_unfolded(parts: Array, scale: Array, norms: Array, beams: Array) -> None:
    """`beams = norms × unfold(parts)` in one pass, as `[subband, user, antenna]`. `scale` is one over `half_scale`."""
    subbands, users, antennas = beams.shape
    for subband in range(subbands):
        for user in range(users):
            x, y, beam = parts[subband, user], parts[subband, users + user], beams[subband, user]
            for n in range(len(scale)):
                size = norms[subband, user] * scale[n]
                a, b, c, d = size * x[2 * n], size * x[2 * n + 1], size * y[2 * n], size * y[2 * n + 1]
                beam[n], beam[antennas - 1 - n] = complex(a - d, b + c), complex(a + d, c - b)
