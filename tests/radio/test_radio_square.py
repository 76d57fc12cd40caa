"""Cell-free networks: sites and users on a square, and correlated antennas."""

import itertools
import tracemalloc

import numpy as np
import pytest
from radio_tools import decibels, distances, episode, make_radio, matrices, named_radio, read
from scipy import stats

import mcpgym
from mcpgym.radio.scattering import LocalScattering
from mcpgym.scenario import scenario_dict

GRID_M = [(x, y) for x in (50, 150, 250, 350) for y in (50, 150, 250, 350)]


def start(radio, seed=0, steps=1):
    return radio.start(np.random.SeedSequence(seed), steps)


def wrapped_distances(sites_m, points_m, side_m):
    shifts = side_m * np.array(list(itertools.product((-1, 0, 1), repeat=2)))
    return np.min([distances(sites_m + shift, points_m) for shift in shifts], axis=0)


def book_gain_db(ground_m):
    return 20 - 30.5 - 36.7 * np.log10(np.hypot(ground_m, 10)) + 94


@pytest.mark.parametrize(
    ("name", "shape", "pilots", "side_m"),
    [("cell-free", (36, 12, 1, 1), 6, 400), ("cell-free-book", (100, 40, 4, 4), 10, 1000)],
)
def test_the_scenarios_have_the_books_propagation(name, shape, pilots, side_m):
    stream = start(named_radio(name), seed=3)
    block = read(stream)
    assert block.error_covariance.shape[1:] == shape and block.pilot.max() == pilots - 1
    assert stream.data_share == 1 - pilots / 200 and stream.layout.square.side_m == side_m
    ground_m = wrapped_distances(stream.layout.sites_m, block.users_m[0], side_m)
    shadowing_db = decibels(block.amplitude[0]) - book_gain_db(ground_m)
    assert stats.kstest(shadowing_db.ravel(), "norm", (0, 4)).pvalue > 0.01
    assert np.array_equal(block.serving[0], block.amplitude[0].argmax(axis=0))


def test_each_episode_has_uniform_sites_and_users_of_its_own():
    radio = named_radio(network={"sites": 50, "users": 70, "side_m": 300})
    streams = [start(radio, seed) for seed in range(10)]
    sites_m = np.concatenate([stream.layout.sites_m for stream in streams])
    users_m = np.concatenate([stream.next_block().users_m[0] for stream in streams])
    assert radio.draws_layouts and len(np.unique(np.vstack([sites_m, users_m]), axis=0)) == 1200
    for along_m in (*sites_m.T, *users_m.T):
        assert stats.kstest(along_m, "uniform", (0, 300)).pvalue > 0.001
    assert np.array_equal(start(radio, 0).layout.sites_m, streams[0].layout.sites_m)
    assert np.array_equal(named_radio().layout.sites_m, named_radio().layout.sites_m)


def test_neighbours_and_coupling_reach_across_the_border():
    layout = start(named_radio()).layout
    apart_m = wrapped_distances(layout.sites_m, layout.sites_m, 400)
    nearest = apart_m.argsort(axis=1)[:, 1:6]
    assert np.array_equal(layout.nearest_sites(5), nearest)
    assert np.array_equal(layout.coupling[range(36), nearest[:, 0]], layout.coupling.max(axis=1))
    assert set(layout.static_clusters(4)) == {0, 1, 2, 3}


@pytest.mark.parametrize("wraps", [True, False])
def test_users_walk_on_and_stay_on_the_square(wraps):
    radio = named_radio(network={"wrap_around": wraps}, speed_kmh=900, shadowing_db=0)
    stream = start(radio, steps=200)
    block, sites_m = read(stream), stream.layout.sites_m
    assert block.users_m.min() >= 0 and block.users_m.max() <= 400
    moves_m = np.diff(block.users_m, axis=0)
    if wraps:
        assert np.abs(moves_m).max() > 390
        assert np.allclose(np.linalg.norm((moves_m + 200) % 400 - 200, axis=-1), 5)
    else:
        assert not stream.layout.square.wraps
        assert np.linalg.norm(moves_m, axis=-1).max() == pytest.approx(5)
    ground_m = wrapped_distances(sites_m, block.users_m, 400 * wraps)
    assert np.allclose(decibels(block.amplitude), book_gain_db(ground_m))


@pytest.mark.parametrize(("scale", "side_m"), [(1, 400), (10, 4000)])
def test_a_site_list_gets_a_square_that_holds_it(scale, side_m):
    sites_m = scale * np.array(GRID_M) + 7000
    radio = named_radio(network={"sites": sites_m, "users": 300})
    stream = start(radio)
    assert not radio.draws_layouts and stream.layout is radio.layout
    assert np.array_equal(radio.layout.sites_m, sites_m)
    assert radio.layout.square.side_m == pytest.approx(side_m)
    for along_m in stream.next_block().users_m[0].T:
        assert stats.kstest(along_m, "uniform", (7000, side_m)).pvalue > 0.001


def test_sites_can_stand_high_on_the_grid_too():
    radio = make_radio({"height_m": 300}, shadowing_db=0)
    block = episode(radio)
    length_m = np.hypot(distances(radio.layout.sites_m, block.users_m), 300)
    assert np.allclose(decibels(block.amplitude), 11.8 - 37.6 * np.log10(length_m / 500))


