"""The paper's two illustrations: the Szegő limit, and two groups with a common scatterer."""

import numpy as np

from mmcell import jsdm
from mmcell.jsdm.precoding import invert, rates, two_stage
from mmcell.studies.paper.findings import Findings, Job, Panel
from mmcell.studies.paper.pilots import precoder_from_pilots, shared_pilots
from mmcell.studies.paper.serving import ANTENNAS, SNR_DB
from mmcell.units import from_db

CLUSTERS_DEG = ([(-45, 15), (0, 15)], [(60, 15), (0, 15)])
USERS_PER_GROUP = 50
NULLED_MODES = (186, 164)
"""The modes within 30 dB of each group's strongest."""
LOCAL_RANKS = (73, 52)
"""`M |I|` of each group's own cluster."""


def szego(job: Job) -> Findings:
    """The sorted eigenvalues of a covariance, against the sorted values of its angular spectrum."""
    findings = Findings("Szegő limit", "Clusters at -45° and 0°, each ±15°. Nothing here is random.")
    clusters = CLUSTERS_DEG[0]
    fine = 2**16
    limit = np.sort(jsdm.cluster_spectrum(clusters).density((np.arange(fine) + 0.5) / fine - 0.5))[::-1]
    shape = Panel("Sorted values", "mode_share", "eigenvalue")
    distance = Panel("Convergence", "antennas", "spectrum_distance")
    findings.add(shape, "angular spectrum", np.arange(64, fine, 128) / fine, limit[64::128])
    for antennas in job.steps([16, 32, 64, 128, 256, 512] + ([] if job.quick else [1024])):
        values = np.linalg.eigvalsh(jsdm.cluster_covariance(clusters, antennas))[::-1]
        if antennas in (16, 64, 256):
            findings.add(shape, f"M = {antennas}", (np.arange(antennas) + 0.5) / antennas, values)
        findings.add(
            distance, "eigenvalues to spectrum", antennas, np.abs(values.repeat(fine // antennas) - limit).mean()
        )
    return findings


def common_scatterer(job: Job) -> Findings:
    """Multiplexing, Orthogonalization and zero forcing on all antennas, against SNR.

    Multiplexing is run with exact effective channels, which take a pilot for every beam, and with shared pilots.
    """
    note = "Clusters at -45° and 0°, and at 60° and 0°, each ±15°. b: beams. T: training dimensions."
    findings = Findings("Two groups with a common scatterer", note)
    case = f"M = {ANTENNAS}, K = {USERS_PER_GROUP} + {USERS_PER_GROUP}"
    covariances = [jsdm.cluster_covariance(clusters, ANTENNAS) for clusters in CLUSTERS_DEG]
    beams = jsdm.block_diagonalize(covariances, NULLED_MODES, LOCAL_RANKS)
    fewest_beams = [group[:, :USERS_PER_GROUP] for group in beams]
    pilots = shared_pilots(beams)
    separate = f"Multiplexing, b = {LOCAL_RANKS[0]} + {LOCAL_RANKS[1]}"
    fewest = f"Multiplexing, b = {USERS_PER_GROUP} + {USERS_PER_GROUP}"
    shared = f"{separate}, shared pilots"
    snr = from_db(SNR_DB)
    training = findings.facts["training_dimensions"] = {}
    for batch in job.steps(job.trials(8, 1)):
        channels = [
            jsdm.draw_channels(covariance, USERS_PER_GROUP, 20 if job.quick else 50, job.rng("common", batch, g))
            for g, covariance in enumerate(covariances)
        ]
        everyone = np.concatenate(channels, axis=-1)
        curves = [
            ("Full-CSIT zero forcing", ANTENNAS, rates(everyone, invert(everyone), snr)),
            ("Orthogonalization, b = 100", 100, jsdm.orthogonalization(covariances, channels, snr, dims=[100, 100])),
            (separate, sum(LOCAL_RANKS), rates(everyone, two_stage(beams, channels), snr)),
            (fewest, 2 * USERS_PER_GROUP, rates(everyone, two_stage(fewest_beams, channels), snr)),
            (shared, pilots.shape[1], rates(everyone, precoder_from_pilots(pilots, beams, channels), snr)),
        ]
        sum_rates = {}
        for curve, dimensions, user_rates in curves:
            training[curve] = dimensions
            sum_rates[curve] = user_rates.sum(axis=-1)
            findings.add(Panel(case, "snr_db", "sum_rate_bps_hz"), curve, SNR_DB, sum_rates[curve])
        loss = sum_rates[separate] - sum_rates[shared]
        findings.add(Panel(case, "snr_db", "loss_to_pilot_leakage_bps_hz"), shared, SNR_DB, loss)
    return findings
