"""The sites at work: from decoded actions to equalizers, rates and loads."""

from typing import Any, NamedTuple

import numpy as np

from mcpgym.algorithms.solution import Solution
from mcpgym.envs.episode import Episode
from mcpgym.envs.outcome import Outcomes
from mcpgym.envs.state import State
from mcpgym.radio.layout import Layout


class LevelEffects(NamedTuple):
    """What each of the L levels of each of the E entries of an action does, in n envs."""

    utility: np.ndarray  # (n, E, L) on the true channel, but for a constant of the entry
    load: np.ndarray  # (n, E, L) in streams
    sender: np.ndarray  # (n, E) the site whose queue takes that load, unless all share one


class Receivers:
    """A task's subclass implements at least `prepare`, `blank` and `receive`."""

    def __init__(self, state: State) -> None:
        self.state, self.all_envs = state, np.arange(state.n)

    def neighbours(self, layout: Layout) -> Any:
        """Which sites may reach which on this layout, for `Episode.neighbours`. May refuse it."""

    def begin(self, row: int, episode: Episode) -> None:
        """Forget the last episode of an env."""

    def prepare(self, rows: np.ndarray, threads: int) -> None:
        """Work out what any action needs of the new intervals, and the reference rates."""
        raise NotImplementedError

    def blank(self) -> Outcomes:
        """An outcome of zeros for each env, with all the arrays that a step's has."""
        raise NotImplementedError

    def receive(self, decisions: Any, threads: int) -> Outcomes:
        """What the decisions achieve, and how they load the queues. Changes no state."""
        raise NotImplementedError

    def adopt(self, solution: Solution) -> Outcomes:
        """The same for a user's own equalizer, in a batch of one."""
        raise ValueError(
            f"{self.state.scenario.env} takes no Solution, which would not say how many bits a "
            "link has; give env.unwrapped.encode_action(bits=...)"
        )

    def level_effects(self, levels: np.ndarray, threads: int) -> LevelEffects:
        """Around the actions `levels` (n, E), for a shared policy to learn from."""
        raise NotImplementedError

    def remember(self, outcomes: Outcomes) -> None:
        """Keep what later intervals need of the outcomes that happened."""

    def candidates(self, row: int) -> np.ndarray | None:
        """(agents, K): the sites that the entries of an env's next action ask for, if they do."""
        return None
