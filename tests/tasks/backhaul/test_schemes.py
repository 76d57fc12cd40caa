"""Users' schemes, and schemes that are added to the registry."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import mcpgym
from mcpgym.algorithms.schemes import SCHEMES, Algorithm
from mcpgym.envs import scheme_receivers

ID = "MCPBackhaul-v0"
SMALL = {"network": {"rings": 1, "antennas": 2}, "channel": {"csi_error": 0.1}}


def sparse_without_clusters(H, lam, n_clusters, *, antennas, serving, seed):
    solution = mcpgym.sparse_lmmse(H, lam, antennas=antennas, serving=serving)
    H[:], serving[:] = 0, 0  # the env must not care
    return solution


@dataclasses.dataclass(frozen=True)
class MatchedFilter(Algorithm):
    lam_range = (1.0, 10.0)

    def solve(self, problem, lam, n_clusters, seed):
        W = np.where(abs(problem.H.T) > lam[0], problem.H.T.conj(), 0)
        return problem.solution(W, np.arange(problem.n_sites) % n_clusters)


def test_a_users_scheme_is_paid_as_the_same_built_in_one():
    own = gym.make(ID, cooperation={"scheme": sparse_without_clusters}, **SMALL)
    built_in = gym.make(ID, **SMALL)
    own.reset(seed=0), built_in.reset(seed=0)
    for x in np.linspace(-1, 1, 7):
        ours, theirs = own.step([x, 0.3]), built_in.step([x, 1.0])
        assert np.array_equal(ours[0], theirs[0])
        assert ours[1] == pytest.approx(theirs[1], abs=1e-9)


def test_a_users_scheme_steps_in_a_batch_as_in_single_envs():
    options = SMALL | {"cooperation": {"scheme": mcpgym.dynamic_clustering}, "episode_steps": 3}
    batched, looped = (gym.make_vec(ID, 3, mode, **options) for mode in (None, "sync"))
    batched.reset(seed=1), looped.reset(seed=1)
    for actions in np.random.default_rng(0).uniform(-1, 1, (6, 3, 2)):
        assert data_equivalence(batched.step(actions)[:4], looped.step(actions)[:4], exact=True)


@pytest.mark.parametrize("scheme", ["sparse", "forward", "matched", sparse_without_clusters])
@pytest.mark.parametrize("sweep_bytes", [1, 2**27])
def test_a_sweep_runs_the_algorithm_of_the_step(scheme, sweep_bytes, monkeypatch):
    monkeypatch.setitem(SCHEMES, "matched", {"native": MatchedFilter})
    monkeypatch.setattr(scheme_receivers, "_SWEEP_BYTES", sweep_bytes)
    cooperation = {"scheme": scheme, "lam_levels": 5}
    env = mcpgym.MCPBackhaulEnv(
        network={"rings": 1}, cooperation=cooperation, action_mode="multidiscrete"
    )
    env.reset(seed=3)
    previews = [[env.preview([level, k])[0] for k in range(7)] for level in range(5)]
    assert env.sweep()["reward"].tolist() == previews
    assert len(np.unique(previews)) > 3


def test_a_registered_scheme_brings_its_range_and_refuses_other_options(monkeypatch):
    monkeypatch.setitem(SCHEMES, "matched", {"native": MatchedFilter})
    assert mcpgym.Cooperation(scheme="matched").lam_bounds == (1, 10)
    with pytest.raises(ValueError, match="refit has no effect with scheme='matched'"):
        mcpgym.Cooperation(scheme="matched", refit=True)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (np.eye(19), "returned a ndarray; return mcpgym.make_solution"),
        (mcpgym.make_solution(np.eye(3)), r"needs \(19, 19\)"),
    ],
)
def test_a_bad_result_is_named_and_changes_nothing(result, message):
    env = mcpgym.MCPBackhaulEnv(cooperation={"scheme": lambda *args, **kwargs: result})
    env.reset(seed=0)
    with pytest.raises((TypeError, ValueError), match=message):
        env.step([0, 0])
    assert env.elapsed == 0 and env.solution is None


def test_a_scheme_that_did_not_converge_says_so():
    stopped = dataclasses.replace(mcpgym.make_solution(np.eye(19)), converged=False)
    env = mcpgym.MCPBackhaulEnv(cooperation={"scheme": lambda *args, **kwargs: stopped})
    env.reset(seed=0)
    assert env.step([0, 0])[4]["converged"] is False


def test_a_saved_scenario_names_the_scheme_and_takes_it_back(tmp_path):
    cooperation, path = {"scheme": sparse_without_clusters}, tmp_path / "own.toml"
    scenario = mcpgym.load_scenario(cooperation=cooperation)
    scenario.save(path)
    with pytest.raises(ValueError, match="sparse_without_clusters.*give it in Python"):
        mcpgym.load_scenario(path)
    assert mcpgym.load_scenario(path, cooperation=cooperation) == scenario


def test_an_agent_is_trained_and_scored_on_a_users_scheme(tmp_path):
    pytest.importorskip("stable_baselines3")
    scenario = mcpgym.load_scenario(
        network={"rings": 1}, cooperation={"scheme": sparse_without_clusters}, episode_steps=8
    )
    recipe = {"n_envs": 2, "sb3": {"n_steps": 16, "batch_size": 32}}
    mcpgym.train(tmp_path / "run", scenario, steps=32, recipe=recipe, progress=False)
    policies = [tmp_path / "run", "best-fixed"]
    result = mcpgym.evaluate(
        policies, scenario, episodes=2, tuning_episodes=2, workers=1, progress=False
    )
    assert np.isfinite(result.difference(str(tmp_path / "run"))[0])
    with pytest.raises(ValueError, match="sparse_without_clusters"):
        mcpgym.load_policy(tmp_path / "run", gym.make(ID, network={"rings": 1}))


def test_the_summary_names_its_features():
    env = mcpgym.MCPBackhaulEnv(backhaul={"capacity_sigma": 0, "capacity_per_site": 6})
    features = dict(zip(env.feature_names, env.reset(seed=0)[0], strict=True))
    assert features["capacity"] == pytest.approx(1.5 * np.log(2))
    assert features["backlog"] == 0
    assert all(name in mcpgym.MCPBackhaulEnv.__doc__ for name in features)
