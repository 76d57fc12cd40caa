import copy
import csv
import itertools
import json
import math

import numpy as np
import pytest
from study_tools import QUICK, SMALL, rollout, setup_notes, small_env

import mcpgym
from mcpgym.backhaul import Terms
from mcpgym.evaluation.policies import named
from mcpgym.tasks.backhaul.rules.best_sequence import Interval, best_sequence


def plain_rewards(terms, intervals, choices):
    backlog, rewards = 0.0, []
    for (utility, load, capacity), k in zip(intervals, choices, strict=True):
        excess = max(backlog + load[k] - capacity, 0)
        backlog = min(excess, terms.buffer)
        queued = terms.delay_price * backlog + terms.overflow_price * (excess - backlog)
        rewards.append(utility[k] - terms.link_price * load[k] - queued)
    return rewards


@pytest.mark.parametrize("seed", range(40))
def test_no_sequence_earns_more_than_the_one_found(seed):
    rng = np.random.default_rng(seed)
    terms = Terms(rng.choice([0, 3, 8, math.inf]), *rng.choice([0, 0.1, 0.4, 2], 3), 0, 0)
    loads = rng.uniform(0, 10, (5, 4)).round(seed % 3)  # whole loads give ties
    capacities = rng.choice([0, 2.3, 4, 6.1, math.inf], 5, p=[0.1, 0.3, 0.3, 0.25, 0.05])
    intervals = [
        Interval(0.6 * load + rng.normal(size=4), load, capacity)
        for load, capacity in zip(loads, capacities, strict=True)
    ]
    choices, rewards = best_sequence(terms, intervals)
    every = itertools.product(range(4), repeat=5)
    assert rewards == pytest.approx(plain_rewards(terms, intervals, choices))
    assert rewards.sum() == pytest.approx(
        max(sum(plain_rewards(terms, intervals, s)) for s in every)
    )


def most_by_stepping(env):
    """The best return from here, by playing every sequence of actions."""
    actions = range(env.action_space.n)
    if env.elapsed == env.episode_length - 1:
        return max(env.preview(action)[0] for action in actions)
    twins = (copy.deepcopy(env) for _ in actions)
    return max(twin.step(k)[1] + most_by_stepping(twin) for k, twin in enumerate(twins))


def three_sites(**overrides):
    H = np.random.default_rng(2).normal(size=(8, 3, 3, 2)) @ [4, 4j]
    scenario = {
        "channel": {"trace": mcpgym.ChannelTrace(H, serving=[0, 1, 2])},
        "backhaul": {"capacity_per_site": 0.4, "delay_price": 0.9, "overflow_price": 3},
        "cooperation": {"lam_levels": 4, "lam_range": (1, 4)},
        "episode_steps": 3,
    }
    return mcpgym.MCPBackhaulEnv(scenario, action_mode="discrete", **overrides)


@pytest.mark.parametrize(
    ("overrides", "options"),
    [
        ({}, {}),
        ({"channel": {"csi_error": 0.1}, "cooperation": {"refit": True}}, {}),
        ({"cooperation": {"scheme": "forward"}, "backhaul": {"signalling_price": 1}}, {}),
        (
            {"utility": "proportional_fair"},
            {"backhaul": {"delay_price": 0.4, "buffer_per_site": 1}},
        ),
    ],
)
def test_it_earns_what_the_best_of_all_sequences_earns_in_the_env(overrides, options):
    env = three_sites(**overrides)
    rewards, infos = rollout(env, mcpgym.make_baseline("hindsight", env), 1, **options)
    env.reset(seed=1, options=options)
    assert rewards.sum() == pytest.approx(most_by_stepping(env), abs=1e-9)
    assert any(info["backlog"] for info in infos)


def test_a_large_network_gets_every_cluster_count():
    env = mcpgym.MCPBackhaulEnv(
        network={"rings": 3}, cooperation={"lam_levels": 4}, episode_steps=1, action_mode="discrete"
    )
    rewards, infos = rollout(env, mcpgym.make_baseline("hindsight", env), 0)
    env.reset(seed=0)
    assert rewards[0] == pytest.approx(most_by_stepping(env), abs=1e-9)
    assert rewards[0] > rollout(env, mcpgym.make_baseline("one-step", env), 0)[0][0]


