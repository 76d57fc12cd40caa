import csv
import json
import sys

import numpy as np
import pytest

pytest.importorskip("torch")

import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from mcpgym.agents import ALGORITHMS, load_model, load_policy, train
from mcpgym.agents.central_trainer import CentralTrainer
from mcpgym.agents.recipe import default_recipe, make_recipe
from mcpgym.agents.rewards import TrainingReward
from mcpgym.agents.trainer import Trainer, segment_seeds
from mcpgym.agents.vec_env import MCPBackhaulVecEnv
from mcpgym.baselines.seeds import EVALUATION
from mcpgym.env import MCPBackhaulEnv
from mcpgym.scenario import load_scenario


def state_of(folder):
    with np.load(folder / "checkpoints" / "state.npz") as file:
        state = dict(file)
    del state["seconds"]
    return state | {"curve": state["curve"][:, :-1]}


def mean_reward(env, act):
    rewards = []
    for seed in range(EVALUATION, EVALUATION + 10):
        observation, _ = env.reset(seed=seed)
        for _ in range(env.scenario.episode_steps):
            observation, reward, *_ = env.step(act(observation))
            rewards.append(reward)
    return np.mean(rewards)


@pytest.mark.parametrize("algo", ALGORITHMS)
@pytest.mark.parametrize("price", [0.0, 2.0])
def test_an_agent_learns_the_known_optimum(tmp_path, quick_train, algo, price):
    """Free links make full cooperation best, and dear ones none: no fixed start does both."""
    backhaul = {"link_price": price, "capacity_per_site": float("inf")}
    scenario = {"backhaul": backhaul, "cooperation": {"lam_levels": 4}}
    sb3 = {"gamma": 0.0, "batch_size": 64, "learning_rate": 1e-2}
    sb3 |= {"n_epochs": 4} if algo == "ppo" else {"learning_starts": 320, "buffer_size": 2000}
    sb3 |= {"ent_coef": 1e-3} if algo == "sac" else {}
    sb3 |= {"exploration_fraction": 0.5} if algo == "dqn" else {}
    sb3 |= {} if algo == "ppo" else {"train_freq": 1, "gradient_steps": 2}
    sizes = {"steps": 3200 if algo == "ppo" else 1600, "n_envs": 16, "checkpoint_steps": 1600}
    run = quick_train(tmp_path, algo, scenario=scenario, sb3=sb3, net_arch=[16], **sizes)

    policy = load_policy(run)
    env = MCPBackhaulEnv(policy.scenario)
    best = env.encode_action(np.inf, 7) if price else env.encode_action(0, 1)
    env.action_space.seed(0)
    chance = mean_reward(env, lambda _: env.action_space.sample())
    optimum = mean_reward(env, lambda _: best)
    learned = mean_reward(env, lambda observation: policy.predict(observation)[0])
    assert learned - chance > 0.8 * (optimum - chance) > 0


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_a_seed_repeats_a_run_whatever_the_threads_and_interruptions(
    tmp_path, quick_train, monkeypatch, algo
):
    options = {"normalize_observations": True, "normalize_rewards": True}
    whole = state_of(quick_train(tmp_path / "whole", algo, **options))
    other = state_of(quick_train(tmp_path / "other", algo, seed=1, **options))
    assert not np.array_equal(whole["curve"], other["curve"])

    def interrupt(*_):
        raise KeyboardInterrupt

    # The worst moment: the state is written, and the policy and the record are not.
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Trainer, "_save_results", interrupt)
        quick_train(tmp_path / "broken", algo, threads=2, **options)
    assert state_of(tmp_path / "broken")["num_timesteps"] == 64
    resumed = train(tmp_path / "broken", resume=True, progress=False)
    np.testing.assert_equal(state_of(resumed), whole)
    assert load_policy(resumed / "checkpoints" / "64").steps == 64


