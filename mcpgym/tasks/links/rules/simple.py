"""The baselines of MCPLinks-v0 that do not look at the fading."""

import math
from collections.abc import Sequence

import numpy as np

from mcpgym.baselines.base import Knowledge
from mcpgym.baselines.parameters import Parameter, Parameters
from mcpgym.scenario import Scenario
from mcpgym.tasks.links.env import MCPLinksEnv
from mcpgym.tasks.links.rules.base import LinksBaseline
from mcpgym.tasks.links.rules.trust import CAUTION, caution_grid, gains_from_links

_MARGINS_DB = (-12, -6, -3, 0, 3, 6, 9, 12, 15, 18, 21, 24, 28, 32, 40, 50, math.inf)
_FILLS = (0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.4, 1.7, 2, 3, 5, 10, math.inf)


class NoCooperation(LinksBaseline):
    """Each site decodes its users from its own antennas."""

    name = "no-cooperation"
    knows = Knowledge.NOTHING

    def decide(self) -> np.ndarray:
        return self.env.encode_action(0)


class Strongest(LinksBaseline):
    """Each sender grants the requests of the users that it hears best, at one resolution."""

    name = "strongest"
    knows = Knowledge.LONG_TERM_GAINS
    parameter_types = {
        "bits": Parameter(float, infinite=True),
        "margin_db": Parameter(float, low=-math.inf, infinite=True, tried=_MARGINS_DB),
        "fill": Parameter(float, infinite=True, tried=_FILLS),
        "relative": Parameter(float, low=-100, high=100, tried=tuple(k / 4 for k in range(-4, 5))),
        "caution": CAUTION,
    }
    start = {"bits": 4, "margin_db": 50, "fill": 1.1, "relative": -0.5, "caution": 1}
    episode_share = 1 / 16

    @classmethod
    def check(cls, given: Parameters, env: MCPLinksEnv) -> None:
        levels = env.scenario.backhaul.bits[1:]
        if given.get("bits", levels[0]) not in levels:
            raise ValueError(f"bits={given['bits']:g} must be one of backhaul.bits: {levels}")

    @classmethod
    def grid(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        return (
            super().grid(scenario) | caution_grid(scenario) | {"bits": scenario.backhaul.bits[1:]}
        )

    def decide(self) -> np.ndarray:
        env, level = self.env, self._level()
        requested, rank = self._requests()
        queues = np.where(requested, self.queue_of_links(), -1).ravel()
        # A link's place in its queue's list, in which the best rank comes first.
        order = np.lexsort((-rank.ravel(), queues))
        place = np.empty_like(order)
        place[order] = np.arange(len(order)) - np.searchsorted(queues[order], queues[order])
        with np.errstate(invalid="ignore"):  # 0 · ∞ is NaN, which grants nothing
            room = self.parameters["fill"] * env.capacity - env.backlog
        fits = (place + 1) * self.level_loads()[level] <= room[queues]
        return level * (requested.ravel() & fits)

    def _level(self) -> int:
        """That of `bits`, or the nearest where the episode has levels of its own."""
        levels, bits = self.env.episode_scenario.backhaul.bits[1:], self.parameters["bits"]
        return 1 + int(np.argmin([0 if level == bits else abs(level - bits) for level in levels]))

    def _requests(self) -> tuple[np.ndarray, np.ndarray]:
        """(N_B, K) each: whether a site asks for a link, and how high its sender ranks that."""
        env = self.env
        serving, users = env.serving, np.arange(env.n_users)
        gains_db = 10 * np.log10(np.maximum(env.gains, 1e-30))
        own_db, heard_db = (
            gains_db[serving, users, None],
            gains_db[env.candidates[serving].T, users].T,
        )
        wanted = own_db - heard_db <= self.parameters["margin_db"]
        wanted &= gains_from_links(self._receivers, self.caution())[:, None]
        by_user = np.where(wanted, heard_db - self.parameters["relative"] * own_db, -np.inf)
        rank = np.full(env.candidates.shape, -np.inf)
        np.maximum.at(rank, serving, by_user)
        return rank > -np.inf, rank
