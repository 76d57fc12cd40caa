"""Training and playing one policy that all sites share."""

import functools
import json
import shutil
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from click.testing import CliRunner

import mcpgym
from mcpgym.agents import trainer
from mcpgym.agents.recipe import default_recipe, make_recipe
from mcpgym.agents.shared.pooling import sender_labels
from mcpgym.agents.shared.ppo import SharedPPO, _draw, clipped_gain
from mcpgym.agents.shared.rewards import LevelRewardsVecEnv
from mcpgym.cli import main
from mcpgym.envs import make_env

SITES, LINKS = "MCPSites-v0", "MCPLinks-v0"
SMALL = {"network": {"rings": 1}, "episode_steps": 6}
QUICK = {
    "steps": 96,
    "n_envs": 4,
    "checkpoint_steps": 32,
    "net_arch": [8, 8, 12],
    "activation": "tanh",
    "sb3": {"n_steps": 4, "batch_size": 8, "n_epochs": 2, "learning_rate": 0.02},
}
KINDS = {
    "local": {"env": LINKS},
    "global": {"env": LINKS, "observation_mode": "global"},
    "channel": {"env": LINKS, "observation_mode": "channel"},
    "sites": {"env": SITES},
}


def train(out, kind="local", scenario=None, *, recipe=None, **options):
    chosen, options = SMALL | KINDS[kind] | (scenario or {}), {"threads": 1} | options
    return mcpgym.train(out, chosen, recipe=QUICK | (recipe or {}), progress=False, **options)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return {kind: train(tmp_path_factory.mktemp("shared") / kind, kind) for kind in KINDS}


def weights(run):
    with np.load(run / "policy.npz") as arrays:
        return {name: array.tolist() for name, array in arrays.items()}


def observed(env, steps=3):
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.step(env.action_space.sample())[0] for _ in range(steps)][-1]


def lively(run, folder):
    """The run with large random weights, so that its choices depend on all that it sees."""
    shutil.copytree(run, folder, ignore=shutil.ignore_patterns("checkpoints"))
    rng = np.random.default_rng(0)
    with np.load(run / "policy.npz") as stored:
        arrays = {
            name: rng.normal(size=array.shape).astype(np.float32) * (array.ndim - 1)
            if "." in name
            else array
            for name, array in stored.items()
        }
    np.savez(folder / "policy.npz", **arrays)
    return folder


class RowByRow(torch.nn.Module):
    def __init__(self, n_features, n_levels):
        super().__init__()
        self.layer = torch.nn.Linear(n_features, n_levels)

    def forward(self, rows):
        return self.layer(rows["summary"] if isinstance(rows, dict) else rows)


class Nosy(RowByRow):
    """Would let a site see all the others."""

    def forward(self, rows):
        return self.layer(rows + 100 * rows.mean(dim=1, keepdim=True))


class Scaled(RowByRow):
    def __init__(self, n_features, n_levels, scale=1.0):
        super().__init__(n_features, n_levels)
        self.scale = scale

    def forward(self, rows):
        return self.scale * super().forward(rows)


class Unrepeatable(Scaled):
    def __init__(self, n_features, n_levels):
        super().__init__(n_features, n_levels, torch.randn(n_levels))


class Mixing(RowByRow):
    def forward(self, rows):
        return self.layer(rows - rows.mean(dim=0))


class Masked(RowByRow):
    """Never takes the last level, and cannot be pickled."""

    def __init__(self, n_features, n_levels):
        super().__init__(n_features, n_levels)
        torch.nn.utils.parametrizations.weight_norm(self.layer)

    def forward(self, rows):
        return self.layer(rows).index_fill(-1, torch.tensor(5), -torch.inf)


class Flat(RowByRow):
    def forward(self, rows):
        return self.layer(rows).flatten(1)


@pytest.mark.parametrize("kind", ["local", "global", "sites"])
def test_an_agent_learns_that_free_links_pay_and_dear_ones_do_not(tmp_path, kind):
    links = []
    for price in (0.0, 30.0):
        backhaul = {"capacity_per_site": np.inf, "link_price": price}
        run = train(tmp_path / str(price), kind, {"backhaul": backhaul}, steps=256)
        result = mcpgym.evaluate(run, episodes=2, workers=1, progress=False)
        links.append(result.mean(str(run), "inter_links").mean)
    assert links[0] > 38 and links[1] == 0  # of 42 links


