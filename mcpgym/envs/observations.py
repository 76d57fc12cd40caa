"""What an agent sees."""

from typing import Any

import numpy as np
from gymnasium import spaces

from mcpgym._threads import share
from mcpgym.envs.features import BOUND, N_FEATURES, survey_batch
from mcpgym.envs.state import State

# The channel is shown in log10(1 + |h|), which stays below this for any accepted channel.
_CHANNEL_BOUND = 10.0


class Observer:
    """Keeps the summary of each env's present interval, and hands out copies."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.summary = np.zeros((len(state.H), N_FEATURES), np.float32)
        self.space: spaces.Space[Any] = spaces.Box(-BOUND, BOUND, (N_FEATURES,), np.float32)
        self.with_channel = state.scenario.observation_mode == "channel"
        if self.with_channel:
            shape = (2 * state.H[0].size,)
            channel = spaces.Box(-_CHANNEL_BOUND, _CHANNEL_BOUND, shape, np.float32)
            self.space = spaces.Dict({"summary": self.space, "channel": channel})

    def update(self, rows: np.ndarray, threads: int) -> None:
        """Look at the newly loaded intervals of the envs `rows`."""
        s = self.state
        share(
            threads,
            survey_batch,
            rows,
            s.H,
            s.H_known,
            s.serving,
            s.seed,
            s.capacity,
            s.backlog,
            s.clusters,
            s.rules,
            s.R,
            s.vectors,
            s.reference_utility,
            self.summary,
        )

    def observation(self, rows: int | slice) -> Any:
        """The observation of one env, or of a slice of envs."""
        summary = self.summary[rows].copy()
        if not self.with_channel:
            return summary
        H = self.state.H_known[rows]
        magnitude = np.abs(H)
        compressed = H * (np.log1p(magnitude) / np.log(10) / np.maximum(magnitude, 1e-300))
        flat = compressed.astype(np.complex64).view(np.float32).reshape(*H.shape[:-2], -1)
        return {"summary": summary, "channel": flat.clip(-_CHANNEL_BOUND, _CHANNEL_BOUND)}
