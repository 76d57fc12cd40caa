import pickle
import re

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import colors
from PIL import Image

import mcpgym
from mcpgym.cli import main
from mcpgym.envs import make_env
from mcpgym.rendering import style
from mcpgym.rendering.bits import strongest_links

SITES, LINKS = "MCPSites-v0", "MCPLinks-v0"
SHAPES = {SITES: (512, 880, 3), LINKS: (512, 1216, 3)}
SMALL = {"network": {"rings": 1}}
CELL_PIXELS = 9_000  # about, in the map of seven sites
both_tasks = pytest.mark.parametrize("task", SHAPES)
# Four sites without positions, of which sites 1 and 2 serve nobody.
TRACE = mcpgym.ChannelTrace(np.random.default_rng(0).normal(size=(9, 4, 3)), serving=[3, 0, 3])
# Each sender can carry one stream a step and hold two.
TIGHT = {"capacity_per_site": 1, "capacity_sigma": 0, "buffer_per_site": 2}


def stepped(task, mode, values=None, steps=3, **overrides):
    """An env after some steps with these bits or λ, or else with random actions."""
    env = make_env(env=task, render_mode=mode, **overrides)
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(steps):
        action = env.action_space.sample() if values is None else env.encode_action(values)
        info = env.step(action)[-1]
    return env, info


def from_centre(bits):
    """On seven sites, the six outer ones listen to site 0 at these bits."""
    return np.where(make_env(env=LINKS, **SMALL).candidates == 0, bits, 0)


def pixels_of(picture, colour):
    """The rows and columns of the pixels that have this colour."""
    wanted = 255 * np.array(colors.to_rgb(colour))
    return np.nonzero((np.abs(picture - wanted) <= 1).all(axis=2))


def cells_of_colour(picture, colour):
    """How many of seven cells have this fill, and the column of their centre."""
    columns = pixels_of(picture[40:380, 60:405], colour)[1]
    return round(len(columns) / CELL_PIXELS), 60 + (columns.mean() if len(columns) else 0)


def test_a_cell_shows_its_senders_queue():
    def picture(steps, **backhaul):
        options = SMALL | {"backhaul": TIGHT | backhaul}
        return stepped(LINKS, "rgb_array", from_centre(2), steps, **options)[0].render()

    empty, full = style.BACKLOG_SHADES
    # Site 0 sends 1.5 streams a step, so it fills its buffer in four steps.
    filled, overflowing = picture(4), picture(5)
    assert cells_of_colour(filled, empty)[0] == cells_of_colour(overflowing, empty)[0] == 6
    assert cells_of_colour(filled, full) == (1, pytest.approx(234, abs=5))
    assert cells_of_colour(filled, style.OVERFLOW_COLOUR)[0] == 0
    assert cells_of_colour(overflowing, style.OVERFLOW_COLOUR) == (1, pytest.approx(234, abs=5))
    shared = picture(1, topology="shared", capacity_per_site=0, buffer_per_site=0)
    assert cells_of_colour(shared, style.OVERFLOW_COLOUR)[0] == 7


@pytest.mark.parametrize(
    ("bits", "colour"), [(4, style.BITS_SHADES[0]), (np.inf, style.BITS_SHADES[-1])]
)
def test_the_table_has_a_column_for_the_sender_in_the_colour_of_its_bits(bits, colour):
    options = SMALL | {"backhaul": {"bits": (0, 4, np.inf)}}
    picture = stepped(LINKS, "rgb_array", from_centre(bits), **options)[0].render()
    rows, columns = pixels_of(picture[70:314, 579:820], colour)
    side = 243 / 7
    assert len(rows) == pytest.approx(6 * side**2, rel=0.1)
    assert columns.max() < side < rows.min() + 1


def test_a_cell_shows_its_sites_lam():
    lams = [np.inf, 0, *[np.inf] * 5]  # site 1 is the rightmost
    picture = stepped(SITES, "rgb_array", lams, **SMALL)[0].render()
    assert cells_of_colour(picture, style.LAM_SHADES[0]) == (1, pytest.approx(345, abs=8))
    assert cells_of_colour(picture, style.LAM_SHADES[1])[0] == 6


def test_the_text_states_each_senders_links_and_queue():
    env, info = stepped(LINKS, "ansi", from_centre(2), 5, backhaul=TIGHT, **SMALL)
    lines = env.render().splitlines()
    assert lines[0].startswith(f"step 5/200  6 links  sum rate {info['sum_rate']:.1f}")
    assert lines[2] == "   0   1.5      1.0     2.0 [##########]!  1:2 2:2 3:2 4:2 5:2 6:2"
    assert lines[3] == "   1   0.0      1.0     0.0 [          ]   none"
    assert lines[-1].startswith("overflow      0.5 streams")
    assert not re.search("lam|N_C|cluster", env.render())


