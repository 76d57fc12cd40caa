"""The remedies that envs, baselines, training and evaluation give, followed to the letter."""

import re

import gymnasium as gym
import numpy as np
import pytest
from study_tools import TINY_RECIPE

import mcpgym

SITES, LINKS, CELL_FREE = "MCPSites-v0", "MCPLinks-v0", "MCPCellFree-v0"
SMALL = {"network": {"rings": 1}, "episode_steps": 1}
H = np.random.default_rng(0).normal(size=(4, 4, 2)) @ [1, 1j]


def started(env_id="MCPBackhaul-v0", **options):
    env = gym.make(env_id, **SMALL, **options).unwrapped
    env.reset(seed=0)
    return env


def score(policy, **options):
    mcpgym.evaluate(
        policy, **SMALL, **options, episodes=1, tuning_episodes=1, workers=1, progress=False
    )


def train(**changes):
    mcpgym.train("run", SMALL, **{"recipe": TINY_RECIPE, "steps": 64} | changes, progress=False)


def past_the_end(call="None"):
    envs = gym.make_vec("MCPBackhaul-v0", 2, autoreset_mode="Disabled", **SMALL)
    envs.reset(seed=0)
    truncated = envs.step(envs.action_space.sample())[3]
    eval(call, {"reset": envs.reset, "truncated": truncated})
    envs.step(envs.action_space.sample())


THIRDS = "started(cooperation={'lam_range': (1 / 3, 200 / 3)})"
SOLUTION = "mcpgym.make_solution(np.eye(7))"
DCC = "mcpgym.make_baseline('dcc', started(CELL_FREE))"
# The mistake, a pattern for what its message offers, and the call with OFFER in place of that.
CASES = [
    (f"{THIRDS}.encode_action(500, 1)", r"inf or (\S+) to", f"{THIRDS}.encode_action(OFFER, 1)"),
    (f"{THIRDS}.encode_action(500, 1)", r" to (\S+),", f"{THIRDS}.encode_action(OFFER, 1)"),
    (f"started(LINKS).step({SOLUTION})", r"unwrapped\.(.*)\.\.\.", "started(LINKS).OFFER 8)"),
    (
        f"started(CELL_FREE).step({SOLUTION})",
        r"unwrapped\.(.*)\.\.\.",
        "started(CELL_FREE).OFFER 8)",
    ),
    (
        "started(LINKS).encode_action(3)",
        r"bits=\((.*)\)",
        "[*map(started(LINKS).encode_action, [OFFER])]",
    ),
    ("past_the_end()", r"call (.*)", 'past_the_end("OFFER")'),
    ("mcpgym.parallel_env('MCPBackhaul-v0')", r"or (MCP\S+)", "mcpgym.parallel_env('OFFER')"),
    (
        "mcpgym.cell_free_rates(H, H != 0)",
        r"give (.*)",
        "links = H != 0; mcpgym.cell_free_rates(H, OFFER)",
    ),
    ("score('fixed:lam=1.2', env=SITES)", r", (0\.2\d+),", "score('fixed:lam=OFFER', env=SITES)"),
    (
        "score('fixed:lam=1.2', env=SITES)",
        r"one, or (.*)",
        "score('fixed:lam=1.2', env=SITES, OFFER)",
    ),
    (
        "score('hindsight', utility='min_rate')",
        r"compare with (.*)",
        "score(OFFER, utility='min_rate')",
    ),
    (
        "score('hindsight', backhaul={'regroup_price': 1})",
        r"; (\S+) gives",
        "score('hindsight', backhaul=dict(OFFER))",
    ),
    ("score('dcc')", r"plays in (\S+),", "score('dcc', env='OFFER')"),
    (f"score({DCC}, env=SITES)", r"give (\S+),", f"score({DCC}, OFFER)"),
    ("train(); train()", r"\((resume=True)\)", "train(OFFER)"),
    (
        "train(); train(resume=True, steps=32)",
        r"more than (\d+)",
        "train(resume=True, steps=OFFER + 1)",
    ),
    (
        "train(recipe={'sb3.n_epochs': 2})",
        r"in Python \{'sb3': (.*)\.\.\.",
        "train(recipe=TINY_RECIPE | {'sb3': TINY_RECIPE['sb3'] | OFFER 2}})",
    ),
]


@pytest.mark.parametrize(("mistake", "offered", "mended"), CASES, ids=range(len(CASES)))
def test_a_remedy_works(tmp_path, monkeypatch, mistake, offered, mended):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((ValueError, TypeError, OSError, gym.error.ResetNeeded)) as refusal:
        exec(mistake, globals(), {})
    offers = re.findall(offered, str(refusal.value))
    assert offers, refusal.value
    for offer in offers:
        exec(mended.replace("OFFER", offer), globals(), {})
