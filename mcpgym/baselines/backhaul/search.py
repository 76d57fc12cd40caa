"""Baselines that score every grid action on the known channel and take the best."""

import functools
import time
from typing import Any

import gymnasium as gym
import numpy as np

from mcpgym.baselines.backhaul import tables
from mcpgym.baselines.backhaul.samples import Samples
from mcpgym.baselines.backhaul.tables import Queue, Table
from mcpgym.baselines.base import BACKHAUL_ID, Baseline, Knowledge, Parameters, charges_signalling
from mcpgym.baselines.parameters import Number
from mcpgym.baselines.tuning import Tuner, climb
from mcpgym.scenario.channel import imperfectly_known

# In steps of 10 %: utility is nearly linear in load, so a price a little off costs much.
SHADOW_PRICE = Number(tried=(0.0, *np.geomspace(0.004, 4.0, 73).round(4).tolist()))
_TRUSTS = tuple(tenths / 10 for tenths in range(11))


def scores(
    parameters: Parameters, queue: Queue, table: Table, before: np.ndarray | None
) -> np.ndarray:
    """Each candidate's reward now, less ``shadow_price`` times the backlog it leaves.

    An equalizer looks better on the estimate it was made for than it does on the true channel, so
    under imperfect knowledge the utility counts as ``trust`` times itself plus ``correction``.
    """
    changed_pairs = tables.regrouped(before, table.pairs)
    left, cost = queue.charge(table.load, changed_pairs, parameters.get("signalling", 0))
    utility = table.utility
    if "correction" in parameters:
        utility = parameters.get("trust", 1.0) * utility + parameters["correction"]
    return utility - cost - parameters.get("shadow_price", 0.0) * left


class OneStep(Baseline):
    """The best reward now, whatever that leaves in the queue."""

    name = "one-step"
    env_ids = (BACKHAUL_ID,)
    knows = Knowledge.KNOWN_CHANNEL
    shares_sweeps = True

    def __init__(self, env: gym.Env, parameters: Parameters) -> None:
        super().__init__(env, parameters)
        lams = self.scenario.cooperation.lam_grid
        self._lam, self._n_clusters = tables.grid_actions(lams, self.env.n_sites)

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        """What a search must know beyond its sweep, given its ``trust`` in the estimate."""
        known = {}
        if charges_signalling(tuner.scenario) and tuner.shared(Samples).signalling.any():
            known["signalling"] = tuner.shared(Samples).signalling.tolist()
        if imperfectly_known(tuner.scenario.channel):
            table = tuner.shared(Samples).grid
            shortfall = table.true_utility - given.get("trust", 1.0) * table.utility
            known["correction"] = shortfall.mean(axis=(0, 1)).tolist()
        return known

    def decide(self) -> Any:
        env, backhaul, last = self.env, self.scenario.backhaul, self.env.solution
        before = None if last is None else tables.pair_bits(last.clusters, backhaul)
        queue = Queue(backhaul, env.n_sites, env.backlog, env.capacity)
        best = scores(self.parameters, queue, self._sweep(), before).argmax()
        return env.encode_action(float(self._lam[best]), int(self._n_clusters[best]))

    def _sweep(self) -> Table:
        memo, step = {} if self.sweep_memo is None else self.sweep_memo, self.env.elapsed
        if step in memo:
            table, self.borrowed_s = memo[step]
            return table
        started, self.borrowed_s = time.process_time(), 0.0
        table = tables.sweep_grid(self.env, truth=False)
        memo[step] = table, time.process_time() - started
        return table


class Lookahead(OneStep):
    """The best reward now, less a shadow price on the backlog that is left."""

    name = "lookahead"
    parameter_types = {"shadow_price": SHADOW_PRICE}

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        grid, start = {}, dict(given)
        if "shadow_price" not in given:
            grid["shadow_price"], start["shadow_price"] = SHADOW_PRICE.tried, 0.0
        if imperfectly_known(tuner.scenario.channel):
            grid["trust"], start["trust"] = _TRUSTS, 1.0
        if not grid:
            return OneStep.tune(tuner, given)
        samples = tuner.shared(Samples)
        replay = samples.replay(samples.grid, samples.signalling).affordable()

        def reward(values: Parameters) -> float:
            return replay.reward(functools.partial(scores, values | OneStep.tune(tuner, values)))

        best = climb(reward, grid, start)
        return best | OneStep.tune(tuner, best)
