"""The hexagonal layout tiles the plane, and looks the same from every site."""

import numpy as np
import pytest

from mmcell.channel.hexagons import Hexagons


def test_two_rings_are_the_19_sites_of_the_calibration():
    a, b = (200 * np.array([np.cos(angle), np.sin(angle)]) for angle in np.radians([30, 90]))
    expected = [i * a + j * b for i in range(-2, 3) for j in range(-2, 3) if abs(i + j) <= 2]
    layout = Hexagons(2, 200.0)
    assert sorted((layout.sites_m.round(6) + 0).tolist()) == sorted((np.round(expected, 6) + 0).tolist())
    assert layout.shifts_m[1] == pytest.approx(3 * a + 2 * b)
    assert layout.boresights_deg.tolist() == [30, 150, 270]
    assert layout.sites_m[:7] == pytest.approx(Hexagons(1, 200.0).sites_m)


@pytest.mark.parametrize("rings", [0, 1, 2, 3])
def test_with_wrap_around_every_site_has_the_neighbours_of_the_central_one(rings):
    layout = Hexagons(rings, 150.0, (40.0, -7.0), 11.0)
    sites = range(len(layout.sites_m))
    assert len(sites) == 1 + 3 * rings * (rings + 1)
    places = layout.sites_m + np.array([23.0, 31.0])
    distances = [np.linalg.norm(layout.as_seen_from(site, places) - layout.sites_m[site], axis=1) for site in sites]
    for seen in np.sort(distances, axis=0).T:
        assert seen == pytest.approx(np.sort(distances, axis=0)[:, 0])


def test_drops_are_uniform_over_the_hexagons():
    layout, rng = Hexagons(1, 200.0), np.random.default_rng(1)
    places = np.array([layout.drop(rng) for _ in range(4000)])
    distances = np.linalg.norm(places[:, None] - layout.sites_m, axis=2)
    assert np.bincount(distances.argmin(axis=1)) == pytest.approx(4000 / 7, abs=4 * 22)
    assert np.mean(distances.min(axis=1) ** 2) == pytest.approx(5 / 36 * 200**2, rel=0.03)  # a hexagon's second moment
    assert min(np.hypot(*Hexagons(0, 200.0).drop(rng, 60.0)) for _ in range(200)) >= 60
