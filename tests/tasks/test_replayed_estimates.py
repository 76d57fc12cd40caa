"""Every task pays the achievable rate of a trace's own estimate, and replays its recordings."""

import gymnasium as gym
import numpy as np
import pytest
from task_tools import LINKS, SITES, SMALL, VARIANTS, play, random_channels, same

import mcpgym

BACKHAUL, CELL_FREE = "MCPBackhaul-v0", "MCPCellFree-v0"
tasks = pytest.mark.parametrize("env_id", [BACKHAUL, SITES, LINKS, CELL_FREE])
EXACT_LINKS = {"bits": (0, np.inf), "capacity_per_site": np.inf}


class Estimated:
    """The error changes with time, and at times exceeds the channel's mean power."""

    n_sites, antennas, n_users = 4, 2, 3

    def episode(self, rng, steps):
        estimate = random_channels(rng, steps, 4, 2, 3)
        root = rng.normal(size=(steps, 4, 3, 2, 2, 2)) @ [1, 1j]
        errors = root @ root.conj().swapaxes(-1, -2)
        known = {"estimate": estimate, "error_covariance": errors, "data_share": 0.9}
        return mcpgym.ChannelTrace(estimate, antennas=2, **known)


TRACE = Estimated().episode(np.random.default_rng(0), 40)


def all_links(env):
    if env.scenario.env == CELL_FREE:
        return env.encode_action(1.0, np.inf)
    if env.scenario.env == LINKS:
        return env.encode_action(np.inf)
    return env.encode_action(*(0.0, env.n_sites)[: 1 + (env.scenario.env == BACKHAUL)])


def with_exact_links(env_id, **options):
    backhaul = EXACT_LINKS if env_id in (LINKS, CELL_FREE) else {}
    return gym.make(env_id, backhaul=backhaul, **options).unwrapped


@tasks
@pytest.mark.parametrize(
    "channel", [{"trace": TRACE}, {"model": Estimated()}], ids=["trace", "model"]
)
def test_a_task_pays_what_the_estimate_achieves(env_id, channel):
    env = with_exact_links(env_id, channel=channel, episode_steps=35)
    env.reset(seed=0)
    trace = TRACE if "trace" in channel else env.record_episode(0)
    for estimate, errors in zip(trace.estimate[0, :35], trace.error_covariance[0], strict=False):
        assert np.array_equal(env.H_known, estimate)
        observation, _, _, _, info = env.step(all_links(env))
        expected = mcpgym.cell_free_rates(estimate, np.inf, error_covariance=errors, antennas=2)
        np.testing.assert_allclose(info["user_rates"], 0.9 * expected, rtol=1e-8)
        assert observation in env.observation_space


@pytest.mark.parametrize(
    ("env_id", "rate"),
    [(BACKHAUL, "rate_mmse_all"), (SITES, "rate_small_cell"), (CELL_FREE, "rate_mmse_dcc")],
)
def test_the_books_estimates_are_paid_the_books_rates(shared_data, env_id, rate):
    book = np.load(path := shared_data / "cell_free_book.npz")
    named = {"variable": "H", "estimate": "estimate", "error_covariance": "error_covariance"}
    read = {"axes": "time,antenna,user", "antennas": 2, "serving": "master", "data_share": 0.985}
    more = {"cooperation": {"candidates": 35}} if env_id == CELL_FREE else {}
    env = with_exact_links(env_id, channel={"trace": {"path": path, **named, **read}}, **more)
    env.reset(seed=0)

    def action():
        if env_id == CELL_FREE:
            dcc = np.take_along_axis(book["dcc"].T, env.candidates, axis=1)
            return env.encode_action(1.0, np.where(dcc, np.inf, 0))
        return env.encode_action(np.inf) if env_id == SITES else all_links(env)

    rates = [env.step(action())[4]["user_rates"] for _ in range(10)]
    np.testing.assert_allclose(np.mean(rates, axis=0), book[rate], rtol=1e-8)


def recorded_and_replayed(env_id, folder, options, kept):
    simulated = gym.make(env_id, **options, **kept).unwrapped
    simulated.record_episode(3).save(folder / "episode.npz")
    envs = simulated, gym.make(env_id, channel={"trace": folder / "episode.npz"}, **kept).unwrapped
    return envs, [[env.reset(seed=3), *play(env, kept["episode_steps"])] for env in envs]


HANDOVERS = {"pilots": 2, "speed_kmh": 900, "handover_hysteresis_db": 0}
GAINS = mcpgym.ChannelTrace(
    np.random.default_rng(0).uniform(1, 99, (8, 5)), axes="antenna,user", values="gains", antennas=2
)


@tasks
@pytest.mark.parametrize(
    "options",
    [
        VARIANTS["cell-free"] | {"channel": HANDOVERS},
        {"channel": {"trace": GAINS, "pilots": 2}},
        {"channel": {"model": Estimated()}},
    ],
    ids=["wrapped square", "gains", "own estimate"],
)
def test_a_recording_with_an_estimate_replays_all_but_the_last_observation(
    tmp_path, env_id, options
):
    kept = {"episode_steps": 35}
    if env_id == CELL_FREE:
        kept["cooperation"] = {"candidates": 3, "control": "power"}
    _, (first, second) = recorded_and_replayed(env_id, tmp_path, options, kept)
    assert all(map(same, first[:-1], second[:-1])) and same(first[-1][1:], second[-1][1:])


@tasks
@pytest.mark.parametrize("wraps", [False, True])
def test_a_recording_without_an_estimate_pays_the_same(tmp_path, env_id, wraps):
    options = {"network": SMALL | {"wrap_around": wraps}}
    _, plays = recorded_and_replayed(env_id, tmp_path, options, {"episode_steps": 5})
    assert same(*([step[1] for step in steps[1:]] for steps in plays))
    with np.load(tmp_path / "episode.npz") as saved:
        assert saved["mcpgym_trace_format"] == (2 if wraps or env_id == CELL_FREE else 1)


@pytest.mark.parametrize("option", [{"pilots": 2}, {"csi_error": 0.1}, {"csi_delay_steps": 1}])
@pytest.mark.parametrize("source", [{"trace": TRACE}, {"model": Estimated()}])
def test_no_option_makes_a_second_estimate(source, option):
    with pytest.raises(ValueError, match=f"channel.{[*option][0]}=.* own estimate") as refusal:
        gym.make(BACKHAUL, channel=source | option).reset(seed=0)
    remedy = eval(f"dict({str(refusal.value).split('; set ')[1]})")
    gym.make(BACKHAUL, channel=source | option | remedy).reset(seed=0)
