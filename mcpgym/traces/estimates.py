"""A user's own estimate and its error covariance, brought into the form of the channels."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mcpgym import _checks
from mcpgym.radio.covariance import checked_covariance
from mcpgym.traces import trace_values
from mcpgym.traces.arranged import Arranged, arrange, selection
from mcpgym.traces.extras import Extras

# The axes that tell one channel matrix from another, in the order of an arranged array.
_INTERVAL_AXES = ("episode", "batch", "drop", "subcarrier", "time")


class Reading(NamedTuple):
    """How a trace has read its channels H, which the estimate follows."""

    shape: tuple[int, ...]  # of the user's array
    lengths: Mapping[str, int]  # of its named axes, in its order
    select: Mapping[str, Any] | None
    arranged: Arranged
    antennas: int
    skip_nan: bool
    zero_nan: bool


def check_options(estimate: Any, error_covariance: Any, data_share: float, values: str) -> None:
    """Refuse what is wrong whatever the arrays hold."""
    _checks.number("data_share", data_share, 0, 1, strict=True)
    if estimate is None:
        if error_covariance is not None:
            raise ValueError(
                "error_covariance needs estimate; give the estimate that has this error, or leave "
                "error_covariance out"
            )
        if data_share != 1:
            raise ValueError(
                f"data_share={data_share:g} is what the pilots of an estimate leave; give estimate "
                "and error_covariance too, or leave data_share out"
            )
    elif values != "channel":
        raise ValueError(
            f"an estimate is one of complex channels, and values={values!r} has long-term gains; "
            "leave estimate out, and give the env channel={'pilots': N} to have one made"
        )
    elif error_covariance is None:
        raise ValueError(
            "estimate needs error_covariance, since a rate counts the error as noise; give it, or "
            "if the estimate is exact, give that as the channel and leave estimate out"
        )


def read(
    estimate: Any, error_covariance: Any, reading: Reading, complete: np.ndarray
) -> tuple[Extras, np.ndarray]:
    """The two as fresh extras of a trace, and the intervals in which they and H are `complete`.

    That mask is (drop, subcarrier, time).
    """
    known = _estimate(estimate, reading)
    complete = _also_finite("estimate", np.isfinite(known).all(axis=(3, 4)), complete, reading)

    errors = _selected_errors(error_covariance, reading)
    if reading.zero_nan:
        errors[np.isnan(errors)] = 0
    finite = np.isfinite(errors).all(axis=(-4, -3, -2, -1))
    complete = _also_finite("error_covariance", _by_interval(finite, reading), complete, reading)
    errors[~finite] = 0
    errors = _by_interval(checked_covariance("error_covariance", errors, errors.shape), reading)

    arrays = {"estimate": known, "error_covariance": errors}
    return {name: a.reshape(-1, *a.shape[2:]) for name, a in arrays.items()}, complete


def _estimate(estimate: Any, reading: Reading) -> np.ndarray:
    """(drop, subcarrier, time, N_A, N_U)."""
    array = trace_values.numeric("estimate", estimate)
    if array.shape != reading.shape:
        raise ValueError(
            f"estimate has shape {array.shape}; give it the shape of the channels, {reading.shape}"
        )
    arranged = arrange(array, reading.lengths, reading.select)
    if np.iscomplexobj(reading.arranged.array) and not np.iscomplexobj(arranged.array):
        raise ValueError(
            "estimate is real, and the channels are complex; give it as one complex array, "
            "real + 1j * imag"
        )
    decoded = trace_values.decode(arranged, "channel", reading.zero_nan)
    return decoded.array.reshape(decoded.shape)


def _selected_errors(error_covariance: Any, reading: Reading) -> np.ndarray:
    """What `select` keeps, (..., N_B, N_U, A, A), with the leading axes in the user's order."""
    errors = _with_all_axes(trace_values.numeric("error_covariance", error_covariance), reading)
    for axis, name in enumerate(_leading_axes(reading)):
        if errors.shape[axis] > 1 and name in selection(reading.select):
            errors = errors.take(reading.arranged.kept[name], axis)
    rows = _kept_pairs(reading, "site", "antenna").reshape(-1, reading.antennas)
    site, antenna = np.divmod(rows, errors.shape[-1])
    if (site != site[:, :1]).any():
        raise ValueError(
            f"select and antennas={reading.antennas} put antennas into one site that "
            f"error_covariance has at different ones; keep equally many of each site's "
            f"{errors.shape[-1]} antennas, and give that number as antennas"
        )
    users = _kept_pairs(reading, "user", "user_antenna")[:, None, None]
    site, antenna = site[:, None, :, None], antenna[:, None, :, None]
    return errors[..., site, users, antenna, antenna.swapaxes(2, 3)].astype(complex, copy=False)


