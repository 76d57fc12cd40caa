"""The model of MCPCellFree-v0, against plain NumPy, `cell_free_rates` and MCPLinks-v0."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_cell_free import CASES, CORRELATED, FEW, TINY, Interval, PlainEnv, make
from task_tools import CELL_FREE, LINKS, SMALL, play, random_channels, same

import mcpgym

UNLIMITED = {"capacity_per_site": np.inf}
examples = settings(derandomize=True, deadline=None, max_examples=25)
seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("options", [{}, *CASES.values()], ids=["default", *CASES])
def test_it_steps_as_plain_numpy_does(options):
    env = make(**options)
    plain, cuts = PlainEnv(env), 0
    for _ in range(6):
        assert np.array_equal(env.candidates, Interval(env).candidates)
        action = env.action_space.sample()
        expected_reward, expected = plain.step(action)
        _, reward, _, _, info = env.step(action)
        for name, value in expected.items():
            assert info[name] == pytest.approx(value, rel=1e-7, abs=1e-8), name
        assert reward == pytest.approx(expected_reward, rel=1e-7)
        assert env.average_rates == pytest.approx(plain.averages)
        cuts += info["load"] < info["sender_demand"].sum() - 1e-6
    assert bool(cuts) == (env.scenario.backhaul.overflow == "cut")


def test_the_defaults_are_those_of_the_benchmark():
    env = make()
    backhaul = env.scenario.backhaul
    assert (env.n_sites, env.n_users, env.scenario.utility) == (36, 12, "long_term_fair")
    assert (backhaul.capacity_per_site, backhaul.capacity_sigma) == (1, 0.6)
    assert (backhaul.buffer_per_site, backhaul.link_price, backhaul.overflow) == (0, 0.05, "cut")
    assert env.action_space.nvec.tolist() == ([8] + [6] * 8) * 12
    assert env.observation_space.shape == (12, 8, 29)


@pytest.mark.parametrize("options", [TINY, CORRELATED])
def test_exact_links_to_the_dcc_sites_give_the_rates_of_the_book(options):
    backhaul = UNLIMITED | {"bits": (0, np.inf)}
    env = make(**options | {"backhaul": backhaul, "cooperation": {"candidates": 6}})
    for _ in range(3):
        known = {"error_covariance": env.error_covariance, "antennas": env.antennas}
        rates = mcpgym.cell_free_rates(env.H_known, np.where(env.dcc, np.inf, 0), **known)
        bits = np.where(np.take_along_axis(env.dcc.T, env.candidates, axis=1), np.inf, 0)
        info = env.step(env.encode_action(1, bits))[4]
        assert info["user_rates"] == pytest.approx((1 - 2 / 200) * rates, rel=1e-8)


@pytest.mark.parametrize("overflow", ["price", "cut"])
@pytest.mark.parametrize("channel", [{}, {"csi_error": 0.1, "csi_delay_steps": 1}, {"pilots": 3}])
def test_on_the_grid_the_same_links_earn_what_they_earn_in_the_links_task(channel, overflow):
    backhaul = {"capacity_per_site": 3, "buffer_per_site": 2, "overflow": overflow}
    network = SMALL | {"antennas": 2, "users_per_site": 1}  # users would not share links
    options = {"network": network, "channel": channel, "backhaul": backhaul}
    env, links = make(**options, utility="sum_rate"), gym.make(LINKS, **options).unwrapped
    links.reset(seed=0)
    links.action_space.seed(0)
    for _ in range(8):
        action, by_sender = links.action_space.sample(), np.zeros((7, 7))
        np.put_along_axis(by_sender, links.candidates, links.decode_action(action), axis=1)
        bits = np.take_along_axis(by_sender[env.serving], env.candidates, axis=1)
        assert env.step(env.encode_action(1, bits))[1] == pytest.approx(links.step(action)[1])
    assert env.backlog == pytest.approx(links.backlog) and env.backlog.max() == pytest.approx(2)


@examples
@given(
    seeds,
    st.sampled_from([CELL_FREE, LINKS]),
    st.floats(0, 4),
    st.just(0) | st.floats(0, 3),
    st.sampled_from(["per_site", "shared"]),
    st.sampled_from([(0, 2, 12), (0, np.inf), (0, 1000)]),
)
def test_no_sender_ever_exceeds_its_room(seed, env_id, capacity, buffer, topology, bits):
    backhaul = {"capacity_per_site": capacity, "buffer_per_site": buffer, "overflow": "cut"}
    backhaul |= {"topology": topology, "bits": bits}
    env = gym.make(env_id, network=SMALL, backhaul=backhaul).unwrapped
    env.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(8):
        room = env.capacity + buffer * 7 / len(env.capacity) - env.backlog
        observation, reward, _, _, info = env.step(env.action_space.sample())
        sent, asked = (
            info[name].reshape(len(room), -1).sum(axis=1)
            for name in ("sender_load", "sender_demand")
        )
        assert (sent <= room + 1e-14).all() and info["overflow"] < 1e-13
        assert sent == pytest.approx(np.minimum(asked, room), abs=1e-9)
        assert np.isfinite(reward) and observation in env.observation_space


@examples
@given(seeds, st.sampled_from([TINY, CORRELATED]), st.integers(0, 4), st.floats(0, 2))
def test_more_bits_never_lower_a_rate_when_nothing_is_cut(seed, options, user, more):
    env = make(seed, **options, action_mode="box", backhaul=UNLIMITED)
    action = env.action_space.sample().reshape(5, 5)
    action[:, 1:] = np.where(action[:, 1:] < -0.3, -1, action[:, 1:])
    before = env.preview(action)[1]["user_rates"]
    action[user, 1 + seed % 4] += more
    rises = env.preview(action)[1]["user_rates"] - before
    assert rises[user] > -1e-10 and not np.delete(rises, user).any()


def test_a_poor_backhaul_lowers_the_rates_of_the_links_task_only_if_it_cuts():
    def sum_rate(bits, capacity, overflow):
        backhaul = {"capacity_per_site": capacity, "overflow": overflow}
        backhaul |= {"buffer_per_site": 0, "capacity_sigma": 0}
        env = gym.make(LINKS, network=SMALL, backhaul=backhaul).unwrapped
        env.reset(seed=0)
        return env.step(env.encode_action(bits))[4]["sum_rate"]

    unlimited = {bits: sum_rate(bits, np.inf, "price") for bits in (0, 4, 12)}
    assert sum_rate(12, 1e-6, "price") == sum_rate(12, np.inf, "cut") == unlimited[12]
    assert sum_rate(12, 3, "cut") == pytest.approx(unlimited[4])  # six links share 24 bits
    assert sum_rate(12, 1e-6, "cut") == pytest.approx(unlimited[0], rel=1e-5)
    assert mcpgym.load_scenario(env=LINKS).backhaul.overflow == "price"


def doubted_trace(H, **layout):
    with pytest.warns(UserWarning, match="zero gain to their serving site"):
        return {"channel": {"trace": mcpgym.ChannelTrace(H, **layout)}}


def unheard_user(antennas):
    H = random_channels(0, 8, 4, antennas, 3)
    H[:, :, 1] = 0
    return doubted_trace(H, antennas=antennas)


def deaf_site():
    H = random_channels(0, 8, 4, 1, 3)
    H[:, 2] = 0
    return doubted_trace(H, serving=[0, 1, 2])


CORNERS = {
    "unheard user": unheard_user(1),
    "unheard user, antennas": unheard_user(2) | {"utility": "proportional_fair"},
    "deaf site": deaf_site() | {"utility": "min_rate"},
    "no capacity": TINY | {"backhaul": {"capacity_per_site": 0}},
    "only a buffer": TINY | {"backhaul": {"capacity_per_site": 0, "buffer_per_site": 0.1}},
    "unlimited": TINY | {"backhaul": UNLIMITED | {"buffer_per_site": np.inf}},
    "three sites": {"network": FEW | {"sites": 3}},
    "one site": {"network": FEW | {"sites": 1}},
    "one site, nothing to decide": {"network": {"rings": 0}, "cooperation": {"control": "links"}},
    "one user": {"network": FEW | {"users": 1}},
    "negative weights": TINY | {"utility": lambda rates: rates[0] - rates[1:].sum()},
    "no weights": TINY | {"utility": lambda rates: 1.0},
}


@pytest.mark.parametrize("action_mode", ["multidiscrete", "box"])
@pytest.mark.parametrize("corner", CORNERS)
def test_corners_give_finite_numbers_and_the_plain_rates(corner, action_mode):
    env = make(**CORNERS[corner], observation_mode="channel", action_mode=action_mode)
    assert env.reset(seed=0)[0] in env.observation_space
    assert env.candidates.shape[1] == min(env.n_sites - 1, env.scenario.cooperation.candidates)
    silence, all_out = env.encode_action(0, 12), env.encode_action(1, 12)
    for action in (all_out, silence, *(env.action_space.sample() for _ in range(4))):
        now = Interval(env)
        observation, reward, _, _, info = env.step(action)
        assert observation in env.observation_space and np.isfinite(reward)
        assert not any(np.isnan(value).any() for value in (*info.values(), env.solution.W))
        links = now.by_site(info["bits"].round(9))
        rates = [now.rate(info["power"], *each) for each in enumerate(links)]
        assert info["user_rates"] == pytest.approx(rates, abs=1e-7)


def test_an_action_stands_for_the_documented_powers_and_bits():
    env, box = make(**TINY), make(**TINY, action_mode="box")
    rows = np.array(
        [[0, 5, 5, 5, 5], [1, 0, 1, 2, 3], [2, 4, 5, 0, 0], [6] + [0] * 4, [7] + [1] * 4]
    )
    power, bits = env.decode_action(rows)
    assert power == pytest.approx([0, 1e-3, 10**-2.5, 10**-0.5, 1])
    assert bits.tolist() == [[0] * 4, [0, 2, 4, 6], [8, 12, 0, 0], [0] * 4, [2] * 4]
    assert np.array_equal(env.encode_action(power, bits)[5:], rows[1:].ravel())
    for decoded, given_ in zip(
        box.decode_action(box.encode_action(power, bits)), (power, bits), strict=True
    ):
        assert decoded == pytest.approx(given_, rel=1e-5)
    for each in (env, box):
        assert each.encode_action(1e-30, np.inf) in each.action_space
        power, bits = each.decode_action(each.encode_action(1e-30, np.inf))
        assert (power > 0).all() and (bits == 12).all()


@pytest.mark.parametrize(
    ("levels", "nearest"),
    [
        ((0, 2, 4, 6, 8, 12), [0, 4, 8, 12]),
        ((0, np.inf), [0, np.inf, np.inf, np.inf]),
        ((0, 4, np.inf), [0, 4, np.inf, np.inf]),
    ],
)
def test_bits_between_the_levels_go_to_the_nearest(levels, nearest):
    env = make(**TINY, backhaul={"bits": levels})
    action = env.encode_action(1, np.tile([0.5, 4.5, 8, np.inf], (5, 1)))
    assert env.decode_action(action)[1].tolist() == [nearest] * 5


@pytest.mark.parametrize(
    ("power", "bits", "message"),
    [(2, 0, "power holds 2"), (-1, 0, "power"), (1, np.nan, "bits"), ([1, 1], 0, r"\(5,\)")],
)
def test_what_no_action_can_stand_for_is_refused(power, bits, message):
    with pytest.raises(ValueError, match=message):
        make(**TINY).encode_action(power, bits)


def test_a_box_action_out_of_bounds_is_clipped():
    env = make(**TINY, action_mode="box")
    action = 3 * env.action_space.sample()
    assert same(env.preview(action), env.preview(action.clip(-1, 1)))


def test_an_episode_ends_by_truncation_and_the_next_forgets_it():
    env = make(**TINY, episode_steps=3)
    assert [step[2:4] for step in play(env, 3)] == [(False, False)] * 2 + [(False, True)]
    env.reset()
    assert (env.average_rates == 1).all() and (env.weights == 1).all()
