"""Kernels as plain Python, under NUMBA_DISABLE_JIT=1, behaving as the compiled ones do."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

_counter_lock = threading.Lock()


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` with NumPy's arithmetic, in which 1 / 0 is infinite and nothing warns."""

    @functools.wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            keywords = {name: _as_compiled(value) for name, value in kwargs.items()}
            return function(*map(_as_compiled, args), **keywords)

    run.py_func = function  # type: ignore[attr-defined]
    return run


def _as_compiled(value: Any) -> Any:
    """The same argument, but floats are NumPy's and the fields of records are attributes."""
    if type(value) is float:
        return np.float64(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view((np.record, value.dtype))
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_as_compiled, value))
    return value


def next_job(counter: np.ndarray) -> int:
    with _counter_lock:
        counter[0] += 1
        return int(counter[0]) - 1
