"""Experiments on random clusters: groups that share some of ten, and isolated users who each have their own."""

from collections.abc import Sequence

import numpy as np

from mmcell import jsdm
from mmcell.jsdm.covariances import array_response, cluster_rays, gaussian_channels
from mmcell.jsdm.diagonalization import principal_modes
from mmcell.jsdm.selection import Occupancy
from mmcell.studies.paper.findings import Findings, Job, Panel
from mmcell.studies.paper.serving import ANTENNAS, SNR_DB, TIME_LIMIT_S, Group, Layout, Outcome, compare
from mmcell.units import Array, from_db

CLUSTERS = 10
MOST_CLUSTERS = 5
SECTOR_DEG = 120.0
HALF_WIDTH_DEG = (1.0, 5.0)
ISOLATED_USERS = 20
EPSILONS = np.array([0.003, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.3])
CURVE_EPSILONS = (0.03, 0.05)
"""The paper tunes `ε`, and gives no values. Algorithm 2 has a curve against SNR for each of these, and for 0."""
EPSILON_SNR_DB = (10, 20, 30)
"""The table gives the sum rate against `ε` at these, and its gain over `ε = 0`."""
_ALGORITHMS = ("greedy1", "greedy2", "exact1", "exact2")
_NOTE = f"{ANTENNAS} antennas, {CLUSTERS} random clusters. Unless it is given, ε = 0."


def groups(job: Job) -> Findings:
    """JSDM with zero forcing in each group, for 2 and 5 groups."""
    return _groups(job, Findings("JSDM with spatial multiplexing", _NOTE), multiplex=True)


def covariance_groups(job: Job) -> Findings:
    """Covariance-JSDM on the same groups: one user of each, and no CSIT."""
    return _groups(job, Findings("Covariance-JSDM on groups", _NOTE), multiplex=False)


def isolated_users(job: Job) -> Findings:
    """Covariance-JSDM for 20 users, each with one to five clusters of its own."""
    note = f"{ANTENNAS} antennas, 1 to {MOST_CLUSTERS} random clusters for each user. Unless it is given, ε = 0."
    findings = Findings("Covariance-JSDM on isolated users", note)
    for trial in job.steps(job.trials(20, 2)):
        rng = job.rng("isolated", trial)
        _trial(findings, f"K = {ISOLATED_USERS}", draw_isolated(ISOLATED_USERS, rng), [1] * ISOLATED_USERS, rng)
    return findings


def draw_clusters(rng: np.random.Generator, count: int = CLUSTERS) -> Array:
    """Clusters that do not overlap, at uniformly random places in the sector: [cluster, (centre, half-width)]."""
    half_widths = rng.uniform(*HALF_WIDTH_DEG, count)
    gaps = np.sort(rng.uniform(0, SECTOR_DEG - 2 * half_widths.sum(), count))
    centres = gaps + 2 * half_widths.cumsum() - half_widths - SECTOR_DEG / 2
    return rng.permutation(np.column_stack([centres, half_widths]))


def draw_isolated(users: int, rng: np.random.Generator) -> list[Array]:
    """One to five clusters for each user. Its own are disjoint, and they overlap other users' only by chance."""
    return [draw_clusters(rng, int(rng.integers(1, MOST_CLUSTERS + 1))) for _ in range(users)]


def draw_from_pool(users: int, rng: np.random.Generator) -> list[Array]:
    """One to five clusters for each user, out of ten that all users share."""
    pool = draw_clusters(rng)
    return [pool[rng.permutation(CLUSTERS)[: rng.integers(1, MOST_CLUSTERS + 1)]] for _ in range(users)]


def cluster_occupancy(seen: Sequence[Array]) -> Occupancy:
    """The occupancy of users of unit power, where user `k` sees the clusters `seen[k]`."""
    return Occupancy.of([jsdm.cluster_spectrum(clusters) for clusters in seen])


def cluster_factor(clusters: Array) -> Array:
    """`A` of [antenna, column], such that `A A^H` is the covariance of these clusters, which share unit power."""
    factors = []
    for centre, half_width in np.radians(clusters):
        angles, shares = cluster_rays(centre, half_width, ANTENNAS)
        factors.append(principal_modes(array_response(np.sin(angles), ANTENNAS) * np.sqrt(shares)))
    return np.concatenate(factors, axis=1) / np.sqrt(len(clusters))


def _groups(job: Job, findings: Findings, multiplex: bool) -> Findings:
    for count, trial in job.steps([(count, trial) for count in (2, 5) for trial in job.trials(50, 2)]):
        rng = job.rng("groups", count, trial)
        clusters = draw_clusters(rng)
        shared = np.arange(count, CLUSTERS)
        seen = [np.append(g, rng.permutation(shared)[: rng.integers(1, MOST_CLUSTERS)]) for g in range(count)]
        local_widths = [np.ptp(jsdm.cluster_spectrum(clusters[[g]]).intervals) for g in range(count)]
        sizes = [round(ANTENNAS * width) if multiplex else 1 for width in local_widths]
        _trial(findings, f"G = {count}", [clusters[own] for own in seen], sizes, rng)
    return findings


def _trial(findings: Findings, case: str, seen: Sequence[Array], sizes: list[int], rng: np.random.Generator) -> None:
    """One layout, in which group `g` has `sizes[g]` users and sees the clusters `seen[g]`."""
    draws = 4 if max(sizes) > 1 else 100
    members = []
    for clusters, size in zip(seen, sizes, strict=True):
        factor = cluster_factor(clusters)
        members.append(Group(factor, gaussian_channels(factor, size, draws, rng)))
    occupancy, layout = cluster_occupancy(seen), Layout(members, from_db(SNR_DB))

    def serve(algorithm: str, epsilon: float = 0.0) -> Outcome:
        return layout.serve(occupancy.select(algorithm, epsilon=epsilon, time_limit_s=TIME_LIMIT_S))

    outcomes = {algorithm: serve(algorithm) for algorithm in _ALGORITHMS}
    outcomes |= {f"greedy2, ε = {epsilon}": serve("greedy2", epsilon) for epsilon in CURVE_EPSILONS}
    compare(findings, Panel(case, "snr_db", "sum_rate_bps_hz"), SNR_DB, outcomes)

    for algorithm in _ALGORITHMS:
        for epsilon in EPSILONS:
            outcome = serve(algorithm, epsilon) if algorithm.endswith("2") else outcomes[algorithm]
            gain = outcome.sum_rate - outcomes[algorithm].sum_rate
            values: dict[str, float] = {"users_served": outcome.served, "short_of_room": outcome.lowered}
            for db in EPSILON_SNR_DB:
                values[f"sum_rate_at_{db}_db_bps_hz"] = outcome.sum_rate[db == SNR_DB].item()
                values[f"gain_from_epsilon_at_{db}_db_bps_hz"] = gain[db == SNR_DB].item()
            for quantity, value in values.items():
                findings.add(Panel(case, "epsilon", quantity), algorithm, epsilon, value)
