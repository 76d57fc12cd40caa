import itertools

import gymnasium as gym
import numpy as np
import pytest
from channel_writers import WRITERS, random_channel

import mcpgym

NAMES = ("time", "site", "antenna", "user")
H = random_channel(6, 3, 2, 5)


def rewards(seed=3, **options):
    """The rewards of one episode under a fixed run of random actions."""
    env = gym.make("MCPBackhaul-v0", **options)
    env.reset(seed=seed)
    actions, found, truncated = np.random.default_rng(0), [], False
    while not truncated:
        _, reward, terminated, truncated, _ = env.step(actions.uniform(-1, 1, 2).astype("f4"))
        assert not terminated
        found.append(reward)
    return found


@pytest.fixture(scope="module")
def trace():
    return mcpgym.ChannelTrace(H.reshape(6, 6, 5), antennas=2)


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_and_axis_order_gives_identical_rewards(tmp_path, trace, kind):
    expected = rewards(channel={"trace": trace})
    assert len(set(expected)) == 6
    orders = list(itertools.permutations(range(4)))
    # The other formats start a process for each file, and share the code that orders the axes.
    for order in orders if kind in ("npy", "npz") else (orders[0], orders[13]):
        WRITERS[kind](tmp_path / "channels", H=H.transpose(order))
        loaded = mcpgym.load_channels(tmp_path / "channels", axes=[NAMES[i] for i in order])
        assert rewards(channel={"trace": loaded}) == expected


@pytest.mark.parametrize(
    ("simulated", "kept"),
    [
        ({}, {}),
        ({"speed_kmh": 900, "handover_hysteresis_db": 0}, {}),
        ({}, {"csi_delay_steps": 2}),
    ],
    ids=["default", "handover", "delayed"],
)
def test_a_saved_episode_replays_to_the_same_rewards(tmp_path, simulated, kept):
    options = {"network": {"rings": 1, "antennas": 2}, "episode_steps": 40}
    options["channel"] = simulated | kept
    recording = gym.make("MCPBackhaul-v0", **options).unwrapped.record_episode(11)
    recording.save(tmp_path / "episode.npz")
    loaded = mcpgym.load_channels(tmp_path / "episode.npz")
    assert (loaded.episode(0)[1] != loaded.serving).any() == bool(simulated)
    assert rewards(11, channel={"trace": loaded, **kept}) == rewards(11, **options)


def test_the_shorter_of_trace_and_episode_truncates(trace):
    assert len(rewards(channel={"trace": trace})) == 6
    assert len(rewards(channel={"trace": trace}, episode_steps=4)) == 4
    assert len(rewards(channel={"trace": mcpgym.ChannelTrace(trace.H[0])})) == 1


def test_a_file_of_gains_gets_fading_with_that_mean(tmp_path):
    gains_db = np.array([[[20.0, 3.0], [-5.0, 12.0]]])
    np.save(tmp_path / "beta.npy", gains_db)
    table = {"path": tmp_path / "beta.npy", "axes": "drop,site,user", "values": "gains_db"}
    channel = {"trace": {**table, "antennas": 2}, "speed_kmh": 300}
    env = gym.make("MCPBackhaul-v0", channel=channel, episode_steps=2000)
    power = abs(env.unwrapped.record_episode(0).H) ** 2
    np.testing.assert_allclose(power.mean(0), 10 ** (gains_db[0, [0, 0, 1, 1]] / 10), rtol=0.1)
    np.testing.assert_allclose(power.std(0), power.mean(0), rtol=0.1)


@pytest.mark.parametrize(
    "cooperation",
    [{"solver": "native"}, {"solver": "cvxpy"}, {"solver": "admm"}, {"scheme": "forward"}],
    ids=str,
)
def test_every_solver_runs_on_a_trace_with_an_idle_site(cooperation):
    trace = mcpgym.ChannelTrace(H[:2], axes=NAMES, serving=[0, 0, 2, 2, 2])
    env = gym.make("MCPBackhaul-v0", channel={"trace": trace}, cooperation=cooperation).unwrapped
    env.reset(seed=0)
    best = -np.log2(np.linalg.inv(np.eye(5) + trace.H.conj().mT @ trace.H).diagonal(0, 1, 2).real)
    full = env.step(env.encode_action(0, 3))[4]
    np.testing.assert_allclose(full["user_rates"], best[0], rtol=0.01)
    sparse = env.step(env.encode_action(1, 2))[4]
    assert 0 < sparse["sum_rate"] <= best[1].sum() + 1e-9


def test_the_env_pays_sionnas_rates_for_full_cooperation(shared_data):
    file = shared_data / "sionna_uma_21x2.npz"
    trace = mcpgym.load_channels(file, variable="h_freq", axes="sionna", gain_db=122)
    env = gym.make("MCPBackhaul-v0", channel={"trace": trace}).unwrapped
    env.reset(seed=0, options={"episode": 0})
    info = env.step(env.encode_action(0, 1))[4]
    with np.load(file) as saved:
        np.testing.assert_allclose(info["user_rates"], saved["full_cooperation_rates"], atol=1e-6)


def test_the_env_runs_on_central_melbourne(shared_data):
    sites = mcpgym.load_sites(shared_data / "eua_melbourne_sites.csv", nearest=19)
    found = rewards(network={"sites": sites}, episode_steps=3)
    assert len(set(found)) == 3 and np.isfinite(found).all()
