"""Two polarisations beside Sionna's: a UMi link's singular values, and the SINR behind an MMSE-IRC receiver.

The link is from a tilted array of 2 × 2 pairs at ±45° to a device with one pair or two, at 28 GHz and in a sector of
100 m.
"""

import argparse

import numpy as np
import sionna.phy
import torch
from scipy.stats import ks_2samp
from sionna.phy.channel import cir_to_ofdm_channel
from sionna.phy.channel.tr38901 import PanelArray, UMi
from sionna.phy.mimo import lmmse_equalizer
from sionna_umi import CARRIER_GHZ, in_mmcell, walkers

import mmcell
from mmcell.units import to_db

TWO = {"cell.polarizations": 2, "users.polarizations": 2, "users.layers": 2}
DOWNTILT_DEG, LINKS_PER_DROP = 15, 4


def mmcell_links(places: np.ndarray, velocities: np.ndarray, pairs: int) -> np.ndarray:
    """`[link, receive port, port]`, without the transmit power."""
    keys = TWO | {"cell.antennas": [2, 2], "cell.downtilt_deg": DOWNTILT_DEG, "cell.subbands": 1}
    scenario, links = mmcell.Scenario.load("umi").set(keys | {"users.antennas": pairs, "users.ports": pairs}), []
    for first in range(0, len(places), LINKS_PER_DROP):
        own = slice(first, first + LINKS_PER_DROP)
        channel = in_mmcell(scenario.set({"seed": first}), places[own], velocities[own]).channel
        links.append(channel.response(0.0).reshape(-1, 2 * pairs, 8) / np.sqrt(channel.radio.snr))
    return np.concatenate(links)


def sionna_links(places: np.ndarray, velocities: np.ndarray, pairs: int) -> np.ndarray:
    carrier_hz, count = CARRIER_GHZ * 1e9, len(places)
    device, station = (
        PanelArray(1, pairs, "dual", "VH", "omni", carrier_hz),
        PanelArray(2, 2, "dual", "cross", "38.901", carrier_hz),
    )
    model = UMi(carrier_hz, "low", device, station, "downlink", spec_version="16.1")
    model.set_topology(
        ut_loc=torch.tensor(places[:, None], dtype=torch.float32),
        bs_loc=torch.tensor([0.0, 0.0, 10.0]).repeat(count, 1, 1),
        ut_orientations=torch.rand(count, 1, 1) * torch.tensor([2 * np.pi, 0.0, 0.0]),
        bs_orientations=torch.tensor([0.0, np.radians(DOWNTILT_DEG), 0.0], dtype=torch.float32).repeat(count, 1, 1),
        ut_velocities=torch.tensor(velocities[:, None], dtype=torch.float32),
        in_state=torch.full((count, 1), False),
        los="random",
    )
    return cir_to_ofdm_channel(torch.zeros(1), *model(1, 1e3))[:, 0, :, 0, :, 0, 0].numpy()


def compare_singular_values(count: int) -> None:
    print(f"The 10th, 50th and 90th percentiles in dB over {count:,} links, and the distributions' largest gap.")
    print(f"By chance alone, one gap in twenty is over {1.36 * np.sqrt(2 / count):.3f}.")
    for pairs in (1, 2):
        sides = [np.linalg.svd(side(*walkers(count), pairs), compute_uv=False) for side in (mmcell_links, sionna_links)]
        print(f"\n{f'{2 * pairs} receive ports':<26}{'mmcell':>27}{'Sionna':>27}{'Gap':>8}")
        for index in range(2 * pairs):
            ours, theirs = (to_db((values[:, index] / (values[:, 0] if index else 1)) ** 2) for values in sides)
            name = f"Value {index + 1} over the first" if index else "The first value"
            percentiles = "".join(
                f"{value:9.2f}" for side in (ours, theirs) for value in np.percentile(side, [10, 50, 90])
            )
            print(f"{name:<26}{percentiles}{ks_2samp(ours, theirs).statistic:8.3f}")


def compare_receivers() -> None:
    """Sionna's equaliser is given each user's own layers, and the covariance of all else."""
    gaps_db = []

    def observe(frame: mmcell.plugins.Frame) -> None:
        for user in np.unique(frame.served):
            own = frame.served == user
            gains = np.einsum("rfm,fsm->frs", frame.matrix[user].conj().astype(complex), frame.beams) / len(own) ** 0.5
            rest = gains[..., ~own] @ gains[..., ~own].conj().swapaxes(1, 2) + frame.interference_matrix[own][0]
            given = gains[..., 0], gains[..., own], rest + np.eye(gains.shape[1])
            noise = lmmse_equalizer(*map(torch.tensor, given), precision="double")[1].numpy()
            gaps_db.extend(np.abs(to_db(frame.sinr[own] * noise.T)).ravel())

    keys = {"duration_s": 0.05, "cell.antennas": [4, 4], "cell.subbands": 2, "users.antennas": 2, "users.ports": 2}
    network = {"network.layout": "hexagonal", "network.rings": 0, "scheduler.algorithm": "greedy2"}
    mmcell.run(mmcell.Scenario.load("umi").set(TWO | keys | network), observer=observe)
    print(f"\nOver {len(gaps_db):,} SINRs in three cells, Sionna's receiver differs by at most {max(gaps_db):.1e} dB.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=4000)
    sionna.phy.config.seed = 1
    torch.manual_seed(1)
    with torch.inference_mode():
        compare_singular_values(parser.parse_args().links)
        compare_receivers()


if __name__ == "__main__":
    main()
