"""Tables of candidates on a few intervals of each tuning episode.

Episodes differ far more by their drop than one interval does from the next, so tuning takes three
intervals from each of many drops rather than every interval of a few.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from mcpgym.backhaul import draw_capacities
from mcpgym.baselines import base
from mcpgym.baselines.backhaul import tables
from mcpgym.baselines.backhaul.tables import QueueReplay, Table
from mcpgym.baselines.base import Baseline, BaselineSpec, Parameters
from mcpgym.baselines.tuning import Drop, Tuner
from mcpgym.envs import MCPBackhaulEnv, make_env
from mcpgym.scenario import Scenario

_INTERVALS = 3
_FADING_STEPS = 5  # about how long a walking user's fading lasts
_CAPACITY_PATHS = 192
_LAM_SUBSTEPS = 4


class Samples:
    """What the baselines are tuned on. ``tuner.shared(Samples)`` measures each part only once."""

    def __init__(self, tuner: Tuner) -> None:
        self._tuner = tuner
        self._lams = tuner.scenario.cooperation.lam_grid
        env = make_env(_central(tuner.training))
        self.n_sites = env.n_sites
        lengths = [drop.begin(env) for drop in tuner.drops(min(tuner.episodes, 16))]
        self._episode_steps = round(float(np.mean(lengths)))  # a short trace cuts episodes

    @functools.cached_property
    def grid(self) -> Table:
        """The (drops, intervals, candidates) table of the grid actions."""
        return self._sample("the action grid", self._tuner.episodes, None)

    @functools.cached_property
    def signalling(self) -> np.ndarray:
        """Scalars sent under each grid action, where the sweep's central solver omits a cost."""
        if not base.charges_signalling(self._tuner.scenario):
            return np.zeros(len(self._lams) * len(tables.cluster_counts(self.n_sites)))
        drops = self._tuner.drops(min(2, self._tuner.episodes))
        jobs = [(drop, float(lam)) for drop in drops for lam in self._lams]
        sent = self._tuner.map("Measuring signalling", _signalling, jobs)
        return np.reshape(sent, (len(drops), -1)).mean(axis=0)

    @functools.cached_property
    def actions(self) -> tuple[QueueReplay, np.ndarray, np.ndarray]:
        """A replay of every action worth trying, with each one's λ and N_C."""
        lams, table, signalling = self._lams, self.grid, self.signalling
        if self._tuner.scenario.action_mode == "box":
            lams, table, nearest = between_lams(lams, table)
            signalling = signalling[nearest]
        return self.replay(table, signalling), *tables.grid_actions(lams, self.n_sites)

    def table_of(self, baseline: type[Baseline], candidates: Sequence[Parameters]) -> Table:
        """The table of what `baseline` decides with each of these sets of parameters."""
        # One parameter with a broad optimum needs fewer drops than the grid does.
        episodes = max(min(self._tuner.episodes, 4), self._tuner.episodes // 2)
        specs = [BaselineSpec(baseline, parameters) for parameters in candidates]
        return self._sample(baseline.name, episodes, specs)

    def replay(self, table: Table, signalling: np.ndarray | None = None) -> QueueReplay:
        """Episodes of the intervals in `table`, under capacities that the tuner's seed repeats."""
        backhaul, steps = self._tuner.scenario.backhaul, self._episode_steps
        # Capacity is independent of the channel and does not average out over a large network,
        # so where drops are few each is replayed under several capacities.
        repeats = min(8, math.ceil(_CAPACITY_PATHS / len(table.load)))
        rng = np.random.default_rng(self._tuner.first_seed)
        episodes = range(repeats * len(table.load))
        paths = [draw_capacities(backhaul, self.n_sites, steps, rng) for _ in episodes]
        return QueueReplay(
            backhaul,
            self.n_sites,
            Table(*(np.concatenate([part] * repeats) for part in table)),
            min(_stride(self._tuner.scenario), math.ceil(steps / _INTERVALS)),
            np.array(paths),
            np.zeros(table.load.shape[-1]) if signalling is None else signalling,
        )

    def _sample(self, what: str, episodes: int, specs: Sequence[BaselineSpec] | None) -> Table:
        drops, size = self._tuner.drops(episodes), math.ceil(episodes / 48)
        jobs = [(drops[start : start + size], specs) for start in range(0, episodes, size)]
        parts = self._tuner.map(f"Tuning on {what}", _sample_drops, jobs)
        return Table(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def last_best(rewards: np.ndarray) -> int:
    """Of values of λ that tie the largest is safest: it adds no link on a drop not yet seen."""
    return int(np.flatnonzero(rewards == rewards.max())[-1])


def between_lams(lams: np.ndarray, table: Table) -> tuple[np.ndarray, Table, np.ndarray]:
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
    utility, true_utility, load = map(refined, table[:3])
    return finer, Table(utility, true_utility, load, table.pairs[:, :, nearest]), nearest


def _stride(scenario: Scenario) -> int:
    """Steps between a drop's samples. What regrouping costs shows only between neighbours."""
    return 1 if tables.charges_regrouping(scenario.backhaul) else _FADING_STEPS


def _sample_drops(scenario: Scenario, drops: list[Drop], specs: list[BaselineSpec] | None) -> Table:
    """The (drops, intervals, candidates) table of `specs`, or with None of the action grid."""
    env = make_env(_central(scenario))
    policies = None if specs is None else [spec(env) for spec in specs]
    idle = env.encode_action(math.inf, env.n_sites)
    rows = []
    for drop in drops:
        for step in _steps(drop.begin(env), _stride(scenario), drop.position):
            while env.elapsed < step:
                env.step(idle)
            if policies is None:
                rows.append(tables.sweep_grid(env, truth=True))
            else:
                rows.append(_preview_table(env, [policy.decide() for policy in policies]))
    columns = (np.array(column) for column in zip(*rows, strict=True))
    return Table(*(part.reshape(len(drops), _INTERVALS, *part.shape[1:]) for part in columns))


def _signalling(scenario: Scenario, drop: Drop, lam: float) -> list[float]:
    """The scalars that the decentralized solver sends at `lam` for each N_C, after one warm-up."""
    env = make_env(scenario)
    sent = []
    for n_clusters in tables.cluster_counts(env.n_sites):
        for _ in range(min(2, drop.begin(env))):
            *_, info = env.step(env.encode_action(lam, n_clusters))
        sent.append(float(info["signalling"]))
    return sent


def _central(scenario: Scenario) -> Scenario:
    """`scenario` with the native solver and the cheapest spaces: the same channels and costs."""
    cooperation = dataclasses.replace(
        scenario.cooperation, solver="native", rounds=None, rho=None, graph=None, warm_start=True
    )
    modes = base.BASELINE_MODES[scenario.env]
    return dataclasses.replace(scenario, cooperation=cooperation, **modes)


def _steps(length: int, stride: int, position: float) -> list[int]:
    last = length - 1
    apart = max(1, min(stride, last // (_INTERVALS - 1)))
    first = round(position * max(last - apart * (_INTERVALS - 1), 0))
    return [min(first + apart * k, last) for k in range(_INTERVALS)]


def _preview_table(env: MCPBackhaulEnv, decisions: Sequence[object]) -> Table:
    infos = [env.preview(decision)[1] for decision in decisions]
    utility, load, clusters = (
        np.array([info[key] for info in infos]) for key in ("utility", "load", "clusters")
    )
    return Table(utility, utility, load, tables.pair_bits(clusters, env.scenario.backhaul))
