"""The default world against its source, the New York 28 GHz statistics of Akdeniz et al. (2014).

A drop is a new seed with one user at each of a few distances. Everything is measured from the paths that the channel
model gives. Line of sight sets in over about a third of a metre, and counts from halfway. Drops are independent, so
the standard errors are taken over them.
"""

import argparse

import numpy as np
import pandas as pd

from mmcell import Scenario
from mmcell.channel.geometric import DIRECT_LABEL, GeometricModel
from mmcell.channel.paths import People

DISTANCES_M = np.array([20.0, 50.0, 100.0, 150.0, 190.0])
PATH_LOSS = {"LOS": (61.4, 2.0, 5.8), "NLOS": (72.0, 2.92, 8.7)}
"""The source's `α`, `β` and `σ`. Like its other values here, they are stated apart from the model's own."""


def drop(scenario: Scenario, seed: int) -> list[dict[str, float]]:
    """One row for each distance."""
    station, rays = np.array(scenario.cell.position_m), scenario.channel.rays_per_cluster
    down = scenario.users.height_m - station[2]
    ground, azimuth = np.sqrt(DISTANCES_M**2 - down**2), np.random.default_rng(seed).uniform(-1, 1, len(DISTANCES_M))
    places = station + np.column_stack([ground * np.cos(azimuth), ground * np.sin(azimuth), np.full(len(ground), down)])
    model = GeometricModel(scenario.model_copy(update={"seed": seed}))
    paths = model(People(0.0, tuple(range(len(places))), places, np.zeros_like(places), station, 28e9))
    rows, direct_share = [], 1 / (1 + 10 ** (-scenario.channel.rician_k_db / 10))
    for user, distance in enumerate(DISTANCES_M):
        own = paths.owner == user
        scattered = own & (paths.label != DIRECT_LABEL)
        row = {"drop": seed, "distance_m": distance, "outage": not own.any()}
        row["los"] = paths.gain[own & ~scattered].sum() > direct_share / 2 * paths.gain[own].sum()
        if own.any():
            row |= {"loss_db": -10 * np.log10(paths.gain[own].sum()), "clusters": scattered.sum() // rays}
            row["departure_deg"] = np.degrees(paths.aod_az_rad[scattered][:rays].std())
            row["arrival_deg"] = np.degrees(paths.aoa_az_rad[scattered][:rays].std())
        rows.append(row)
    return rows


def mean_and_error(values: pd.Series, drops: pd.Series) -> tuple[float, float]:
    """Allows for the links of one drop being correlated."""
    mean = values.mean()
    return mean, np.sqrt(((values - mean).groupby(drops).sum() ** 2).sum()) / values.count()


def compare(drops: int) -> pd.DataFrame:
    """Each quantity's value in the `source`, in `mmcell`, and the standard `error` of the latter."""
    scenario = Scenario.load("default")
    links = pd.DataFrame([row for seed in range(drops) for row in drop(scenario, seed)])
    table = {}

    def add(name: str, source: float, values: pd.Series) -> None:
        table[name] = (source, *mean_and_error(values.astype(float), links["drop"]))

    for distance, at in links.groupby("distance_m"):
        outage = max(0.0, 1 - np.exp(5.2 - distance / 30))
        add(f"LOS probability at {distance:g} m", (1 - outage) * np.exp(-distance / 67.1), at.los)
        if outage:
            add(f"Outage probability at {distance:g} m", outage, at.outage)
    linked = links[~links.outage]
    for state, (alpha, beta, sigma) in PATH_LOSS.items():
        own = linked[linked.los == (state == "LOS")]
        law_db = alpha + 10 * beta * np.log10(own.distance_m)
        for distance in (20, 100) if state == "LOS" else (50, 150):
            at = own.distance_m == distance
            add(f"{state} path loss at {distance} m (dB)", law_db[at].mean(), own.loss_db[at])
        variance, error = mean_and_error((own.loss_db - law_db) ** 2, links["drop"])
        table[f"{state} shadowing (dB)"] = sigma, np.sqrt(variance), error / (2 * np.sqrt(variance))
    add("Clusters of a link", 1.8 + np.exp(-1.8), linked.clusters)
    add("Share of links with one cluster", 2.8 * np.exp(-1.8), linked.clusters == 1)
    add("Cluster's rms spread at the base station (°)", 10.2, linked.departure_deg)
    add("Cluster's rms spread at the user (°)", 15.5, linked.arrival_deg)
    return pd.DataFrame.from_dict(table, orient="index", columns=["source", "mmcell", "error"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=5000)
    table = compare(parser.parse_args().drops)
    print("| Quantity | Source | mmcell | Standard error |\n| --- | --- | --- | --- |")
    for name, row in table.iterrows():
        digits = 3 if row.source < 2 else 2
        print(f"| {name} | " + " | ".join(f"{value:.{digits}f}" for value in row) + " |")


if __name__ == "__main__":
    main()
