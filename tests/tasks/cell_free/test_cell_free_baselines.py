"""The baselines of MCPCellFree-v0: how good they are, what they know, and where they play."""

import itertools
import warnings
from pathlib import Path

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from task_tools import SMALL, VARIANTS, random_channels, squared_load

import mcpgym
from mcpgym.baselines import registry
from mcpgym.baselines.base import BaselineSpec, Knowledge
from mcpgym.baselines.tuning import Tuner
from mcpgym.tasks.cell_free.actions import POWER_LEVELS
from mcpgym.tasks.cell_free.rules import local, powers

CELL_FREE = "MCPCellFree-v0"
RULES = [name for name in registry.baselines_for(CELL_FREE) if name != "random"]
AIMING = ["local", "dcc-wmmse", "search"]
NETWORK = {"sites": 12, "users": 5, "side_m": 200}
FEW = {"network": NETWORK, "channel": {"pilots": 3}}
TWO_ANTENNAS = {"network": NETWORK | {"antennas": 2}, "channel": {"pilots": 2}}


def unheard_user():
    H = random_channels(0, 12, 4, 1, 3)
    H[:, :, 1] = 0
    with warnings.catch_warnings(action="ignore"):
        return mcpgym.ChannelTrace(H, serving=[0, 1, 2])


def with_backhaul(**backhaul):
    return FEW | {"backhaul": backhaul}


OPTIONS = {
    "default": FEW,
    "box": FEW | {"action_mode": "box"},
    "power": FEW | {"cooperation": {"control": "power"}},
    "links": FEW | {"cooperation": {"control": "links"}},
    "box power": FEW | {"action_mode": "box", "cooperation": {"control": "power"}},
    "sum rate": FEW | {"utility": "sum_rate"},
    "min rate": FEW | {"utility": "min_rate"},
    "own utility": FEW | {"utility": lambda rates: rates[1:].sum() - rates[0]},
    "price": with_backhaul(overflow="price"),
    "buffer": with_backhaul(buffer_per_site=2),
    "shared": with_backhaul(topology="shared"),
    "shared price": with_backhaul(topology="shared", overflow="price", cost_model=squared_load),
    "no capacity": with_backhaul(capacity_per_site=0),
    "exact": with_backhaul(bits=(0, np.inf)),
    "odd bits": with_backhaul(bits=(0, 0.01, 5.5, 100)),
    "unheard user": {"channel": {"trace": unheard_user()}},
    "correlated antennas": VARIANTS["cell-free"],
} | {
    name: VARIANTS[name]
    for name in ("antennas", "estimates", "fair", "trace", "site list", "no queue", "one site")
}


def make(seed=0, **options):
    env = gym.make(CELL_FREE, **options).unwrapped
    env.reset(seed=seed)
    return env


def untuned(name, env, **values):
    rule = registry.find(name, CELL_FREE)
    settled = {key: tried[0] for key, tried in rule.grid(env.scenario).items() if len(tried) == 1}
    return rule(env, dict(rule.start) | settled | values)


def actions(policy, steps):
    taken = []
    for _ in range(steps):
        taken.append(policy.decide())
        assert taken[-1] in policy.env.action_space
        policy.env.step(taken[-1])
    return np.array(taken)


def reward(policy, steps):
    return np.mean([policy.env.step(policy.decide())[1] for _ in range(steps)])


@pytest.mark.parametrize(
    "options",
    [
        FEW,
        TWO_ANTENNAS,
        with_backhaul(topology="shared"),
        with_backhaul(overflow="price", buffer_per_site=1),
        with_backhaul(bits=(0, 4, np.inf), buffer_per_site=0.5),
    ],
)
@pytest.mark.parametrize(("utility", "concavity"), [("sum_rate", 0), ("proportional_fair", 1)])
def test_the_objective_differs_from_the_reward_by_a_constant(options, utility, concavity):
    env = make(utility=utility, **options)
    policy, differences = untuned("search", env, concavity=concavity, backlog_price=0), []
    env.action_space.seed(0)
    env.step(env.action_space.sample())
    for _ in range(6):
        action = env.action_space.sample()
        power, asked = env.decode_action(action)
        worth = powers.worth_of(policy.receivers.beliefs, policy.objective(), asked, power)
        differences.append(env.preview(action)[0] - worth)
    assert np.ptp(differences) < 1e-4


def test_search_is_close_to_brute_force():
    options = {
        "network": {"sites": 3, "users": 2, "side_m": 100},
        "backhaul": {"bits": (0, 4), "capacity_per_site": 0.6, "link_price": 0.3},
        "utility": "sum_rate",
    }
    found, best = [], []
    for seed in range(6):
        env = make(seed, **options)
        every = itertools.product(*map(range, env.action_space.nvec))
        best.append(max(env.preview(np.array(action))[0] for action in every))
        found.append(env.preview(untuned("search", env).decide())[0])
    assert sum(found) > 0.995 * sum(best) and np.isclose(found, best).sum() >= 5


