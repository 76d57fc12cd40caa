"""From the coefficients and delays of paths to the channel at given frequencies."""

from collections.abc import Sequence

import numpy as np

# Simulators leave out of the delays the axes along which they do not change.
_ANTENNAS, _LINKS = {"antenna", "user_antenna"}, {"antenna", "user_antenna", "site", "user"}
_ABSENT_AXES = [ends | time for ends in (set(), _ANTENNAS, _LINKS) for time in (set(), {"time"})]
_LONGEST_DELAY_S = 0.1


def _aligned(delays_s: np.ndarray, shape: tuple[int, ...], names: Sequence[str]) -> np.ndarray:
    """The delays with the coefficients' axes, those that they lack of length one."""
    if delays_s.ndim == len(shape) and all(
        have in (1, full) for have, full in zip(delays_s.shape, shape, strict=True)
    ):
        return delays_s
    fitting = set()
    for absent in _ABSENT_AXES:
        full = tuple(1 if name in absent else n for name, n in zip(names, shape, strict=True))
        if [n for n in full if n > 1] == [n for n in delays_s.shape if n > 1]:
            fitting.add(full)
    if len(fitting) != 1:
        raise ValueError(
            f"delays of shape {delays_s.shape} {'are ambiguous for' if fitting else 'do not fit'} "
            f"coefficients of shape {shape}; save them with the same axes, of length 1 where they "
            "do not change"
        )
    return delays_s.reshape(fitting.pop())


def frequency_response(
    coefficients: np.ndarray, names: Sequence[str], delays_s: np.ndarray, frequencies_hz: np.ndarray
) -> np.ndarray:
    """H(f) = Σ a·exp(−2πi·f·τ) over the paths. The frequencies take the place of the path axis."""
    if np.iscomplexobj(delays_s):
        raise ValueError("delays= must name real numbers, in seconds")
    # Ray tracers fill the places of absent paths with a zero coefficient and a delay of −1 or NaN.
    delays_s = np.where(np.isnan(delays_s), 0.0, delays_s.astype(float))
    if delays_s.max() > _LONGEST_DELAY_S:
        raise ValueError(f"the delays reach {delays_s.max():.3g}; save them in seconds")
    delays_s = _aligned(delays_s, coefficients.shape, names)
    path = names.index("path")
    with np.errstate(invalid="ignore", over="ignore"):
        each = [
            (coefficients * np.exp(-2j * np.pi * f * delays_s)).sum(path) for f in frequencies_hz
        ]
    return np.stack(each, axis=path)