@pytest.mark.parametrize("spread_deg", [0, 3, 15, 40])
@pytest.mark.parametrize(("east_m", "north_m"), [(-30.0, 17.0), (2.0, -4.0), (0.0, 0.0)])
def test_correlation_is_the_mean_over_the_angles_of_arrival(spread_deg, east_m, north_m):
    grid = np.linspace(-7, 7, 301)
    density, deviation = stats.norm.pdf(grid) * (grid[1] - grid[0]), np.deg2rad(spread_deg) * grid
    azimuth = np.arctan2(north_m, east_m) + deviation
    elevation = np.arctan2(10, np.hypot(east_m, north_m)) + deviation
    phase = np.pi * np.outer(np.sin(azimuth), np.cos(elevation))
    expected = [density @ np.exp(-1j * k * phase) @ density for k in range(8)]
    found = LocalScattering(8, spread_deg, 10.0).correlation(np.r_[east_m], np.r_[north_m])
    assert np.abs(found[0] - expected).max() < 1e-8


def test_correlation_follows_the_users_on_a_wrapped_grid():
    network = {"rings": 1, "antennas": 3, "wrap_around": True}
    radio = make_radio(network, angular_spread_deg=0, speed_kmh=900)
    block, cells = episode(radio, steps=50), radio.layout.geometry
    copies_m = cells.sites_m[:, None] + cells.shifts_m[:, None, None]
    offsets_m = (block.users_m[:, None, None] - copies_m) @ [1, 1j]
    nearest_m = np.take_along_axis(offsets_m, np.abs(offsets_m).argmin(axis=1)[:, None], 1)[:, 0]
    H = block.H.reshape(51, 7, 3, 21)
    turned = H[:, :, 0] * np.exp(-1j * np.pi * np.sin(np.angle(nearest_m)))
    assert np.abs((H[:, :, 1] - turned) / block.amplitude).max() < 1e-3


@pytest.mark.parametrize("spread_deg", [0, 1, 15])
def test_many_antennas_get_the_cholesky_factor_of_their_matrix(spread_deg):
    network = {"sites": 3, "users": 4, "antennas": 32}
    radio = named_radio(network=network, angular_spread_deg=spread_deg)
    truth, white = start(radio).source.take(2), episode(named_radio(network=network)).H
    L = np.linalg.cholesky(matrices(truth.antenna_correlation))
    expected = np.einsum("tbuij,tbju->tbiu", L, white.reshape(2, 3, 32, 4))
    assert (
        np.abs((truth.H.reshape(2, 3, 32, 4) - expected) / truth.amplitude[:, :, None]).max() < 1e-3
    )
    block = episode(radio)
    options = {"error_covariance": block.error_covariance[0], "antennas": 32}
    assert (mcpgym.cell_free_rates(block.H_known[0], np.inf, **options) > 0).all()


def test_memory_does_not_grow_with_the_episode():
    radio = named_radio("cell-free-book", {"sites": 16, "users": 12}, handover_hysteresis_db=0)

    def peak_bytes(blocks):
        tracemalloc.start()
        stream = start(radio, steps=10**7)
        for _ in range(blocks):
            stream.next_block()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(1)  # loads the kernels
    assert peak_bytes(40) < 1.1 * peak_bytes(3) < 1e7


@pytest.mark.parametrize("name", ["cell-free", "cell-free-book"])
@pytest.mark.parametrize(
    "changes",
    [
        {"network": {"sites": 5, "users": 9, "antennas": 1, "side_m": 90, "height_m": 0}},
        {"network": {"sites": 1, "users": 1, "antennas": 2}},
        {"network": {"sites": GRID_M}},
        {"channel": {"pilots": None}},
        {"channel": {"pilots": 50, "coherence_samples": 51}},
    ],
)
def test_each_number_can_be_changed_and_saved(name, changes, tmp_path):
    scenario = mcpgym.load_scenario(name, **changes)
    scenario.save(tmp_path / "saved.toml")
    assert mcpgym.load_scenario(tmp_path / "saved.toml") == scenario
    block = episode(named_radio(scenario))
    assert np.isfinite(block.H_known).all() and block.H.shape[2] == scenario.network.users


def test_other_scenarios_store_none_of_these_options():
    stored = scenario_dict(mcpgym.Scenario())
    assert stored["network"].keys() == {"rings", "antennas", "wrap_around"}
    assert not stored["channel"].keys() & {"pilots", "coherence_samples", "angular_spread_deg"}


@pytest.mark.parametrize(
    ("name", "network", "channel", "message"),
    [
        ("default", {"sites": 36}, {}, "sites=36 .* needs network.users and network.side_m"),
        ("default", {"users": 5, "side_m": 9}, {}, "users=5 .* needs network.sites"),
        ("cell-free", {"sites": 0}, {}, "network.sites=0 must be"),
        ("cell-free", {"users": 2049}, {}, "2,049 users is above the limit"),
        ("cell-free", {"sites": [(0, 0), (0, 0)]}, {}, "list each position once"),
        ("cell-free", {"rings": 3}, {}, "rings=3 has no effect"),
        ("cell-free", {"radius_m": 50}, {}, "radius_m=50.0 has no effect"),
        ("cell-free", {"users_per_site": 1}, {}, "users_per_site=1 has no effect"),
        ("cell-free-book", {}, {"pilots": None, "fading": False}, "spread_deg=15.0 has no effect"),
        ("cell-free", {"sites": 2, "antennas": 1024}, {}, "pilots=6 .* use fewer antennas"),
    ],
)
def test_bad_options_are_refused(name, network, channel, message):
    with pytest.raises(ValueError, match=message):
        mcpgym.load_scenario(name, network=network, channel=channel)
