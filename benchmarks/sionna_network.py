"""A network of UMi cells in mmcell and in Sionna: 21 cells, 210 users, 64 antennas and 16 subbands, on one core.

mmcell runs its whole simulation of covariance-JSDM, with drifting paths, learning, selection and logs. Sionna has no
such loop, so it does only what a frame of one needs: every link's channel, and the powers under given beams. It draws
and holds its rays for 12 frames, and takes one cell at a time to save memory.
"""

import time

import sionna.phy
import torch
from network import HEXAGONS, cost
from sionna.phy.channel import cir_to_ofdm_channel
from sionna.sys import gen_hexgrid_topology
from sionna_umi import keep_freed_memory, sionna_model
from timing import in_new_process, peak_mb

CELLS, USERS, ANTENNAS, FRAMES = 21, 210, 64, 12


@torch.inference_mode()
def in_sionna() -> dict[str, float]:
    keep_freed_memory()
    sionna.phy.config.seed = 1
    torch.set_num_threads(1)
    users, stations, turns, boresights, velocities, indoors, _, wrapped, *_ = gen_hexgrid_topology(
        1, 1, USERS // CELLS, "umi", indoor_probability=0.0, min_ut_velocity=1.0, max_ut_velocity=1.0
    )
    subbands_hz, beams = torch.linspace(-50e6, 50e6, 16), torch.randn(ANTENNAS, USERS // CELLS, dtype=torch.complex64)
    model, seconds, received = sionna_model(ANTENNAS), 0.0, []
    for cell in range(CELLS):
        own = slice(cell, cell + 1)
        model.set_topology(
            users, stations[:, own], turns, boresights[:, own], velocities, indoors, "random", wrapped[:, own]
        )
        start = time.process_time()
        channel = cir_to_ofdm_channel(subbands_hz, *model(FRAMES, 1e3))[0, :, 0, 0].permute(0, 2, 3, 1)
        received.append((channel @ beams).abs().square().sum(dim=3))
        seconds += time.process_time() - start
    return {"frames a second": FRAMES / seconds, "peak MB": peak_mb()}


if __name__ == "__main__":
    print("Sionna", in_new_process(in_sionna))
    print("mmcell", in_new_process(cost, "umi", HEXAGONS | {"users.count": USERS, "duration_s": 0.06}))
