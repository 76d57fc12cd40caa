"""What a trace may hold beside its channels: a dict of arrays, under their names in a saved file.

| Name               | Shape                            | Comes from                    |
|--------------------|----------------------------------|-------------------------------|
| `estimate`         | (E, T, N_A, N_U)                 | the user, or a recording      |
| `error_covariance` | (E or 1, T or 1, N_B, N_U, A, A) | the same, with the estimate   |
| `data_share`       | ()                               | the same, with the estimate   |
| `gains`            | (E, T, N_B or N_A, N_U)          | a recording's long-term gains |
| `pilot`            | (E, T, N_U)                      | a recording with pilots       |
| `wrapped_m2`       | (N_B, N_B)                       | a recording with wrap-around  |
| `coupling`         | (N_B, N_B)                       | a recording without positions |

The last two are those of the recorded `Layout`, and say which sites are neighbours.
"""

import numpy as np

from mcpgym.radio.covariance import checked_covariance
from mcpgym.traces import trace_values

Extras = dict[str, np.ndarray]

_OF_ESTIMATE = {"estimate", "error_covariance", "data_share"}
_BY_INTERVAL = ("estimate", "error_covariance", "gains", "pilot")
NAMES = (*_BY_INTERVAL, "data_share", "wrapped_m2", "coupling")
# The power of an amplitude that each is in proportion to.
_DEGREES = {"estimate": 1, "error_covariance": 2, "gains": 2}


def in_intervals(extras: Extras, keep: np.ndarray) -> Extras:
    """Those of the intervals marked in the (E, T) mask `keep`, laid out as by `close_gaps`."""

    def kept(array: np.ndarray) -> np.ndarray:
        if array.shape[1] == 1:
            return array if len(array) == 1 else array[keep.any(axis=1)]
        return trace_values.close_gaps(np.broadcast_to(array, keep.shape + array.shape[2:]), keep)

    if keep.all():
        return extras
    return {name: kept(a) if name in _BY_INTERVAL else a for name, a in extras.items()}


def rescale(extras: Extras, gain_db: float) -> None:
    """Scale them in place, as channels whose power rises by `gain_db`."""
    for name in extras.keys() & _DEGREES.keys():
        with np.errstate(over="ignore", invalid="ignore"):
            if gain_db:
                extras[name] *= np.power(10.0, gain_db * _DEGREES[name] / 20)
            largest = np.abs(extras[name]).max() ** (2 / _DEGREES[name])
        if not largest <= trace_values.LARGEST_POWER:
            raise ValueError(
                f"{name} is over 300 dB above the noise; give it in the units of the channels"
            )


def fit(extras: Extras, H: np.ndarray, antennas: int) -> bool:
    """Whether extras from a file are whole, and fit its channels `H`."""
    episodes, steps, rows, users = H.shape
    sites = rows // antennas
    matrices = (sites, users, antennas, antennas)
    forms = {
        "estimate": ("c16", [H.shape]),
        "error_covariance": ("c16", [(e, t, *matrices) for e in (episodes, 1) for t in (steps, 1)]),
        "data_share": ("f8", [()]),
        "gains": ("f8", [(episodes, steps, sites, users), H.shape]),
        "pilot": ("i8", [(episodes, steps, users)]),
        "wrapped_m2": ("f8", [(sites, sites)]),
        "coupling": ("f8", [(sites, sites)]),
    }
    for name, array in extras.items():
        dtype, shapes = forms[name]
        if not (array.dtype == dtype and array.shape in shapes and np.isfinite(array).all()):
            return False
        if np.isrealobj(array) and array.min() < 0:
            return False
    if not np.iscomplexobj(H):
        return False
    if not extras.keys() & {*_OF_ESTIMATE, "pilot"}:
        return True
    if not (extras.keys() >= _OF_ESTIMATE and 0 < extras["data_share"] <= 1):
        return False
    errors = extras["error_covariance"]
    checked_covariance("error_covariance", errors, errors.shape)
    return "pilot" not in extras or bool(extras["pilot"].max() < users)


def error_variances(error_covariance: np.ndarray) -> np.ndarray:
    """(..., N_B, N_U): the mean over a site's antennas, of matrices (..., N_B, N_U, A, A)."""
    return np.einsum("...aa->...", error_covariance).real / error_covariance.shape[-1]
