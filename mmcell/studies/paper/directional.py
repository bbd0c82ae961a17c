"""Experiments on channels of discrete paths, ray-traced or measured."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mmcell.jsdm.covariances import array_response
from mmcell.jsdm.selection import Occupancy
from mmcell.jsdm.spectra import bin_index
from mmcell.studies.paper.findings import Findings, Job, Panel
from mmcell.studies.paper.serving import ANTENNAS, MODE_FLOOR_DB, Group, Layout, compare
from mmcell.studies.paper.sites import Site, User, draw_new_york
from mmcell.units import Array, from_db

POWER_DBM = np.arange(10, 51, 5)
TRACED_POWER_DBM = np.arange(-30, 71, 5)
"""Wider than the paper's powers: its claim is about low and high SNR, and another site has other path losses."""
SCAN_STEP_DEG = 10
"""The paper's measurements turned a horn in such steps."""
NOISE_DBM = -100.0
USER_COUNTS = (5, 10, 25, 45, 60)
MEASURED_USERS = 8
PHASE_DRAWS = 30
FLOORS_DB = {"": np.inf, ", 20 dB floor": 20.0}
"""By a curve's suffix, how far under a user's strongest a path still occupies a bin, and a mode is still nulled:
without limit, as in the paper, or 20 dB, as in the simulator. Every path propagates in either case."""
_GREEDY = ("greedy1", "greedy2")
_SCANNED = f"scanned in {SCAN_STEP_DEG}° steps"
_MUNICH = "Munich, traced with Sionna RT; scene © OpenStreetMap contributors"
_NOTE = f"{ANTENNAS} antennas, noise {NOISE_DBM:g} dBm."
_ROOM = "Where nulling runs out of room, the weakest modes are left unnulled."


def ray_traced(job: Job) -> Findings:
    """Covariance-JSDM for 5 to 60 users at random positions of a ray-traced site."""
    site, counts = traced_site(job)
    source = "ray-traced channels" if job.site is None else "the channels of a file"
    findings = Findings(f"Covariance-JSDM on {source}", f"{_NOTE} {_ROOM} {site.label}.")
    steps = [(count, trial) for count in counts for trial in (job.trials(50, 3) if count <= 25 else job.trials(25, 2))]
    for count, trial in job.steps(steps):
        users = site.sample(count, job.rng("positions", count, trial))
        for suffix in FLOORS_DB:
            algorithms = (*_GREEDY, "exact1", "exact2") if count == counts[0] and not suffix else _GREEDY
            _trial(findings, "", users, TRACED_POWER_DBM, job.rng("phases", count, trial), algorithms, suffix)
    return findings


def measured(job: Job) -> Findings:
    """Covariance-JSDM for eight users, at random positions of a file or else drawn from the New York statistics."""
    if job.site is None:
        findings = Findings("Covariance-JSDM on New York statistics: drawn, not measured", _NOTE)
        steps = [("one path a cluster", trial) for trial in job.trials(200, 10)]
        steps += [(_SCANNED, trial) for trial in job.trials(200, 10)]
        steps += [("clusters with their spread", trial) for trial in job.trials(40, 3)]
    else:
        findings = Findings("Covariance-JSDM on the channels of a file", f"{_NOTE} {job.site.label}.")
        steps = [("every path", trial) for trial in job.trials(200, 10)]
    for reading, trial in job.steps(steps):
        rng = job.rng("measured", trial)
        if job.site is None:
            users = [draw_new_york(rng) for _ in range(MEASURED_USERS)]
        else:
            users = job.site.sample(min(MEASURED_USERS, len(job.site.users)), rng)
        if reading == "one path a cluster":
            users = [replace(user, half_widths=np.zeros_like(user.gains)) for user in users]
        elif reading == _SCANNED:
            users = [user.scanned(np.radians(SCAN_STEP_DEG), ANTENNAS) for user in users]
        _trial(findings, reading, users, POWER_DBM, rng)
    return findings


def traced_site(job: Job) -> tuple[Site, list[int]]:
    """The site, and the numbers of users to try, which stop at as many as it has."""
    site = job.site or replace(Site.read("builtin:munich-points", 60.0), label=_MUNICH)
    return site, sorted({min(count, len(site.users)) for count in USER_COUNTS})


def path_occupancy(users: Sequence[User], floor_db: float) -> Occupancy:
    """The bins of the paths that are within `floor_db` of their user's strongest."""
    rays = [user.rays(ANTENNAS, floor_db) for user in users]
    return Occupancy(
        np.array([np.bincount(bin_index(-u / 2, ANTENNAS), gains * counted, ANTENNAS) for u, gains, counted in rays])
    )


def _trial(
    findings: Findings,
    reading: str,
    users: Sequence[User],
    powers_dbm: Array,
    rng: np.random.Generator,
    algorithms: Sequence[str] = _GREEDY,
    suffix: str = "",
) -> None:
    """One set of users, with uniform and independent phases on their paths."""
    floor_db = FLOORS_DB[suffix]
    groups = []
    for user in users:
        sines, gains, _ = user.rays(ANTENNAS, floor_db)
        factor = array_response(sines, ANTENNAS) * np.sqrt(gains)
        phases = np.exp(2j * np.pi * rng.random((PHASE_DRAWS, len(gains))))
        mode_floor_db = min(floor_db, MODE_FLOOR_DB) if user.half_widths.any() else floor_db
        groups.append(Group(factor, (phases @ factor.T)[..., None], mode_floor_db))
    occupancy, layout = path_occupancy(users, floor_db), Layout(groups, from_db(powers_dbm - NOISE_DBM))
    outcomes = {algorithm: layout.serve(occupancy.select(algorithm)) for algorithm in algorithms}
    case = f"K = {len(users)}" + (f", {reading}" if reading else "")
    compare(findings, Panel(case, "tx_power_dbm", "sum_rate_bps_hz"), powers_dbm, outcomes, suffix)
    across = reading or "Every K"
    for algorithm in _GREEDY:
        _, served, lowered = outcomes[algorithm]
        findings.add(Panel(across, "users", "users_served"), algorithm + suffix, len(users), served)
        findings.add(Panel(across, "users", "short_of_room"), algorithm + suffix, len(users), lowered)