def test_a_run_records_itself(ppo_run, small):
    record = json.loads((ppo_run / "run.json").read_text())
    assert (record["format_version"], record["seed"], record["trained_steps"]) == (1, 0, 192)
    assert record["versions"]["torch"] == torch.__version__
    assert len(set(record["env_seeds"])) == 3
    assert load_scenario(ppo_run / "scenario.toml") == load_scenario(small)
    with (ppo_run / "progress.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["steps"]) for row in rows] == [40, 104, 168]
    log = EventAccumulator(str(ppo_run / "tensorboard")).Reload()
    logged = [event.value for event in log.Scalars("rollout/reward_per_step")]
    np.testing.assert_allclose(logged, [float(row["reward"]) for row in rows], rtol=1e-4)


def test_the_stored_recipe_repeats_the_run(ppo_run, tmp_path):
    again = train(tmp_path, ppo_run / "scenario.toml", recipe=ppo_run / "recipe.toml")
    np.testing.assert_equal(state_of(again), state_of(ppo_run))


def test_training_seeds_stay_below_the_evaluation_seeds():
    firsts = [segment_seeds(seed, steps, 4096)[1] for seed in (0, 10**30) for steps in range(2000)]
    assert min(firsts) >= 0
    assert max(firsts) + 4096 <= EVALUATION


def test_a_schedule_spans_the_whole_run_and_never_overshoots(tmp_path, quick_train):
    run = quick_train(tmp_path, steps=150, sb3={"learning_rate": {"start": 0.003, "end": 0}})
    log = EventAccumulator(str(run / "tensorboard")).Reload()
    rates = [event.value for event in log.Scalars("train/learning_rate")]
    expected = 0.003 * np.maximum(1 - np.arange(32, 161, 32) / 150, 0)
    np.testing.assert_allclose(rates, expected, atol=1e-9)


def test_the_training_reward_drops_the_reference_and_charges_backlog(small):
    batch = TrainingReward(MCPBackhaulVecEnv(1, small), True, scale=0.5, backlog_price=0.2)
    batch.seed(3)
    batch.reset()
    env = MCPBackhaulEnv(small)
    env.reset(seed=3)
    action, total = env.encode_action(0.0, 7), 0.0
    for _ in range(10):
        reference = env.preview(env.encode_action(np.inf, 7))[1]["utility"]
        backlog = env.backlog
        reward = env.step(action)[1]
        total += reward
        shaped = reward - reference - 0.2 * (env.backlog - backlog)
        _, paid, _, infos = batch.step(action[None])
        assert paid[0] == pytest.approx(0.5 * shaped, abs=1e-4)
    assert env.backlog > 0
    assert infos[0]["episode"] == pytest.approx({"l": 10, "r": total})


def test_the_automatic_backlog_price_follows_the_scenario():
    def price(**options):
        return make_recipe(default_recipe("ppo"), {}, load_scenario(**options)).backlog_price

    # Full cooperation gains about 58 bit/s/Hz for a load of 171, and a stream costs 0.05.
    assert price() == 0.3
    assert price(network={"antennas": 2}) > price() > price(network={"rings": 3})
    assert price(backhaul={"link_price": 5}) == 0
    assert price(backhaul={"overflow_price": 0.1}) == 0.1


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_the_shipped_recipes_build(small, algo):
    recipe = make_recipe(default_recipe(algo), {}, load_scenario(small))
    scenario = load_scenario(small, action_mode=recipe.action_mode)
    assert type(CentralTrainer(recipe, scenario, 0, 1).model).__name__ == algo.upper()


def test_the_model_of_a_run_goes_on_learning(tmp_path, quick_train):
    model = load_model(quick_train(tmp_path / "run", "sac"))
    assert (model.num_timesteps, model.replay_buffer.full) == (192, True)
    before = model.actor.mu.weight.clone()
    model.learn(16, reset_num_timesteps=False)
    assert not torch.equal(before, model.actor.mu.weight)
    model.save(tmp_path / "model.zip")
    assert torch.equal(
        type(model).load(tmp_path / "model.zip").actor.mu.weight, model.actor.mu.weight
    )


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_divergence_is_reported_and_not_saved(tmp_path, quick_train, algo, monkeypatch):
    monkeypatch.setattr(
        torch.distributions.Distribution, "_validate_args", False
    )  # as TorchRL does
    sb3 = {"learning_rate": 1e30} | ({} if algo == "ppo" else {"gradient_steps": 4})
    with pytest.raises(ValueError, match="diverged"):
        quick_train(tmp_path, algo, activation="relu", sb3=sb3)
    assert not (tmp_path / "policy.npz").exists()


def test_the_callers_torch_threads_are_restored(tmp_path, quick_train):
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    quick_train(tmp_path, steps=1)
    after = torch.get_num_threads()
    torch.set_num_threads(before)
    assert after == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "pop"}, "did you mean 'ppo'"),
        ({"steps": 0}, "steps=0"),
        ({"seed": -1}, "seed=-1"),
        ({"threads": 0}, "threads=0"),
        ({"recipe": "absent.toml"}, "absent.toml does not exist"),
        ({"recipe": {"format_version": 2}}, "upgrade mcpgym"),
        ({"recipe": {"gamma": 0.9}}, "sb3.gamma"),
        ({"recipe": {"net_arch": 64}}, "net_arch=64"),
        ({"recipe": {"sb3": {"gama": 0.9}}}, "did you mean 'gamma'"),
        ({"recipe": {"sb3": {"gamma": 1.5}}}, "sb3.gamma=1.5"),
        ({"recipe": {"sb3": {"n_epochs": "many"}}}, "sb3.n_epochs='many'"),
        ({"recipe": {"sb3": {"batch_size": 1}}}, "batch_size"),
        ({"recipe": {"sb3": {"learning_rate": lambda _: 1e-3}}}, "linear schedule"),
        ({"recipe": {"sb3": {"clip_range": {"start": 0.2}}}}, "clip_range.end"),
        ({"recipe": {"sb3": {"policy_kwargs": {"log_std": 0}}}}, "log_std_init"),
        ({"algo": "sac", "recipe": {"algo": "ppo"}}, "the recipe is for 'ppo'"),
        ({"algo": "sac", "scenario": {"action_mode": "discrete"}}, "needs 'box'"),
    ],
)
def test_bad_input_is_named_and_leaves_no_folder(tmp_path, arguments, message):
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        train(tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


def test_without_the_extra_train_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    with pytest.raises(ImportError, match=r'pip install "mcpgym\[agents\]"'):
        train(tmp_path / "run")
