import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from study_tools import QUICK, SMALL, TINY_RECIPE, figures, rollout, setup_notes, small_env

import mcpgym
from mcpgym.cli import main

FIRST = 1_000_000


def train(folder, scenario=SMALL, **options):
    pytest.importorskip("stable_baselines3")
    options = {"recipe": TINY_RECIPE, **options}
    return mcpgym.train(folder, scenario, steps=32, threads=1, progress=False, **options)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    scenario = {**SMALL, "action_mode": "multidiscrete", "observation_mode": "channel"}
    return train(tmp_path_factory.mktemp("runs") / "ppo", scenario)


@pytest.fixture(scope="module")
def channels(tmp_path_factory):
    """A file of five drops."""
    path = tmp_path_factory.mktemp("traces") / "drops.npy"
    np.save(path, [small_env(episode_steps=6).record_episode(seed).H for seed in range(5)])
    return path


def on_trace(path, **options):
    return {
        "channel": {"trace": mcpgym.load_channels(path, axes="drop,time,antenna,user", **options)}
    }


@pytest.mark.parametrize("scenario", [None, SMALL])
def test_a_run_plays_in_its_own_scenario_and_modes(run, scenario):
    result = mcpgym.evaluate([run, "random"], scenario, episodes=2, **QUICK)
    policy = mcpgym.load_policy(run)
    rewards, _ = rollout(small_env(**policy.modes), policy, FIRST + 1)
    assert result.values(str(run), "return")[1] == pytest.approx(rewards.sum())
    assert not setup_notes(result)


def test_a_stable_baselines3_model_scores_like_its_folder(run):
    result = mcpgym.evaluate({"a": run, "b": mcpgym.load_model(run)}, SMALL, episodes=2, **QUICK)
    assert result.values("a") == pytest.approx(result.values("b"))


def test_another_scenario_is_noted_or_refused(run, tmp_path):
    result = mcpgym.evaluate(run, episodes=1, channel={"snr_db": 3}, **QUICK)
    assert result.scenario["network"]["rings"] == 1 and "channel.snr_db" in result.notes[0]
    with pytest.raises(ValueError, match="network.rings"):
        mcpgym.evaluate(run, "default", **QUICK)
    other = train(tmp_path / "other", {**SMALL, "channel": {"snr_db": 3}})
    with pytest.raises(ValueError, match=r"different scenarios \(channel.snr_db"):
        mcpgym.evaluate([run, other], **QUICK)


def test_a_run_is_not_scored_on_its_training_seeds(run):
    [seed, *_] = json.loads((run / "run.json").read_text())["env_seeds"]
    with pytest.raises(ValueError, match=f"trained on the episode of seed {seed + 1}"):
        mcpgym.evaluate(run, first_seed=seed + 1, **QUICK)


def test_the_cache_follows_a_runs_weights_and_not_its_folder(tmp_path):
    def stored_after(folder):
        mcpgym.evaluate(folder, episodes=1, cache=tmp_path / "cache", **QUICK)
        return len(list(tmp_path.glob("cache/*/*.json")))

    run = train(tmp_path / "run")
    assert stored_after(run) == stored_after(shutil.copytree(run, tmp_path / "copy")) == 1
    mcpgym.train(run, steps=64, resume=True, progress=False)
    assert stored_after(run) == 2


def test_a_trace_is_played_in_turn_and_its_limits_are_stated(channels):
    scenario = on_trace(channels)
    result = mcpgym.evaluate(["no-cooperation", "best-fixed"], scenario, episodes=7, **QUICK)
    rates = result.values("no-cooperation", "sum_rate")
    assert len(set(rates[:5])) == 5 and list(rates[5:]) == list(rates[:2])
    assert "they repeat" in result.notes[0] and "tuned on the channels" in result.notes[1]
    assert not setup_notes(mcpgym.evaluate("random", scenario, episodes=5, **QUICK))


