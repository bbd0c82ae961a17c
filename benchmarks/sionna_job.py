"""Channel, regularised zero forcing and SINR in mmcell and in Sionna.

The job has 256 antennas, 32 users, 20 paths a user and 16 subbands, in single precision. On both sides the steering
vectors are made beforehand, and each frame turns the paths' phases, forms the beams and sends them through the channel.
"""

import argparse
import os
from itertools import product

import numpy as np
import torch
from sionna.phy.channel import cir_to_ofdm_channel
from sionna.phy.mimo import rzf_precoding_matrix
from threadpoolctl import threadpool_limits
from timing import frame_rates

import mmcell
from mmcell.air.receiver import mmse_irc_sinr
from mmcell.channel.truth import Channel, amplitudes_of
from mmcell.plugins import Paths, UsersBelief
from mmcell.sim.setup import world_of
from mmcell.station.precoding.slnr import slnr_beams

ANTENNAS, USERS, PATHS, FRAME_S = 256, 32, 20, 1e-3


def true_channel() -> Channel:
    rng, count = np.random.default_rng(1), USERS * PATHS
    paths = Paths(
        owner=np.repeat(np.arange(USERS), PATHS),
        gain=10 ** rng.uniform(-13, -11, count),
        aod_az_rad=rng.uniform(-1, 1, count),
        delay_s=rng.exponential(1e-7, count),
        doppler_hz=rng.uniform(-90, 90, count),
    )
    scenario = mmcell.Scenario(cell={"antennas": ANTENNAS})
    world = world_of(scenario, lambda scenario, site: lambda people: paths)
    for user in range(USERS):
        world.move(user, 0.0, np.zeros(3), np.zeros(3), None)
    world.update(0.0)
    return world.channel


def in_mmcell(channel: Channel, frames: int) -> np.ndarray:
    with threadpool_limits(1):
        sinr = []
        for time_s in np.arange(frames) * FRAME_S:
            exact = channel.response(time_s)
            ranks = np.ones(len(exact), int)
            beams = slnr_beams(UsersBelief(exact, exact[:, :0, 0, 0], ranks))
            sinr.append(mmse_irc_sinr(amplitudes_of(exact, beams), ranks))
        return np.array(sinr)


class InSionna:
    """`form` says which of Sionna's axes holds the antennas: its own, or that of time, which gives larger products."""

    def __init__(self, channel: Channel, form: str, batch: int, threads: int) -> None:
        def tensor(values: np.ndarray, dtype: torch.dtype) -> torch.Tensor:
            return torch.tensor(values.reshape(USERS, PATHS, -1)).to(dtype)

        gains = (channel.amplitude * np.exp(2j * np.pi * channel.first_turns))[:, None] * channel.steering.conj()
        self._gains, self._doppler_hz = tensor(gains, torch.complex64), tensor(channel.doppler_hz, torch.float32)
        self._delays_s = tensor(channel.rays.delay_s, torch.float32).reshape(1, USERS, 1, 1, 1, PATHS)
        self._frequencies_hz = torch.tensor(channel.radio.subbands_hz, dtype=torch.float32)
        self._form, self._batch, self._threads = form, batch, threads

    @torch.inference_mode()
    def __call__(self, frames: int) -> np.ndarray:
        torch.set_num_threads(self._threads)
        times_s = (torch.arange(frames) * FRAME_S).split(self._batch)
        return torch.cat([self._sinr(self._channels(part)) for part in times_s]).numpy()

    def _channels(self, times_s: torch.Tensor) -> torch.Tensor:
        """`[frame, subband, user, antenna]`."""
        turning = torch.exp(2j * torch.pi * self._doppler_hz * times_s[:, None, None, None])
        gains = turning * self._gains
        if self._form == "time":
            response = cir_to_ofdm_channel(self._frequencies_hz, gains[:, :, None, None, None], self._delays_s)
            return response[:, :, 0, 0, 0].permute(0, 3, 1, 2).contiguous()
        response = cir_to_ofdm_channel(
            self._frequencies_hz, gains.permute(1, 3, 2, 0)[None, :, None, None], self._delays_s
        )
        return response[0, :, 0, 0].permute(2, 3, 0, 1).contiguous()

    def _sinr(self, channels: torch.Tensor) -> torch.Tensor:
        received = channels @ rzf_precoding_matrix(channels, alpha=float(USERS))
        power = received.real**2 + received.imag**2
        signal = power.diagonal(dim1=2, dim2=3).clone()
        power.diagonal(dim1=2, dim2=3).zero_()
        return (signal / (power.sum(dim=3) + USERS)).transpose(1, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=7)
    parser.add_argument("--frames", type=int, default=320, help="of the job, in each trial")
    options = parser.parse_args()
    channel = true_channel()
    expected, forms = in_mmcell(channel, 16), {}
    for setting in product(("antenna", "time"), (1, 4, 16), range(1, min(os.cpu_count() or 1, 8) + 1)):
        forms[setting] = form = InSionna(channel, *setting)
        np.testing.assert_allclose(form(16), expected, rtol=1e-3)
    print("mmcell and every form of Sionna give the same SINR, to 0.1%.")
    tried = frame_rates({setting: lambda form=form: len(form(64)) for setting, form in forms.items()}, 3)
    best = max(tried, key=tried.get)
    print("Sionna is fastest with the antennas on its {} axis, {} frame(s) a batch and {} thread(s).".format(*best))
    jobs = {
        "Sionna, the job": lambda: len(forms[best](options.frames)),
        "mmcell, the job": lambda: len(in_mmcell(channel, options.frames)),
    }
    rates = frame_rates(jobs, options.trials)
    for name, rate in rates.items():
        print(f"{name:<24}{rate:7.0f} frames/s {rate / rates['Sionna, the job']:6.2f} × Sionna")


if __name__ == "__main__":
    main()
