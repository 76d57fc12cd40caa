"""What the leaderboard plays: the tasks, and for each the scenarios, rules and agents."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from learners import Learner, by_recipe, newcomers

import mcpgym

ROOT = Path(__file__).resolve().parents[1]
SIONNA, MELBOURNE = "sionna", "melbourne"  # outside data, which the project does not hold


class Task(NamedTuple):
    """An env, the rule that differences are taken from, and the row that marks its ceiling."""

    env: str
    reference: str
    ceiling: str


BACKHAUL = Task("MCPBackhaul-v0", "tracker", "hindsight")
SITES = Task("MCPSites-v0", "scaled", "search")
LINKS = Task("MCPLinks-v0", "posted-price", "search")
CELL_FREE = Task("MCPCellFree-v0", "dcc-fractional", "search")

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
        sites: how many of the Melbourne sites it takes.
        tuning_episodes: None for the default of `mcpgym.evaluate`.
        learners: by row, what trains a policy for this board alone.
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
    sites: int = 19
    tuning_episodes: int | None = None
    learners: Mapping[str, Learner] = field(default_factory=dict)

    def scenario(self, file: Path | None = None) -> mcpgym.Scenario:
        """Its scenario. `file` holds the outside data."""
        overrides = dict(self.overrides)
        if self.data == SIONNA:
            trace = mcpgym.load_channels(file, variable="h_freq", axes="sionna", gain_db=122)
            overrides["channel"] = {"trace": trace}
        elif self.data == MELBOURNE:
            overrides["network"] = {"sites": mcpgym.load_sites(file, nearest=self.sites)}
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


def _cell_free(name: str, heading: str, **settings: Any) -> Board:
    """MCPCellFree-v0 with changes. By default the shipped agents play, without retraining."""
    usual = {"rules": _STRONG_CELL_FREE_RULES, "agents": _CELL_FREE_AGENTS, "preset": "cell-free"}
    return Board(f"cell-free-{name}", CELL_FREE, heading, 100, **usual | settings)


def _newcomers(name: str, task: Task, preset: str = "default") -> Board:
    """Stock learners on the episodes of the main board `name`."""
    rules = ("no-cooperation", task.reference)
    return Board(
        f"{name}-newcomers",
        task,
        f"`{task.env}`",
        100,
        rules,
        agents={},
        preset=preset,
        learners=newcomers(),
    )


_BACKHAUL_RULES = (
    *("no-cooperation", "full-cooperation", "random", "best-fixed", "tracker"),
    *("one-step", "lookahead", "hindsight", *OWN_EQUALIZERS, QUEUE_ALONE),
)
_SITES_RULES = ("no-cooperation", "best-fixed", "lookahead", "scaled", "search")
_LINKS_RULES = ("no-cooperation", "strongest", "posted-price", "auction", "search")
_CELL_FREE_RULES = (
    *("no-cooperation", "random", "ask-all", "dcc", "dcc-fractional", "local"),
    *("dcc-max-min", "dcc-wmmse", "search"),
)
_STRONG_CELL_FREE_RULES = ("no-cooperation", "dcc-fractional", "local", "dcc-wmmse", "search")
_CELL_FREE_AGENTS = {name: name for name in ("cell-free-local", "cell-free-global")}
_ALGORITHMS = {name: name for name in ("ppo", "sac", "dqn")}
_LINKS_AGENTS = {name: name for name in ("links-local", "links-global")}

MAIN = [
    Board("default", BACKHAUL, "default", 100, _BACKHAUL_RULES, _ALGORITHMS),
    Board("sites", SITES, "default", 100, _SITES_RULES, {"sites": "sites"}),
    Board("links", LINKS, "default", 100, _LINKS_RULES, _LINKS_AGENTS),
    Board("cell-free", CELL_FREE, "default", 100, _CELL_FREE_RULES, _CELL_FREE_AGENTS, "cell-free"),
]
# The problems that the field's papers pose.
VARIANTS = [
    _cell_free(
        "power",
        "Power control alone",
        rules=("dcc", "dcc-fractional", "local", "dcc-max-min", "dcc-wmmse"),
        agents={},
        overrides={"cooperation": {"control": "power"}},
        learners=by_recipe("power"),
    ),
    _cell_free(
        "links",
        "Links alone",
        rules=("no-cooperation", "ask-all", "dcc", "dcc-fractional", "local", "search"),
        agents={},
        overrides={"cooperation": {"control": "links"}},
        learners=by_recipe("links"),
    ),
    _cell_free(
        "min-rate",
        "Max-min fairness",
        rules=(*_STRONG_CELL_FREE_RULES, "dcc-max-min"),
        overrides={"utility": "min_rate"},
        learners=by_recipe("min-rate"),
    ),
]
NEWCOMERS = [
    _newcomers("sites", SITES),
    _newcomers("links", LINKS),
    _newcomers("cell-free", CELL_FREE, preset="cell-free"),
]
_WITHOUT_SEARCH = _STRONG_CELL_FREE_RULES[:-1]  # which takes minutes for an episode of many users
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
    _cell_free("half", "half the capacity", overrides={"backhaul": {"capacity_per_site": 0.5}}),
    _cell_free("twice", "twice the capacity", overrides={"backhaul": {"capacity_per_site": 2.0}}),
    _cell_free(
        "fast", "fast users", overrides={"channel": {"speed_kmh": 60, "handover_hysteresis_db": 3}}
    ),
    _cell_free("book", "cell-free-book", preset="cell-free-book", rules=_WITHOUT_SEARCH),
    _cell_free(
        "256-sites",
        "256 sites",
        rules=_WITHOUT_SEARCH,
        overrides={"network": {"sites": 256, "users": 85, "side_m": 1067}},  # as dense as usual
    ),
    _cell_free("grid", "19 cells", preset="default"),
    _cell_free(MELBOURNE, "Melbourne sites", data=MELBOURNE, sites=36),
    _cell_free(SIONNA, "Sionna trace", preset="default", data=SIONNA, tuning_episodes=288),
]
BOARDS = {board.name: board for board in (*MAIN, *VARIANTS, *NEWCOMERS, *OTHERS)}


def kind_of(board: Board, policy: str) -> str:
    """The group that a row is shown in: one of `KINDS`."""
    if policy in board.agents or policy in board.learners:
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
