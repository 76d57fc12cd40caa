import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.path import Path
from matplotlib.quiver import Quiver

from mcpgym import count_links
from mcpgym.rendering import style
from mcpgym.rendering.cells import cells_of
from mcpgym.rendering.frame import links_between
from mcpgym.scenario import Channel, Network, Radio
from mcpgym.tasks.backhaul.cluster_numbers import number_clusters
from mcpgym.tasks.backhaul.picture import caption

HEXAGONS = Radio(Network(), Channel()).layout.sites_m


def area(outline):
    x, y = outline.T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def test_a_hexagonal_grid_gets_whole_hexagons():
    cells = cells_of(HEXAGONS)
    assert [len(outline) for outline in cells.outlines] == [6] * 19
    np.testing.assert_allclose([area(o) for o in cells.outlines], 1.5 * 3**0.5 * 500**2, rtol=1e-6)
    own, other = cells.edge_sites.T
    assert np.count_nonzero(own == other) == 30


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.tuples(st.integers(-4, 4), st.integers(-4, 4)), min_size=1, max_size=12))
def test_any_layout_gets_cells_of_nearest_points(grid_points):
    """Points of a small grid are often on one line, on one circle or in one place."""
    cells = cells_of(250.0 * np.array(grid_points))
    for b, outline in enumerate(cells.outlines):
        assert Path(outline).contains_point(cells.sites[b])
        distances = np.linalg.norm(outline[:, None] - cells.sites, axis=2)
        np.testing.assert_allclose(distances[:, b], distances.min(axis=1), rtol=1e-4)


def test_an_arrow_runs_from_the_sender_to_the_serving_site():
    W = np.zeros((2, 38))
    W[0, 2 * 9 + 1] = W[0, 2 * 5] = W[1, 2 * 5] = 1
    clusters = np.arange(19)
    clusters[5] = 4
    _, ax = style.new_figure()
    style.draw_links(ax, cells_of(HEXAGONS), links_between(W, np.array([4, 4]), clusters, 2))
    (arrows,) = ax.findobj(Quiver)
    ends = np.array([arrows.XY[0], arrows.XY[0] + (arrows.U[0], arrows.V[0])])
    assert arrows.N == 1
    assert np.linalg.norm(ends[:, None] - HEXAGONS, axis=2).argmin(axis=1).tolist() == [9, 4]


@pytest.mark.parametrize("antennas", [1, 2])
def test_there_are_as_many_arrows_as_links_are_paid_for(antennas):
    rng = np.random.default_rng(antennas)
    W = rng.random((25, 19 * antennas)) < 0.1
    layout = {"serving": rng.integers(19, size=25), "clusters": rng.integers(6, size=19)}
    _, ax = style.new_figure()
    style.draw_links(ax, cells_of(HEXAGONS), links_between(W, antennas=antennas, **layout))
    assert ax.findobj(Quiver)[0].N == count_links(W + 0j, antennas=antennas, **layout)[0] > 0


def test_cells_share_a_colour_exactly_when_they_share_a_cluster():
    clusters = np.append(np.repeat(np.arange(8), 2), [0, 0, 0])
    _, ax = style.new_figure()
    style.draw_clusters(ax, cells_of(HEXAGONS), clusters)
    fills = ax.collections[0].get_facecolor()
    same_colour = (fills[:, None] == fills).all(axis=2)
    np.testing.assert_array_equal(same_colour, clusters[:, None] == clusters)


def numbers_on_the_map(clusters, links, users_m):
    """Each number's text, the site of its cell, and its place."""
    _, ax = style.new_figure()
    number_clusters(ax, cells_of(HEXAGONS), clusters, links, users_m)
    places = [np.array(text.get_position()) for text in ax.texts]
    sites = [np.linalg.norm(HEXAGONS - place, axis=1).argmin() for place in places]
    return list(zip([text.get_text() for text in ax.texts], sites, places, strict=True))


def test_each_piece_of_a_cluster_has_one_number_if_there_are_several_clusters():
    clusters, no_links = np.arange(19), np.zeros((0, 2), int)
    clusters[[0, 1, 2]] = 0
    assert numbers_on_the_map(clusters, no_links, HEXAGONS) == []
    clusters[[7, 13]] = 7  # on opposite rims
    found = sorted(
        (text, site) for text, site, _ in numbers_on_the_map(clusters, no_links, HEXAGONS)
    )
    assert found[0][0] == "1" and found[0][1] in (0, 1, 2)
    assert found[1:] == [("2", 7), ("2", 13)]


@pytest.mark.parametrize("seed", range(5))
def test_numbers_keep_clear_of_arrows_and_users(seed):
    rng = np.random.default_rng(seed)
    links = np.array([rng.choice(19, 2, replace=False) for _ in range(20)])
    users_m = HEXAGONS + rng.uniform(-300, 300, (19, 2))
    on_arrows = np.linspace(*HEXAGONS[links.T], 200).reshape(-1, 2)
    found = numbers_on_the_map(Radio(Network(), Channel()).layout.static_clusters(), links, users_m)
    assert len(found) == 6
    for *_, place in found:  # a digit reaches about 100 m from its centre
        assert np.linalg.norm(np.vstack([on_arrows, users_m]) - place, axis=1).min() > 130


@pytest.mark.parametrize(
    ("clusters", "n_links", "words"),
    [
        ([0, 1, 2], 0, "No site shares its samples"),
        ([0, 1, 2], 1, "The sites share samples over 1 link"),
        ([0, 0, 0], 0, "All 3 sites share their samples in one cluster"),
        ([0, 1, 0, 2, 2], 3, "4 of 5 sites share their samples in 2 clusters, plus 3 links"),
    ],
)
def test_the_caption_says_who_cooperates(clusters, n_links, words):
    assert caption(np.array(clusters), n_links) == words


def test_users_beyond_the_cells_stay_on_the_map():
    limits = style.map_limits(cells_of(HEXAGONS), np.array([[3000.0, 0], [0, -4000]]))
    assert limits["xlim"][1] > 3000
    assert limits["ylim"][0] < -4000


def test_a_figure_is_saved_in_the_format_of_its_suffix(tmp_path):
    figure, _ = style.new_figure()
    style.save_figure(figure, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
