"""What all observers share: named, bounded features, and the channel as an agent sees it."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from gymnasium import spaces

from mcpgym._numba import inlined
from mcpgym.envs.state import State

BOUND = 5.0
# The channel is shown in log10(1 + |h|), which stays below this for any accepted channel.
CHANNEL_BOUND = 10.0


def feature_record(*features: str | tuple[str, int]) -> np.dtype[Any]:
    """The type through which a kernel sets the entries of a row of features by name.

    (name, count) is a list of features, which users see as name_1, name_2 and so on.
    """
    fields = [(f, "f4") if isinstance(f, str) else (f[0], "f4", (f[1],)) for f in features]
    return np.dtype((np.record, fields))  # np.record gives plain Python the same attributes


def _feature_names(record: np.dtype[Any]) -> Iterator[str]:
    for name in record.names or ():
        shape = record[name].shape
        yield from [f"{name}_{k + 1}" for k in range(shape[0])] if shape else [name]


class Observer:
    """Keeps the features of each env's present interval, and hands out copies.

    A task's observer implements `update`. In the mode "channel" the known H is shown as well.
    """

    def __init__(self, state: State, records: Iterable[np.dtype[Any]], *shape: int) -> None:
        self.state = state
        self.feature_names = tuple(name for one in records for name in _feature_names(one))
        self.features = np.zeros((state.n, *shape, len(self.feature_names)), np.float32)
        self.space: spaces.Space[Any] = spaces.Box(-BOUND, BOUND, self.features.shape[1:])
        self._with_channel = state.scenario.observation_mode == "channel"
        if self._with_channel:
            channel = spaces.Box(-CHANNEL_BOUND, CHANNEL_BOUND, (2 * state.H[0].size,))
            self.space = spaces.Dict({"summary": self.space, "channel": channel})

    def update(self, rows: np.ndarray, threads: int) -> None:
        """Fill in the features of the envs `rows`, which have entered a new interval."""
        raise NotImplementedError

    def observation(self, rows: int | slice) -> Any:
        """The observation of one env, or of a slice of envs."""
        features = self.features[rows].copy()
        if not self._with_channel:
            return features
        H = self.state.H_known[rows]
        magnitude = np.abs(H)
        compressed = H * (np.log1p(magnitude) / np.log(10) / np.maximum(magnitude, 1e-300))
        flat = compressed.astype(np.complex64).view(np.float32).reshape(*H.shape[:-2], -1)
        return {"summary": features, "channel": flat.clip(-CHANNEL_BOUND, CHANNEL_BOUND)}


@inlined
def clip_features(features: np.ndarray) -> None:
    """Bring a row of features within their bounds."""
    for j in range(len(features)):
        features[j] = min(max(features[j], -BOUND), BOUND)
