"""The values that a refused or doubtful option offers, copied from the message and given."""

import math
import re

import gymnasium as gym
import pytest

import mcpgym

pytestmark = pytest.mark.filterwarnings("error")

LINKS = "MCPLinks-v0"
LITERAL = r"[\[(][\d.,()\s\[\]inf]+[\])]|'[\w-]+'"


def option(name, env="MCPBackhaul-v0", **beside):
    group, _, key = name.rpartition(".")

    def give(value):
        options = {key: value, **beside}
        mcpgym.load_scenario(None, env=env, **({group: options} if group else options))

    return give


def sweep(lams):
    env = gym.make("MCPBackhaul-v0", network={"rings": 0}).unwrapped
    env.reset(seed=0)
    env.sweep(lams, [1])


@pytest.mark.parametrize(
    ("give", "value", "before_offers"),
    [
        (option("backhaul.bits", LINKS), 8, "such as"),
        (option("backhaul.bits", LINKS), "8", "such as"),
        (option("backhaul.bits", LINKS), [8], "rise, as"),
        (option("backhaul.bits", LINKS), (0, 8, 12, math.inf), "give"),
        (option("backhaul.intra_model"), "meshes", "did you mean"),
        (option("cooperation.graph", solver="admm"), [1, 2], "such as"),
        (option("cooperation.solver", scheme="forward"), "admm", "use"),
        (sweep, 3.0, "such as"),
    ],
)
def test_each_offered_value_is_accepted(give, value, before_offers):
    with pytest.raises((TypeError, ValueError, UserWarning)) as refusal:
        give(value)
    offers = re.findall(LITERAL, str(refusal.value).split(before_offers, 1)[1])
    assert offers
    for offer in offers:
        give(eval(offer, {"inf": math.inf}))


def test_a_value_that_is_wrong_in_a_list_too_is_not_offered():
    with pytest.raises(TypeError, match="must be a sequence, and in it lams=-1 must be a number"):
        sweep(-1)


def test_a_quoted_number_in_a_file(tmp_path):
    (tmp_path / "own.toml").write_text('network.rings = "1"')
    with pytest.raises(TypeError, match="write it without quotes"):
        mcpgym.load_scenario(tmp_path / "own.toml")
    (tmp_path / "own.toml").write_text("network.rings = 1")
    assert mcpgym.load_scenario(tmp_path / "own.toml").network.rings == 1


def test_the_largest_minimum_distance_that_is_offered_is_accepted():
    with pytest.raises(ValueError, match="use at most 266.6$"):
        mcpgym.load_scenario(network={"radius_m": 333.33, "min_distance_m": 300})
    mcpgym.load_scenario(network={"radius_m": 333.33, "min_distance_m": 266.6})
