"""Stable-Baselines3 models are scored as they were trained, refused, or scored with a note."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from study_tools import setup_notes

import mcpgym
from mcpgym.envs import TASKS

pytest.importorskip("torch")

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

BACKHAUL, SITES, LINKS, _ = TASKS
SMALL = {"network": {"rings": 1}, "episode_steps": 5}
DISCRETE = {"action_mode": "discrete"}


def model_on(env, kind=PPO, policy="Mlp"):
    """An untrained model whose actions depend strongly on what it observes."""
    if isinstance(env.observation_space, gym.spaces.Dict):
        policy = policy.replace("Mlp", "MultiInput")
    network = {"net_arch": [8], "ortho_init": False}
    model = kind(f"{policy}Policy", env, n_steps=8, batch_size=8, seed=0, policy_kwargs=network)
    model.policy.action_net.bias.data[:] = 0
    return model


def batch(task=BACKHAUL, **options):
    return VecMonitor(mcpgym.MCPBackhaulVecEnv(1, SMALL, env=task, **options))


def evaluate(policy, *scenario, **options):
    return mcpgym.evaluate(
        {"it": policy}, *scenario, episodes=2, workers=1, progress=False, **options
    )


def assert_scored_as_by_sb3(model, result):
    envs, expected = model.get_env(), []
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    for seed in result.seeds:
        envs.seed(seed)
        expected.append(evaluate_policy(model, envs, 1)[0])
    np.testing.assert_allclose(result.values("it", "return"), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("task", "actions", "observations"),
    [
        (id, a, o)
        for id, task in TASKS.items()
        for a in task.options.action_mode
        for o in task.options.observation_mode
    ],
)
def test_a_plain_model_plays_in_its_modes_with_or_without_its_env(task, actions, observations):
    model = model_on(gym.make(task, **SMALL, action_mode=actions, observation_mode=observations))
    result = evaluate(model)
    assert_scored_as_by_sb3(model, result)
    assert not setup_notes(result)
    model.env = None  # as after PPO.load
    alone = evaluate(model, SMALL, env=task)
    assert alone.values("it").tolist() == result.values("it").tolist()
    assert "only its spaces were checked" in alone.notes[0]


@pytest.mark.parametrize(
    "make",
    [
        lambda: VecNormalize(batch()),
        lambda: VecNormalize(VecFrameStack(batch(SITES), 3, "first")),
        lambda: VecFrameStack(VecNormalize(batch(LINKS)), 2),
        lambda: VecFrameStack(VecNormalize(batch(observation_mode="channel")), 2),
        lambda: wrappers.FlattenObservation(gym.make(LINKS, **SMALL, observation_mode="channel")),
        lambda: wrappers.RescaleAction(gym.make(BACKHAUL, **SMALL), np.float32(-2), np.float32(1)),
        lambda: wrappers.RescaleObservation(gym.make(SITES, **SMALL), np.float32(0), np.float32(1)),
    ],
)
def test_attached_wrappers_are_applied(make):
    model = model_on(make()).learn(8)
    result = evaluate(model)
    assert_scored_as_by_sb3(model, result)
    assert not setup_notes(result)
    from_factory = evaluate(lambda env: model, result.scenario)
    assert from_factory.values("it").tolist() == result.values("it").tolist()


def test_scoring_leaves_the_statistics_and_needs_them():
    envs = VecNormalize(batch())
    model = model_on(envs).learn(8)
    count, right = envs.obs_rms.count, evaluate(model).values("it")
    assert envs.obs_rms.count == count and envs.training
    raw = evaluate(lambda env: lambda seen: model.predict(seen, deterministic=True)[0], SMALL)
    assert not np.allclose(raw.values("it"), right)


def test_a_saved_recurrent_model_with_its_wrappers(tmp_path):
    recurrent = pytest.importorskip("sb3_contrib").RecurrentPPO
    envs = VecNormalize(VecFrameStack(batch(), 2))
    model = model_on(envs, recurrent, "MlpLstm").learn(8)
    model.save(tmp_path / "model.zip")
    envs.save(tmp_path / "statistics.pkl")
    with pytest.raises(ValueError, match="observation space.*attach its wrappers"):
        evaluate(recurrent.load(tmp_path / "model.zip"), SMALL)
    again = VecNormalize.load(tmp_path / "statistics.pkl", VecFrameStack(batch(), 2))
    assert_scored_as_by_sb3(model, evaluate(recurrent.load(tmp_path / "model.zip", env=again)))


@pytest.mark.parametrize(
    ("task", "trained", "given", "message"),
    [
        (BACKHAUL, DISCRETE, {"network": {"rings": 2}}, r"Discrete\(84\).*Discrete\(228\)"),
        (BACKHAUL, DISCRETE | {"cooperation": {"lam_levels": 6}}, {}, "lam_levels: 6 against 12"),
        (BACKHAUL, {"cooperation": {"lam_range": (1, 2)}}, {}, "lam_range"),
        (BACKHAUL, {"cooperation": {"lam_relative": True}}, {}, "lam_relative"),
        (BACKHAUL, {"cooperation": {"scheme": "forward"}}, {}, "scheme: forward against"),
        (SITES, {"cooperation": {"lam_range": (1, 2)}}, {}, "lam_range"),
        (SITES, {}, {"env": LINKS}, f"env: {SITES} against {LINKS}"),
        (LINKS, {"backhaul": {"bits": (0, 1, 2, 3, 4, 5)}}, {}, "backhaul.bits"),
        (LINKS, {"cooperation": {"candidates": 3}}, {}, r"\[6\] \* 21.*\[6\] \* 42"),
    ],
)
def test_a_model_is_refused_where_its_actions_mean_something_else(task, trained, given, message):
    model = model_on(gym.make(task, **SMALL, **trained))
    with pytest.raises(ValueError, match=message):
        evaluate(model, SMALL, **{"env": task} | given)


def test_a_model_without_an_env_or_from_a_factory_is_refused_too():
    model = model_on(gym.make(BACKHAUL, **SMALL, **DISCRETE))
    with pytest.raises(ValueError, match="action_mode: discrete against box"):
        evaluate(lambda env: model, SMALL)
    model.env = None
    with pytest.raises(ValueError, match=r"Discrete\(84\).*Discrete\(228\)"):
        evaluate(model)


@pytest.mark.parametrize("wrapper", [wrappers.NormalizeObservation, wrappers.TimeAwareObservation])
def test_a_wrapper_that_cannot_be_repeated_is_refused(wrapper):
    env = wrapper(gym.make(BACKHAUL, **SMALL))
    with pytest.raises(ValueError, match=f"behind {wrapper.__name__}"):
        evaluate(model_on(env))


def test_what_cannot_be_known_is_noted():
    class Mine(gym.Wrapper):
        pass

    class Normalising(PPO):
        def predict(self, observation, **options):
            return super().predict(self.env.normalize_obs(observation), **options)

    [note] = setup_notes(evaluate(model_on(Mine(gym.make(BACKHAUL, **SMALL)))))
    assert note.startswith("it was trained behind Mine")
    own, plain = (evaluate(model_on(VecNormalize(batch()), k).learn(8)) for k in (Normalising, PPO))
    assert "predict of its own" in own.notes[0]
    assert own.values("it").tolist() == plain.values("it").tolist()  # not normalised twice


def test_a_model_with_envs_in_other_processes_is_normalised_and_noted():
    options = {"env_kwargs": SMALL, "vec_env_cls": SubprocVecEnv}
    envs = VecNormalize(make_vec_env(f"mcpgym:{BACKHAUL}", 1, **options))
    try:
        model = model_on(envs).learn(8)
        result = evaluate(model, SMALL)
        assert_scored_as_by_sb3(model, result)
    finally:
        envs.close()
    assert "only its spaces" in result.notes[0]
    assert evaluate(model, SMALL).values("it").tolist() == result.values("it").tolist()


def test_the_model_of_an_agent_is_scored_like_the_agent():
    name, short = "shipped:vehicular", {"episode_steps": 5}
    model = mcpgym.load_model(name)
    with pytest.warns(UserWarning, match="another scenario"):
        moved = mcpgym.load_model(name, gym.make(BACKHAUL))
    for policy, scenario in ((model, None), (model, "default"), (moved, "default")):
        ours, agents = (evaluate(one, scenario, **short) for one in (policy, name))
        assert ours.values("it").tolist() == agents.values("it").tolist()
        assert set(agents.notes) <= set(ours.notes)
        assert ("speed_kmh: 60" in " ".join(ours.notes)) == (scenario == "default")
