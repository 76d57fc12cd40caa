import copy
import pickle

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import colors, pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from mcpgym.cli import main
from mcpgym.env import MCPBackhaulEnv
from mcpgym.envs import make_env
from mcpgym.rendering import style
from mcpgym.traces.trace import ChannelTrace

matplotlib.use("agg")


def stepped(mode, lam=1.0, n_clusters=3, steps=3, **overrides):
    env = MCPBackhaulEnv(render_mode=mode, **overrides)
    env.reset(seed=0)
    for _ in range(steps):
        info = env.step(env.encode_action(lam, n_clusters))[-1]
    return env, info


def share(picture, colour):
    return (picture == np.round(255 * np.array(colors.to_rgb(colour)))).all(axis=2).mean()


def test_the_picture_shows_the_clusters_and_needs_no_window():
    one, none = (stepped("rgb_array", np.inf, n)[0].render() for n in (1, 19))
    assert (one.shape, one.dtype) == ((448, 880, 3), np.uint8)
    assert share(one, style.CLUSTER_COLOURS[0]) > 0.1 > share(one, style.LONE_SITE_COLOUR)
    assert share(none, style.LONE_SITE_COLOUR) > 0.1 > share(none, style.CLUSTER_COLOURS[0])
    assert not pyplot.get_fignums()


def test_a_frame_depends_on_nothing_drawn_before_it():
    used, _ = stepped("rgb_array", lam=0.0, n_clusters=19, steps=8)
    earlier = used.render()
    kept = earlier.copy()
    used.reset(seed=0)
    assert not np.array_equal(used.render(), kept)
    for _ in range(3):
        used.step(used.encode_action(1.0, 3))
    np.testing.assert_array_equal(used.render(), stepped("rgb_array")[0].render())
    np.testing.assert_array_equal(earlier, kept)


def test_an_env_that_has_rendered_can_be_copied_and_closed():
    env, _ = stepped("rgb_array")
    picture = env.render()
    twin = pickle.loads(pickle.dumps(copy.deepcopy(env)))
    env.close()
    np.testing.assert_array_equal(twin.render(), picture)


TRACE = ChannelTrace(np.random.default_rng(0).normal(size=(9, 8, 5, 2)) @ [1, 1j], antennas=2)


@pytest.mark.parametrize(
    "overrides",
    [
        {"network": {"rings": 0}},
        {"network": {"rings": 1, "antennas": 2}, "backhaul": {"capacity_per_site": np.inf}},
        {"channel": {"trace": TRACE}},
    ],
)
def test_unusual_networks_render(overrides):
    env, _ = stepped("rgb_array", n_clusters=1, **overrides)
    assert share(env.render(), "white") < 0.9
    assert stepped("ansi", n_clusters=1, **overrides)[0].render().isascii()


def test_the_text_states_the_step():
    env, info = stepped("ansi", lam=30.0, n_clusters=12)
    text = env.render()
    assert text.startswith("step 3/200  lam = 30  N_C = 12")
    assert f"sum rate {info['sum_rate']:.1f}" in text
    assert text.count("{") == 12
    assert text.count("->") == info["inter_links"] > 0
    assert f"{info['capacity']:.1f} streams" in text
    env.step(env.encode_action(0, 19))
    assert f"and {19 * 18 - 40} more" in " ".join(env.render().split())
    env.reset(seed=0)
    assert env.render() == "step 0/200\n"


