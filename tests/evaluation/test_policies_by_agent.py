"""Policies for one agent in `evaluate`, `sweep` and the commands, against playing them by hand."""

import sys

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from task_tools import CELL_FREE, LINKS, SITES, SMALL

import mcpgym
from mcpgym.cli import main

SEED = 1_000_000
SHORT = {"episode_steps": 4}
QUICK = {"episodes": 1, "workers": 1, "progress": False}


def by_hand(make_actor, task, **options):
    """The mean reward when each agent of the PettingZoo form has an actor of its own."""
    env = mcpgym.parallel_env(task, **SHORT, **options)
    (observations, _), rewards = env.reset(seed=SEED), []
    actors = {agent: make_actor() for agent in env.agents}
    while env.agents:
        observations, paid, *_ = env.step({a: act(observations[a]) for a, act in actors.items()})
        rewards.append(paid[env.possible_agents[0]])
    return pytest.approx(np.mean(rewards), rel=1e-5)


def predicting(model):
    return lambda: lambda observation: model.predict(observation, deterministic=True)[0]


def ppo(vec, policy="MlpPolicy", **options):
    return PPO(policy, vec, n_steps=2, batch_size=vec.num_envs, n_epochs=1, seed=0, **options)


def agents(task, **options):
    return mcpgym.agent_vec_env(task, 1, **SHORT, **options)


def reward(result):
    return result.mean(result.reference).mean


def by_first_feature(rows):
    return np.where(rows[:, 0] > np.median(rows[:, 0]), 3, 0)


@pytest.mark.parametrize(
    ("task", "options", "policy", "knows"),
    [
        (SITES, {"network": SMALL}, "MlpPolicy", "summary observation"),
        (SITES, {"network": SMALL, "action_mode": "box"}, "MlpPolicy", "summary observation"),
        (LINKS, {"network": SMALL}, "MlpPolicy", "local observation"),
        (LINKS, {"observation_mode": "channel"}, "MultiInputPolicy", "channel observation"),
        (CELL_FREE, {"observation_mode": "global"}, "MlpPolicy", "global observation"),
        (CELL_FREE, {"action_mode": "box"}, mcpgym.CandidatePolicy, "local observation"),
    ],
)
def test_a_model_plays_each_agent_with_or_without_its_env(task, options, policy, knows):
    model = ppo(agents(task, **options), policy)
    expected = by_hand(predicting(model), task, **options)
    result = mcpgym.evaluate({"mine": model}, **QUICK)
    assert reward(result) == expected and result.knows["mine"] == knows
    assert not [note for note in result.notes if "trained" in note]
    model.env = None
    network = options.get("network", {})
    assert reward(mcpgym.evaluate(model, env=task, network=network, **SHORT, **QUICK)) == expected


def test_each_agent_has_its_own_stack_of_normalised_frames():
    vec = VecNormalize(VecFrameStack(agents(SITES, network=SMALL), 2))
    model = ppo(vec).learn(1)

    def make_actor():
        frames = [np.zeros(19, np.float32)]

        def act(observation):
            frames.append(observation)
            return predicting(model)()(vec.normalize_obs(np.concatenate(frames[-2:])))

        return act

    assert reward(mcpgym.evaluate(model, **QUICK)) == by_hand(make_actor, SITES, network=SMALL)


def test_each_agent_has_its_own_recurrent_state():
    recurrent = pytest.importorskip("sb3_contrib").RecurrentPPO
    model = recurrent("MlpLstmPolicy", agents(CELL_FREE, action_mode="box"), seed=0)

    def make_actor():
        states = [None]

        def act(observation):
            action, state = model.predict(observation, states[-1], deterministic=True)
            states.append(state)
            return action

        return act

    expected = by_hand(make_actor, CELL_FREE, action_mode="box")
    assert reward(mcpgym.evaluate(model, **QUICK)) == expected


def test_a_network_of_ones_own_is_never_shown_two_agents_at_once():
    sizes = set()

    class Peeking(FlattenExtractor):
        def forward(self, observations):
            sizes.add(len(observations))
            return super().forward(observations)

    model = ppo(agents(CELL_FREE), policy_kwargs={"features_extractor_class": Peeking})
    assert reward(mcpgym.evaluate(model, **QUICK)) == by_hand(predicting(model), CELL_FREE)
    assert sizes == {1}