@pytest.mark.parametrize("kind", KINDS)
def test_numpy_chooses_as_torch_does_on_any_network(runs, tmp_path, kind):
    run = lively(runs[kind], tmp_path / "run")
    env = make_env(**KINDS[kind], network={"rings": 3, "antennas": 2, "users_per_site": 2})
    with pytest.warns(UserWarning, match="network.rings: 1 against 3"):
        policy, model = mcpgym.load_policy(run, env), mcpgym.load_model(run, env)
    observation = observed(env)
    action = policy.predict(observation)[0]
    assert action in env.action_space and len(set(action)) > 1
    assert (action != model.predict(observation, deterministic=True)[0]).mean() < 0.005  # near ties


@pytest.mark.parametrize("kind", ["local", "global", "sites"])
def test_the_order_of_sites_and_candidates_does_not_matter(runs, tmp_path, kind):
    policy = mcpgym.load_policy(lively(runs[kind], tmp_path / "run"))
    rows, rng = observed(make_env(**SMALL, **KINDS[kind])), np.random.default_rng(0)
    index = (rng.permutation(7),)
    if kind != "sites":
        index = (index[0][:, None], rng.permuted(np.tile(np.arange(6), (7, 1)), axis=1))
    action = policy.predict(rows)[0].reshape(rows.shape[:-1])
    assert np.array_equal(policy.predict(rows[index])[0], action[index].ravel())
    both = policy.predict(np.stack([rows, rows[index], -rows]))[0]
    assert np.array_equal(both[:2], [action.ravel(), action[index].ravel()])


def test_a_local_site_decides_from_its_own_rows_alone(runs, tmp_path):
    own = train(tmp_path / "own", recipe={"network": Nosy})
    rows = observed(make_env(**SMALL, env=LINKS))
    for policy in (
        mcpgym.load_policy(lively(runs["local"], tmp_path / "run")),
        mcpgym.load_policy(own, network=Nosy),
    ):
        together = policy.predict(rows)[0]
        assert np.array_equal(np.ravel([policy.predict(site)[0] for site in rows]), together)
    model = mcpgym.load_model(own, network=Nosy)
    assert np.array_equal(model.predict(rows, deterministic=True)[0], together)


@pytest.mark.parametrize("backhaul", [{}, {"topology": "shared"}, {"capacity_per_site": np.inf}])
def test_rows_are_pooled_by_their_true_sender(backhaul):
    env = make_env(env=LINKS, observation_mode="global", network={"rings": 4}, backhaul=backhaul)
    columns = [env.feature_names.index(name) for name in ("capacity", "candidate_power")]
    labels = sender_labels(np.stack([observed(env)] * 2), columns)
    senders = np.concatenate([env.candidates.ravel(), env.candidates.ravel() + 61])
    assert len(set(zip(labels, senders, strict=True))) == len(set(labels)) == len(set(senders))


def test_the_objective_is_the_mean_of_ppos_sampled_one():
    torch.manual_seed(0)
    before, scores = torch.rand(1, 4, 1).softmax(1), torch.randn(1, 4, 1, requires_grad=True)
    advantages = torch.tensor([1.0, -2.0, 0.5, -0.3]).reshape(1, 4, 1)
    ratio = scores.softmax(1) / before
    sampled = torch.min(ratio * advantages, ratio.clamp(0.8, 1.2) * advantages)
    theirs, ours = (
        (before * sampled).sum(),
        clipped_gain(scores.softmax(1), before, advantages, 0.2),
    )
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(*(torch.autograd.grad(x, scores)[0] for x in (ours, theirs)))


def first_level_rewards(capacity_per_site, action, **prices):
    """(sites, levels): the training rewards in the first step of seed 0, at a steady capacity."""
    backhaul = {"capacity_per_site": capacity_per_site, "capacity_sigma": 0}
    scenario = mcpgym.load_scenario(env=SITES, **SMALL, backhaul=backhaul)
    recipe = make_recipe(default_recipe("ppo", SITES), {"n_envs": 1} | prices, scenario)
    envs = LevelRewardsVecEnv(recipe, scenario, 1)
    envs.seed(0)
    envs.reset()
    return envs.level_rewards(action[None])[0]