def test_a_long_recording_is_not_only_played_from_its_start():
    trace = small_env(episode_steps=60).record_episode(0)
    options = {"channel": {"trace": trace}, "episode_steps": 3, "episodes": 6}
    result = mcpgym.evaluate(["no-cooperation", "tracker"], **options, **QUICK)
    assert len(set(result.values("no-cooperation", "sum_rate"))) > 2
    assert "20 stretches" in result.notes[0] and "1 drop" in result.notes[1]


def test_a_split_trace_tunes_and_trains_on_one_part_and_scores_on_the_other(channels, tmp_path):
    training, held_out = (on_trace(channels, part=part) for part in ("train", "eval"))
    run = train(tmp_path / "run", training)
    result = mcpgym.evaluate([run, "tracker"], episodes=1, **QUICK)
    assert result.scenario["channel"]["trace"]["digest"] == held_out["channel"]["trace"].digest
    assert not setup_notes(result)
    leaky = mcpgym.evaluate([run, "tracker"], training, episodes=1, **QUICK)
    assert leaky.parameters["tracker"] == result.parameters["tracker"]
    assert "tuned on the channels" in leaky.notes[0] and "trained on the" in leaky.notes[1]


def test_every_baseline_plays_sionnas_channels(shared_data):
    trace = mcpgym.load_channels(
        shared_data / "sionna_uma_21x2.npz", variable="h_freq", axes="sionna", gain_db=122
    )
    options = {**QUICK, "tuning_episodes": 1, "episodes": 1, "episode_steps": 2}
    result = mcpgym.evaluate("all", channel={"trace": trace}, **options)
    rates = {name: result.mean(name, "sum_rate").mean for name in result.policies}
    assert max(rates.values()) == pytest.approx(rates["full-cooperation"])
    assert min(rates.values()) == pytest.approx(rates["no-cooperation"])


def test_a_sweep_trains_scores_and_does_nothing_twice(tmp_path):
    pytest.importorskip("stable_baselines3")
    scenarios = {"snr=0": {**SMALL, "channel": {"snr_db": 0}}, "plain": SMALL}
    options = {"policies": "random", "algos": "ppo", "steps": 32, "recipe": TINY_RECIPE, **QUICK}
    first = mcpgym.sweep(tmp_path, scenarios, seeds=[0], episodes=2, **options)
    kept = [*tmp_path.glob("*/ppo-0/policy.npz"), *tmp_path.glob(".jobs/*/1*.json")]
    written = [path.stat().st_mtime_ns for path in kept]
    wider = mcpgym.sweep(tmp_path, scenarios, seeds=[0, 1], episodes=2, **options)
    assert len(kept) == 2 + 8 and written == [path.stat().st_mtime_ns for path in kept]
    assert figures(first["plain"])[0].items() < figures(wider["plain"])[0].items()
    assert mcpgym.load_policy(tmp_path / "snr=0" / "ppo-1").scenario.channel.snr_db == 0
    assert figures(mcpgym.Evaluation.load(tmp_path / "plain/results.json")) == figures(
        wider["plain"]
    )
    assert len((tmp_path / "summary.csv").read_text().splitlines()) == 1 + 2 * 3
    _, spread = csv.DictReader((tmp_path / "seeds.csv").read_text().splitlines())
    a, b = (wider["plain"].mean(name).mean for name in ("ppo-0", "ppo-1"))
    assert float(spread["reward_sd"]) == pytest.approx(abs(a - b) / np.sqrt(2))


