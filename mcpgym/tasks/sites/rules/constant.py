"""Baselines that give each site the same λ in every interval."""

import math
from typing import Any

import numpy as np

from mcpgym.baselines.base import Baseline, Knowledge
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.baselines.tuning import Tuner
from mcpgym.tasks.sites.env import MCPSitesEnv
from mcpgym.tasks.sites.rules.samples import SiteSamples, common_levels, lams_of

_TRIED_WITH_COST_MODEL = 12
_LINK_PRICES = np.geomspace(10, 0.001, 150)


class Constant(Baseline):
    """Plays the parameter ``lam``: one λ for all sites, or one for each."""

    env: MCPSitesEnv
    knows = Knowledge.NOTHING

    @classmethod
    def check(cls, given: Parameters, env: MCPSitesEnv) -> None:
        """Refuse a λ that the action would round to another one."""
        wanted = given.get("lam", math.inf)
        played = env.decode_action(env.encode_action(wanted))
        if not np.allclose(played, wanted, rtol=0.01, atol=0):
            levels = ", ".join(f"{lam:.3g}" for lam in env.scenario.cooperation.lam_grid)
            raise ValueError(f"the action has only λ = {levels}; give one, or action_mode='box'")

    def decide(self) -> Any:
        return self.env.encode_action(self.parameters.get("lam", math.inf))


class NoCooperation(Constant):
    """Each site decodes its users from its own antennas."""

    name = "no-cooperation"


class Fixed(Constant):
    """The user's λ at every site."""

    name = "fixed"
    parameter_types = {"lam": Parameter(float, infinite=True)}
    in_all = False

    @classmethod
    def check(cls, given: Parameters, env: MCPSitesEnv) -> None:
        if "lam" not in given:
            raise ValueError(
                f"it needs a λ, as in 'fixed:lam={env.scenario.cooperation.lam_grid[-2]:.3g}'"
            )
        super().check(given, env)


class BestFixed(Constant):
    """The constant action with the best mean reward on the tuning episodes."""

    name = "best-fixed"

    @classmethod
    def tune(cls, tuner: Tuner, given: Parameters) -> Parameters:
        samples = tuner.shared(SiteSamples)
        table, common = samples.table, common_levels(samples.table)
        utility, links = (part.sum(axis=1) for part in (table.true_utility, table.links))
        all_utility, all_links = utility.sum(axis=0), links.sum(axis=0)
        # A λ for each site could fit the drops by chance, so each drop is scored with the choice
        # that the other drops would make.
        by_others = _priced_levels(all_utility - utility, all_links - links)
        scored = np.array([np.concatenate([common, by_site]) for by_site in by_others])
        replay = samples.replay(*samples.totals_of(table, scored[:, None]))
        best = replay.best_constant(np.arange(scored.shape[1]), _TRIED_WITH_COST_MODEL)
        levels = np.concatenate([common, _priced_levels(all_utility, all_links)])[best]
        lams = lams_of(tuner.scenario)[levels].tolist()
        return {"lam": lams[0] if len(set(lams)) == 1 else lams}


def _priced_levels(utility: np.ndarray, links: np.ndarray) -> np.ndarray:
    """(..., prices, N_B): each site's best index of λ at each price of a link.

    A tie goes to the largest λ, which adds no link on a drop not yet seen.
    """
    from_the_end = [
        (utility - price * links)[..., ::-1, :].argmax(axis=-2) for price in _LINK_PRICES
    ]
    return links.shape[-2] - 1 - np.stack(from_the_end, axis=-2)