@pytest.mark.parametrize(
    ("capacity", "scarcity", "price"), [(3, 0.7, 0.3), (1, 0, 0.3), (1, 1, 0.6), (0, 0.5, 0.6)]
)
def test_the_training_reward_is_that_of_an_env_with_a_dearer_backlog(capacity, scarcity, price):
    action = np.zeros(7, int)  # all links
    ours = first_level_rewards(
        capacity, action, backlog_price=0.3, price_growth=0, scarcity=scarcity
    )
    backhaul = {"capacity_per_site": capacity, "capacity_sigma": 0}
    backhaul["delay_price"] = mcpgym.Backhaul().delay_price + price
    env = gym.make(SITES, **SMALL, backhaul=backhaul).unwrapped
    env.reset(seed=0)
    for site, alone in enumerate(np.eye(7, dtype=int)):
        paid = np.array([env.preview(action + level * alone)[0] for level in range(12)])
        np.testing.assert_allclose(ours[site] - ours[site, 0], paid - paid[0], atol=1e-4)


def test_the_price_of_backlog_grows_with_the_backlog_of_a_site():
    # All 42 links on a capacity of 7 leave a backlog of 35, or 5 a site: the price rises 11-fold.
    free, charged = (
        first_level_rewards(1, np.zeros(7, int), backlog_price=price, price_growth=2, scarcity=0)
        for price in (0, 0.1)
    )
    np.testing.assert_allclose((free - charged)[:, 0], 38.5)


@pytest.mark.parametrize("kind", ["global", "sites"])
def test_a_seed_repeats_a_run_whatever_the_threads_and_interruptions(
    runs, tmp_path, monkeypatch, kind
):
    save = trainer.Trainer._save_results

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(trainer.Trainer, "_save_results", save_and_stop)
        train(tmp_path / "run", kind, threads=2)
    assert mcpgym.load_policy(tmp_path / "run").steps == 32
    mcpgym.train(tmp_path / "run", resume=True, progress=False)
    assert weights(tmp_path / "run") == weights(runs[kind])
    files = {"scenario": runs[kind] / "scenario.toml", "recipe": runs[kind] / "recipe.toml"}
    assert weights(mcpgym.train(tmp_path / "again", **files, progress=False)) == weights(runs[kind])
    assert weights(train(tmp_path / "other", kind, seed=1)) != weights(runs[kind])


def test_the_learning_curve_has_points_within_the_first_episodes(tmp_path, monkeypatch):
    paid, step = [], LevelRewardsVecEnv.step_wait

    def watched(envs):
        result = step(envs)
        paid.append(result[1].mean())
        return result

    monkeypatch.setattr(LevelRewardsVecEnv, "step_wait", watched)
    run = train(tmp_path, scenario={"episode_steps": 20}, steps=80)
    curve = np.genfromtxt(run / "progress.csv", delimiter=",", names=True)
    assert curve["steps"].tolist() == [8, 16, 32, 80] and curve["episodes"].tolist() == [0, 0, 0, 4]
    means = [np.mean(paid[first:last]) for first, last in ((0, 2), (2, 4), (4, 8), (0, 20))]
    np.testing.assert_allclose(curve["reward"], means, atol=1e-3)


def test_the_command_line_trains_and_scores(tmp_path):
    small = "--set network.rings=1 --set episode_steps=4"
    run = tmp_path / "run"
    for command, said in (
        (f"train --env {LINKS} -o {run} --steps 16 --param n_envs=4 {small}", "after 16 steps"),
        (f"train -o {run} --resume --steps 32", "after 32 steps"),
        (f"train -o {run} --resume --env {LINKS} --set observation_mode=local", "already holds"),
        (f"evaluate --policy {run} no-cooperation --episodes 2 --workers 1", "local observation"),
        (f"render --policy {run} --steps 1 --out {tmp_path / 'one.gif'}", "1 frame"),
    ):
        assert said in CliRunner().invoke(main, command).stdout
    assert tomllib.loads((run / "scenario.toml").read_text())["env"] == LINKS


@pytest.mark.parametrize("network", ["pooled", RowByRow])
def test_a_sweep_trains_both_tasks(tmp_path, network):
    scenarios = {kind: SMALL | KINDS[kind] for kind in ("channel", "sites")}
    options = {"episodes": 2, "workers": 1, "progress": False}
    recipe = QUICK | {"network": network}
    results = mcpgym.sweep(tmp_path, scenarios, algos="ppo", recipe=recipe, **options)
    for kind, result in results.items():
        own = None if network == "pooled" else network
        policy = mcpgym.load_policy(tmp_path / kind / "ppo-0", network=own)
        again = mcpgym.evaluate({"again": policy}, **options)
        assert result.values("ppo-0").tolist() == again.values("again").tolist()
    with pytest.raises(ValueError, match="algo='dqn' cannot train in MCPLinks-v0; give 'ppo'"):
        mcpgym.sweep(tmp_path / "none", scenarios, algos="dqn", **options)
    assert not (tmp_path / "none").exists()


