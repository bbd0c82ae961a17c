"""The paper's equations as they are written, slowly and in double precision: the oracles for the fast forms."""

from itertools import combinations

import numpy as np
from scipy import integrate, linalg


def response(angle, antennas, spacing=0.5):
    return np.array([np.exp(-2j * np.pi * spacing * m * np.sin(angle)) for m in range(antennas)])


def cluster_covariance(clusters_deg, antennas, spacing=0.5):
    column = 0
    for centre, half in np.radians(clusters_deg):
        total, _ = integrate.quad_vec(lambda a: response(a, antennas, spacing), centre - half, centre + half)
        column = column + total / (2 * half) / len(clusters_deg)
    return linalg.toeplitz(column)


def complex_normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def support(spectra, user):
    return set(np.flatnonzero(spectra[user]))


def alone(spectra, served):
    """`J_k` for each served user, as sets of bins."""
    supports = {k: support(spectra, k) for k in served}
    return {k: supports[k].difference(*(supports[other] for other in served if other != k)) for k in served}


def q1(spectra, served, weights):
    return sum(weights[k] * spectra[k][i] for k, bins in alone(spectra, served).items() for i in bins)


def feasible(spectra, served, epsilon, widths=None):
    widths = np.full(len(spectra[0]), 1 / len(spectra[0])) if widths is None else widths
    return all(bins and sum(widths[i] for i in bins) >= epsilon - 1e-12 for bins in alone(spectra, served).values())


def greedy1(spectra, weights):
    served = []
    while rest := [k for k in range(len(spectra)) if k not in served]:
        best = max(rest, key=lambda k: q1(spectra, [*served, k], weights))
        if q1(spectra, [*served, best], weights) <= q1(spectra, served, weights) * (1 + 1e-12):
            break
        served.append(best)
    return sorted(served)


def greedy2(spectra, epsilon, weights, widths=None):
    users = range(len(spectra))
    degree = [sum(bool(support(spectra, k) & support(spectra, other)) for other in users if other != k) for k in users]
    served = []
    while fitting := [k for k in users if k not in served and feasible(spectra, [*served, k], epsilon, widths)]:
        served.append(min(fitting, key=lambda k: (-weights[k], degree[k])))
    return sorted(served)


def every_set(spectra):
    """All `2^K` choices of `x` as [choice, user], and the bins that each user then has alone, [choice, user, bin]."""
    users = range(len(spectra))
    x = np.array([[k in s for k in users] for n in range(len(spectra) + 1) for s in combinations(users, n)])
    active = x[:, :, None] & (spectra > 0)
    return x, active & (active.sum(axis=1, keepdims=True) == 1)


def best_q1(spectra, weights):
    return (every_set(spectra)[1] * spectra * weights[:, None]).sum(axis=(1, 2)).max()


def best_q2(spectra, epsilon, weights, widths=None):
    widths = np.full(spectra.shape[1], 1 / spectra.shape[1]) if widths is None else widths
    x, own = every_set(spectra)
    fits = own.any(axis=2) & (own @ widths >= epsilon - 1e-12)
    return (x[(fits | ~x).all(axis=1)] @ weights).max()


def strongest(matrix, count):
    return np.linalg.eigh(matrix)[1][:, ::-1][:, :count]


def block_diagonalize(covariances, ranks, dims, dependent=1e-9):
    """One SVD for each group."""
    dominant = [strongest(r, rank) for r, rank in zip(covariances, ranks, strict=True)]
    beams = []
    for g, r in enumerate(covariances):
        xi = np.hstack([u for other, u in enumerate(dominant) if other != g])
        left, singular, _ = np.linalg.svd(xi)
        e0 = left[:, (singular > dependent).sum() :]
        beams.append(e0 @ strongest(e0.conj().T @ r @ e0, dims[g]))
    return beams


def slnr_prebeamformers(covariances, dims, noise):
    """One generalised eigenproblem for each group."""
    beams = []
    for g, r in enumerate(covariances):
        leakage = sum(other for k, other in enumerate(covariances) if k != g) + noise * np.eye(len(r))
        vectors = linalg.eigh(r, leakage)[1][:, ::-1][:, : dims[g]]
        beams.append(vectors / np.linalg.norm(vectors, axis=0))
    return beams


def group_users(covariances, similarity):
    antennas = len(covariances[0])
    a = np.exp(2j * np.pi * np.outer(np.arange(antennas), np.arange(2 * antennas) / (2 * antennas)))
    patterns = [np.diag(a.conj().T @ r @ a).real for r in covariances]
    patterns = [pattern / np.linalg.norm(pattern) for pattern in patterns]
    groups, rest = [], list(range(len(covariances)))
    while rest:
        groups.append([k for k in rest if patterns[rest[0]] @ patterns[k] >= similarity])
        rest = [k for k in rest if k not in groups[-1]]
    return groups


def zero_forcing(h, regularization=0.0):
    p = h @ np.linalg.inv(h.conj().T @ h + regularization * np.eye(h.shape[1]))
    return p * np.sqrt(h.shape[1] / np.trace(p.conj().T @ p).real)


def rates(h, v, power):
    """Each user's rate when the columns of `v` share `power` equally."""
    users = h.shape[1]
    heard = [[power / users * abs(np.vdot(h[:, k], v[:, s])) ** 2 for s in range(users)] for k in range(users)]
    return [np.log2(1 + row[k] / (1 + sum(row[:k] + row[k + 1 :]))) for k, row in enumerate(heard)]


def projector(columns):
    basis = np.linalg.qr(columns)[0]
    return basis @ basis.conj().T