@pytest.fixture(scope="module")
def result():
    policies = ["lookahead", "hindsight", "one-step", "no-cooperation", "forward:0"]
    return mcpgym.evaluate(policies, SMALL, episodes=3, **QUICK)


def test_it_lies_above_the_searches_in_every_episode(result):
    for name in ("lookahead", "one-step", "no-cooperation"):
        gaps = result.values("hindsight") - result.values(name)
        assert gaps.min() > -1e-6 and gaps.mean() > 0.1
    env = small_env()  # with Box actions, and no sweep to share
    by_hand, _ = rollout(env, mcpgym.make_baseline("hindsight", env), 1_000_000)
    assert by_hand.sum() == pytest.approx(result.values("hindsight", "return")[0], rel=1e-6)


def test_every_report_marks_the_bound_and_the_distance_from_it(result, tmp_path):
    header, *rows = result.table().splitlines()
    distance = result.difference("one-step", "hindsight")
    assert "vs hindsight" in header and rows[1].startswith("hindsight (bound)")
    assert f"{distance.mean:+.2f}" in rows[2]
    [note] = setup_notes(result)
    assert "a bound and no policy" in note and note.endswith("could exceed it: forward:0")

    result.to_json(tmp_path / "r.json")
    assert mcpgym.Evaluation.load(tmp_path / "r.json").bounds == ("hindsight",)
    stored = json.loads((tmp_path / "r.json").read_text())["policies"]
    assert stored["one-step"]["reward_vs_bound"] == distance._asdict()
    result.to_csv(tmp_path / "r.csv")
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert [row["policy"] for row in rows if row["is_bound"] == "True"] == ["hindsight"]
    assert float(rows[2]["reward_vs_bound_low"]) == distance.low


@pytest.mark.parametrize("policies", [["hindsight", "one-step"], ["one-step", "hindsight"]])
def test_it_shares_its_sweeps_with_the_searches(monkeypatch, policies):
    sweeps, sweep = [], mcpgym.MCPBackhaulEnv.sweep

    def counted(env, *arguments, **options):
        sweeps.append(env.elapsed)
        return sweep(env, *arguments, **options)

    monkeypatch.setattr(mcpgym.MCPBackhaulEnv, "sweep", counted)
    mcpgym.evaluate(policies, SMALL, episodes=1, **QUICK)
    assert sweeps == list(range(SMALL["episode_steps"]))


def test_all_leaves_out_what_is_slow():
    assert not {"hindsight", "forward-queue"} & set(named(["all"], mcpgym.load_scenario()))


def own_scheme(H, lam, n_clusters, *, antennas, serving, seed):
    return mcpgym.sparse_lmmse(H, lam, antennas=antennas, serving=serving)


@pytest.mark.parametrize(
    ("overrides", "named_option"),
    [
        ({"cooperation": {"solver": "admm"}}, "solver='admm'"),
        ({"backhaul": {"regroup_price": 0.1}}, "regroup_price=0.1"),
        ({"backhaul": {"cost_model": lambda load, **_: load}}, "cost_model"),
        (
            {"backhaul": {"signalling_price": 1}, "cooperation": {"scheme": own_scheme}},
            "signalling",
        ),
    ],
)
def test_what_it_cannot_bound_is_refused_by_name(overrides, named_option):
    with pytest.raises(ValueError, match=f"no hindsight bound with .*{named_option}"):
        mcpgym.evaluate("hindsight", SMALL, **overrides, **QUICK)


def test_the_options_of_an_episode_are_checked_too():
    env = small_env()
    with pytest.raises(ValueError, match="regroup_price=2"):
        rollout(env, mcpgym.make_baseline("hindsight", env), 0, backhaul={"regroup_price": 2})


def test_a_step_that_differs_from_the_plan_is_an_error():
    env = small_env(episode_steps=3)
    policy = mcpgym.make_baseline("hindsight", env)
    policy.predict(env.reset(seed=0)[0])
    observation, *_ = env.step(env.encode_action(0, 7))
    with pytest.raises(RuntimeError, match="step 1 does not pay what hindsight planned"):
        policy.predict(observation)