def test_a_network_of_ones_own_is_never_imported_by_name(runs, tmp_path):
    run = train(tmp_path / "run", recipe={"network": RowByRow})
    assert json.loads((run / "policy.json").read_text())["network"] == "RowByRow"
    for use, message in (
        (lambda: mcpgym.load_policy(run), "load_policy\\(folder, network=THE_CLASS\\)"),
        (lambda: mcpgym.load_policy(run, network=Nosy), "network=Nosy, but .* RowByRow"),
        (lambda: mcpgym.load_policy(runs["local"], network=Nosy), "leave it out"),
        (lambda: mcpgym.load_policy("shipped:ppo", network=Nosy), "leave out network="),
        (lambda: mcpgym.train(run, resume=True, steps=200), "'RowByRow'.*pass it from Python"),
    ):
        with pytest.raises(ValueError, match=message):
            use()
    mcpgym.train(run, resume=True, steps=128, recipe={"network": RowByRow}, progress=False)
    assert mcpgym.load_policy(run, network=RowByRow).steps == 128


@pytest.mark.parametrize("kind", ["local", "channel"])
def test_a_network_that_has_changed_is_refused(tmp_path, kind):
    network = functools.partial(Scaled, scale=-5.0)
    run = train(tmp_path / "run", kind, recipe={"network": network})
    assert mcpgym.load_policy(run, network=network).steps == 96
    with pytest.raises(ValueError, match="Scaled gives other scores"):
        mcpgym.load_policy(run, network=Scaled)
    with pytest.raises(ValueError, match="Scaled gives other scores"):
        mcpgym.train(run, resume=True, steps=128, recipe={"network": Scaled})


def test_a_network_may_rule_out_levels_and_need_not_be_picklable(tmp_path):
    policy = mcpgym.load_policy(train(tmp_path, recipe={"network": Masked}), network=Masked)
    assert policy.predict(observed(make_env(**SMALL, env=LINKS)))[0].max() < 5
    scores = [
        mcpgym.evaluate({"own": policy}, episodes=2, workers=n, progress=False) for n in (1, 2)
    ]
    assert scores[0].mean("own") == scores[1].mean("own")


