"""A scenario remembers its task, and refuses the options of others."""

import json

import gymnasium as gym
import numpy as np
import pytest

import mcpgym
from mcpgym.scenario import scenario_dict

FIRST, SITES, LINKS = "MCPBackhaul-v0", "MCPSites-v0", "MCPLinks-v0"


@pytest.mark.parametrize(
    ("env_id", "options", "message"),
    [
        (FIRST, {"backhaul": {"bits": (0, 4)}}, r"bits=\(0, 4\) has no effect.*of MCPLinks-v0"),
        (FIRST, {"observation_mode": "local"}, "observation_mode='local' has no meaning"),
        (SITES, {"cooperation": {"candidates": 17}}, "cooperation.candidates=17 has no effect"),
        (SITES, {"backhaul": {"regroup_price": 1}}, "regroup_price"),
        (SITES, {"action_mode": "discrete"}, "give multidiscrete or box"),
        (LINKS, {"action_mode": "box"}, "action_mode='box' has no meaning in MCPLinks-v0"),
        (LINKS, {"scenario": "decentralized"}, "cooperation.solver='admm' has no effect"),
        (LINKS, {"backhaul": mcpgym.Backhaul(intra_weight=1)}, "intra_weight"),
        (LINKS, {"backhaul": {"bits": (4, 8)}}, "must start at 0"),
        (LINKS, {"backhaul": {"bits": (0, 8, 4)}}, "and rise"),
        (LINKS, {"backhaul": {"bits": (0, 1e20)}}, "above 1000; inf is"),
        (LINKS, {"backhaul": {"bits": 8}}, "must list the levels"),
        (LINKS, {"backhaul": {"topology": "persite"}}, "did you mean 'per_site'"),
        (LINKS, {"scenario": {"env": SITES}}, r"is for MCPSites-v0.*env='MCPLinks-v0'"),
        (FIRST, {"env": LINKS}, "is for MCPLinks-v0"),
    ],
)
def test_an_option_without_meaning_is_refused_by_name(env_id, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        gym.make(env_id, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"env": SITES, "action_mode": "box", "cooperation": {"solver": "admm"}},
        {"env": LINKS, "backhaul": {"bits": (0, 2.5, np.inf)}, "observation_mode": "global"},
    ],
)
def test_a_file_remembers_the_task(options, tmp_path):
    scenario, path = mcpgym.load_scenario(**options), tmp_path / "task.toml"
    scenario.save(path)
    assert gym.make(options["env"], scenario=path).unwrapped.scenario == scenario
    stored = json.dumps(scenario_dict(scenario), allow_nan=False)
    assert mcpgym.load_scenario(json.loads(stored)) == scenario


def test_a_scenario_of_the_first_task_serves_the_others(tmp_path):
    scenario, path = mcpgym.load_scenario("vehicular"), tmp_path / "first.toml"
    scenario.save(path)
    assert "env" not in path.read_text() and "bits" not in path.read_text()
    for given in (scenario, path, "vehicular"):
        moved = gym.make(LINKS, scenario=given).unwrapped.scenario
        assert (moved.action_mode, moved.observation_mode) == ("multidiscrete", "local")
        assert mcpgym.load_scenario(moved, env=FIRST) == scenario
        assert mcpgym.load_scenario(given, env=SITES).action_mode == "multidiscrete"
    for chosen in ({"action_mode": "box"}, mcpgym.Scenario(action_mode="box")):
        assert mcpgym.load_scenario(chosen, env=SITES).action_mode == "box"