def test_human_mode_without_a_display_says_so_once():
    with pytest.warns(UserWarning, match="cannot open a window") as caught:
        env, _ = stepped("human")
    assert len(caught) == 1
    env.close()
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("task", ["MCPSites-v0", "MCPLinks-v0"])
@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_human_mode_shows_the_picture_of_each_task(task, monkeypatch):
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "headless")
    shown, drawn = (make_env(env=task, render_mode=mode) for mode in ("human", "rgb_array"))
    for env in (shown, drawn):
        env.reset(seed=0)
        env.step(np.ones(env.action_space.shape, int))
    np.testing.assert_array_equal(pyplot.gcf().axes[0].images[0].get_array(), drawn.render())
    shown.close()


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_human_mode_shows_each_step_until_its_window_is_closed(monkeypatch):
    monkeypatch.setattr(FigureCanvasAgg, "required_interactive_framework", "headless")
    env, _ = stepped("human", steps=2)
    (image,) = pyplot.gcf().axes[0].images
    np.testing.assert_array_equal(image.get_array(), stepped("rgb_array", steps=2)[0].render())
    pyplot.close("all")
    env.step(env.encode_action(1.0, 3))
    assert not pyplot.get_fignums()


def test_the_gif_holds_the_episode_and_is_not_overwritten(tmp_path):
    path = tmp_path / "new" / "episode.gif"
    command = ["render", "--policy", "fixed:lam=1,n_clusters=3", "--out", str(path)]
    command += ["--set", "episode_steps=5", "--every", "2", "--fps", "4", "--seed", "0"]
    result = CliRunner().invoke(main, command)
    assert "3 frames" in result.stdout, result.output
    with Image.open(path) as gif:
        assert (gif.n_frames, gif.info["duration"]) == (3, 250)
        gif.seek(2)
        last = np.asarray(gif.convert("RGB"), dtype=float)
    assert np.abs(last - stepped("rgb_array", steps=5, episode_steps=5)[0].render()).mean() < 1.5

    before = path.read_bytes()
    assert "--force" in CliRunner().invoke(main, command).stderr
    assert path.read_bytes() == before
    assert "1 frame," in CliRunner().invoke(main, [*command, "--steps", "1", "--force"]).stdout


def filled_share_of_the_time_axis(picture):
    chart = picture[90:242, 572:858]
    columns = (chart == np.round(255 * np.array(colors.to_rgb(style.CAPACITY_COLOUR)))).all(axis=2)
    return np.flatnonzero(columns.sum(axis=0) > 3).max() / chart.shape[1]


def test_a_png_holds_the_last_step_and_its_time_axis_ends_there(tmp_path):
    path = tmp_path / "frame.png"
    command = ["render", "--policy", "fixed:lam=1,n_clusters=3", "--steps", "3", "--out", str(path)]
    assert "1 frame," in CliRunner().invoke(main, command).stdout
    with Image.open(path) as png:
        assert png.format == "PNG"
        picture = np.asarray(png)
    np.testing.assert_array_equal(picture[:, :500], stepped("rgb_array")[0].render()[:, :500])
    assert filled_share_of_the_time_axis(picture) > 0.98
    assert "--force" in CliRunner().invoke(main, command).stderr


@pytest.mark.parametrize(("limit", "end"), [(12, 15), (40, 40)])
def test_the_time_axis_fits_an_episode_that_a_wrapper_ends(limit, end):
    env = gym.make("MCPBackhaul-v0", render_mode="rgb_array", max_episode_steps=limit)
    env.reset(seed=0)
    while not env.step(env.unwrapped.encode_action(np.inf, 19))[3]:
        pass
    assert filled_share_of_the_time_axis(env.render()) == pytest.approx(limit / end, abs=0.02)


def test_a_load_that_equals_the_capacity_does_not_hide_it():
    backhaul = {"capacity_per_site": 18, "capacity_sigma": 0}  # that of full cooperation
    env, info = stepped("rgb_array", 0.0, 19, steps=10, backhaul=backhaul)
    assert info["load"] == pytest.approx(info["capacity"])
    column = env.render()[92:238, 700].astype(int)
    assert column.sum(axis=1).min() < 0.7 * 255 * sum(colors.to_rgb(style.BLUE))


def test_users_are_joined_to_their_sites_on_the_grid():
    assert share(stepped("rgb_array", steps=1)[0].render()[:390], style.USER_COLOUR) > 5e-4
