import itertools
import math

import numpy as np
import pytest
from study_tools import QUICK, SMALL, rollout, small_env

import mcpgym
from mcpgym.algorithms.problem import Problem
from mcpgym.algorithms.utilities import Utility
from mcpgym.tasks.backhaul.rules.link_choices import LinkChoices, balanced_partitions, cluster_load

GIVEN = "forward-queue:shadow_price=0.3,price_growth=0.1,scarcity=0.5,price=0.02"


def four_sites(seed, **overrides):
    H = np.random.default_rng(seed).normal(size=(3, 4, 4, 2)) @ [3, 3j]
    scenario = {
        "channel": {"trace": mcpgym.ChannelTrace(H, serving=range(4))},
        "backhaul": {"capacity_per_site": 1},
    }
    return mcpgym.MCPBackhaulEnv(scenario, **overrides)


def best_utility_by_links(H, fair):
    """For 0 to 12 links, by trying every set of sources at each of four sites."""
    by_site = np.full((4, 4), -np.inf)
    for site, heard in itertools.product(range(4), itertools.product([False, True], repeat=4)):
        if heard[site]:
            rows = H[list(heard)]
            rate = -np.log2(np.linalg.inv(np.eye(4) + rows.conj().T @ rows)[site, site].real)
            count = sum(heard) - 1
            by_site[site, count] = max(by_site[site, count], math.log(rate) if fair else rate)
    best = np.full(13, -np.inf)
    for counts in itertools.product(range(4), repeat=4):
        best[sum(counts)] = max(best[sum(counts)], by_site[range(4), counts].sum())
    return best


@pytest.mark.parametrize("utility", ["sum_rate", "proportional_fair"])
@pytest.mark.parametrize("seed", range(4))
def test_without_clusters_it_finds_the_best_score_of_all_sets_of_links(seed, utility):
    env = four_sites(seed, utility=utility)
    policy = mcpgym.make_baseline(f"{GIVEN},clusters=false", env)
    observation, _ = env.reset(seed=seed)
    for _ in range(3):
        links, capacity = np.arange(13), env.capacity
        left = np.maximum(env.backlog + links - capacity, 0)
        charge = 0.02 * links + (0.3 + 0.1 * left / 4) * math.sqrt(4 / capacity) * left
        rewards = best_utility_by_links(env.H, utility != "sum_rate") - 0.05 * (links + left)
        best = (rewards - charge).argmax()
        observation, reward, _, _, info = env.step(policy.predict(observation)[0])
        assert (info["load"], reward) == (best, pytest.approx(rewards[best]))


@pytest.mark.parametrize("intra_model", ["mesh", "head"])
def test_the_env_pays_each_candidate_what_it_promised(intra_model):
    env = small_env(network={"antennas": 2}, backhaul={"intra_model": intra_model})
    env.reset(seed=0)
    problem, backhaul = Problem.checked(env.H, 2, env.serving), env.scenario.backhaul
    partitions = list(balanced_partitions(problem, backhaul, math.inf, 0))
    assert [clusters.max() + 1 for clusters in partitions] == [4, 2, 1]
    for clusters in partitions:
        choices = LinkChoices(problem, clusters, 10, Utility(1, problem.n_users).valuations[0])
        for links, utility in enumerate(choices.utility):
            _, info = env.preview(choices.solution(links))
            assert info["utility"] == pytest.approx(utility)
            assert info["load"] == cluster_load(clusters, backhaul) + links


def test_with_a_prohibitive_price_on_backlog_it_is_forward():
    env = small_env()
    never = mcpgym.make_baseline("forward-queue:1000,0,0,0,false", env)
    forward = mcpgym.make_baseline("forward:price=0.05", env)  # the price of a link
    assert rollout(env, never, 0)[0] == pytest.approx(rollout(env, forward, 0)[0], abs=0.01)


def test_queueing_pays_and_so_do_clusters():
    policies = ["forward", "forward-queue:clusters=false", "forward-queue"]
    options = QUICK | {"episodes": 12, "episode_steps": 40, "tuning_episodes": 12}
    result = mcpgym.evaluate(policies, SMALL, **options)
    assert result.difference(policies[1], policies[0]).low > 0
    assert result.difference(policies[2], policies[1]).low > 0


def test_a_stale_estimate_is_neither_believed_nor_seen_through():
    env = small_env(channel={"speed_kmh": 30, "csi_delay_steps": 1})
    policy = mcpgym.make_baseline("forward-queue", env, tuning_episodes=8)
    assert policy.parameters["price"] > 0.2
    observation, _ = env.reset(seed=5)
    first = policy.predict(observation)[0]
    env._simulator.state.H[:] *= 3
    env._simulator.episodes[0].block.H[0] *= 3
    assert np.array_equal(policy.predict(observation)[0].W, first.W)


@pytest.mark.parametrize(
    "overrides",
    [
        {"backhaul": {"capacity_per_site": math.inf, "buffer_per_site": math.inf}},
        {"backhaul": {"capacity_per_site": 0, "buffer_per_site": 0}},
        {"backhaul": {"regroup_price": 0.3, "intra_weight": 0}},
        {"backhaul": {"cost_model": lambda load, regrouped, **_: (load + regrouped) / 5}},
        {"network": {"rings": 0}},
    ],
)
def test_it_beats_or_equals_no_cooperation_in_odd_scenarios(overrides):
    options = QUICK | {"episodes": 1, "episode_steps": 3, "tuning_episodes": 1}
    result = mcpgym.evaluate(["no-cooperation", "forward-queue"], SMALL, **options, **overrides)
    assert result.difference("forward-queue").mean > -1e-9
