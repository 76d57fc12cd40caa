"""How each published agent is trained, and what it is scored against."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mcpgym
from mcpgym.envs import TASKS

HERE = Path(__file__).resolve().parent
_TRACKER = ("best-fixed", "tracker")


@dataclass(frozen=True)
class Job:
    """One folder of agents/. Its episodes are those of the leaderboard, so both share a cache.

    Attributes:
        folder: where it is published, from agents/.
        rules: what it is compared with, from the weakest up.
        recipe: named even where it is the default, so that a run that is left from another
            recipe is refused, not published.
        preset, env: the scenario and the task that it is scored in.
        modes: what the agent's env gets besides.
        steps: None for the recipe's.
        seeds: how many runs to train.
        runs_of: another job whose runs serve, so that this one trains none.
        remark: a paragraph for its page.
        on_mixture: whether it trains on other networks than it is scored on.
    """

    folder: str
    title: str
    rules: tuple[str, ...]
    recipe: Path
    preset: str = "default"
    env: str = "MCPBackhaul-v0"
    modes: Mapping[str, str] = field(default_factory=dict)
    steps: int | None = None
    seeds: int = 3
    episodes: int = 100
    runs_of: str | None = None
    remark: str = ""
    on_mixture: bool = False

    def scenario(self, **overrides: Any) -> mcpgym.Scenario:
        """The scenario that it is scored in."""
        return mcpgym.load_scenario(self.preset, env=self.env, **overrides)


def _default_recipe(env: str = "MCPBackhaul-v0", algo: str = "ppo") -> Path:
    return TASKS[env].training.recipes[algo]


def _algorithm(algo: str) -> Job:
    recipe = _default_recipe(algo=algo)
    title = f"{algo.upper()} on the default scenario"
    return Job(algo, title, (*_TRACKER, "hindsight"), recipe)


def _scenario(preset: str, rules: tuple[str, ...], episodes: int, **settings: Any) -> Job:
    settings = {"recipe": _default_recipe(), "seeds": 1} | settings
    title = f"PPO on the {preset} scenario"
    return Job(f"scenarios/{preset}", title, rules, preset=preset, episodes=episodes, **settings)


def _links(mode: str) -> Job:
    return Job(
        f"links-{mode}",
        f"PPO on MCPLinks-v0, with {mode} observations",
        ("posted-price", "auction", "search"),
        _default_recipe("MCPLinks-v0"),
        env="MCPLinks-v0",
        modes={"observation_mode": mode},
    )


def _cell_free(mode: str) -> Job:
    return Job(
        f"cell-free-{mode}",
        f"PPO on MCPCellFree-v0, with {mode} observations",
        ("dcc-fractional", "local", "dcc-wmmse", "search"),
        _default_recipe("MCPCellFree-v0"),
        preset="cell-free",
        env="MCPCellFree-v0",
        modes={"observation_mode": mode},
        remark="It is stock PPO, [trained on a mixture of networks](../../docs/own-learner.md"
        "#the-shipped-agents). A step is one decision of one user.",
        on_mixture=True,
    )


_JOBS = (
    *map(_algorithm, ("ppo", "sac", "dqn")),
    _scenario("vehicular", (*_TRACKER, "hindsight"), 20, steps=640_000),
    _scenario("two-antennas", (*_TRACKER, "hindsight"), 10, steps=320_000),
    _scenario(
        "61-cells",
        _TRACKER,
        10,
        recipe=HERE / "recipes" / "61-cells.toml",
        remark="It has a [recipe of its own](../../recipes/61-cells.toml), with Box actions.",
    ),
    _scenario(
        "decentralized",
        _TRACKER,
        10,
        seeds=3,
        runs_of="ppo",
        remark=(
            "**This agent was not trained with ADMM.** It is the [default scenario's PPO]"
            "(../../ppo/README.md), trained and chosen with the native solver, which solves the "
            "same problem much faster. The curves and the map are from there. The scores are "
            "ADMM's. `scenario.toml` names ADMM too, so that `shipped:decentralized` plays with "
            "it; `run.json` and `policy.json` hold the scenario of training."
        ),
    ),
    Job(
        "sites",
        "PPO on MCPSites-v0",
        ("lookahead", "scaled", "search"),
        _default_recipe("MCPSites-v0"),
        env="MCPSites-v0",
    ),
    *map(_links, ("local", "global")),
    *map(_cell_free, ("local", "global")),
)
JOBS = {Path(job.folder).name: job for job in _JOBS}