def _leading_axes(reading: Reading) -> list[str]:
    return [name for name in reading.lengths if name in _INTERVAL_AXES]


def _kept_pairs(reading: Reading, outer: str, inner: str) -> np.ndarray:
    """The indices that `select` keeps of the axis that these two merge into."""
    outers, inners = (reading.arranged.kept.get(name, [0]) for name in (outer, inner))
    return np.add.outer(np.multiply(outers, reading.lengths.get(inner, 1)), inners).ravel()


def _with_all_axes(errors: np.ndarray, reading: Reading) -> np.ndarray:
    """`errors` with an axis for each of `_leading_axes`, and the trailing ones of length 1."""
    lengths, names = reading.lengths, _leading_axes(reading)
    n_axes = len(names) + 4
    rows = lengths.get("site", 1) * lengths.get("antenna", 1)
    users = lengths.get("user", 1) * lengths.get("user_antenna", 1)
    antennas = lengths.get("antenna", 1) if "site" in lengths else reading.antennas
    # Where the rows are one axis, only the covariance tells what a site had before `select`.
    thinned = "site" not in lengths and "antenna" in selection(reading.select)
    own = [size for size in errors.shape[-1:] if size and rows % size == 0]
    for size in [antennas, *own * thinned]:
        for absent in (len(names), 0):
            shape = ((1,) * absent + errors.shape + (1,) * n_axes)[:n_axes]
            if (
                np.prod(shape) == errors.size
                and shape[-4:] == (rows // size, users, size, size)
                and all(n in (1, lengths[name]) for n, name in zip(shape, names, strict=False))
            ):
                return errors.reshape(shape)
    each = (rows // antennas, users, antennas, antennas)
    remedy = f"give the shape {each}, which is (sites, users, antennas, antennas)"
    if names:
        remedy += f", or {(*map(lengths.get, names), *each)} if it changes with {', '.join(names)}"
    if "site" not in lengths and own and errors.shape[-4:] == (rows // own[0], users, *own * 2):
        remedy += f"; if a site has {own[0]} antennas, give antennas={own[0]}" * (own != [antennas])
    raise ValueError(f"error_covariance has shape {errors.shape}; {remedy}")


def _by_interval(array: np.ndarray, reading: Reading) -> np.ndarray:
    """From `_leading_axes` to (drop, subcarrier, time). What holds throughout is not repeated."""
    given = _leading_axes(reading)
    names = [name for name in _INTERVAL_AXES if name in given]
    array = np.moveaxis(array, [given.index(name) for name in names], range(len(names)))
    rest, episode_axes = array.shape[len(names) :], [name for name in names if name != "time"]
    steps = array.shape[len(names) - 1] if "time" in names else 1
    if all(length == 1 for length in array.shape[: len(episode_axes)]):
        return array.reshape(1, 1, steps, *rest)
    whole = (*map(reading.arranged.length, episode_axes), *array.shape[len(episode_axes) :])
    return np.broadcast_to(array, whole).reshape(*reading.arranged.shape[:2], steps, *rest).copy()


def _also_finite(
    name: str, finite: np.ndarray, complete: np.ndarray, reading: Reading
) -> np.ndarray:
    """The `complete` intervals that are `finite` too. Only `skip_nan` lets any be lost."""
    lost, left = complete & ~finite, complete & finite
    if not lost.any():
        return complete
    kept = {axis: at for axis, at in reading.arranged.kept.items() if axis in _INTERVAL_AXES}
    place = Arranged(lost.reshape([*map(len, kept.values())]), kept).place(int(lost.argmax()))
    found = f"{name} holds NaN or infinity in {lost.sum()} of {lost.size} intervals"
    found += f", first at {place} (counted from 0)" * bool(place)
    if not (reading.skip_nan and left.any()):
        remedy = ", or skip_nan=True to skip those intervals" * bool(left.any())
        raise ValueError(f"{found}; give finite values{remedy}")
    warnings.warn(f"{found}; they are skipped", stacklevel=4)
    return left
