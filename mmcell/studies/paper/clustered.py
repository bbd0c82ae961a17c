"""Experiments on ten random clusters, some of which several groups or users share."""

from collections.abc import Sequence

import numpy as np

from mmcell import jsdm
from mmcell.jsdm.covariances import array_response, cluster_rays, gaussian_channels
from mmcell.jsdm.diagonalization import principal_modes
from mmcell.jsdm.selection import Occupancy
from mmcell.studies.paper.findings import Findings, Job, Panel
from mmcell.studies.paper.serving import ANTENNAS, SNR_DB, Group, Layout, compare
from mmcell.units import Array, from_db

CLUSTERS = 10
MOST_CLUSTERS = 5
SECTOR_DEG = 120.0
HALF_WIDTH_DEG = (1.0, 5.0)
ISOLATED_USERS = 20
EPSILONS = np.array([0.003, 0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.3])
STRICT_EPSILON = 0.05
EPSILON_SNR_DB = (10, 30)
"""The table gives the sum rate against `ε` at these."""
_ALGORITHMS = ("greedy1", "greedy2", "exact1", "exact2")
_NOTE = f"{ANTENNAS} antennas, {CLUSTERS} random clusters. Unless it is given, ε = 0."


def groups(job: Job) -> Findings:
    """JSDM with zero forcing in each group, for 2 and 5 groups."""
    return _groups(job, Findings("JSDM with spatial multiplexing", _NOTE), multiplex=True)


def covariance_groups(job: Job) -> Findings:
    """Covariance-JSDM on the same groups: one user of each, and no CSIT."""
    return _groups(job, Findings("Covariance-JSDM on groups", _NOTE), multiplex=False)


def isolated_users(job: Job) -> Findings:
    """Covariance-JSDM for 20 users, each of whom sees up to five of the ten clusters."""
    findings = Findings("Covariance-JSDM on isolated users", _NOTE)
    for trial in job.steps(job.trials(30, 2)):
        rng = job.rng("isolated", trial)
        clusters = draw_clusters(rng)
        seen = draw_views(ISOLATED_USERS, rng)
        _trial(findings, f"K = {ISOLATED_USERS}", clusters, seen, [1] * ISOLATED_USERS, rng)
    return findings


def draw_clusters(rng: np.random.Generator) -> Array:
    """Clusters that do not overlap, at uniformly random places in the sector: [cluster, (centre, half-width)]."""
    half_widths = rng.uniform(*HALF_WIDTH_DEG, CLUSTERS)
    gaps = np.sort(rng.uniform(0, SECTOR_DEG - 2 * half_widths.sum(), CLUSTERS))
    centres = gaps + 2 * half_widths.cumsum() - half_widths - SECTOR_DEG / 2
    return rng.permutation(np.column_stack([centres, half_widths]))


def draw_views(users: int, rng: np.random.Generator) -> list[Array]:
    """The one to five clusters that each isolated user sees."""
    return [rng.permutation(CLUSTERS)[: rng.integers(1, MOST_CLUSTERS + 1)] for _ in range(users)]


def cluster_occupancy(clusters: Array, seen: Sequence[Array]) -> Occupancy:
    """The occupancy of users of unit power, where user `k` sees the clusters `seen[k]`."""
    return Occupancy.of([jsdm.cluster_spectrum(clusters[own]) for own in seen])


def _groups(job: Job, findings: Findings, multiplex: bool) -> Findings:
    for count, trial in job.steps([(count, trial) for count in (2, 5) for trial in job.trials(50, 2)]):
        rng = job.rng("groups", count, trial)
        clusters = draw_clusters(rng)
        shared = np.arange(count, CLUSTERS)
        seen = [np.append(g, rng.permutation(shared)[: rng.integers(1, MOST_CLUSTERS)]) for g in range(count)]
        local_widths = [np.ptp(jsdm.cluster_spectrum(clusters[[g]]).intervals) for g in range(count)]
        sizes = [round(ANTENNAS * width) if multiplex else 1 for width in local_widths]
        _trial(findings, f"G = {count}", clusters, seen, sizes, rng)
    return findings


def _trial(
    findings: Findings, case: str, clusters: Array, seen: Sequence[Array], sizes: list[int], rng: np.random.Generator
) -> None:
    """One layout, in which group `g` has `sizes[g]` users and sees the clusters `seen[g]`."""
    occupancy = cluster_occupancy(clusters, seen)
    picks = {algorithm: occupancy.select(algorithm) for algorithm in _ALGORITHMS}
    picks[f"greedy2, ε = {STRICT_EPSILON}"] = occupancy.select("greedy2", epsilon=STRICT_EPSILON)

    factors = []
    for cluster in np.radians(clusters):
        angles, shares = cluster_rays(cluster[0], cluster[1], ANTENNAS)
        factors.append(principal_modes(array_response(np.sin(angles), ANTENNAS) * np.sqrt(shares)))
    draws = 4 if max(sizes) > 1 else 100
    members = []
    for own, size in zip(seen, sizes, strict=True):
        factor = np.concatenate([factors[c] for c in own], axis=1) / np.sqrt(len(own))
        members.append(Group(factor, gaussian_channels(factor, size, draws, rng)))
    layout = Layout(members, from_db(SNR_DB))
    outcomes = {name: layout.serve(pick) for name, pick in picks.items()}
    compare(findings, Panel(case, "snr_db", "sum_rate_bps_hz"), SNR_DB, outcomes)

    for algorithm in _ALGORITHMS:
        for epsilon in EPSILONS:
            pick = occupancy.select(algorithm, epsilon=epsilon) if algorithm.endswith("2") else picks[algorithm]
            outcome = layout.serve(pick)
            values = {"users_served": outcome.served, "short_of_room": outcome.lowered}
            values |= {f"sum_rate_at_{db}_db_bps_hz": outcome.sum_rate[db == SNR_DB].item() for db in EPSILON_SNR_DB}
            for quantity, value in values.items():
                findings.add(Panel(case, "epsilon", quantity), algorithm, epsilon, value)
