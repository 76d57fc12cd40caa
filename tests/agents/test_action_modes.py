"""A run trains in the action mode that was asked for."""

import pytest
from click.testing import CliRunner
from study_tools import QUICK, SMALL, TINY_RECIPE

import mcpgym
from mcpgym.cli import main

pytest.importorskip("torch")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BOX = SMALL | {"action_mode": "box"}
TINY_TOML = "n_envs = 2\nnet_arch = [8]\n[sb3]\nn_steps = 16\nbatch_size = 16\n"


def train(out, scenario, steps=1, **recipe):
    options = {"steps": steps, "recipe": TINY_RECIPE | recipe, "resume": True, "progress": False}
    return mode_of(mcpgym.train(out, scenario, **options))


def mode_of(run):
    return mcpgym.load_policy(run).modes["action_mode"]


def test_box_is_obeyed_where_it_was_chosen(tmp_path):
    (tmp_path / "typed.toml").write_text('action_mode = "box"\n[network]\nrings = 1\n')
    assert train(tmp_path / "file", tmp_path / "typed.toml") == "box"
    assert train(tmp_path / "dict", BOX) == "box"
    assert train(tmp_path / "object", mcpgym.load_scenario(BOX)) == "box"
    for again in (BOX, None):
        assert train(tmp_path / "dict", again, steps=64) == "box"
    files = {"scenario": tmp_path / "dict/scenario.toml", "recipe": tmp_path / "dict/recipe.toml"}
    assert mode_of(mcpgym.train(tmp_path / "repeated", **files, progress=False)) == "box"
    with pytest.warns(UserWarning, match="overrules the recipe's 'discrete'"):
        assert train(tmp_path / "both", BOX, action_mode="discrete") == "box"


def test_the_recipe_decides_where_box_is_only_the_default(tmp_path):
    scenario = mcpgym.load_scenario(SMALL)
    scenario.save(tmp_path / "saved.toml")
    assert (
        train(tmp_path / "dict", SMALL) == train(tmp_path / "object", scenario) == "multidiscrete"
    )
    with pytest.warns(UserWarning, match="counts as the default.*--param action_mode"):
        assert train(tmp_path / "saved", tmp_path / "saved.toml") == "multidiscrete"
    assert train(tmp_path / "remedy", tmp_path / "saved.toml", action_mode="box") == "box"


def test_a_run_that_passed_over_the_request_resumes_as_it_began(tmp_path):
    """Release 1.0.0 made such runs."""
    train(tmp_path, SMALL)
    with pytest.warns(UserWarning, match="goes on with action_mode='multidiscrete'"):
        assert train(tmp_path, BOX, steps=64) == "multidiscrete"
    assert mcpgym.load_policy(tmp_path).steps == 64


@pytest.mark.parametrize(
    ("flag", "mode"), [("--set action_mode=box", "box"), ("", "multidiscrete")]
)
def test_the_commands_obey_set(tmp_path, monkeypatch, flag, mode):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tiny.toml").write_text(TINY_TOML)
    shared = f"--recipe tiny.toml --steps 1 --set network.rings=1 --set episode_steps=4 {flag}"
    assert f"with {mode} actions" in CliRunner().invoke(main, f"train --out run {shared}").stdout
    CliRunner().invoke(main, f"sweep --out sweep --algo ppo --episodes 1 --workers 1 {shared}")
    assert mode_of("run") == mode_of("sweep/default/ppo-0") == mode


def test_a_sweep_obeys_a_scenario_or_a_keyword(tmp_path):
    options = {"algos": "ppo", "steps": 1, "recipe": TINY_RECIPE, "episodes": 1, **QUICK}
    mcpgym.sweep(tmp_path, {"a": BOX, "b": SMALL}, **options)
    mcpgym.sweep(tmp_path, {"c": SMALL}, action_mode="box", **options)
    assert [mode_of(tmp_path / name / "ppo-0") for name in "abc"] == ["box", "multidiscrete", "box"]


def test_a_mode_that_the_algorithm_lacks_is_refused_before_any_work(tmp_path):
    with pytest.raises(ValueError, match="sac cannot use action_mode='discrete'"):
        mcpgym.train(tmp_path / "run", SMALL | {"action_mode": "discrete"}, algo="sac")
    with pytest.raises(ValueError, match="sac cannot use action_mode='discrete'"):
        mcpgym.sweep(tmp_path / "sweep", algos=["ppo", "sac"], action_mode="discrete")
    assert not any(tmp_path.iterdir())
