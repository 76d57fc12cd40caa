"""The default network of a shared policy in NumPy. `network.PooledNetwork` is the same in torch."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from mcpgym.agents.policy import FUNCTIONS

# A sum over a sender's rows is divided by their usual number, to be of the size of one row.
USUAL_REQUESTS = 18
# Rows that agree in these two features show the same sender.
_SENDER_FEATURES = ("capacity", "candidate_power")


def sender_columns(observation_mode: str, feature_names: Sequence[str]) -> list[int]:
    """Where a row of MCPLinks-v0 shows its sender. None if rows of several sites may not meet."""
    if observation_mode == "local" or not set(_SENDER_FEATURES) <= set(feature_names):
        return []
    return [feature_names.index(name) for name in _SENDER_FEATURES]


def sender_labels(rows: np.ndarray, columns: Sequence[int]) -> np.ndarray:
    """For a batch of observations, flattened: a number from 0 for each env's each sender."""
    pairs = np.ascontiguousarray(rows[..., columns], np.float32)
    keys = pairs.view(np.int64).reshape(len(rows), -1)
    order = keys.argsort(axis=1)
    ordered, is_new = np.take_along_axis(keys, order, axis=1), np.ones(keys.shape, bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    labels = np.empty(keys.shape, np.int64)
    np.put_along_axis(labels, order, is_new.cumsum().reshape(keys.shape) - 1, axis=1)
    return labels.ravel()


def pooled_scores(
    weights: Mapping[str, np.ndarray], activation: str, columns: Sequence[int], rows: np.ndarray
) -> np.ndarray:
    """The score of each level of each row, for a batch of observations."""
    function = FUNCTIONS[activation]

    def linear(name: str, x: np.ndarray) -> np.ndarray:
        flat = x.reshape(-1, x.shape[-1]) @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]
        return flat.reshape(*x.shape[:-1], flat.shape[1])

    def message(name: str, pooled: np.ndarray) -> np.ndarray:
        return linear(f"{name}.2", function(linear(f"{name}.0", pooled)))

    senders = sender_labels(rows, columns) if columns and rows.size else None
    x = function(linear("first", rows))
    for name in (f"rounds.{index}" for index in itertools.count()):
        if f"{name}.own.weight" not in weights:
            break
        mean = x.sum(axis=-2, keepdims=True) / max(x.shape[-2], 1)
        update = linear(f"{name}.own", x) + message(f"{name}.from_mean", mean)
        if senders is not None:
            sums = _sums_by_label(x.reshape(len(senders), -1), senders) / USUAL_REQUESTS
            update += message(f"{name}.from_sender", sums)[senders].reshape(update.shape)
        x = x + function(update) if update.shape == x.shape else function(update)
    return linear("last", x)


def _sums_by_label(rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    counts = np.bincount(labels)
    return np.add.reduceat(rows[labels.argsort(kind="stable")], counts.cumsum() - counts)
