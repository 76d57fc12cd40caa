"""MCPCellFree-v0 has defaults of its own, however a scenario reaches it."""

import dataclasses
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

import mcpgym
from mcpgym.scenario import scenario_dict

TASK = "MCPCellFree-v0"
TRACE = mcpgym.ChannelTrace(np.eye(3))


def made(*args, **options):
    return gym.make(TASK, *args, **options).unwrapped.scenario


def own_options(scenario):
    backhaul = scenario.backhaul
    limits = (backhaul.capacity_per_site, backhaul.buffer_per_site, backhaul.overflow)
    return (scenario.utility, scenario.cooperation.candidates, *limits)


def test_every_way_to_the_default_scenario_gives_the_same(tmp_path):
    of_the_first_task = mcpgym.load_scenario("cell-free")
    of_the_first_task.save(tmp_path / "saved.toml")
    (tmp_path / "typed.toml").write_text(f'env = "{TASK}"\n')
    ways = [
        mcpgym.Scenario(env=TASK),
        mcpgym.load_scenario(env=TASK),
        mcpgym.load_scenario({"env": TASK}),
        mcpgym.load_scenario(tmp_path / "typed.toml"),
        *(made(scenario=s) for s in ("cell-free", of_the_first_task, tmp_path / "saved.toml")),
        made(scenario=dataclasses.asdict(of_the_first_task)),
        made(scenario=pickle.loads(pickle.dumps(of_the_first_task))),
    ]
    assert ways == [made()] * len(ways)
    assert own_options(made()) == ("long_term_fair", 8, 1, 0, "cut")
    assert (made().network.sites, made().network.users, made().channel.pilots) == (36, 12, 6)
    assert mcpgym.load_scenario(made(), env="MCPBackhaul-v0") == of_the_first_task


def test_changes_apply_to_the_tasks_defaults():
    changes = {"channel": {"pilots": 3}, "backhaul": {"link_price": 0.2}}
    for scenario in (made(**changes), made(scenario=changes), mcpgym.Scenario(env=TASK, **changes)):
        assert (scenario.network.users, scenario.channel.pilots) == (12, 3)
        assert own_options(scenario) == own_options(made()) and scenario.backhaul.link_price == 0.2


@pytest.mark.parametrize(
    "options",
    [
        {"scenario": "default"},
        {"scenario": "vehicular"},
        {"scenario": mcpgym.Scenario()},
        {"network": {"rings": 1}},
        {"network": mcpgym.Network()},
        {"channel": {"trace": TRACE}},
    ],
)
def test_another_network_replaces_the_whole_preset(options):
    scenario = made(**options)
    assert (scenario.network.side_m, scenario.channel.pilots, scenario.channel.snr_db) == (
        None,
        None,
        11.8,
    )
    assert own_options(scenario) == own_options(made())


def test_values_that_are_defaults_elsewhere_are_kept_and_stored(tmp_path):
    backhaul = {"capacity_per_site": 3, "buffer_per_site": 10, "overflow": "price"}
    options = {"utility": "sum_rate", "backhaul": backhaul, "cooperation": {"candidates": 18}}
    scenario = made(channel={"pilots": None}, **options)
    scenario.save(tmp_path / "s.toml")
    stored = json.loads(json.dumps(scenario_dict(scenario)))
    for given in (scenario, tmp_path / "s.toml", stored, dataclasses.asdict(scenario)):
        again = made(scenario=given, episode_steps=5)
        assert (
            own_options(again) == ("sum_rate", 18, 3, 10, "price") and again.channel.pilots is None
        )
    assert pickle.loads(pickle.dumps(scenario)) == scenario


def test_a_move_keeps_what_was_changed():
    scenario = mcpgym.load_scenario(utility="proportional_fair", backhaul={"capacity_per_site": 2})
    assert own_options(made(scenario=scenario)) == ("proportional_fair", 8, 2, 0, "cut")


def test_the_released_tasks_store_no_new_option_at_its_default():
    links = scenario_dict(mcpgym.load_scenario(env="MCPLinks-v0"))
    assert "overflow" not in links["backhaul"] and "control" not in links["cooperation"]
    cut = mcpgym.load_scenario(env="MCPLinks-v0", backhaul={"overflow": "cut"})
    assert mcpgym.load_scenario(scenario_dict(cut)) == cut
