"""The baselines of MCPCellFree-v0 that know the whole estimate of the channel."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from mcpgym.baselines.base import Aim, Knowledge
from mcpgym.baselines.parameters import Parameter
from mcpgym.envs.single import simulator_of
from mcpgym.scenario import Scenario
from mcpgym.tasks.cell_free.actions import POWER_LEVELS
from mcpgym.tasks.cell_free.receivers import DCC_BITS, CellFreeReceivers
from mcpgym.tasks.cell_free.rules import powers
from mcpgym.tasks.cell_free.rules.base import BITS, CellFreeBaseline
from mcpgym.tasks.cell_free.rules.bits import choose_bits
from mcpgym.tasks.cell_free.rules.objective import Objective, objective_of

CONCAVITY = Parameter(float, high=1, tried=(0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1))
# These utilities are met exactly by one concavity, and nothing carries over to the next step.
_CONCAVITIES = {"sum_rate": 0.0, "proportional_fair": 1.0}
_WMMSE_ROUNDS = 10
_MOST_WALKS = 8
# In each round of `search`, the share of a shared queue's load over which the kinks of its cost are
# spread. At a sharp kink, the first requests would keep out better ones.
_SOFTNESS = (0.1, 0.1, 0.05, 0.05, 0.025, 0.012, 0.006, 0.0)
# The price of load beyond a shared queue's room under the cut, over the users' mean weight.
_PROHIBITIVE = 5.0


class Plan(NamedTuple):
    """An action that is being improved in place."""

    power: np.ndarray  # (N_U,)
    asked: np.ndarray  # (N_U, K) bits. A user who is off keeps its requests, for its return.


class CentralBaseline(CellFreeBaseline):
    """A rule that works out the rates that the masters' combiners expect."""

    knows = Knowledge.KNOWN_CHANNEL

    @classmethod
    def grid(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        grid = super().grid(scenario)
        if "concavity" in grid and isinstance(scenario.utility, str):
            exact = _CONCAVITIES.get(scenario.utility)
            grid["concavity"] = grid["concavity"] if exact is None else (exact,)
        return grid

    @property
    def receivers(self) -> CellFreeReceivers:
        return cast(CellFreeReceivers, simulator_of(self.env).receivers)

    def objective(self) -> Objective:
        values = self.parameters
        return objective_of(self.env, values.get("concavity", 0), values.get("backlog_price", 0))

    def dcc_plan(self) -> Plan:
        """Full power, and the requests that the env will see for `bits` of the DCC sites."""
        asked = self.dcc_links(self.parameters.get("bits", DCC_BITS))
        return Plan(*self.env.decode_action(self.env.encode_action(1.0, asked)))

    def stages(self) -> list[np.ndarray]:
        """The powers that a search moves on, first coarse and then fine where the action allows."""
        return [POWER_LEVELS, self.power_levels()] if self.in_box else [POWER_LEVELS]

    def wmmse(self, objective: Objective, plan: Plan) -> None:
        """Improve the powers by WMMSE, and put each on the nearest level."""
        beliefs, least = self.receivers.beliefs, POWER_LEVELS[1]
        powers.wmmse(beliefs, objective, plan.asked, least, _WMMSE_ROUNDS, plan.power)
        distances = np.abs(np.log(plan.power[:, None] / POWER_LEVELS[1:]))
        plan.power[:] = POWER_LEVELS[1 + distances.argmin(axis=1)]


class DccWmmse(CentralBaseline):
    """The links of `dcc`, and powers by weighted MMSE, which are then improved on the levels."""

    name = "dcc-wmmse"
    parameter_types = {"concavity": CONCAVITY, "bits": BITS}
    start = {"concavity": 0.05, "bits": DCC_BITS}
    of_power, of_links = ("concavity",), ("bits",)
    episode_share = 1 / 24

    def decide(self) -> np.ndarray:
        plan, beliefs = self.dcc_plan(), self.receivers.beliefs
        if self.decides_power:
            objective = self.objective()
            # WMMSE is slow to raise a power that has fallen far, and never leaves 0.
            np.maximum(self.receivers.last.users["power"][0], 0.01, out=plan.power)
            self.wmmse(objective, plan)
            for levels in self.stages():
                for _ in range(_MOST_WALKS):
                    if not powers.walk_powers(beliefs, objective, plan.asked, levels, plan.power):
                        break
        return self.env.encode_action(*plan)


class DccMaxMin(CentralBaseline):
    """The links of `dcc`, and the powers that make the least SINR of the interval highest."""

    name = "dcc-max-min"
    aim = Aim.NOTHING
    parameter_types = {"bits": BITS}
    start = {"bits": DCC_BITS}
    of_links = ("bits",)
    episode_share = 1 / 24

    def decide(self) -> np.ndarray:
        plan = self.dcc_plan()
        if self.decides_power:
            beliefs, levels = self.receivers.beliefs, self.power_levels()
            powers.max_min(beliefs, self.objective(), plan.asked, levels, self.in_box, plan.power)
        return self.env.encode_action(*plan)


class Search(CentralBaseline):
    """Improves the links and the powers in turn, from two starts, and takes the better result."""

    name = "search"
    parameter_types = {
        "concavity": CONCAVITY,
        "backlog_price": Parameter(float, tried=(0, 0.05, 0.1, 0.15, 0.22, 0.33, 0.5, 0.75, 1.1)),
    }
    start = {"concavity": 0.05, "backlog_price": 0.15}
    episode_share = 1 / 48

    @classmethod
    def grid(cls, scenario: Scenario) -> dict[str, Sequence[float]]:
        grid = super().grid(scenario)
        queues = scenario.backhaul.buffer_per_site > 0 and scenario.cooperation.control != "power"
        return grid if queues else grid | {"backlog_price": (0,)}

    def decide(self) -> np.ndarray:
        objective, beliefs = self.objective(), self.receivers.beliefs
        plans = self._starts(objective)
        for plan in plans:
            for levels in self.stages():
                self._improve(objective, levels, plan)
        best = max(plans, key=lambda one: powers.worth_of(beliefs, objective, one.asked, one.power))
        return self.env.encode_action(*best)

    def _starts(self, objective: Objective) -> list[Plan]:
        """One start is the last action. The other has all links, since some pay only together."""
        last, fresh, again = self.receivers.last, self.dcc_plan(), self.dcc_plan()
        if self.decides_links:
            fresh.asked[:], again.asked[:] = self.bit_levels()[-1], last.links["asked"][0]
        if self.decides_power:
            self.wmmse(objective, fresh)
            # A user who is off has no links, and would seldom come on without them.
            np.maximum(last.users["power"][0], POWER_LEVELS[-3], out=again.power)
        return [fresh, again]

    def _improve(self, objective: Objective, levels: np.ndarray, plan: Plan) -> None:
        beliefs, bits, (power, asked) = self.receivers.beliefs, self.bit_levels(), plan
        priced, scale = self._priced(objective)
        for softness in np.multiply(_SOFTNESS, scale):
            changed = False
            if self.decides_links:
                changed |= choose_bits(beliefs, priced, power, bits, softness, asked)
            if self.decides_power:
                changed |= powers.walk_powers(beliefs, objective, asked, levels, power)
            if not (changed or softness):
                return

    def _priced(self, objective: Objective) -> tuple[Objective, float]:
        """The objective with a price in place of a shared queue's cut, and the size of its load.

        Queues that are not shared keep their cut, and have the size 0.
        """
        queues = objective.queues.copy()
        if len(queues) > 1 or not self.decides_links:
            return objective, 0.0
        if objective.cuts:
            queues["overflow_price"] += _PROHIBITIVE * np.abs(self.env.weights).mean()
        size = min(queues["free"][0] + 1, self.env.candidates.size)
        return objective._replace(queues=queues), size
