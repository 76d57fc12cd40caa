"""Sites, drops, wrap-around and static clusters."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from radio_tools import decibels, distances, episode, make_radio, path_gain_db
from scipy import stats

from mcpgym.radio.geometry import hexagonal_sites, wrap_shifts

SPACING_M = 500 * np.sqrt(3)


@pytest.mark.parametrize(("rings", "n_sites"), [(0, 1), (1, 7), (2, 19), (4, 61), (8, 217)])
def test_sites_are_the_points_of_a_hexagonal_lattice(rings, n_sites):
    span = range(-rings, rings + 1)
    lattice = [(i + j / 2, j * np.sqrt(3) / 2) for i in span for j in span if abs(i + j) <= rings]
    sites_m = make_radio({"rings": rings}).layout.sites_m
    assert len(sites_m) == len(lattice) == n_sites
    assert distances(sites_m, SPACING_M * np.array(lattice)).min(axis=0).max() < 1e-6


@pytest.mark.parametrize(("antennas", "users_per_site"), [(1, None), (2, None), (4, 1), (1, 3)])
def test_each_site_serves_its_share_of_the_users_it_hears_best(antennas, users_per_site):
    radio = make_radio({"antennas": antennas, "users_per_site": users_per_site}, fading=False)
    for seed in range(10):
        drop = episode(radio, seed)
        assert drop.H.shape[1:] == (19 * antennas, 19 * (users_per_site or antennas))
        assert (np.bincount(drop.serving[0]) == (users_per_site or antennas)).all()
        assert (np.abs(drop.H[0]).argmax(axis=0) // antennas == drop.serving[0]).all()
        assert distances(radio.layout.sites_m, drop.users_m[0]).min() >= 35


def test_users_are_uniform_in_their_hexagon():
    radio = make_radio({"rings": 1, "users_per_site": 200}, shadowing_db=0)
    drops = [episode(radio, seed) for seed in range(4)]
    x, y = np.vstack([one.users_m[0] - radio.layout.sites_m[one.serving[0]] for one in drops]).T
    rng = np.random.default_rng(0)
    rx, ry = rng.uniform(-500, 500, (2, 40_000))
    inside = (abs(rx) <= SPACING_M / 2) & (abs(ry) <= 500 - abs(rx) / np.sqrt(3))
    inside &= np.hypot(rx, ry) >= 35
    assert (abs(y) <= 500 - abs(x) / np.sqrt(3)).all()
    for measure in (np.hypot, np.arctan2):
        assert stats.ks_2samp(measure(x, y), measure(rx, ry)[inside]).pvalue > 0.01


def test_drops_match_redrawing_one_user_at_a_time():
    radio = make_radio({"rings": 1, "users_per_site": 20}, fading=False)
    ours = np.hstack([decibels(episode(radio, seed).H[0, 0, :20]) for seed in range(100)])
    rng = np.random.default_rng(1)
    points = rng.uniform(-1400, 1400, (30_000, 2))
    x, y = np.abs(points - radio.layout.sites_m[:, None]).transpose(2, 0, 1)
    covered = ((x <= SPACING_M / 2) & (y <= 500 - x / np.sqrt(3))).any(axis=0)
    gains = path_gain_db(np.hypot(x, y)) + 8 * rng.standard_normal(x.shape)
    kept = covered & (np.hypot(x, y).min(axis=0) >= 35) & (gains.argmax(axis=0) == 0)
    assert stats.ks_2samp(ours, gains[0, kept]).pvalue > 0.01


def test_overlapping_discs_are_not_crowded():
    radio = make_radio(
        {"sites": [(-100, 0), (100, 0)], "radius_m": 400, "users_per_site": 1000}, shadowing_db=0
    )
    points = np.random.default_rng(0).uniform(-500, 500, (30_000, 2))
    nearest = distances(radio.layout.sites_m, points).min(axis=0)
    uniform = points[(nearest >= 35) & (nearest <= 400)]
    assert stats.ks_2samp(episode(radio).users_m[0, :, 0], uniform[:, 0]).pvalue > 0.01


@pytest.mark.parametrize("rings", [1, 2, 4])
def test_a_grid_given_as_a_list_gets_its_own_radius(rings):
    radio = make_radio({"sites": hexagonal_sites(rings, 320.0)})
    assert radio.layout.geometry.radius_m == pytest.approx(320.0)


def test_snr_is_at_the_cell_edge_unless_a_distance_is_named():
    sites = np.random.default_rng(0).uniform(0, 100, (12, 2))
    small, shifted = (episode(make_radio({"sites": s})).H[0] for s in (sites, 2 * sites + 5e5))
    np.testing.assert_allclose(small, shifted, rtol=1e-6)
    network = {"sites": 10 * sites, "min_distance_m": 35}
    radio = make_radio(network, snr_distance_m=500, shadowing_db=0, fading=False)
    drop = episode(radio)
    expected = path_gain_db(distances(radio.layout.sites_m, drop.users_m))
    np.testing.assert_allclose(decibels(drop.H), expected, atol=1e-9)


def test_a_site_that_is_never_the_strongest_still_gets_its_users():
    hemmed_in = hexagonal_sites(1, 2.0)
    radio = make_radio({"sites": hemmed_in, "radius_m": 500, "antennas": 2}, shadowing_db=0)
    drop = episode(radio)
    assert (np.bincount(drop.serving[0]) == 2).all()
    to_sites = distances(radio.layout.sites_m, drop.users_m[0])
    assert (to_sites.argmin(axis=0) == drop.serving[0])[2:].all()
    assert (to_sites[0, :2] <= 500).all()


coordinate = st.builds(lambda a, b: a * 10.0**b, st.integers(-9, 9), st.integers(0, 5))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(coordinate, coordinate), min_size=1, max_size=12, unique=True),
    st.sampled_from([0.0, 8.0]),
)
def test_drops_finish_on_any_layout(sites, shadowing_db):
    radio = make_radio({"sites": sites}, shadowing_db=shadowing_db)
    drop = episode(radio, steps=3)
    assert np.isfinite(drop.H).all()
    assert (drop.serving == np.arange(len(sites))).all()
    nearest = distances(radio.layout.sites_m, drop.users_m[0]).min(axis=0)
    assert (nearest <= radio.layout.geometry.radius_m * (1 + 1e-9)).all()


def test_central_melbourne_has_strongest_gain_association(shared_data):
    sites = {"path": shared_data / "eua_melbourne_sites.csv", "nearest": 19}
    radio = make_radio({"sites": sites}, fading=False)
    assert 30 < radio.layout.geometry.radius_m < 150
    for seed in range(30):
        assert (np.abs(episode(radio, seed).H[0]).argmax(axis=0) == np.arange(19)).all()


@pytest.mark.parametrize("rings", [1, 2, 3])
def test_with_wrap_around_every_site_has_the_central_ones_neighbourhood(rings):
    geometry = make_radio({"rings": rings, "wrap_around": True}).layout.geometry
    around = np.sort(np.sqrt(geometry.squared_distances(geometry.sites_m)), axis=1)
    central = np.sort(np.linalg.norm(geometry.sites_m, axis=1))
    np.testing.assert_allclose(around, np.broadcast_to(central, around.shape), atol=1e-6)


def test_wrapped_users_see_the_nearest_of_all_copies_and_stay_inside():
    options = {"shadowing_db": 0, "fading": False, "speed_kmh": 360, "interval_ms": 200}
    radio = make_radio({"wrap_around": True}, **options)
    walk = episode(radio, steps=300)
    first, second = wrap_shifts(2, 500.0)[1:3]
    copies = [i * first + j * second for i, j in itertools.product(range(-2, 3), repeat=2)]
    nearest = np.min(
        [distances(radio.layout.sites_m + copy, walk.users_m) for copy in copies], axis=0
    )
    np.testing.assert_allclose(decibels(walk.H), path_gain_db(nearest), atol=1e-8)
    assert distances(radio.layout.sites_m, walk.users_m).min(axis=1).max() <= 500 + 20
    assert (np.linalg.norm(np.diff(walk.users_m, axis=0), axis=2) > 1000).any(axis=0).all()


def test_wrap_around_gives_border_sites_the_interference_of_the_centre():
    def border_minus_centre_db(wrap_around):
        radio = make_radio({"wrap_around": wrap_around}, fading=False)
        power = np.array([np.abs(episode(radio, seed).H[0]) ** 2 for seed in range(200)])
        interference = 10 * np.log10((power * (1 - np.eye(19))).sum(axis=2))
        return interference[:, 7:].mean() - interference[:, 0].mean()

    assert abs(border_minus_centre_db(True)) < 1 < 2 < -border_minus_centre_db(False)


def test_static_clusters_of_19_cells_are_the_centre_and_six_wedges():
    radio = make_radio()
    clusters = radio.layout.static_clusters()
    assert np.bincount(clusters).tolist() == [1, 3, 3, 3, 3, 3, 3]
    together = (clusters[:, None] == clusters) & ~np.eye(19, dtype=bool)
    np.testing.assert_allclose(
        distances(radio.layout.sites_m, radio.layout.sites_m)[together], SPACING_M
    )


@pytest.mark.parametrize("n_clusters", [None, 1, 2, 9, 60, 61])
def test_other_static_clusters_are_balanced_and_compact(n_clusters):
    radio = make_radio({"rings": 4})
    clusters = radio.layout.static_clusters(n_clusters)
    sizes = np.bincount(clusters)
    assert len(sizes) == (n_clusters or 22)
    assert np.ptp(sizes) <= 1
    assert list(dict.fromkeys(clusters)) == list(range(len(sizes)))
    within = distances(radio.layout.sites_m, radio.layout.sites_m)[clusters[:, None] == clusters]
    assert within.max() <= 1.5 * np.sqrt(sizes.max()) * SPACING_M


def test_static_clusters_find_groups_that_stand_apart():
    rng = np.random.default_rng(0)
    groups = rng.permutation(np.arange(4).repeat(3))
    sites = 5000 * rng.normal(size=(4, 2))[groups] + 50 * rng.normal(size=(12, 2))
    clusters = make_radio({"sites": sites}).layout.static_clusters(4)
    assert ((clusters[:, None] == clusters) == (groups[:, None] == groups)).all()
