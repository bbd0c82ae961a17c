"""mmcell's UMi channel beside Sionna's, both with the V16.1 tables: their statistics, and how fast they make frames.

The statistics are over independent links at 28 GHz, in a sector of 100 m. Some come from the rays. The others come from
the finished channel, and so also check the rays' phases, Doppler shifts and steering vectors.
"""

import argparse
import ctypes
import platform
import statistics
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
import sionna.phy
import torch
from scipy.stats import ks_2samp
from sionna.phy.channel import cir_to_ofdm_channel
from sionna.phy.channel.tr38901 import PanelArray, UMi
from sionna.phy.channel.tr38901.metrics import angular_spreads_from_rays, delay_spread_from_rays
from threadpoolctl import threadpool_limits

import mmcell
from mmcell.channel.tr38901.buildings import Buildings
from mmcell.channel.tr38901.model import StandardModel
from mmcell.channel.world import World
from mmcell.sim.setup import radio_of, world_of
from mmcell.studies.calibration.metrics import rms_spread
from mmcell.units import to_db

CARRIER_GHZ, FRAME_S, FRAMES_PER_UPDATE = 28.0, 1e-3, 6
LINKS_PER_DROP = 4
Samples = dict[str, np.ndarray]


def walkers(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Places in the sector, and velocities of 1 m/s, as `[user, xyz]`."""
    rng = np.random.default_rng(1)
    distance, azimuth = np.sqrt(rng.uniform(30**2, 100**2, count)), rng.uniform(-np.pi / 3, np.pi / 3, count)
    heading = rng.uniform(0, 2 * np.pi, count)
    places = np.column_stack([distance * np.cos(azimuth), distance * np.sin(azimuth), np.full(count, 1.5)])
    return places, np.column_stack([np.cos(heading), np.sin(heading), np.zeros(count)])


def in_mmcell(scenario: mmcell.Scenario, places: np.ndarray, velocities: np.ndarray, indoors: bool = False) -> World:
    buildings = Buildings(CARRIER_GHZ, float(indoors), 0.0, scenario.seed)
    rooms = {user: buildings.at(user, place) for user, place in enumerate(places)} if indoors else {}
    world = world_of(scenario, lambda scenario, site: StandardModel("umi", CARRIER_GHZ, scenario.seed, rooms=rooms))
    for user, (place, velocity) in enumerate(zip(places, velocities, strict=True)):
        world.move(user, 0.0, place, velocity, None)
    world.update(0.0)
    return world


def sionna_model(antennas: int) -> UMi:
    def array(columns: int, pattern: str) -> PanelArray:
        return PanelArray(1, columns, "single", "V", pattern, CARRIER_GHZ * 1e9)

    return UMi(CARRIER_GHZ * 1e9, "low", array(1, "omni"), array(antennas, "38.901"), "downlink", spec_version="16.1")


def place_in_sionna(model: UMi, places: np.ndarray, velocities: np.ndarray, indoors: bool = False) -> None:
    """`places` and `velocities` are `[drop, user, xyz]`."""
    drops, users, _ = places.shape
    model.set_topology(
        ut_loc=torch.tensor(places, dtype=torch.float32),
        bs_loc=torch.tensor([0.0, 0.0, 10.0]).repeat(drops, 1, 1),
        ut_orientations=torch.zeros(drops, users, 3),
        bs_orientations=torch.zeros(drops, 1, 3),
        ut_velocities=torch.tensor(velocities, dtype=torch.float32),
        in_state=torch.full((drops, users), indoors),
        los="random",
    )


def channel_statistics(channels: np.ndarray) -> Samples:
    """From `[link, time, subband, antenna]`: the power, and the correlation over one step along each axis."""
    channels = channels.astype(complex)
    samples = {"Received power (dB)": to_db(np.mean(np.abs(channels) ** 2, axis=(1, 2, 3)))}
    for axis, name in enumerate(("2 ms", "6.25 MHz", "one antenna"), start=1):
        along = np.moveaxis(channels, axis, 1)
        first, second = along[:, :-1].reshape(len(along), -1), along[:, 1:].reshape(len(along), -1)
        norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
        samples[f"Correlation over {name}"] = np.abs(np.vecdot(first, second)) / norms
    return samples


def mmcell_statistics(places: np.ndarray, velocities: np.ndarray, indoors: bool) -> Samples:
    spreads, channels = defaultdict(list), []
    for first in range(0, len(places), LINKS_PER_DROP):
        scenario = mmcell.Scenario.load("umi").set({"seed": first, "cell.antennas": 8})
        own = slice(first, first + LINKS_PER_DROP)
        channel = in_mmcell(scenario, places[own], velocities[own], indoors).channel
        frames = [channel.response(2e-3 * step)[:, :, 0, 0] for step in range(4)]
        channels.append(np.stack(frames, axis=1) / np.sqrt(channel.radio.snr))
        rays = channel.rays
        for user in range(len(channel.users)):
            mine = rays.owner == user
            spreads["Delay spread (ns)"].append(1e9 * rms_spread(rays.delay_s[mine], rays.gain[mine]))
            for name, angles in {
                "ASD": rays.aod_az,
                "ASA": rays.aoa_az,
                "ZSD": rays.aod_zen,
                "ZSA": rays.aoa_zen,
            }.items():
                resultant = abs(np.average(np.exp(1j * angles[mine]), weights=rays.gain[mine]))
                spreads[f"{name} (°)"].append(np.degrees(np.sqrt(-2 * np.log(resultant))))  # Sionna's is Annex A's
    return {name: np.array(values) for name, values in spreads.items()} | channel_statistics(np.concatenate(channels))


def sionna_statistics(places: np.ndarray, velocities: np.ndarray, indoors: bool) -> Samples:
    model = sionna_model(8)
    model.return_rays = True
    place_in_sionna(model, places[:, None], velocities[:, None], indoors)
    gains, delays, rays = model(4, 1 / 2e-3)
    drawn = rays, model._lsp, model._scenario
    samples = {"Delay spread (ns)": 1e9 * delay_spread_from_rays(*drawn).numpy().ravel()}
    for name, spreads in angular_spreads_from_rays(*drawn).items():
        samples[f"{name.upper()} (°)"] = np.degrees(spreads.numpy().ravel())
    subbands = torch.tensor(radio_of(mmcell.Scenario.load("umi")).subbands_hz, dtype=torch.float32)
    channels = cir_to_ofdm_channel(subbands, gains, delays)[:, 0, 0, 0].permute(0, 2, 3, 1)
    return samples | channel_statistics(channels.numpy())


def compare_statistics(links: int) -> None:
    print(f"The 10th, 50th and 90th percentiles over {links:,} links, and the largest gap between the distributions.")
    print(f"By chance alone, one gap in twenty is over {1.36 * np.sqrt(2 / links):.3f}.")
    for indoors in (False, True):
        ours, theirs = (side(*walkers(links), indoors) for side in (mmcell_statistics, sionna_statistics))
        print(f"\n{'Indoors' if indoors else 'Outdoors':<30}{'mmcell':>27}{'Sionna':>27}{'Gap':>8}")
        for name in ours:
            percentiles = [value for side in (ours, theirs) for value in np.percentile(side[name], [10, 50, 90])]
            gap = ks_2samp(ours[name], theirs[name]).statistic
            print(f"{name:<30}{''.join(f'{value:9.4g}' for value in percentiles)}{gap:8.3f}")


def mmcell_frames(scenario: mmcell.Scenario, frames: int, drifts: bool) -> None:
    """The draw is inside. If the geometry drifts, it is updated as often as in a simulation."""
    world = in_mmcell(scenario, *walkers(scenario.users.count))
    for frame in range(frames):
        if drifts and frame and frame % FRAMES_PER_UPDATE == 0:
            world.update(frame * FRAME_S)
        world.channel.response(frame * FRAME_S)


def sionna_frames(model: UMi, scenario: mmcell.Scenario, frames: int, batch: int) -> None:
    """Sionna holds the geometry. It draws new rays for each batch, so only one batch of all frames is a single walk."""
    place_in_sionna(model, *(part[None] for part in walkers(scenario.users.count)))
    subbands = torch.tensor(radio_of(scenario).subbands_hz, dtype=torch.float32)
    for _ in range(frames // batch):
        cir_to_ofdm_channel(subbands, *model(batch, 1 / FRAME_S))


def processor_s(job: Callable[[], None]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def compare_speed(antennas: int, users: int, frames: int, trials: int) -> None:
    scenario = mmcell.Scenario.load("umi").set({"cell.antennas": antennas, "users.count": users})
    model = sionna_model(antennas)
    batches = {
        frames // parts: partial(sionna_frames, model, scenario, frames, frames // parts) for parts in (1, 4, 12)
    }
    batch = min(batches, key=lambda size: processor_s(batches[size]))
    jobs = [batches[batch], *(partial(mmcell_frames, scenario, frames, drifts) for drifts in (False, True))]
    times_s = [[processor_s(job) for job in jobs] for _ in range(trials)]
    theirs, held, drifting = (frames / statistics.median(job) for job in zip(*times_s, strict=True))
    print(
        f"{antennas:4} antennas, {users:3} users: Sionna {theirs:4.0f} ({batch} frames a batch), mmcell {held:5.0f} "
        f"({held / theirs:.1f} times), and with drifting geometry {drifting:5.0f} ({drifting / theirs:.1f} times)"
    )


def keep_freed_memory() -> None:
    """By default glibc gives each large tensor back to the system, which more than halves Sionna's speed."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, most_mappings = -1, -4
        ctypes.CDLL(None).mallopt(trim_threshold, 2**31 - 1)
        ctypes.CDLL(None).mallopt(most_mappings, 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--links", type=int, default=4000, help="for the statistics; 0 leaves them out")
    parser.add_argument("--trials", type=int, default=3, help="of the speed; 0 leaves it out")
    parser.add_argument("--frames", type=int, default=48, help="in each trial; a multiple of 12")
    options = parser.parse_args()
    keep_freed_memory()
    sionna.phy.config.seed = 1
    torch.set_num_threads(1)
    with threadpool_limits(1), torch.inference_mode():
        if options.links:
            compare_statistics(options.links)
        if options.trials:
            print("\nFrames of 16 subbands, in single precision, for each second of one core.")
            for antennas, users in ((64, 16), (128, 16), (256, 32)):
                compare_speed(antennas, users, options.frames, options.trials)


if __name__ == "__main__":
    main()
