"""How near the greedy algorithms come to the optima of their problems."""

from mmcell.jsdm.selection import Occupancy
from mmcell.studies.paper.clustered import CLUSTERS, cluster_occupancy, draw_from_pool
from mmcell.studies.paper.directional import FLOORS_DB, path_occupancy, traced_site
from mmcell.studies.paper.findings import Findings, Job, Panel
from mmcell.studies.paper.serving import ANTENNAS, TIME_LIMIT_S


def greedy_share(job: Job) -> Findings:
    """Each greedy algorithm's objective as a share of the optimum, on a site's paths and on shared clusters."""
    site, counts = traced_site(job)
    findings = Findings("Greedy selection against the optimum", f"ε = 0. Paths: {site.label}.")
    for count, trial in job.steps([(count, trial) for count in counts for trial in job.trials(30, 2)]):
        users = site.sample(count, job.rng("positions", count, trial))
        for suffix, floor_db in FLOORS_DB.items():
            _record(findings, f"Paths in {ANTENNAS} bins", path_occupancy(users, floor_db), suffix)
        rng = job.rng("share", count, trial)
        _record(findings, f"{CLUSTERS} shared clusters", cluster_occupancy(draw_from_pool(count, rng)))
    return findings


def _record(findings: Findings, case: str, occupancy: Occupancy, suffix: str = "") -> None:
    panel = Panel(case, "users", "share_of_optimum_percent")
    greedy1, exact1, greedy2, exact2 = (
        occupancy.select(name, time_limit_s=TIME_LIMIT_S) for name in ("greedy1", "exact1", "greedy2", "exact2")
    )
    power = occupancy.exclusive_power(greedy1).sum() / occupancy.exclusive_power(exact1).sum()
    for algorithm, share in (("greedy1", power), ("greedy2", len(greedy2) / len(exact2))):
        findings.add(panel, algorithm + suffix, len(occupancy.spectra), 100 * share)