@pytest.mark.parametrize("options", [FEW, TWO_ANTENNAS, with_backhaul(overflow="price")])
def test_no_change_of_one_link_or_by_one_level_of_power_improves_on_search(options):
    """But for the error of the curves, which are interpolated between half bits."""
    env = make(utility="sum_rate", **options)
    action = untuned("search", env).decide()
    found = env.preview(action)[0]
    for entry, levels in enumerate(env.action_space.nvec):
        for level in range(levels):
            if entry % 9 or level == 0 or abs(level - action[entry]) == 1:
                changed = np.where(np.arange(len(action)) == entry, level, action)
                assert env.preview(changed)[0] < found + 0.01


def test_wmmse_never_loses_and_ends_where_no_power_has_a_slope():
    env = make(utility="sum_rate", action_mode="box", **TWO_ANTENNAS)
    policy = untuned("dcc-wmmse", env, concavity=0)
    (power, asked), earned = policy.dcc_plan(), []
    for rounds in (0, 1, 1, 1, 10, 8000):
        powers.wmmse(policy.receivers.beliefs, policy.objective(), asked, 1e-3, rounds, power)
        earned.append(env.preview(env.encode_action(power, asked))[0])
    assert (np.diff(earned) > 0).all()
    for user, factor in itertools.product(range(5), (0.9, 1.1)):
        changed = np.clip(power * np.where(np.arange(5) == user, factor, 1), 1e-3, 1)
        assert env.preview(env.encode_action(changed, asked))[0] < earned[-1] + 1e-4


