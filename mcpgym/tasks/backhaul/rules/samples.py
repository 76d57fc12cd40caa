"""Tables of MCPBackhaul-v0's candidates on a few intervals of each tuning episode."""

import math
from collections.abc import Sequence

import numpy as np

from mcpgym.baselines.base import Baseline, BaselineSpec
from mcpgym.baselines.parameters import Parameters
from mcpgym.baselines.replay import QueueReplay, Table, pair_bits
from mcpgym.baselines.sampling import (
    LAM_SUBSTEPS,
    Sampler,
    central_env,
    measure_drops,
    measured_once,
)
from mcpgym.baselines.tuning import Drop
from mcpgym.scenario import Scenario
from mcpgym.tasks.backhaul.env import MCPBackhaulEnv
from mcpgym.tasks.backhaul.rules.grid import cluster_counts, grid_actions, sweep_grid


class Samples(Sampler):
    """What the baselines are tuned on. ``tuner.shared(Samples)`` measures each part only once."""

    @measured_once
    def grid(self) -> Table:
        """The (drops, intervals, candidates) table of the grid actions."""
        return Table(*self.sample("the action grid", self.tuner.episodes, _sample_drops, None))

    @measured_once
    def signalling(self) -> np.ndarray:
        """Scalars sent under each grid action."""
        return self.measure_signalling([(count,) for count in cluster_counts(self.n_sites)])

    @measured_once
    def actions(self) -> tuple[QueueReplay, np.ndarray, np.ndarray]:
        """A replay of every action worth trying, with each one's λ and N_C."""
        scenario, table, signalling = self.tuner.scenario, self.grid, self.signalling
        lams = scenario.cooperation.lam_grid
        if scenario.action_mode == "box":
            lams, table, nearest = between_lams(lams, table)
            signalling = signalling[nearest]
        return self.replay(table, signalling), *grid_actions(lams, self.n_sites)

    @property
    def scheme_episodes(self) -> int:
        """Drops to tune a central scheme on. Its broad optimum needs fewer than the grid does."""
        return max(min(self.tuner.episodes, 4), self.tuner.episodes // 2)

    def table_of(self, baseline: type[Baseline], candidates: Sequence[Parameters]) -> Table:
        """The table of what `baseline` decides with each of these sets of parameters."""
        specs = [BaselineSpec(baseline, parameters) for parameters in candidates]
        return Table(*self.sample(baseline.name, self.scheme_episodes, _sample_drops, specs))


def between_lams(lams: np.ndarray, table: Table) -> tuple[np.ndarray, Table, np.ndarray]:
    """Add values of λ between the finite ones, by monotone cubic interpolation in log λ.

    Means over drops are smooth in λ, so this refines the grid without solving again. Returns the
    new values, their table and, for each new candidate, the nearest old one.
    """
    from scipy.interpolate import PchipInterpolator

    last = len(lams) - 1
    inner = np.linspace(1, last - 1, (last - 2) * LAM_SUBSTEPS + 1)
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


def _sample_drops(
    scenario: Scenario, drops: list[Drop], specs: list[BaselineSpec] | None
) -> list[np.ndarray]:
    """The (drops, intervals, candidates) table of `specs`, or with None of the action grid."""
    env = central_env(scenario)
    policies = [spec(env) for spec in specs or ()]

    def measure() -> Table:
        if specs is None:
            return sweep_grid(env, truth=True)
        return _preview_table(env, [policy.decide() for policy in policies])

    return measure_drops(env, drops, env.encode_action(math.inf, env.n_sites), measure)


def _preview_table(env: MCPBackhaulEnv, decisions: Sequence[object]) -> Table:
    infos = [env.preview(decision)[1] for decision in decisions]
    utility, load, clusters = (
        np.array([info[key] for info in infos]) for key in ("utility", "load", "clusters")
    )
    return Table(utility, utility, load, pair_bits(clusters, env.scenario.backhaul))