def test_a_policy_plays_without_torch(runs):
    program = f"""
import sys, mcpgym
policy = mcpgym.load_policy({str(runs["global"])!r})
env = mcpgym.MCPLinksEnv(policy.scenario)
assert policy.predict(env.reset(seed=0)[0])[0] in env.action_space
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_model_of_a_run_goes_on_learning_and_can_be_saved(runs, tmp_path):
    model = mcpgym.load_model(runs["local"])
    before = model.policy.parameters_to_vector()
    model.learn(32, reset_num_timesteps=False).save(tmp_path / "model.zip")
    after = SharedPPO.load(tmp_path / "model.zip").policy.parameters_to_vector()
    assert model.num_timesteps == 128 and not np.array_equal(before, after)
    assert np.array_equal(after, model.policy.parameters_to_vector())
    result = mcpgym.evaluate({"model": model}, episodes=1, progress=False)
    assert result.env == LINKS and result.knows["model"] == "local observation"


def test_a_changed_entropy_weight_counts_also_in_a_model_of_release_1_1_0(runs):
    weights = []
    for ent_coef in (0.0, 0.0, 100.0):
        model = mcpgym.load_model(runs["local"])
        model.ent_coef = ent_coef
        weights.append(model.learn(16).policy.parameters_to_vector())
    assert np.array_equal(weights[0], weights[1]) and not np.allclose(weights[0], weights[2])
    stored = Path(__file__).parents[1] / "release/recorded/1.1.0/pickles/links-local.zip"
    assert SharedPPO.load(stored).ent_coef(1.0) > 0
    assert SharedPPO.load(stored, ent_coef=0.5).ent_coef == 0.5


def test_levels_are_drawn_on_the_device_of_their_chances():
    assert _draw(torch.ones(2, 3, 4, device="meta")).is_meta


def test_levels_of_lambda_are_given_as_box_actions(runs, tmp_path):
    run = lively(runs["sites"], tmp_path / "run")
    grid, box = make_env(**SMALL, env=SITES), make_env(**SMALL, env=SITES, action_mode="box")
    with warnings.catch_warnings(action="error"):
        in_box = mcpgym.load_policy(run, box)
    rows = observed(grid)
    lam = grid.decode_action(mcpgym.load_policy(run, grid).predict(rows)[0])
    np.testing.assert_allclose(box.decode_action(in_box.predict(rows)[0]), lam, 1e-5)
    with pytest.raises(ValueError, match="action_mode: multidiscrete against box"):
        mcpgym.load_policy(run).check(box)
    with pytest.raises(ValueError, match="action_mode: box against multidiscrete"):
        in_box.check(grid)


@pytest.mark.parametrize(
    ("kind", "env_id", "options", "message"),
    [
        ("local", LINKS, {"observation_mode": "global"}, "observation_mode: local against global"),
        ("local", LINKS, {"backhaul": {"bits": (0, 1, 2, 3, 4, 5)}}, "backhaul.bits: "),
        ("sites", SITES, {"cooperation": {"lam_levels": 6}}, "lam_levels: 12 against 6"),
        ("sites", LINKS, {}, "trained in MCPSites-v0 and cannot play MCPLinks-v0"),
        ("local", "MCPBackhaul-v0", {}, "trained in MCPLinks-v0"),
    ],
)
def test_a_misfit_names_the_difference(runs, kind, env_id, options, message):
    with pytest.raises(ValueError, match=message) as error:
        mcpgym.load_policy(runs[kind], gym.make(env_id, **SMALL, **options))
    assert len(str(error.value)) < 500


def test_bad_observations_are_named(runs):
    local, whole = mcpgym.load_policy(runs["local"]), mcpgym.load_policy(runs["global"])
    rows = observed(make_env(**SMALL, **KINDS["global"]))
    for policy, observation, message in (
        (local, rows, "mode 'local'.*the shape \\(7, 6, 37\\)"),
        (whole, rows[0], "the shape \\(6, 37\\)"),
        (whole, {"summary": rows}, "got a Dict"),
        (whole, rows * np.nan, "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            policy.predict(observation)


@pytest.mark.parametrize(
    ("kind", "scenario", "recipe", "message"),
    [
        ("local", {}, {"algo": "sac"}, "algo='sac' cannot train in MCPLinks-v0; give 'ppo'"),
        ("sites", {"action_mode": "box"}, {}, "action_mode='box'; it needs 'multidiscrete'"),
        ("local", {}, {"sb3": {"gamma": 0.9}}, "unknown sb3 argument 'gamma'"),
        ("local", {}, {"normalize_rewards": True}, "key 'normalize_rewards' for MCPLinks-v0"),
        ("local", {}, {"net_arch": []}, "at least one width"),
        ("local", {}, {"backlog_price": "auto"}, "backlog_price='auto'"),
        ("local", {}, {"network": "os:system"}, "must be 'pooled' or the class"),
        ("local", {}, {"network": RowByRow(29, 6)}, "instance of RowByRow; give the class"),
        ("local", {}, {"network": Unrepeatable}, "a parameter or a registered buffer"),
        ("local", {}, {"network": Mixing}, "depend on the others in its batch"),
        ("global", {}, {"network": Mixing}, "depend on the others in its batch"),
        ("sites", {}, {"network": Flat}, "shape \\(2, 84\\); it must give .* \\(2, 7, 12\\)"),
        ("local", {"network": {"rings": 0}}, {}, "one site"),
    ],
)
def test_bad_input_is_named_and_leaves_no_folder(tmp_path, kind, scenario, recipe, message):
    with pytest.raises((ValueError, TypeError), match=message):
        train(tmp_path / "run", kind, scenario, recipe=recipe)
    assert not (tmp_path / "run").exists()


def test_a_run_is_not_resumed_in_another_task(runs):
    with pytest.raises(ValueError, match="env: MCPLinks-v0 against MCPSites-v0"):
        train(runs["local"], "sites", resume=True)


def test_a_price_on_signalling_is_not_ignored_in_silence(tmp_path):
    scenario = {"cooperation": {"solver": "admm"}, "backhaul": {"signalling_price": 1e-6}}
    with pytest.warns(UserWarning, match="signalling_price=1e-06"):
        train(tmp_path / "run", "sites", scenario, steps=16)


def test_a_cut_is_not_ignored_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="as if no link were cut"):
        train(tmp_path / "run", "local", {"backhaul": {"overflow": "cut"}}, steps=16)


def test_a_damaged_policy_is_named(runs, tmp_path):
    shutil.copytree(runs["local"], tmp_path / "run")
    shutil.copy(runs["sites"] / "policy.npz", tmp_path / "run")
    with pytest.raises(ValueError, match="is damaged"):
        mcpgym.load_policy(tmp_path / "run")
