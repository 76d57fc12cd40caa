"""Chooses the baselines' parameters for a scenario, on episodes of their own."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mcpgym.backhaul import draw_capacities
from mcpgym.baselines import samples, seeds, tables
from mcpgym.baselines.names import Recipe
from mcpgym.baselines.replay import Replay
from mcpgym.baselines.tables import Table
from mcpgym.envs import make_env
from mcpgym.scenario import Scenario
from mcpgym.scenario.channel import imperfectly_known

# (label, function of the scenario and a job's arguments, jobs) -> the results in the jobs' order.
Mapper = Callable[[str, Callable[..., Any], Scenario, Sequence[tuple[Any, ...]]], list[Any]]

_DROPS = 192
_CAPACITY_PATHS = 192
# A user's cost model is called once for each candidate, step and episode.
_PATHS_WITH_COST_MODEL = 12
_LAM_SUBSTEPS = 4
_STATIC_LAMS = np.array([0.0, *np.geomspace(0.03, 1000.0, 11), math.inf])
# In steps of 10 %: utility is nearly linear in load, so a price a little off costs much.
_SHADOW_PRICES = (0.0, *np.geomspace(0.004, 4.0, 73).round(4).tolist())
_PRICE_FACTORS = (0, 0.5, 1, 1.5, 2.5, 5, 10, 15, 25, 40, 80, math.inf)
_TRUSTS = tuple(tenths / 10 for tenths in range(11))
_TRACKER_GRID = {
    "shadow_price": _SHADOW_PRICES,
    "drain": (0.0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.2),
    "margin": (0.5, 0.55, 0.6, 0.67, 0.74, 0.8, 0.87, 0.93, 1.0, 1.07, 1.15, 1.25, 1.35, 1.5),
}


def default_episodes(n_antennas: int) -> int:
    """Tuning episodes for a network of this size: a large one averages over its own users."""
    return max(4, round(_DROPS * min(1.0, 19 / n_antennas) ** 1.5))


def at_edge(parameters: Mapping[str, Any]) -> list[str]:
    """The tuned parameters at an end of their range beyond which a better value may lie."""
    ends = {key: {values[0], values[-1]} - {0.0} for key, values in _TRACKER_GRID.items()}
    return [key for key, value in parameters.items() if key in ends and value in ends[key]]


def _in_turn(
    label: str, function: Callable[..., Any], scenario: Scenario, jobs: Sequence[tuple[Any, ...]]
) -> list[Any]:
    return [function(scenario, *job) for job in jobs]


class Tuner:
    """Tunes baselines on `episodes` drops from `first_seed` on, sweeping the grid only once."""

    def __init__(
        self,
        scenario: Scenario,
        episodes: int | None = None,
        first_seed: int = seeds.TUNING,
        mapper: Mapper = _in_turn,
    ) -> None:
        self._refine = scenario.action_mode == "box"
        self._original, self._map = scenario, mapper
        self._env = make_env(samples.central(scenario))
        self._lams = tables.grid_lams(self._env)
        self._found: dict[tuple[Any, ...], dict[str, Any]] = {}
        self.first_seed = first_seed
        self.episodes = episodes or default_episodes(self._env.n_sites * self._env.antennas)

    def complete(self, recipe: Recipe) -> Recipe:
        """`recipe` with a value for every parameter; those it has are kept."""
        tune = {
            "best-fixed": self._best_fixed,
            "greedy": self._greedy,
            "static": self._static,
            "forward": self._forward,
            "tracker": self._tracker,
            "one-step": self._one_step,
            "lookahead": self._lookahead,
        }.get(recipe.name)
        if tune is None:
            return recipe
        key = (recipe.name, *sorted(recipe.parameters.items()))
        if key not in self._found:
            self._found[key] = tune(recipe.parameters)
        return Recipe(recipe.name, {**self._found[key], **recipe.parameters})

    def _best_fixed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        replay, lam, n_clusters = self._actions
        candidates = np.arange(len(lam))
        if replay.backhaul.cost_model is not None:
            rough = replay.first(_PATHS_WITH_COST_MODEL).constant_rewards()
            candidates = np.sort(np.argsort(rough, kind="stable")[-(len(lam) // 10 + 1) :])
        best = candidates[_last_best(replay.among(candidates).constant_rewards())]
        return {"lam": float(lam[best]), "n_clusters": int(n_clusters[best])}

    def _greedy(self, given: Mapping[str, Any]) -> dict[str, Any]:
        if "cluster_size" in given:
            return {}
        n_sites = self._env.n_sites
        sizes = sorted({*range(1, min(n_sites, 8)), *np.geomspace(1, n_sites, 16).round().tolist()})
        options = [{"cluster_size": int(size), **given} for size in sizes]
        return options[self._replay(self._try("greedy", options)).constant_rewards().argmax()]

    def _static(self, given: Mapping[str, Any]) -> dict[str, Any]:
        if "lam" in given:
            return {}
        table = self._try("static", [{**given, "lam": lam} for lam in _STATIC_LAMS])
        lams, table, _ = _between_lams(_STATIC_LAMS, table)
        return {"lam": float(lams[_last_best(self._replay(table).constant_rewards())])}

    def _forward(self, given: Mapping[str, Any]) -> dict[str, Any]:
        if "price" in given:
            return {}
        link_price = self._original.backhaul.link_price or 0.01
        options = [{"price": link_price * factor} for factor in _PRICE_FACTORS]
        replay = self._replay(self._try("forward", options))
        # Each sample stayed within the capacity it met, so no queue belongs in its replay.
        ample = np.maximum(replay.capacities, replay.samples.load.max())
        return options[replay._replace(capacities=ample).constant_rewards().argmax()]

    def _one_step(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """What a search must know beyond its sweep, given its ``trust`` in the estimate."""
        known = {"signalling": self._signalling.tolist()} if self._signalling.any() else {}
        if imperfectly_known(self._original.channel):
            table = self._grid_table
            shortfall = table.paid - given.get("trust", 1.0) * table.utility
            known["correction"] = shortfall.mean(axis=(0, 1)).tolist()
        return known

    def _lookahead(self, given: Mapping[str, Any]) -> dict[str, Any]:
        grid: dict[str, Sequence[float]] = {}
        start = dict(given)
        if "shadow_price" not in given:
            grid["shadow_price"], start["shadow_price"] = _SHADOW_PRICES, 0.0
        if "correction" in self._one_step({}):
            grid["trust"], start["trust"] = _TRUSTS, 1.0
        if not grid:
            return self._one_step({})
        replay = _affordable(self._replay(self._grid_table, self._signalling))

        def reward(values: dict[str, float]) -> float:
            score = functools.partial(tables.search_scores, replay.backhaul, replay.n_sites)
            parameters = {**values, **self._one_step(values)}
            return replay.reward(functools.partial(score, parameters=parameters))

        best = _climb(reward, grid, start)
        return {**best, **self._one_step(best)}

    def _tracker(self, given: Mapping[str, Any]) -> dict[str, Any]:
        replay, lam, n_clusters = self._actions
        pairs = replay.samples.pairs
        changes = tables.regrouped(pairs[:, :-1], pairs[:, 1:]) + np.zeros((1, 1, len(lam)))
        means = {
            "lam": lam,
            "n_clusters": n_clusters,
            "utility": replay.samples.paid.mean(axis=(0, 1)),
            "load": replay.samples.load.mean(axis=(0, 1)),
            "regrouped": changes.mean(axis=(0, 1)),
            "signalling": replay.signalling,
        }
        efficient = _efficient(means)
        means = {key: row[efficient] for key, row in means.items()}
        replay = _affordable(replay.among(efficient))

        def reward(parameters: dict[str, float]) -> float:
            return replay.reward(
                lambda _table, backlog, capacity, _before: tables.tracker_scores(
                    replay.backhaul, replay.n_sites, means, backlog, capacity, parameters
                )
            )

        grid = {key: values for key, values in _TRACKER_GRID.items() if key not in given}
        best = _climb(reward, grid, {"shadow_price": 0.0, "margin": 1.0, "drain": 1.0, **given})
        return {**best, "actions": {key: row.tolist() for key, row in means.items()}}

    @functools.cached_property
    def _scenario(self) -> Scenario:
        return seeds.trace_part(self._original, "train")

    @functools.cached_property
    def _steps(self) -> int:
        return samples.mean_length(self._scenario, self._drops(min(self.episodes, 16)))

    @functools.cached_property
    def _grid_table(self) -> Table:
        return self._sample("the action grid", self.episodes, None)

    @functools.cached_property
    def _signalling(self) -> np.ndarray:
        """Scalars sent under each grid action, where the sweep's central solver omits a cost."""
        scenario = self._original
        if scenario.cooperation.solver != "admm" or not tables.charges_signalling(
            scenario.backhaul
        ):
            return np.zeros(len(self._lams) * len(tables.cluster_counts(self._env.n_sites)))
        drops = self._drops(min(2, self.episodes))
        jobs = [(drop, float(lam)) for drop in drops for lam in self._lams]
        sent = self._map("Measuring signalling", samples.signalling, self._scenario, jobs)
        return np.reshape(sent, (len(drops), -1)).mean(axis=0)

    @functools.cached_property
    def _actions(self) -> tuple[Replay, np.ndarray, np.ndarray]:
        """A replay of every action worth trying, with each one's λ and N_C."""
        lams, table, signalling = self._lams, self._grid_table, self._signalling
        if self._refine:
            lams, table, nearest = _between_lams(lams, table)
            signalling = signalling[nearest]
        counts = tables.cluster_counts(self._env.n_sites)
        return self._replay(table, signalling), *tables.grid_actions(lams, counts)

    def _try(self, name: str, options: Sequence[dict[str, Any]]) -> Table:
        # One parameter with a broad optimum needs fewer drops than the grid does.
        episodes = max(min(self.episodes, 4), self.episodes // 2)
        return self._sample(name, episodes, [Recipe(name, option) for option in options])

    def _drops(self, count: int) -> list[samples.Drop]:
        trace = self._scenario.channel.trace if seeds.takes_turns(self._scenario) else None
        # Multiples of the golden ratio spread any run of drops evenly over time and the trace.
        spread = (np.arange(count) * (math.sqrt(5) - 1) / 2) % 1
        order = spread.argsort().argsort()
        return [
            samples.Drop(
                self.first_seed + k,
                None if trace is None else int(order[k]) * trace.n_episodes // count,
                (k * math.sqrt(2) + 0.5) % 1,
            )
            for k in range(count)
        ]

    def _sample(self, what: str, episodes: int, recipes: Sequence[Recipe] | None) -> Table:
        drops, size = self._drops(episodes), math.ceil(episodes / 48)
        jobs = [(drops[start : start + size], recipes) for start in range(0, episodes, size)]
        parts = self._map(f"Tuning on {what}", samples.sample, self._scenario, jobs)
        return Table(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _replay(self, table: Table, signalling: np.ndarray | None = None) -> Replay:
        scenario, n_sites, n_drops = self._scenario, self._env.n_sites, len(table.load)
        # Capacity is independent of the channel and does not average out over a large network,
        # so where drops are few each is replayed under several capacities.
        repeats = min(8, math.ceil(_CAPACITY_PATHS / n_drops))
        rng, steps = np.random.default_rng(self.first_seed), self._steps
        capacities = [
            draw_capacities(scenario.backhaul, n_sites, steps, rng)
            for _ in range(repeats * n_drops)
        ]
        return Replay(
            scenario.backhaul,
            n_sites,
            Table(*(np.concatenate([part] * repeats) for part in table)),
            min(samples.stride(scenario), math.ceil(steps / samples.INTERVALS)),
            np.array(capacities),
            np.zeros(table.load.shape[-1]) if signalling is None else signalling,
        )


def _last_best(rewards: np.ndarray) -> int:
    """Of values of λ that tie the largest is safest: it adds no link on a drop not yet seen."""
    return int(np.flatnonzero(rewards == rewards.max())[-1])


def _affordable(replay: Replay) -> Replay:
    return replay if replay.backhaul.cost_model is None else replay.first(_PATHS_WITH_COST_MODEL)


def _between_lams(lams: np.ndarray, table: Table) -> tuple[np.ndarray, Table, np.ndarray]:
    """Add values of λ between the finite ones, by monotone cubic interpolation in log λ.

    Means over drops are smooth in λ, so this refines the grid without solving again. Returns the
    new values, their table and, for each new candidate, the nearest old one.
    """
    from scipy.interpolate import PchipInterpolator

    last = len(lams) - 1
    inner = np.linspace(1, last - 1, (last - 2) * _LAM_SUBSTEPS + 1)
    per_lam = table.load.shape[-1] // len(lams)
    nearest = (
        np.r_[0, inner.round(), last].astype(int)[:, None] * per_lam + range(per_lam)
    ).ravel()

    def refined(values: np.ndarray) -> np.ndarray:
        grid = values.reshape(*values.shape[:2], len(lams), per_lam)
        between = PchipInterpolator(range(1, last), grid[:, :, 1:last], axis=2)(inner)
        joined = np.concatenate([grid[:, :, :1], between, grid[:, :, last:]], axis=2)
        return joined.reshape(*values.shape[:2], -1)

    finer = np.r_[lams[0], np.geomspace(lams[1], lams[-2], len(inner)), lams[-1]]
    utility, paid, load = map(refined, table[:3])
    return finer, Table(utility, paid, load, table.pairs[:, :, nearest]), nearest


def _efficient(means: Mapping[str, np.ndarray]) -> np.ndarray:
    """The actions that no other beats in utility and in every cost at once, by rising load."""
    costs = np.column_stack([-means["utility"], means["load"], means["regrouped"]])
    costs = np.column_stack([costs, means["signalling"]])
    kept: list[int] = []
    for action in np.lexsort(costs.T[[3, 2, 0, 1]]):
        if not (costs[kept] <= costs[action]).all(axis=1).any():
            kept.append(action)
    return np.array(kept)


def _climb(
    reward: Callable[[dict[str, float]], float],
    grid: Mapping[str, Sequence[float]],
    start: Mapping[str, float],
) -> dict[str, float]:
    """A point of `grid` that no neighbour improves on, after a scan along each axis.

    Neighbours include the diagonal ones, since the parameters can stand in for each other.
    """
    keys = list(grid)

    def values(point: tuple[int, ...]) -> dict[str, float]:
        return {**start, **{key: grid[key][k] for key, k in zip(keys, point, strict=True)}}

    score = functools.cache(lambda point: reward(values(point)))
    best = tuple(grid[key].index(start[key]) for key in keys)
    for axis, key in enumerate(keys):
        line = ((*best[:axis], k, *best[axis + 1 :]) for k in range(0, len(grid[key]), 3))
        best = max([best, *line], key=score)
    while True:
        near = [
            range(max(k - 1, 0), min(k + 2, len(grid[key])))
            for key, k in zip(keys, best, strict=True)
        ]
        better = max([best, *itertools.product(*near)], key=score)
        if better == best:
            return values(best)
        best = better