@pytest.mark.parametrize(
    ("scenarios", "options", "message"),
    [
        ("default", {}, "nothing to do"),
        ("default", {"algos": "pop"}, "did you mean 'ppo'"),
        ("default", {"policies": "random", "steps": 5}, "name the algos"),
        (["default", "vehicle"], {"policies": "random"}, "did you mean 'vehicular'"),
        ({"../up": SMALL}, {"policies": "random"}, "must do for a folder"),
        ({"a": SMALL, "A": SMALL}, {"policies": "random"}, "is taken"),
        ([SMALL], {"policies": "random"}, "need names"),
    ],
)
def test_a_bad_sweep_writes_nothing(tmp_path, scenarios, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mcpgym.sweep(tmp_path / "out", scenarios, **options)
    assert not (tmp_path / "out").exists()


SETTINGS = [
    "--set",
    "network.rings=1",
    "--set",
    "episode_steps=4",
    "--episodes",
    "2",
    "--workers",
    "1",
]


def invoke(*words):
    return CliRunner().invoke(main, [*map(str, words), *SETTINGS])


@pytest.mark.parametrize(
    "policies",
    [
        "--policy random fixed:2,3 greedy:2",
        "--policy random --policy fixed:2,3 --policy greedy:2",
        "--policy=random fixed:2,3 --first-seed 1000000 --policy greedy:2",
    ],
)
def test_the_command_takes_policies_in_a_row_or_repeated(tmp_path, policies):
    done = invoke("evaluate", *policies.split(), "--json", tmp_path / "j", "--csv", tmp_path / "c")
    assert done.exit_code == 0, done.output
    stored = json.loads((tmp_path / "j").read_text())["policies"]
    assert list(stored) == ["random", "fixed:2,3", "greedy:2"]
    env = mcpgym.MCPBackhaulEnv(network={"rings": 1}, episode_steps=4)
    rewards, _ = rollout(env, mcpgym.make_baseline("random", env), FIRST)
    assert stored["random"]["returns"][0] == pytest.approx(rewards.sum())
    assert "vs random" in done.stdout and len((tmp_path / "c").read_text().splitlines()) == 4


def test_the_command_fails_in_one_line(tmp_path):
    (tmp_path / "file").touch()
    for words, message in (
        (["--policy", "nothing"], "neither a folder nor a baseline"),
        (["--policy", tmp_path], "policy.json"),
        (["--json", tmp_path / "file" / "r.json"], "cannot be written"),
        (["--cache", tmp_path / "file"], "is a file"),
    ):
        done = invoke("evaluate", *words)
        assert done.exit_code != 0 and message in done.stderr and done.stderr.count("\n") == 1


def test_the_sweep_command_covers_every_scenario(tmp_path):
    done = invoke(
        "sweep", "--out", tmp_path, *["--scenario", "default", "vehicular", "--policy", "random"]
    )
    assert done.exit_code == 0, done.output
    stored = mcpgym.Evaluation.load(tmp_path / "vehicular" / "results.json").scenario
    assert (stored["network"]["rings"], stored["channel"]["speed_kmh"]) == (1, 60)
    assert (tmp_path / "default" / "results.json").is_file()


KILLED_SWEEP = """
import os, signal, sys, mcpgym
from mcpgym.evaluation import comparison
play = comparison.play
def play_or_die(env, policy, seed):
    if seed == 1_000_002:
        os.kill(os.getpid(), signal.SIGKILL)
    return play(env, policy, seed)
comparison.play = play_or_die
assert "torch" not in sys.modules
mcpgym.sweep(sys.argv[1], policies=sys.argv[2], episodes=4, episode_steps=3, workers=1)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_sweep_resumes(tmp_path):
    killed = subprocess.run([sys.executable, "-c", KILLED_SWEEP, tmp_path, "random"])
    kept = {path: path.read_bytes() for path in tmp_path.glob(".jobs/*/1*.json")}
    assert killed.returncode == -9 and len(kept) == 2
    options = {"episodes": 4, "episode_steps": 3, **QUICK}
    resumed = mcpgym.sweep(tmp_path, policies="random", **options)["default"]
    assert kept == {path: path.read_bytes() for path in kept}  # decision times would differ
    assert figures(resumed) == figures(mcpgym.evaluate("random", **options))
