"""Frames a second of whole simulations of each scheme, on one core, and how long `mmcell --help` takes."""

import argparse
import subprocess
import sys
from functools import partial

from timing import frame_rates

import mmcell

SCHEMES = ("covariance-jsdm", "jsdm", "adaptive", "type2", "full-csit")


def simulation(name: str, scheme: str, duration_s: float) -> int:
    """Reading the trace, learning, selection and logs are all inside."""
    scenario = mmcell.Scenario.load(name).set({"schemes": [scheme], "duration_s": duration_s})
    return len(mmcell.run(scenario).frames)


def help_text() -> int:
    subprocess.run([sys.executable, "-m", "mmcell", "--help"], check=True, capture_output=True)
    return 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--duration-s", type=float, default=0.5)
    options = parser.parse_args()
    print(f"mmcell --help: {1 / frame_rates({'help': help_text}, 9)['help']:.2f} s")
    print(f"{'frames/s':10}" + "".join(f"{scheme:>17}" for scheme in SCHEMES))
    for name in ("default", "hotspot", "munich"):
        jobs = {scheme: partial(simulation, name, scheme, options.duration_s) for scheme in SCHEMES}
        rates = frame_rates(jobs, options.trials)
        print(f"{name:10}" + "".join(f"{rate:17.0f}" for rate in rates.values()), flush=True)


if __name__ == "__main__":
    main()
