"""Frames a second of whole simulations of each scheme, on one core, with the default periods."""

import argparse
from functools import partial

from timing import frame_rates

import mmcell

SCHEMES = ("covariance-jsdm", "jsdm", "adaptive", "type2", "full-csit", "predictive")


def simulation(name: str, scheme: str, duration_s: float) -> int:
    """Reading the trace, learning, selection and logs are all inside."""
    scenario = mmcell.Scenario.load(name).set({"schemes": [scheme], "duration_s": duration_s})
    return len(mmcell.run(scenario).frames)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--duration-s", type=float, default=0.5)
    options = parser.parse_args()
    print(f"{'frames/s':10}" + "".join(f"{scheme:>17}" for scheme in SCHEMES))
    for name in ("default", "hotspot", "umi", "munich"):
        jobs = {scheme: partial(simulation, name, scheme, options.duration_s) for scheme in SCHEMES}
        for scheme in SCHEMES:  # so that no trial pays for loading the compiled loops
            simulation(name, scheme, 0.05)
        rates = frame_rates(jobs, options.trials)
        print(f"{name:10}" + "".join(f"{rate:17.0f}" for rate in rates.values()), flush=True)


if __name__ == "__main__":
    main()
