import pkgutil
from pathlib import Path

import pytest
from steady_baseline import LAM, Steady
from study_tools import QUICK, SMALL, setup_notes, small_env

import mcpgym
from mcpgym.baselines import registry
from mcpgym.baselines.tuning import Tuner
from mcpgym.envs import TASKS
from mcpgym.evaluation.policies import named
from mcpgym.tasks.backhaul import rules

SITES = "MCPSites-v0"


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setattr(rules, "RULES", list(rules.RULES))
    return rules.RULES.append


@pytest.mark.parametrize("link_price", [0, 5])
def test_a_new_baseline_is_one_file_and_one_line(register, link_price):
    register(Steady)
    backhaul = {"link_price": link_price, "capacity_per_site": 99}
    options = {"backhaul": backhaul, "episodes": 4, **QUICK}
    fixed = {f"fixed:{lam}": lam for lam in LAM.tried}
    on_tuning_seeds = mcpgym.evaluate(list(fixed), SMALL, first_seed=2_000_000, **options)
    best = max(fixed, key=lambda name: on_tuning_seeds.mean(name).mean)

    result = mcpgym.evaluate(["steady", "steady:2", best], SMALL, **options)
    assert result.parameters["steady"] == {"lam": fixed[best]}
    assert result.parameters["steady:2"] == {"lam": 2}
    assert result.values("steady").tolist() == result.values(best).tolist()
    [note] = setup_notes(result)
    assert f"the lam of steady was tuned to {fixed[best]:g}, the end" in note
    assert "steady" in named(["all"], mcpgym.load_scenario())
    with pytest.raises(ValueError, match="steady:lam=0.01 .* at least 0.1"):
        mcpgym.make_baseline("steady:0.01", small_env())


def test_a_name_may_mean_another_baseline_in_another_env():
    assert registry.find("lookahead", "MCPBackhaul-v0") is not registry.find("lookahead", SITES)
    with pytest.raises(ValueError, match="'tracker' plays in MCPBackhaul-v0, .* search, fixed$"):
        registry.find("tracker", SITES)


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_a_task_takes_no_name_twice_and_has_the_rules_that_it_names(task):
    names = registry.baselines_for(task.id).keys()
    assert len(names) == len(pkgutil.resolve_name(task.rules.classes))
    assert names >= {task.rules.reference, task.rules.shown}


def test_the_manual_says_what_each_baseline_declares():
    manual = (Path(__file__).parents[2] / "docs" / "evaluation.md").read_text("utf-8")
    for name, baseline in registry.baselines_for("MCPBackhaul-v0").items():
        [row] = [line for line in manual.splitlines() if line.startswith(f"| `{name}` |")]
        assert f"| {baseline.knows.value} |" in row
        assert all(f"`{key}`" in row for key in baseline.parameter_types)


def test_what_baselines_share_is_made_once():
    tuner, calls = Tuner(mcpgym.load_scenario(SMALL)), []

    def measure(tuner):
        calls.append(tuner)
        return len(calls)

    assert [tuner.shared(measure), tuner.shared(measure)] == [1, 1] and calls == [tuner]
