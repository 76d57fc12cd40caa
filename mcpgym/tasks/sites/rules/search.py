"""Baselines that score a list of candidate actions in every interval and take the best."""

import functools
import math
from typing import Any

import numpy as np

from mcpgym.baselines.base import Baseline, Knowledge
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.baselines.replay import Queue, QueueReplay
from mcpgym.baselines.tuning import Tuner, climb, tune_on_grid
from mcpgym.scenario import Scenario
from mcpgym.scenario.channel import imperfectly_known
from mcpgym.tasks.sites.env import MCPSitesEnv
from mcpgym.tasks.sites.rules.candidates import best_for_each_load, scaled_levels
from mcpgym.tasks.sites.rules.correction import corrected, fit_correction
from mcpgym.tasks.sites.rules.samples import (
    SiteSamples,
    SiteTable,
    common_levels,
    lams_of,
    signalling_of,
    sweep_sites,
)

_PRICES = {
    "shadow_price": Parameter(float, tried=(0.0, *np.geomspace(0.004, 8.0, 33).round(4).tolist())),
    "price_growth": Parameter(float, tried=(0.0, *np.geomspace(0.001, 10.0, 13).round(4).tolist())),
}
_SLOPE = Parameter(float, low=-100, high=100, tried=tuple(k / 5 for k in range(-50, 21)))
_SLOPES = {"rate_slope": _SLOPE, "gain_slope": _SLOPE}
# The most candidates that a replay scores. A user's cost model is called once for each.
_REPLAYED, _REPLAYED_WITH_COST_MODEL = 192, 32
_SLOPE_CAPACITIES = 8


class Lookahead(Baseline):
    """The best λ for all sites together, with a price on the backlog that is left."""

    name = "lookahead"
    env: MCPSitesEnv
    knows = Knowledge.KNOWN_CHANNEL
    parameter_types = _PRICES
    shares_sweeps = True

    @classmethod
    def candidates(cls, parameters: Parameters, scenario: Scenario, table: SiteTable) -> np.ndarray:
        """(C, N_B): the actions to score on one channel, as indices of λ, from no link up."""
        return common_levels(table)

    @classmethod
    def check(cls, given: Parameters, env: MCPSitesEnv) -> None:
        count = len(lams_of(env.scenario))
        if any(len(given[key]) != count for key in ("correction", "signalling") if key in given):
            raise ValueError(
                f"{cls.name} was tuned for another action_mode or lam_levels; give it by its name"
            )

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        samples, found = tuner.shared(SiteSamples), dict(given)
        if samples.signalling.any():
            found["signalling"] = samples.signalling.tolist()
        if imperfectly_known(tuner.scenario.channel):
            found["correction"] = fit_correction(samples.table).tolist()
        found |= cls.tune_candidates(tuner, found)
        grid = {key: number.tried for key, number in _PRICES.items() if key not in given}
        if not grid:
            return found
        table = _with_correction(found, tuner.scenario, samples.table)
        replay = _thinned(
            samples.replay_of(table, functools.partial(cls.candidates, found, tuner.scenario))
        )
        start = {key: given.get(key, 0.0) for key in _PRICES}
        return found | tune_on_grid(climb, functools.partial(_reward, replay), grid, start, _PRICES)

    @classmethod
    def tune_candidates(cls, tuner: Tuner, known: Parameters) -> Parameters:
        """The parameters of `candidates` that are not `known` yet."""
        return {}

    def decide(self) -> Any:
        env, scenario = self.env, self.env.episode_scenario
        table = self.shared_sweep(lambda: sweep_sites(env, truth=False), env.elapsed)
        table = _with_correction(self.parameters, scenario, table)
        levels = self.candidates(self.parameters, scenario, table)
        queue = Queue(scenario.backhaul, env.n_sites, env.backlog, env.capacity)
        lams = lams_of(scenario)
        sent = signalling_of(levels, self.parameters.get("signalling", np.zeros(len(lams))))
        totals = table.totals(levels)
        best = queue.scores(self.parameters, totals.utility, totals.load, 0, sent).argmax()
        return env.encode_action(lams[levels[best]])


class Scaled(Lookahead):
    """log λ_b is linear in the site's rate and possible gain, and the common factor is searched."""

    name = "scaled"
    parameter_types = _PRICES | _SLOPES

    @classmethod
    def candidates(cls, parameters: Parameters, scenario: Scenario, table: SiteTable) -> np.ndarray:
        """Also for a table with leading axes."""
        alone, full = table.rate[..., -1, :], table.rate[..., 0, :]
        octaves = parameters["rate_slope"] * alone + parameters["gain_slope"] * (full - alone)
        lams = lams_of(scenario)
        return scaled_levels(octaves / math.log2(lams[2] / lams[1]), len(lams))

    @classmethod
    def tune_candidates(cls, tuner: Tuner, known: Parameters) -> Parameters:
        """The slopes decide how links are shared out, so short episodes without a queue will do."""
        grid = {key: number.tried for key, number in _SLOPES.items() if key not in known}
        if not grid:
            return {}
        samples, scenario = tuner.shared(SiteSamples), tuner.scenario
        table = _with_correction(known, scenario, samples.table)
        table = SiteTable(*(part[:, :1] for part in table))
        no_queue = {"shadow_price": _PRICES["shadow_price"].tried[-1], "price_growth": 0.0}
        replay = samples.replay_of(table, common_levels)
        steps = replay.capacities.shape[1]
        capacities = replay.capacities[:, :: math.ceil(steps / _SLOPE_CAPACITIES)]

        def reward(slopes: Parameters) -> float:
            levels = cls.candidates(slopes, scenario, table)
            short = replay.with_samples(*samples.totals_of(table, levels))
            return _reward(_thinned(short._replace(capacities=capacities)), no_queue)

        start = {key: known.get(key, 0.0) for key in _SLOPES}
        return tune_on_grid(climb, reward, grid, start, _SLOPES)


class Search(Lookahead):
    """The best of all actions, with a price on the backlog that is left."""

    name = "search"

    @classmethod
    def candidates(cls, parameters: Parameters, scenario: Scenario, table: SiteTable) -> np.ndarray:
        # λ = ∞ everywhere goes first: a finite λ may use no link either, but sends messages.
        idle = common_levels(table)[:1]
        return np.concatenate([idle, best_for_each_load(table.utility, table.links)])


def _with_correction(parameters: Parameters, scenario: Scenario, table: SiteTable) -> SiteTable:
    """`table` with what tuning has learnt of the estimate's error."""
    if "correction" in parameters and imperfectly_known(scenario.channel):
        return corrected(table, np.array(parameters["correction"]))
    return table


def _thinned(replay: QueueReplay) -> QueueReplay:
    """`replay` with so few candidates that it is quick. They lie densest where links are few."""
    count = len(replay.signalling)
    most = _REPLAYED if replay.backhaul.cost_model is None else _REPLAYED_WITH_COST_MODEL
    if count > most:
        replay = replay.among(np.unique(np.geomspace(1, count, most).round().astype(int) - 1))
    return replay.affordable()


def _reward(replay: QueueReplay, prices: Parameters) -> float:
    sent = replay.signalling
    return replay.reward(
        lambda queue, table, _: queue.scores(prices, table.utility, table.load, 0, sent)
    )