def test_only_the_candidate_policy_plays_with_other_numbers_of_candidates():
    model = ppo(agents(LINKS, network=SMALL), mcpgym.CandidatePolicy)
    result = mcpgym.evaluate(model, network={"rings": 2}, **QUICK)
    assert reward(result) == by_hand(predicting(model), LINKS)
    with pytest.raises(ValueError, match="an agent of MCPLinks-v0 has .*CandidatePolicy"):
        mcpgym.evaluate(ppo(agents(LINKS, network=SMALL)), network={"rings": 2}, **QUICK)


def test_only_a_policy_of_one_agent_is_called_local(tmp_path):
    shapes = set()

    def rule(rows):
        shapes.add(rows.shape[:-1])
        assert rows.base is None  # no view of the other agents' rows
        return by_first_feature(rows)

    policies = {
        "rule": mcpgym.per_agent(rule),
        "shared": "shipped:links-local",
        "central": ppo(mcpgym.SB3VecEnv(2, env=LINKS, **SHORT)),
        "factory": lambda env: mcpgym.per_agent(rule),
    }
    result = mcpgym.sweep(tmp_path, policies=policies, env=LINKS, **SHORT, **QUICK)["default"]
    expected = by_hand(lambda: by_first_feature, LINKS)
    assert result.mean("rule").mean == result.mean("factory").mean == expected
    assert shapes == {(18,)}
    assert result.knows == {
        "rule": "local observation",
        "shared": "local observation",
        "central": "all agents' observations",
        "factory": "not declared",
    }
    result = mcpgym.evaluate(policies["rule"], env=LINKS, observation_mode="global", **QUICK)
    assert result.knows == {"rule": "global observation"}


@pytest.mark.parametrize(
    "function", [by_first_feature, len, np.argmax, lambda x: x.mean(), lambda x: np.array(x)[0]]
)
def test_a_function_of_the_observation_is_told_both_forms(function):
    with pytest.raises(TypeError, match=r"lambda env: function.*per_agent\(function\)"):
        mcpgym.evaluate(function, env=LINKS, **QUICK)


def test_misuses_of_per_agent_are_named():
    with pytest.raises(ValueError, match="MCPBackhaul-v0 has one.*MCPLinks-v0"):
        mcpgym.evaluate(mcpgym.per_agent(by_first_feature), **QUICK)
    with pytest.raises(TypeError, match="model as it is"):
        mcpgym.per_agent(ppo(agents(SITES)))
    with pytest.raises(ValueError, match="actions of the lengths"):
        mcpgym.evaluate(mcpgym.per_agent(lambda x: np.flatnonzero(x > 0)), env=LINKS, **QUICK)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "level_of_my_rule.py").write_text("LEVEL = 5\n")
    (tmp_path / "mine.py").write_text(
        "import mcpgym\nfrom level_of_my_rule import LEVEL\n"
        "rule = mcpgym.per_agent(lambda row: LEVEL)\n"
    )
    small = f"--env {SITES} --set network.rings=1 --set episode_steps=4 --quiet"
    return lambda line: CliRunner().invoke(main, f"{line} {small}".split())


def test_the_commands_take_files_of_code_and_of_models(command):
    model = DQN("MlpPolicy", agents(SITES, network=SMALL), buffer_size=10, seed=0)
    model.save("model.zip")
    scoring = "--policy mine.py:rule model.zip no-cooperation --episodes 1 --workers 1"
    assert command(f"evaluate {scoring} --json out.json").exit_code == 0
    assert command(f"sweep {scoring} --out sweep").exit_code == 0
    for path in ("out.json", "sweep/default/results.json"):
        result = mcpgym.Evaluation.load(path)
        assert result.mean("mine.py:rule").mean == by_hand(
            lambda: lambda _: 5, SITES, network=SMALL
        )
        assert result.mean("model.zip").mean == by_hand(predicting(model), SITES, network=SMALL)
    for policy in ("mine.py:rule", "model.zip"):
        assert command(f"render --policy {policy} --steps 2 --force").exit_code == 0
        assert Image.open("episode.gif").n_frames == 2
    for name in ("evaluate", "sweep", "render"):
        assert "run the file's code" in " ".join(command(f"{name} --help").output.split())


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("mine.py", "as mine.py:NAME"),
        ("mine.py:rul", "did you mean 'rule'"),
        ("other.py:rule", "other.py does not exist"),
        ("empty.zip", "no Stable-Baselines3 model"),
    ],
)
def test_a_bad_file_is_named(command, tmp_path, policy, message):
    (tmp_path / "empty.zip").touch()
    done = command(f"evaluate --policy {policy}")
    assert done.exit_code == 1 and message in done.output
