"""What the leaderboard plays: the tasks, and for each the scenarios, rules and agents."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import mcpgym

ROOT = Path(__file__).resolve().parents[1]
SIONNA, MELBOURNE = "sionna", "melbourne"  # outside data, which the project does not hold
MELBOURNE_SITES = 19


class Task(NamedTuple):
    """An env, the rule that differences are taken from, and the row that marks its ceiling."""

    env: str
    reference: str
    ceiling: str


BACKHAUL = Task("MCPBackhaul-v0", "tracker", "hindsight")
SITES = Task("MCPSites-v0", "scaled", "search")
LINKS = Task("MCPLinks-v0", "posted-price", "search")

# These hand the env an equalizer that no action of an agent gives.
OWN_EQUALIZERS = ("greedy", "greedy:net_gain=true", "static", "forward", "forward-queue")
# It shows how little of the lead of `forward-queue` over `forward` comes from queueing.
QUEUE_ALONE = "forward-queue:clusters=false"


@dataclass(frozen=True)
class Board:
    """One comparison on the same episodes. `name` is that of its files in results/.

    Attributes:
        heading: what the pages call its scenario.
        episodes: how many, from seed 1,000,000 on.
        agents: by row, the name of a shipped agent.
        preset, overrides: the scenario.
        data: the outside data that it needs, if any.
        tuning_episodes: None for the default of `mcpgym.evaluate`.
    """

    name: str
    task: Task
    heading: str
    episodes: int
    rules: tuple[str, ...]
    agents: Mapping[str, str]
    preset: str = "default"
    overrides: Mapping[str, Any] = field(default_factory=dict)
    data: str | None = None
    tuning_episodes: int | None = None

    def scenario(self, file: Path | None = None) -> mcpgym.Scenario:
        """Its scenario. `file` holds the outside data."""
        overrides = dict(self.overrides)
        if self.data == SIONNA:
            trace = mcpgym.load_channels(file, variable="h_freq", axes="sionna", gain_db=122)
            overrides["channel"] = {"trace": trace}
        elif self.data == MELBOURNE:
            overrides["network"] = {"sites": mcpgym.load_sites(file, nearest=MELBOURNE_SITES)}
        return mcpgym.load_scenario(self.preset, env=self.task.env, **overrides)


def _backhaul(preset: str, episodes: int, *further_rules: str) -> Board:
    """MCPBackhaul-v0 in a named scenario, with the agent that is shipped for it."""
    rules = ("no-cooperation", "best-fixed", "tracker", *further_rules)
    return Board(preset, BACKHAUL, preset, episodes, rules, {"ppo": preset}, preset)


def _transfers(prefix: str, task: Task, rules: tuple[str, ...], *agents: str) -> list[Board]:
    """The scenarios that the agents of the default one play without retraining."""
    settings: dict[str, dict[str, Any]] = {
        "two-antennas": {"heading": "two-antennas", "preset": "two-antennas"},
        "vehicular": {"heading": "vehicular", "preset": "vehicular"},
        # Its episodes have a fifth of the usual steps, so tuning takes more of them.
        SIONNA: {"heading": "Sionna trace", "data": SIONNA, "tuning_episodes": 288},
        MELBOURNE: {"heading": "Melbourne sites", "data": MELBOURNE},
    }
    rows = {agent: agent for agent in agents}
    return [
        Board(f"{prefix}-{name}", task, episodes=10, rules=rules, agents=rows, **setting)
        for name, setting in settings.items()
    ]


def _larger(cells: int, rings: int, episodes: int, tuning_episodes: int) -> Board:
    """MCPLinks-v0 on more cells. Each cell has a queue, so few episodes say much."""
    return Board(
        f"links-{cells}-cells",
        LINKS,
        f"{cells} cells",
        episodes,
        ("no-cooperation", "posted-price"),
        {"links-local": "links-local"},
        overrides={"network": {"rings": rings}},
        tuning_episodes=tuning_episodes,
    )


_BACKHAUL_RULES = (
    *("no-cooperation", "full-cooperation", "random", "best-fixed", "tracker"),
    *("one-step", "lookahead", "hindsight", *OWN_EQUALIZERS, QUEUE_ALONE),
)
_SITES_RULES = ("no-cooperation", "best-fixed", "lookahead", "scaled", "search")
_LINKS_RULES = ("no-cooperation", "strongest", "posted-price", "auction", "search")
_ALGORITHMS = {name: name for name in ("ppo", "sac", "dqn")}
_LINKS_AGENTS = {name: name for name in ("links-local", "links-global")}

MAIN = [
    Board("default", BACKHAUL, "default", 100, _BACKHAUL_RULES, _ALGORITHMS),
    Board("sites", SITES, "default", 100, _SITES_RULES, {"sites": "sites"}),
    Board("links", LINKS, "default", 100, _LINKS_RULES, _LINKS_AGENTS),
]
OTHERS = [
    _backhaul("vehicular", 20, "lookahead", "hindsight", *OWN_EQUALIZERS),
    _backhaul("two-antennas", 10, "lookahead", "hindsight", *OWN_EQUALIZERS),
    _backhaul("61-cells", 10, *OWN_EQUALIZERS),
    _backhaul("decentralized", 10, "lookahead"),
    *_transfers("sites", SITES, ("no-cooperation", "lookahead", "scaled", "search"), "sites"),
    *_transfers(
        "links", LINKS, ("no-cooperation", "posted-price", "auction", "search"), *_LINKS_AGENTS
    ),
    _larger(61, rings=4, episodes=10, tuning_episodes=2),
    _larger(217, rings=8, episodes=5, tuning_episodes=1),
]
BOARDS = {board.name: board for board in (*MAIN, *OTHERS)}


def kind_of(board: Board, policy: str) -> str:
    """The group that a row is shown in: one of `KINDS`."""
    if policy in board.agents:
        return "agent"
    if policy == board.task.ceiling:
        return "bound" if board.task is BACKHAUL else "strongest rule"
    return "own equalizer" if policy in (*OWN_EQUALIZERS, QUEUE_ALONE) else "rule"


KINDS = ("bound", "strongest rule", "agent", "rule", "own equalizer")


def by_kind(board: Board, result: mcpgym.Evaluation) -> list[str]:
    """The rows of a result in the order of `KINDS`, and within a kind from the best down."""
    return sorted(
        result.policies,
        key=lambda policy: (KINDS.index(kind_of(board, policy)), -result.mean(policy).mean),
    )
