"""The ceiling of MCPBackhaul-v0: the best grid actions for an episode that is known beforehand."""

import copy
import math
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from mcpgym.algorithms.utilities import kind_of
from mcpgym.backhaul import terms_of
from mcpgym.baselines.base import Aim, Baseline, Knowledge
from mcpgym.baselines.parameters import Parameters
from mcpgym.scenario import Scenario
from mcpgym.scenario.channel import imperfectly_known
from mcpgym.tasks.backhaul.env import MCPBackhaulEnv
from mcpgym.tasks.backhaul.rules.best_sequence import Interval, best_sequence
from mcpgym.tasks.backhaul.rules.grid import cluster_counts, sweep_grid

# A step and a sweep run the same solver, so their rewards differ by rounding at most.
_REWARD_TOLERANCE = 1e-6


class _PlannedStep(NamedTuple):
    action: Any
    reward: float


class Hindsight(Baseline):
    """A bound and no policy: the most that any sequence of grid actions earns on the episode.

    In the first step it plays a copy of the env to the end, and sweeps every interval on the true
    channel. The env then pays the best sequence as it pays any other.
    """

    name = "hindsight"
    env: MCPBackhaulEnv
    knows = Knowledge.FUTURE
    aim = Aim.VALUE
    in_all = False
    is_bound = True
    keeps_to_grid = True
    shares_sweeps = True
    modes = {"action_mode": "multidiscrete"}  # a Box action would round λ to single precision

    def __init__(self, env: gym.Env, parameters: Parameters) -> None:
        super().__init__(env, parameters)
        self._plan: list[_PlannedStep] = []

    @classmethod
    def check(cls, given: Parameters, env: MCPBackhaulEnv) -> None:
        _refuse_what_it_cannot_bound(env.scenario)
        if env.render_mode == "human":  # its copy of the env would open a window too
            raise ValueError("it cannot play in a window; use render_mode='rgb_array'")

    @classmethod
    def bounded(cls, scenario: Scenario) -> str:
        return f"grid actions ({scenario.cooperation.lam_levels} values of λ, every N_C)"

    def decide(self) -> Any:
        env, self.borrowed_s = self.env, 0.0
        if env.elapsed == 0:
            self._plan = self._best_plan()
        if env.elapsed < len(self._plan):
            action, reward = self._plan[env.elapsed]
            if math.isclose(env.preview(action)[0], reward, abs_tol=_REWARD_TOLERANCE):
                return action
        raise RuntimeError(
            f"step {env.elapsed} does not pay what hindsight planned, so there is no bound; let it "
            "play every step from reset() on, and keep a scheme or channel model of your own free "
            "of hidden state"
        )

    def _best_plan(self) -> list[_PlannedStep]:
        scenario, n_sites = self.env.episode_scenario, self.env.n_sites
        _refuse_what_it_cannot_bound(scenario)  # the options of `reset` are first seen here
        future = copy.deepcopy(self.env)
        idle = future.encode_action(math.inf, n_sites)
        grid = scenario.cooperation.lam_grid
        lams = [future.decode_action(future.encode_action(lam, 1))[0] for lam in grid]  # as played
        intervals = []
        for _ in range(future.episode_length):
            intervals.append(self._interval(future, lams))
            future.step(idle)
        choices, rewards = best_sequence(terms_of(scenario.backhaul, n_sites), intervals)
        actions = [future.encode_action(grid[k // n_sites], k % n_sites + 1) for k in choices]
        return list(map(_PlannedStep, actions, rewards.tolist()))

    def _interval(self, env: MCPBackhaulEnv, lams: list[float]) -> Interval:
        """Every grid action on the true channel, from the searches' sweep where that tells it."""
        same_actions = len(cluster_counts(env.n_sites)) == env.n_sites and np.array_equal(
            lams, env.scenario.cooperation.lam_grid
        )
        if same_actions and not imperfectly_known(env.episode_scenario.channel):
            borrowed_before_s = self.borrowed_s
            table = self.shared_sweep(lambda: sweep_grid(env, truth=False), env.elapsed)
            self.borrowed_s += borrowed_before_s
            return Interval(table.utility, table.load, env.capacity)
        found = env.sweep(lams, true_utility=True)
        return Interval(found["true_utility"].ravel(), found["load"].ravel(), env.capacity)


def _refuse_what_it_cannot_bound(scenario: Scenario) -> None:
    """The plan needs a step that pays what a sweep does, and remembers only the backlog."""
    backhaul, cooperation = scenario.backhaul, scenario.cooperation
    if cooperation.solver != "native":
        option = f"cooperation.solver={cooperation.solver!r}"
        reason = "its steps differ from the native solver's sweeps"
        remedy = (
            "solver='native', without the options of ADMM, gives the central solver's bound "
            "on the same episodes"
        )
    elif kind_of(scenario.utility).pays_by_averages:
        option = f"utility={scenario.utility!r}"
        reason = "a step's utility then depends on the earlier rates"
        remedy = "compare with 'lookahead'"
    elif backhaul.cost_model is not None:
        option = "a backhaul.cost_model"
        reason = "it may charge for regrouping, or reward a backlog"
        remedy = "use the prices"
    elif backhaul.regroup_price > 0:
        option = f"backhaul.regroup_price={backhaul.regroup_price:g}"
        reason = "a step's cost then depends on the last clusters"
        remedy = "regroup_price=0 gives a higher bound, which still holds"
    elif backhaul.signalling_price > 0 and callable(cooperation.scheme):
        option = f"backhaul.signalling_price={backhaul.signalling_price:g}"
        reason = "a sweep does not tell what a scheme of your own sends"
        remedy = "signalling_price=0 gives a higher bound, which still holds"
    else:
        return
    raise ValueError(f"there is no hindsight bound with {option}, because {reason}; {remedy}")
