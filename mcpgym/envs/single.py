"""The Gymnasium environment."""

from collections.abc import Iterable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding

from mcpgym import _checks
from mcpgym.algorithms.solution import Solution
from mcpgym.envs.core import Simulator
from mcpgym.envs.display import Display
from mcpgym.envs.outcome import Outcomes
from mcpgym.radio.trace import ChannelTrace
from mcpgym.rendering import FPS, MODES
from mcpgym.scenario import load_scenario

_SWEEP_FIELDS = ("utility", "sum_rate", "inter_links", "intra_links", "load", "backlog")


class MCPBackhaulEnv(gym.Env[Any, Any]):
    """Multi-cell cooperation on the uplink, under a backhaul cost.

    One step is one coherence interval. The agent picks a sparsity weight λ and a cluster count N_C.
    The env clusters the N_B sites and finds a sparse equalizer for the present channel (Table I of
    Jain, Kim and Giannakis), pays the reward, and advances channel and capacity. An episode is one
    drop of users. It starts with an empty queue, and is truncated after `episode_steps` steps.

    ## Actions

    | `action_mode`   | Space                    | λ                          | N_C              |
    |-----------------|--------------------------|----------------------------|------------------|
    | "box"           | Box(-1, 1, (2,))         | 0 at −1, ∞ at +1, between  | 1 to N_B, in     |
    |                 |                          | them 0.1 to 100, log scale | equal bins       |
    | "multidiscrete" | MultiDiscrete([12, N_B]) | level a[0] of 0, ten from  | a[1] + 1         |
    |                 |                          | 0.1 to 100, and ∞          |                  |
    | "discrete"      | Discrete(12 · N_B)       | level a // N_B             | a % N_B + 1      |

    ## Observations

    "summary" is 12 float32 numbers, clipped to ±5. Capacity c and backlog b are in links. Rates r
    are means over the users in bit/s/Hz, on the known channel: r0 without cooperation, and r(P)
    with full cooperation inside the clusters of partition P and none between them. P4 and P2 are
    Table I's first partitions for N_C = ⌈N_B/4⌉ and ⌈N_B/2⌉, and m(P) is the share of site pairs
    that P joins. n(λ) counts the blocks of the MSE's gradient above λ, without cooperation.

    | Index | Value                         | Index | Value                       |
    |-------|-------------------------------|-------|-----------------------------|
    | 0     | 1.5 ln(c / 3 N_B)             | 6     | asinh 2(n(10)/N_B − 0.85)   |
    | 1     | asinh(b / 2 N_B)              | 7     | asinh 10(m(P4) − 0.6)       |
    | 2     | asinh((c − b) / 2 N_B)        | 8     | asinh 2(r(P4) − r0 − 1.4)   |
    | 3     | asinh(r0 − 3)                 | 9     | asinh 10(m(P2) − 0.25)      |
    | 4     | asinh 2(r(all sites) − r0 − 3)| 10    | asinh 2(r(P2) − r0 − 0.5)   |
    | 5     | asinh(n(3)/N_B − 3.3)         | 11    | (2 · last N_C − 1)/N_B − 1  |

    "channel" is a Dict of that "summary" and "channel": the known H row by row, each entry with
    its magnitude compressed to log10(1 + |h|), as real and imaginary part.

    ## Reward

    Sum rate − cost, in bit/s/Hz, with the defaults of `Backhaul`:

        load     = inter_links + 0.5 · intra_links
        excess   = max(backlog + load − capacity, 0)
        backlog' = min(excess, 10 · N_B)
        cost     = 0.05 · load + 0.05 · backlog' + 1.0 · (excess − backlog')

    ## Arguments

    `scenario` is a name, a TOML file, a dict or a `Scenario`. The other keywords override its
    options: `network`, `channel`, `backhaul`, `cooperation`, `utility`, `episode_steps`,
    `action_mode` and `observation_mode`. `render_mode` is "rgb_array", "human" or "ansi".
    """

    metadata = {"render_modes": list(MODES), "render_fps": FPS}

    def __init__(
        self, scenario: Any = None, *, render_mode: str | None = None, **overrides: Any
    ) -> None:
        self.scenario = load_scenario(scenario, **overrides)
        self._simulator = Simulator(self.scenario, 1)
        self._display = Display(self._simulator, 0, render_mode)
        self._last: Outcomes | None = None
        self._radio = radio = self._simulator.radio
        self.n_sites, self.antennas, self.n_users = radio.n_sites, radio.antennas, radio.n_users
        self.render_mode = render_mode
        self.action_space = self._simulator.actions.space
        self.observation_space = self._simulator.observer.space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode. On a trace, `options={"episode": i}` picks which."""
        if seed is not None:
            seed = _checks.integer("seed", seed, 0)
        rng = self.np_random if seed is None else seeding.np_random(seed)[0]
        episode = self._simulator.draw(rng, options)
        super().reset(seed=seed)
        self._np_random = rng
        self._simulator.start({0: episode})
        self._last = None
        self._display.restart()
        reference = float(self._simulator.state.reference_utility[0])
        return self._simulator.observer.observation(0), {"reference_utility": reference}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Play one interval with an action, or with a `Solution` of your own."""
        simulator = self._simulator
        self._last = outcomes = self._outcomes(action)
        self._display.record(outcomes)
        simulator.advance(outcomes, [0])
        info = outcomes.info(0)
        reward = info["utility"] - info["backhaul_cost"]
        return simulator.observer.observation(0), reward, False, simulator.episodes[0].over, info

    def preview(self, action: Any) -> tuple[float, dict[str, Any]]:
        """The reward and `info` that `step(action)` would return. Changes no state.

        Like the step it is paid on the true channel, which under imperfect knowledge no fair
        policy can know: use `sweep` there.
        """
        info = self._outcomes(action).info(0)
        return info["utility"] - info["backhaul_cost"], info

    def _outcomes(self, action: Any) -> Outcomes:
        simulator = self._started
        if simulator.episodes[0].over:
            raise ResetNeeded(
                f"the episode ended after {self.elapsed} steps; call reset(), or make the env "
                "with a larger episode_steps"
            )
        if isinstance(action, Solution):
            return simulator.paid(simulator.solvers.adopt(action))
        return simulator.outcomes([action])

    def sweep(
        self,
        lams: Iterable[float] | None = None,
        n_clusters: Iterable[int] | None = None,
        *,
        true_utility: bool = False,
    ) -> dict[str, np.ndarray]:
        """Try every pair of λ and N_C on the known channel. Changes no state.

        By default the pairs are those of the discrete action modes. Returns the axes "lams" and
        "n_clusters", and arrays over them: "reward", "utility", "sum_rate", "inter_links",
        "intra_links", "load", "backlog" and "clusters". The solver is always the native one.
        """
        return self._sweep(lams, n_clusters, true_utility)

    def _sweep(
        self, lams: Iterable[float] | None, n_clusters: Iterable[int] | None, truth: bool
    ) -> dict[str, np.ndarray]:
        """`sweep`; with `truth`, also "true_utility", which tuning needs to score a choice."""
        simulator = self._started
        lams = simulator.actions.lams if lams is None else lams
        counts = range(1, self.n_sites + 1) if n_clusters is None else n_clusters
        for name, values in (("lams", lams), ("n_clusters", counts)):
            if not np.iterable(values):
                raise TypeError(f"{name}={values!r} must be a sequence, such as [{values!r}]")
        lams = np.array([_checks.number("lam", lam, 0, infinite=True) for lam in lams])
        counts = np.array([_checks.integer("n_clusters", k, 1, self.n_sites) for k in counts], int)
        records, clusters, true_utility = simulator.solvers.sweep(lams, counts, truth)
        simulator.charge(records)
        shape = (len(lams), len(counts))
        table: dict[str, np.ndarray] = {
            name: records[name].reshape(shape).copy() for name in _SWEEP_FIELDS
        }
        table["reward"] = table["utility"] - records["backhaul_cost"].reshape(shape)
        table["clusters"] = clusters.reshape(*shape, self.n_sites)
        if truth:
            table["true_utility"] = true_utility.reshape(shape)
        return table | {"lams": lams, "n_clusters": counts}

    def encode_action(self, lam: float, n_clusters: int) -> Any:
        """The action for λ and N_C. The discrete modes take the nearest level of λ."""
        return self._simulator.actions.encode(lam, n_clusters)

    def decode_action(self, action: Any) -> tuple[float, int]:
        """The λ and N_C of an action."""
        return self._simulator.actions.decode(action)

    def record_episode(self, seed: int) -> ChannelTrace:
        """The true channels of the episode that `reset(seed=seed)` begins. Changes no state."""
        episode = self._simulator.draw(seeding.np_random(_checks.integer("seed", seed, 0))[0])
        H, serving = [], []
        while not episode.over:
            H.append(episode.block.H[episode.offset])
            serving.append(episode.block.serving[episode.offset])
            episode.advance()
        return ChannelTrace(
            np.array(H),
            antennas=self.antennas,
            serving=np.array(serving),
            sites_m=self._radio.sites_m,
        )

    def render(self) -> Any:
        """The last step: an RGB array, text, or None when a window shows it."""
        self._simulator.require_start()
        return self._display.render()

    def close(self) -> None:
        self._display.close()

    @property
    def _started(self) -> Simulator:
        self._simulator.require_start()
        return self._simulator

    @property
    def H(self) -> np.ndarray:
        """(N_A, N_U): the true channel that the next action will meet."""
        return self._started.state.H[0].copy()

    @property
    def H_known(self) -> np.ndarray:
        """What the network knows of `H`, and all that a fair policy may use."""
        return self._started.state.H_known[0].copy()

    @property
    def serving(self) -> np.ndarray:
        """(N_U,): each user's site."""
        return self._started.state.serving[0].copy()

    @property
    def capacity(self) -> float:
        """The free capacity that the next action will meet, in links."""
        return float(self._started.state.capacity[0])

    @property
    def backlog(self) -> float:
        """The backlog that the next action will meet, in links."""
        return float(self._started.state.backlog[0])

    @property
    def elapsed(self) -> int:
        """Steps since the last reset."""
        return self._started.episodes[0].elapsed

    @property
    def episode_length(self) -> int:
        """Steps in the present episode: `episode_steps`, or fewer on a short trace."""
        return self._started.episodes[0].length

    @property
    def solution(self) -> Solution | None:
        """The equalizer and clusters of the last step; None before the first."""
        return None if self._last is None else self._last.solution(0)
