"""Difference rewards, against playing each agent's silence."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from task_tools import CELL_FREE, LINKS, SITES, SMALL, VARIANTS, squared_load

import mcpgym
from mcpgym.envs import differences, make_batch
from mcpgym.envs.agent_form import AgentForm

CUT = {"overflow": "cut", "capacity_per_site": 1.0, "buffer_per_site": 0.5}
UTILITIES = ["sum_rate", "proportional_fair", "long_term_fair", "min_rate", np.median]
FEW_USERS = {"network": {"sites": 10, "users": 5, "side_m": 200}, "channel": {"pilots": 3}}


def dearest_sets_all(H, lam, n_clusters, *, antennas, serving, seed):
    """A scheme under which one site's λ moves all sites."""
    return mcpgym.sparse_lmmse(H, lam.max(), antennas=antennas, serving=serving)


def with_backhaul(options, backhaul):
    return options | {"backhaul": backhaul | options.get("backhaul", {})}


def cases():
    for name, options in VARIANTS.items():
        if name == "default":
            yield f"{CELL_FREE} {name}", CELL_FREE, options
            continue
        for task in (SITES, LINKS):
            yield f"{task} {name}", task, options
        yield f"cut {LINKS} {name}", LINKS, with_backhaul(options, CUT)
        yield f"{CELL_FREE} {name}", CELL_FREE, {"scenario": "default"} | options
    for name, task, options in (
        (SITES, SITES, {"network": SMALL}),
        (LINKS, LINKS, {"network": SMALL}),
        (f"cut {LINKS}", LINKS, {"network": SMALL, "backhaul": CUT}),
        (CELL_FREE, CELL_FREE, FEW_USERS),
    ):
        for utility in UTILITIES:
            label = getattr(utility, "__name__", utility)
            yield f"{name} {label}", task, options | {"utility": utility}
        yield f"{name} cost model", task, with_backhaul(options, {"cost_model": squared_load})
        if task != SITES:
            for label, backhaul in (
                ("shared", {"topology": "shared"}),
                ("exact links", {"bits": (0, 4, np.inf)}),
                ("priced", {"overflow": "price"}),
            ):
                yield f"{name} {label}", task, with_backhaul(options, backhaul)
    for control in ("power", "links"):
        yield control, CELL_FREE, FEW_USERS | {"cooperation": {"control": control}}
    yield "box", CELL_FREE, FEW_USERS | {"action_mode": "box"}
    signalling = {"network": SMALL, "backhaul": {"signalling_price": 1e-4}}
    yield "admm", SITES, signalling | {"cooperation": {"solver": "admm"}}
    for label, scheme in (("forward", "forward"), ("own scheme", dearest_sets_all)):
        yield label, SITES, {"network": SMALL, "cooperation": {"scheme": scheme}}


@pytest.mark.parametrize(("task", "options"), [pytest.param(*c[1:], id=c[0]) for c in cases()])
def test_it_is_what_playing_the_silence_loses(task, options):
    env = mcpgym.parallel_env(task, reward="difference", **options)
    # Under "links" no action turns a user off, so its silence is played with both controls.
    only_links = env.gym_env.scenario.cooperation.control == "links"
    plain = gym.make(task, **(FEW_USERS if only_links else options)).unwrapped
    env.reset(seed=3), plain.reset(seed=3)
    env.gym_env.action_space.seed(0)
    count = len(env.agents)
    for _ in range(3):
        rows = env.gym_env.action_space.sample().reshape(count, -1)
        shape = env.action_space(env.agents[0]).shape
        rewards = env.step({a: row.reshape(shape) for a, row in zip(env.agents, rows, strict=True)})
        if only_links:
            rows = np.column_stack([np.full(count, 7), rows])
        without = []
        for agent in range(count):
            others = rows.copy()
            others[agent] = 11 if task == SITES else -1 if rows.dtype.kind == "f" else 0
            without.append(plain.preview(others.ravel())[0])
        team = plain.step(rows.ravel())[1]
        assert list(rewards[1].values()) == pytest.approx(team - np.array(without), abs=1e-7)


@pytest.mark.parametrize("task", [SITES, LINKS])
@pytest.mark.parametrize("utility", ["sum_rate", "proportional_fair"])
def test_under_a_sum_and_without_the_cut_it_is_the_own_reward_less_a_reference(task, utility):
    env = mcpgym.parallel_env(task, reward="difference", network=SMALL, utility=utility)
    env.reset(seed=0)
    _, rewards, _, _, infos = env.step({a: np.ones(env.action_space(a).shape) for a in env.agents})
    for agent, info in infos.items():
        own = info["site_utility"] - info["site_added_cost"]
        assert rewards[agent] == pytest.approx(own - info["site_reference_utility"])


@pytest.mark.parametrize(
    ("task", "options"),
    [(SITES, {"network": SMALL}), (LINKS, {"network": SMALL, "backhaul": CUT}), (CELL_FREE, {})],
)
def test_a_batch_on_threads_and_in_parts_gives_those_of_single_envs(task, options, monkeypatch):
    batch = make_batch(3, env=task, threads=2, **options)
    AgentForm(batch, "difference")
    batch.reset(seed=5), batch.action_space.seed(0)
    actions = batch.action_space.sample()
    whole = copy.deepcopy(batch).step(actions)[4]["difference_rewards"]
    monkeypatch.setattr(differences, "_SILENCED_BYTES", 10_000)
    assert np.array_equal(batch.step(actions)[4]["difference_rewards"], whole)
    for row, action in enumerate(actions):
        single = mcpgym.parallel_env(task, reward="difference", **options).gym_env
        single.reset(seed=5 + row)
        assert single.step(action)[4]["difference_rewards"] == pytest.approx(whole[row])


def test_it_is_computed_only_when_asked_for():
    calls = []

    def counted(rates):
        calls.append(1)
        return rates.sum()

    counts = {}
    for reward in ("team", "own", "difference"):
        env = mcpgym.parallel_env(CELL_FREE, reward=reward, utility=counted, **FEW_USERS)
        env.reset(seed=0), calls.clear()
        env.step({agent: env.action_space(agent).sample() for agent in env.agents})
        counts[reward] = len(calls)
    assert counts["team"] == counts["own"] == counts["difference"] - 5