def test_max_min_agrees_with_cvxpy():
    """SINR ≤ γ is a matrix inequality in the powers. The largest that fulfil it have SINR = γ.

    All powers with SINR ≥ γ are at least those, so γ is the optimum if one of them is full.
    """
    network = {"sites": 4, "users": 3, "side_m": 300, "antennas": 2}
    env = make(1, action_mode="box", network=network, channel={"pilots": 2})
    info = env.preview(untuned("dcc-max-min", env).decide())[1]
    least = 2 ** (info["user_rates"].min() / (1 - 2 / 200)) - 1
    H, errors, p = env.H_known, env.error_covariance, cp.Variable(3, nonneg=True)
    constraints = []
    for user, master in enumerate(env.serving):
        bits = np.r_[np.inf, info["bits"][user]]
        sites = np.r_[master, env.candidates[user]][bits > 0]
        rows = (2 * sites[:, None] + [0, 1]).ravel()
        distortion = (1 / (2 ** bits[bits > 0] - 1)).repeat(2)
        received = np.diag(1 + distortion)
        for other in range(3):
            part = np.outer(H[rows, other], H[rows, other].conj())
            signal = part * (1 + 1 / least) * (other == user)
            for place, site in enumerate(sites):
                part[2 * place : 2 * place + 2, 2 * place : 2 * place + 2] += errors[site, other]
            received = received + p[other] * (part + np.diag(distortion * part.diagonal()) - signal)
        constraints.append(received >> 0)
    cp.Problem(cp.Maximize(cp.sum(p)), constraints).solve(solver="CLARABEL")
    assert info["power"].max() == pytest.approx(1, abs=1e-4) and info["power"].min() < 0.5
    assert p.value == pytest.approx(info["power"], rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_max_min_on_the_levels_agrees_with_brute_force(seed):
    network = {"sites": 5, "users": 3, "side_m": 150}
    env = make(seed, network=network, channel={"pilots": 2}, cooperation={"control": "power"})
    every = itertools.product(range(1, len(POWER_LEVELS)), repeat=3)
    best = max(env.preview(np.array(action))[1]["user_rates"].min() for action in every)
    found = env.preview(untuned("dcc-max-min", env).decide())[1]["user_rates"].min()
    assert found == pytest.approx(best)


def test_fractional_power_follows_the_gain_at_the_dcc_sites():
    env = make(action_mode="box")
    policy = untuned("dcc-fractional", env, exponent=0.5, margin_db=0, bits=6)
    power, bits = env.decode_action(policy.decide())
    expected = (env.gains * env.dcc).sum(axis=0) ** -0.5
    assert power == pytest.approx(expected / expected.max(), rel=1e-5)
    for user, candidates in enumerate(env.candidates):
        assert bits[user] == pytest.approx(6 * env.dcc[candidates, user])


def test_dcc_asks_for_eight_bits_unless_others_are_given():
    env = make(**FEW)
    for name, bits in (("dcc", 8), ("dcc:bits=4", 4)):
        asked = env.decode_action(mcpgym.make_baseline(name, env).decide())[1]
        assert set(asked.flat) == {0, bits}


@pytest.mark.parametrize(
    ("variant", "name", "message"),
    [
        ("default", "dcc:bits=5", "must be one of backhaul.bits"),
        ("box", "dcc-wmmse:bits=13", "give at most 12"),
        ("power", "ask-all:bits=4", "no effect under control='power'"),
    ],
)
def test_bits_that_no_action_can_ask_for_are_refused(variant, name, message):
    with pytest.raises(ValueError, match=message):
        mcpgym.make_baseline(name, make(**OPTIONS[variant]))


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("field", ["H", "H_known"])
def test_no_rule_knows_the_true_channel_and_some_ignore_the_estimate(name, field):
    ours, theirs = (untuned(name, make(**FEW)) for _ in range(2))
    channels = getattr(theirs.env._simulator.episodes[0].block, field)
    channels *= np.random.default_rng(1).normal(size=(*channels.shape, 2)) @ [1, 1j]
    ignores = field == "H" or ours.knows in (Knowledge.NOTHING, Knowledge.LONG_TERM_GAINS)
    assert np.array_equal(actions(ours, 4), actions(theirs, 4)) == ignores


@pytest.mark.parametrize("variant", ["default", "shared", "box", "fair"])
def test_a_user_under_local_decides_from_its_own_rows_of_the_observation(variant):
    env = make(**OPTIONS[variant])
    policy = untuned("local", env)
    for _ in range(4):
        observation = env.step(policy.decide())[0].astype(float)
        alone = [
            local.choose(
                dict(zip(env.feature_names, rows.T, strict=True)),
                policy.conditions(),
                policy.parameters,
            )
            for rows in observation
        ]
        expected = env.encode_action(*map(np.array, zip(*alone, strict=True)))
        assert np.array_equal(policy.decide(), expected)


@pytest.mark.parametrize("name", AIMING)
def test_a_rule_aims_at_the_weights(name):
    rates = []
    for weights in ([1, 1, 1, 1, 1], [8, 1, 1, 1, 1]):
        env = make(utility=lambda rates, weights=weights: rates @ weights, **FEW)
        actions(untuned(name, env), 10)
        rates.append(env.average_rates[0])
    assert rates[1] > 1.1 * rates[0]


def test_more_knowledge_earns_more():
    names = ["no-cooperation", "dcc", "local", "search"]
    earned = [sum(reward(untuned(name, make(seed)), 20) for seed in range(2)) for name in names]
    assert (np.diff(earned) > 0).all()


@pytest.mark.parametrize("variant", OPTIONS)
def test_every_rule_plays_under_every_option_and_search_leads(variant):
    earned = {name: reward(untuned(name, make(**OPTIONS[variant])), 5) for name in RULES}
    assert np.isfinite(list(earned.values())).all()
    best = max(earned.values())
    assert earned["search"] > best - 0.02 * abs(best)


@pytest.mark.parametrize("name", RULES)
def test_a_rule_follows_the_episode_in_every_observation_mode(name):
    backhaul = {"topology": "shared", "link_price": 0.3, "bits": (0, 1, 3, 5, 7, np.inf)}
    made = untuned(name, make(**with_backhaul(**backhaul)))
    used = untuned(name, make(1, observation_mode="channel", **FEW))
    actions(used, 2)
    used.env.reset(seed=0, options={"backhaul": backhaul})
    used.decide()
    assert np.array_equal(actions(used, 3), actions(made, 3))


@pytest.mark.parametrize(
    ("name", "options", "varied"),
    [
        ("dcc-fractional", {}, {"exponent", "margin_db", "bits"}),
        ("dcc-fractional", {"cooperation": {"control": "links"}}, {"bits"}),
        ("dcc-wmmse", {"cooperation": {"control": "power"}}, {"concavity"}),
        ("search", {}, {"concavity"}),
        ("search", {"utility": "sum_rate", "backhaul": {"buffer_per_site": 1}}, {"backlog_price"}),
    ],
)
def test_tuning_varies_only_what_matters(name, options, varied):
    scenario = mcpgym.load_scenario(env=CELL_FREE, network=SMALL, episode_steps=3, **options)
    rule, tried = registry.find(name, CELL_FREE), []

    def mapper(label, function, scenario, jobs):
        tried.extend(spec.parameters for spec, _ in jobs)
        return [function(scenario, *job) for job in jobs]

    tuned = BaselineSpec(rule, {}).tuned(Tuner(scenario, 1, mapper=mapper)).parameters
    assert tuned.keys() == rule.parameter_types.keys()
    assert {key for key in tuned if any(each[key] != tuned[key] for each in tried)} == varied


def test_the_manual_lists_what_each_rule_declares():
    manual = (Path(__file__).parents[3] / "docs/power-and-links-baselines.md").read_text("utf-8")
    for name in RULES:
        rule = registry.find(name, CELL_FREE)
        keys = ", ".join(f"`{key}`" for key in rule.parameter_types)
        assert f"| `{name}` | {rule.knows.value} | {keys}" in manual
