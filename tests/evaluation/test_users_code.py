"""Nothing stored is silently taken for the result of another cost model."""

import types

import pytest
from study_tools import QUICK, SMALL

import mcpgym


class Tariff:
    """A price per link that starts above `free` links, and so leaves small loads alone."""

    def __init__(self):
        self.terms = types.SimpleNamespace(price=0.1, free=41)

    def __call__(self, *, load, **_):
        return self.terms.price * max(load - self.terms.free, 0)


def test_the_cache_keeps_nothing_that_depends_on_a_cost_model(tmp_path):
    tariff = Tariff()
    # Full cooperation on 7 sites uses 42 links, each of load 1 here.
    options = {"backhaul": {"cost_model": tariff, "intra_weight": 1}, "episodes": 1, **QUICK}
    policy = "fixed:lam=0,n_clusters=7"
    for price in (0.1, 400):
        tariff.terms.price = price
        result = mcpgym.evaluate(policy, SMALL, cache=tmp_path, **options)
        assert result.mean(policy).mean == pytest.approx(
            result.mean(policy, "sum_rate").mean - price
        )
    assert not any(tmp_path.iterdir())


def test_a_sweep_says_that_its_run_may_be_of_an_earlier_cost_model(tmp_path):
    pytest.importorskip("stable_baselines3")
    recipe = {"n_envs": 2, "net_arch": [4], "sb3": {"n_steps": 4, "batch_size": 8, "n_epochs": 1}}
    options = {"algos": "ppo", "steps": 8, "recipe": recipe, "episodes": 1, **QUICK}
    scenarios = {"own": mcpgym.load_scenario(SMALL, backhaul={"cost_model": Tariff()})}
    mcpgym.sweep(tmp_path, scenarios, **options)
    with pytest.warns(UserWarning, match="knows backhaul.cost_model by name only"):
        result = mcpgym.sweep(tmp_path, scenarios, **options)["own"]
    assert any("ppo-0 knows backhaul.cost_model by name only" in note for note in result.notes)
    assert not any((tmp_path / ".jobs").iterdir())
