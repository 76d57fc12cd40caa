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
from mcpgym.tasks.cell_free import picture as boxes

TASK, SHAPE = "MCPCellFree-v0", (640, 1280, 3)
SMALL = {"network": {"sites": 4, "users": 3}, "backhaul": {"capacity_sigma": 0}}
POWERS = [1, 0.01, 0]
TRACE = mcpgym.ChannelTrace(np.random.default_rng(0).normal(size=(9, 4, 3)), serving=[3, 0, 3])


def stepped(mode, steps=3, power=POWERS, **options):
    env = make_env(env=TASK, render_mode=mode, **options)
    _, info = env.reset(seed=0)
    for _ in range(steps):
        info = env.step(env.encode_action(power, 6))[-1]
    return env, info


def has_colour(picture, colour):
    return (np.abs(picture - 255 * np.array(colors.to_rgb(colour))) <= 1).all(axis=2)


def inside(picture, box):
    left, bottom, width, height = np.multiply(box, SHAPE[1::-1] * 2).round().astype(int)
    return picture[SHAPE[0] - bottom - height : SHAPE[0] - bottom, left : left + width]


def lengths(marked, count):
    """The share of the width that each of `count` lying bars takes."""
    return [rows.mean(axis=1).max() for rows in np.array_split(marked, count)]


def test_the_bars_measure_powers_averages_and_what_was_sent_and_cut():
    env, info = stepped("rgb_array", **SMALL)
    picture, demand = env.render(), info["sender_demand"]
    powers = has_colour(inside(picture, boxes._POWERS), style.GREY)
    np.testing.assert_allclose(lengths(powers, 3), [1, 0.5, 0], atol=0.02)

    assert 1 < env.average_rates.max() <= 2  # so the axis ends at 2
    averages = has_colour(inside(picture, boxes._AVERAGES), style.USER_COLOUR)
    np.testing.assert_allclose(lengths(averages, 3), env.average_rates / 2, atol=0.02)

    assert demand.max() == 1.5  # of which a sender carries 1
    senders = inside(picture, boxes._SENDERS)
    for colour, streams in (
        (style.BLUE, np.minimum(demand, 1)),
        (style.OVERFLOW_COLOUR, np.maximum(demand - 1, 0)),
    ):
        heights = lengths(has_colour(senders, colour).T, 4)
        np.testing.assert_allclose(heights, streams / (2 * 1.04), atol=0.02)


def test_the_table_has_each_users_granted_links_in_its_row():
    env, info = stepped("rgb_array", steps=1, **SMALL)
    first, _ = stepped(None, steps=0, **SMALL)
    table = inside(env.render(), boxes._TABLE).astype(int)
    for user, row in enumerate(np.array_split(table, 3)):
        squares = np.array([square[10, 10] for square in np.array_split(row, 4, axis=1)])
        blue = np.flatnonzero(squares[:, 2] > squares[:, 0] + 20)
        assert set(blue) == set(first.candidates[user][info["bits"][user] > 0])


def test_the_text_states_each_user_and_each_sender():
    env, info = stepped("ansi", **SMALL)
    lines, demand = env.render().splitlines(), info["sender_demand"]
    assert lines[0].endswith(f"{np.maximum(demand - 1, 0).sum():g} streams cut")
    for user, power in enumerate(["0 dB", "-20 dB", "off"]):
        start = f"{user} {env.serving[user]} {power} {env.average_rates[user]:.2f} "
        assert " ".join(lines[2 + user].split()).startswith(start)
    assert lines[4].endswith("none")
    assert lines[6].split() == [f"{site}:{demand[site]:.2f}/1.00" for site in demand.nonzero()[0]]


def test_a_batch_shows_each_env_its_own_averages():
    single, _ = stepped("ansi", steps=1, **SMALL)
    batch = gym.make_vec(TASK, 2, render_mode="ansi", **SMALL)
    batch.reset(seed=[1, 0])
    batch.step([single.encode_action(1, 0), single.encode_action(POWERS, 6)])
    assert batch.render()[1] == single.render()


@pytest.mark.parametrize(
    ("steps", "options"),
    [
        (0, {}),
        (1, {"network": {"rings": 0}}),
        (1, {"network": {"rings": 1}, "backhaul": {"overflow": "price", "buffer_per_site": 1}}),
        (1, {"channel": {"trace": TRACE}, "backhaul": {"topology": "shared"}}),
        (1, SMALL | {"backhaul": {"capacity_per_site": np.inf}}),
        (1, SMALL | {"backhaul": {"capacity_per_site": 0, "bits": (0, np.inf)}}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_unusual_networks_and_queues_render(steps, options):
    assert stepped("rgb_array", steps, 1, **options)[0].render().shape == SHAPE
    text = stepped("ansi", steps, 1, **options)[0].render()
    assert text.isascii() and "nan" not in text


def test_the_gif_keeps_the_colours_of_the_picture(tmp_path):
    pictures = []
    for path in (tmp_path / "episode.gif", tmp_path / "frame.png"):
        command = [
            "render",
            "--env",
            TASK,
            "--policy",
            "random",
            "--steps",
            "1",
            "--out",
            str(path),
        ]
        assert "1 frame," in CliRunner().invoke(main, command).stdout
        with Image.open(path) as image:
            pictures.append(np.asarray(image.convert("RGB"), dtype=float))
    assert np.mean(np.abs(pictures[0] - pictures[1]).max(axis=2) > 16) < 0.02