def test_the_text_states_each_lam_that_had_an_effect():
    env, info = stepped(SITES, "ansi", [0, 1, 1, np.inf], channel={"trace": TRACE})
    lines = env.render().splitlines()
    assert lines[0].startswith(f"step 3/9  3 links  sum rate {info['sum_rate']:.1f}")
    assert lines[1:3] == ["lam       0:0 3:inf", "links     1->0 2->0 3->0"]
    assert "of 40 streams, for all sites" in lines[3]
    assert not re.search("N_C|cluster", env.render())


def test_a_step_with_an_equalizer_of_ones_own_shows_no_lam():
    picture, text = (stepped(SITES, mode, 0, **SMALL)[0] for mode in ("rgb_array", "ansi"))
    for env in (picture, text):
        env.step(env.solution)
    assert cells_of_colour(picture.render(), style.LAM_SHADES[0])[0] == 0
    assert "lam       none" in text.render()


@both_tasks
@pytest.mark.parametrize(
    "overrides",
    [
        {"network": {"rings": 0}},
        {"channel": {"trace": TRACE}, "backhaul": {"buffer_per_site": 0}},
        SMALL | {"backhaul": {"capacity_per_site": np.inf}},
        SMALL | {"backhaul": {"capacity_per_site": 0, "buffer_per_site": np.inf}},
    ],
)
@pytest.mark.filterwarnings("error")
def test_unusual_networks_and_queues_render(task, overrides):
    picture = stepped(task, "rgb_array", **overrides)[0].render()
    assert (picture.shape, picture.dtype) == (SHAPES[task], np.uint8)
    text = stepped(task, "ansi", **overrides)[0].render()
    assert text.isascii() and "nan" not in text


@pytest.mark.parametrize(
    ("task", "own"), [(SITES, {}), (LINKS, {"bits": (0, 1, 3, 5, 7, np.inf), "topology": "shared"})]
)
def test_a_frame_follows_the_episodes_options_and_nothing_drawn_before(task, own):
    backhaul = {"buffer_per_site": 1} | own
    used, _ = stepped(task, "rgb_array", steps=9, **SMALL)
    used.render()
    fresh = make_env(env=task, render_mode="rgb_array", backhaul=backhaul, **SMALL)
    used.reset(seed=1, options={"backhaul": backhaul})
    fresh.reset(seed=1)
    np.testing.assert_array_equal(used.render(), fresh.render())
    for env in (used, fresh):
        env.step(np.ones(env.action_space.shape, int))
    np.testing.assert_array_equal(used.render(), pickle.loads(pickle.dumps(fresh)).render())


@both_tasks
@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_batches_and_agents_show_what_the_single_env_shows(task, mode):
    single = gym.make(task, render_mode=mode, **SMALL)
    batch = gym.make_vec(task, 2, render_mode=mode, **SMALL)
    agents = mcpgym.parallel_env(task, render_mode=mode, **SMALL)
    for env, seed in ((single, 1), (batch, 0), (agents, 1)):
        env.reset(seed=seed)
    action = np.full(single.action_space.shape, 4)
    single.step(action)
    batch.step([0 * action, action])
    rows = action if task == SITES else action.reshape(7, 6)
    agents.step(dict(zip(agents.agents, rows, strict=True)))
    other, same = batch.render()
    assert np.array_equal(same, single.render()) and np.array_equal(same, agents.render())
    assert not np.array_equal(other, same)


def test_a_crowded_map_keeps_the_links_with_the_most_bits_of_each_receiver():
    bits = np.array([[2, 8, 0, 8], [0, 0, 0, 0], [4, 0, 0, 0], [2, 2, np.inf, 2]])

    def kept(most):
        return [np.flatnonzero(row).tolist() for row in strongest_links(bits, most)]

    assert kept(8) == [[0, 1, 3], [], [0], [0, 1, 2, 3]]
    assert kept(6) == [[1, 3], [], [0], [0, 2]]
    assert kept(1) == [[1], [], [0], [2]]


@both_tasks
def test_the_gif_keeps_the_colours_of_the_picture(task, tmp_path):
    path = tmp_path / "episode.gif"
    command = ["render", "--env", task, "--policy", "random", "--steps", "1", "--out", str(path)]
    result = CliRunner().invoke(main, [*command, "--set", "network.rings=1"])
    assert "1 frame," in result.stdout, result.output
    with Image.open(path) as gif:
        picture = np.asarray(gif.convert("RGB"))
    assert picture.shape == SHAPES[task]
    for colour in style.LAM_SHADES if task == SITES else style.BITS_SHADES:
        assert len(pixels_of(picture, colour)[0])
