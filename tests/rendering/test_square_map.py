import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.path import Path
from matplotlib.quiver import Quiver

from mcpgym.envs import make_env
from mcpgym.radio.square import Square
from mcpgym.rendering import style
from mcpgym.rendering.cells import cells_of

SITES = np.array([[10.0, 50], [90, 50], [50, 50]])


def on_square(sites_m, wraps):
    return cells_of(sites_m, Square(sites_m, np.zeros(2), 100.0, wraps, 1.0))


@pytest.mark.parametrize("wraps", [True, False])
@pytest.mark.parametrize("count", [1, 2, 30])
def test_each_point_of_the_square_lies_in_the_cell_of_its_nearest_site_alone(count, wraps):
    rng = np.random.default_rng(count)
    cells, points = on_square(100 * rng.random((count, 2)), wraps), 100 * rng.random((500, 2))
    outlines, sites = cells.copies(cells.outlines)
    inside = np.array([Path(outline).contains_points(points) for outline in outlines])
    assert (inside.sum(axis=0) == 1).all()
    nearest = cells.square.squared_distances(points).argmin(axis=0)
    assert np.array_equal(np.array(sites)[inside.argmax(axis=0)], nearest)


@pytest.mark.parametrize(
    ("wraps", "arrows", "lines"),
    [(True, [[10, -10], [110, 90]], [[95, 110], [-5, 10]]), (False, [[10, 90]], [[95, 10]])],
)
def test_lines_take_the_short_way_and_show_on_both_sides_of_the_border(wraps, arrows, lines):
    cells, (_, ax) = on_square(SITES, wraps), style.new_figure()
    style.draw_links(ax, cells, np.array([[0, 1]]))
    style.join_to_masters(ax, cells, np.array([[95.0, 50]]), np.array([0]))
    (drawn,), (joins,) = ax.findobj(Quiver), ax.findobj(LineCollection)
    np.testing.assert_allclose(np.column_stack([drawn.X, drawn.X + drawn.U]), arrows, atol=6)
    np.testing.assert_allclose(np.array(joins.get_segments())[..., 0], lines)


@pytest.mark.parametrize("task", ["MCPBackhaul-v0", "MCPSites-v0", "MCPLinks-v0", "MCPCellFree-v0"])
def test_a_picture_shows_the_sites_of_its_own_episode(task):
    def picture(env, seed):
        env.reset(seed=seed)
        env.action_space.seed(0)
        env.step(env.action_space.sample())
        return env.render()

    options = {"scenario": "cell-free", "network": {"sites": 9, "users": 4}}
    used, fresh = (make_env(env=task, render_mode="rgb_array", **options) for _ in range(2))
    first, second = picture(used, 0), picture(used, 1)
    assert np.array_equal(second, picture(fresh, 1)) and not np.array_equal(first, second)
