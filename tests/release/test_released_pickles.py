"""What users pickled with a release loads whole, and what they pickle now names no submodule."""

import copy
import dataclasses
import importlib
import pickle
import subprocess
import sys

import gymnasium as gym
import pytest
from recordings import RECORDINGS, assert_kept, entries, plain, read, releases
from release_episodes import SEED
from release_pickles import OPTIONS, RESULTS, describe, open_model, unpickle

import mcpgym

STORED = [(path.parts[-3], path.stem) for path in sorted(RECORDINGS.glob("*/pickles/*.pkl"))]
SCENARIOS = [(release, name) for release, name in STORED if name.startswith("scenario-")]


def load(release, name):
    return unpickle(RECORDINGS / release / "pickles", name)


def first_reward(scenario):
    env = gym.make(scenario.env, scenario=scenario)
    env.reset(seed=SEED)
    env.action_space.seed(SEED)
    return env.step(env.action_space.sample())[1]


@pytest.mark.parametrize(("release", "name"), [entry for entry in STORED if entry[1] in OPTIONS])
def test_loaded_options_equal_new_ones(release, name):
    loaded, new = load(release, name), OPTIONS[name]()
    if name == "trace-of-gains":  # the last digit of a power of ten depends on the processor
        assert repr(loaded) == repr(new)
        for index in range(new.n_episodes):
            for stored, made in zip(loaded.episode(index), new.episode(index), strict=True):
                assert stored == pytest.approx(made, rel=1e-14)
        return
    if isinstance(new, dict):  # which gains no later option until it is loaded
        loaded, new = mcpgym.load_scenario(loaded), mcpgym.load_scenario(new)
    assert loaded == new
    if dataclasses.is_dataclass(new):
        assert vars(loaded) == vars(new)  # and not only through the class's defaults


@pytest.mark.parametrize(("release", "name"), SCENARIOS)
def test_a_loaded_scenario_plays_and_saves(release, name, tmp_path):
    loaded, new = load(release, name), OPTIONS[name]()
    assert first_reward(loaded) == first_reward(new)
    loaded.save(tmp_path / "scenario.toml")
    plug_in = {"cost_model": new.backhaul.cost_model}  # a file only names it
    assert mcpgym.load_scenario(tmp_path / "scenario.toml", backhaul=plug_in) == new


@pytest.mark.parametrize(("release", "name"), entries("pickles"))
def test_a_loaded_result_shows_what_it_showed(release, name):
    assert_kept(read(release, "pickles")[name], describe(load(release, name)))


@pytest.mark.parametrize("release", releases())
def test_a_loaded_evaluation_prints_and_saves(release, tmp_path):
    loaded = load(release, "evaluation")
    loaded.to_json(tmp_path / "results.json")
    again = mcpgym.Evaluation.load(tmp_path / "results.json")
    assert again.table() == loaded.table()
    assert again.knows == loaded.knows and tuple(loaded.knows) == loaded.policies


def test_pickles_load_before_mcpgym_is_imported_and_stay_light():
    code = """
import pathlib, pickle, sys
for path in sorted(pathlib.Path(sys.argv[1]).glob("*/pickles/*.pkl")):
    if "cost-model" not in path.name:  # that one names a function of these tests
        pickle.loads(path.read_bytes())
print(*{"torch", "cvxpy", "sklearn", "h5py", "ray"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", code, RECORDINGS]).strip() == b""


@pytest.mark.parametrize("name", OPTIONS | RESULTS)
def test_a_new_pickle_names_only_the_package(name):
    new = (OPTIONS | RESULTS)[name]()
    for protocol in (2, pickle.DEFAULT_PROTOCOL):  # torch.save uses the first
        written = pickle.dumps(new, protocol)
        assert b"mcpgym." not in written
        assert b"DefaultMode" not in written or name == "options-as-dict"
        loaded = pickle.loads(written)
        assert type(loaded) is type(new)
        assert plain(describe(loaded)) == plain(describe(new))


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda scenario: pickle.loads(pickle.dumps(scenario))]
)
def test_a_copy_knows_which_modes_were_chosen(clone):
    moved = mcpgym.load_scenario(clone(mcpgym.Scenario()), env="MCPSites-v0")
    assert moved.action_mode == "multidiscrete"
    moved = mcpgym.load_scenario(clone(mcpgym.Scenario(action_mode="box")), env="MCPSites-v0")
    assert moved.action_mode == "box"


@pytest.mark.parametrize(
    ("release", "name", "mode"),
    [
        ("1.0.0", "scenario-default", "multidiscrete"),
        ("1.1.0", "scenario-default", "multidiscrete"),
        ("1.1.0", "scenario-chosen-box", "box"),
    ],
)
def test_a_loaded_scenario_knows_which_modes_were_chosen(release, name, mode):
    assert mcpgym.load_scenario(load(release, name), env="MCPSites-v0").action_mode == mode


def test_no_other_module_or_name_is_made_up():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("mcpgym.cooperation.greedy")
    assert not hasattr(importlib.import_module("mcpgym.radio.options"), "Scenario")


@pytest.mark.parametrize(("release", "run"), entries("models"))
def test_a_shared_policy_that_sb3_saved_acts_as_it_did(release, run):
    assert_kept(read(release, "models")[run], open_model(RECORDINGS / release / "pickles", run))
