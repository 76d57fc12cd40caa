"""What the numbers of a trace mean: their kind, gaps, scale and the users' association."""

import warnings
from typing import Any

import numpy as np

from mcpgym import _checks
from mcpgym.traces.arranged import Arranged

VALUES = ("channel", "gains", "gains_db", "loss_db")

# No radio link works outside this range of SNR, while unscaled channels lie near -100 dB.
_PLAUSIBLE_SNR_DB = (-30.0, 90.0)
# Beyond 300 dB the unit noise is lost to rounding many times over.
LARGEST_POWER = 1e30


def numeric(name: str, value: Any) -> np.ndarray:
    """`value` as an array of numbers. Masked entries become NaN."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array, but its rows differ in length") from None
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be an array of numbers, not of {array.dtype}")
    return np.where(value.mask, np.nan, array) if np.ma.is_masked(value) else array


def decode(arranged: Arranged, values: str, zero_nan: bool) -> Arranged:
    """A fresh array of complex amplitudes or linear gains, with each link's paths summed."""
    array = arranged.array
    if values != "channel" and np.iscomplexobj(array):
        raise ValueError(f"values={values!r} needs real numbers, but the array is complex")
    with np.errstate(over="ignore", invalid="ignore"):
        data = np.array(array, np.complex128 if values == "channel" else np.float64, order="C")
        if values in ("gains_db", "loss_db"):
            data /= 10.0 if values == "gains_db" else -10.0
            np.power(10.0, data, out=data)
        if zero_nan:
            data[np.isnan(data)] = 0
        if values == "gains" and (negative := data < 0).any():
            first = int(negative.argmax())
            raise ValueError(
                f"a power gain is negative ({data.flat[first]:g}) at {arranged.place(first)}; "
                "for gains in dB give values='gains_db'"
            )
        if "path" in arranged.kept:  # the last axis
            data = data.sum(axis=-1)
    return Arranged(data, {name: kept for name, kept in arranged.kept.items() if name != "path"})


def complete_intervals(decoded: Arranged, skip_nan: bool) -> np.ndarray:
    """(drop, subcarrier, time) mask of the intervals whose entries are all finite."""
    finite = np.isfinite(decoded.array).reshape(decoded.shape)
    complete = finite.all(axis=(3, 4))
    if complete.all():
        return complete
    first = int(finite.argmin())
    found = (
        f"{complete.size - complete.sum()} of {complete.size} intervals hold NaN or infinity, "
        f"first at {decoded.place(first)} (counted from 0)"
    )
    if skip_nan and complete.any():
        warnings.warn(f"{found}; they are skipped", stacklevel=3)
        return complete
    remedies = ["if one antenna or user is dead, leave it out with select="]
    if complete.any():
        remedies.insert(0, "give skip_nan=True to skip those intervals")
    if np.isnan(decoded.array.flat[first]):
        remedies.insert(0, "if NaN marks a blocked link, give zero_nan=True")
    raise ValueError("; ".join([found, *remedies]))


def close_gaps(array: np.ndarray, complete: np.ndarray) -> np.ndarray:
    """Keep each episode's complete intervals, padded with its last; drop episodes with none."""
    if complete.all():
        return array
    lengths = complete.sum(axis=1)
    episodes = np.flatnonzero(lengths)
    complete_first = np.argsort(~complete[episodes], axis=1, kind="stable")
    position = np.minimum(np.arange(lengths.max()), lengths[episodes, None] - 1)
    return array[episodes[:, None], np.take_along_axis(complete_first, position, axis=1)]


def power(data: np.ndarray, antennas: int) -> np.ndarray:
    """(..., N_B, N_U) power gain of each site and user, averaged over the site's antennas."""
    with np.errstate(over="ignore"):
        gains = np.abs(data) ** 2 if np.iscomplexobj(data) else data
        return gains.reshape(*data.shape[:-2], -1, antennas, data.shape[-1]).mean(axis=-2)


def strongest_sites(gains: np.ndarray, complete: np.ndarray, user_antennas: int) -> np.ndarray:
    """(drop, 1, 1, N_U) site of strongest mean gain, from (drop, subcarrier, time, N_B, N_U).

    The mean runs over subcarriers and a user's antennas too: a user has one serving site.
    """
    with np.errstate(over="ignore"):
        total = gains.sum(axis=(1, 2), where=complete[..., None, None], keepdims=True)
        total = total.reshape(*total.shape[:-1], -1, user_antennas).sum(axis=-1)
    return total.argmax(axis=-2).repeat(user_antennas, axis=-1)


def site_numbers(serving: Any, n_sites: int) -> np.ndarray:
    """`serving` as int64, checked to name existing sites."""
    array = numeric("serving", serving)
    if np.iscomplexobj(array) or not np.array_equal(array, np.round(array)):
        raise ValueError("serving must hold whole site numbers")
    if array.size and not 0 <= array.min() <= array.max() < n_sites:
        raise ValueError(
            f"serving runs from {array.min():g} to {array.max():g}, but the {n_sites} sites are "
            f"numbered 0 to {n_sites - 1}; check antennas=, and first_site=1 for numbers from 1"
        )
    return array.astype(np.int64)


def given_sites(serving: Any, shape: tuple[int, ...], n_sites: int) -> np.ndarray:
    """The user's association, shaped to broadcast to `shape` = (drop, subcarrier, time, N_U)."""
    array = site_numbers(serving, n_sites)
    drops, subcarriers, steps, users = shape
    if array.shape in ((users,), (1, users), (users, 1)):
        return array.reshape(users)
    readings = [
        ((steps, users), (1, 1, steps, users)),
        ((drops, users), (drops, 1, 1, users)),
        ((drops * subcarriers, users), (drops, subcarriers, 1, users)),
        ((drops, steps, users), (drops, 1, steps, users)),
        ((drops, 1, users), (drops, 1, 1, users)),
        ((1, steps, users), (1, 1, steps, users)),
        ((drops * subcarriers, steps, users), shape),
    ]
    fitting = {meant for given, meant in readings if given == array.shape}
    if len(fitting) == 1:
        return array.reshape(fitting.pop())
    raise ValueError(
        f"serving has shape {array.shape}, which is {'ambiguous' if fitting else 'wrong'} for "
        f"{drops} drops of {steps} intervals and {users} users; give {(users,)}, "
        f"{(drops, 1, users)} for one row a drop, or {(1, steps, users)} for one row an interval"
    )


def positions(sites_m: Any, n_sites: int) -> np.ndarray:
    """(N_B, 2) positions, from rows or columns of x, y and perhaps height, or from x + iy.

    A further axis may repeat them, once for each drop.
    """
    array = numeric("sites_m", sites_m)
    shape = array.shape
    if np.iscomplexobj(array):
        array = array.ravel() if array.size == n_sites else array
        array = np.stack([array.real, array.imag], axis=-1)
    tables = [array]
    if array.ndim == 3 and array.size:
        repeating = [axis for axis in range(3) if not np.ptp(array, axis=axis).any()]
        if not repeating and np.isfinite(array).all():
            raise ValueError(
                f"sites_m has shape {shape} and differs from drop to drop, but a trace has one "
                "set of positions; leave sites_m out, as the channels do not depend on it"
            )
        tables = [array.take(0, axis) for axis in repeating]
    for rows in (turned for table in tables for turned in (table, table.T)):
        if rows.shape in ((n_sites, 2), (n_sites, 3)) and np.isfinite(rows).all():
            return np.array(rows[:, :2], np.float64, order="C")
    raise ValueError(
        f"sites_m must hold finite x and y for {n_sites} sites, shape {(n_sites, 2)}; "
        f"it has shape {shape}"
    )


def serving_gains(gains: np.ndarray, serving: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """(E, N_U) mean gain from each user to its serving site, from (E, T, N_B, N_U) gains."""
    own = np.take_along_axis(gains, serving[:, :, None, :], axis=2)[:, :, 0]
    present = np.arange(gains.shape[1]) < lengths[:, None]
    with np.errstate(over="ignore"):
        return own.sum(axis=1, where=present[..., None]) / lengths[:, None]


def rescale(data: np.ndarray, own_gains: np.ndarray, gain_db: float, snr_db: float | None) -> float:
    """Scale `data` in place, by `gain_db` or so that the median of `own_gains` is `snr_db`.

    Returns the dB by which its power has risen.
    """
    gain_db = _checks.number("gain_db", gain_db, -600, 600)
    if snr_db is not None and gain_db:
        raise ValueError(f"give gain_db={gain_db:g} or snr_db={snr_db}, not both")
    if not own_gains.any():
        raise ValueError("every user's gain to its serving site is zero")
    now_db = float(np.median(10 * np.log10(own_gains[own_gains > 0])))
    if snr_db is not None:
        gain_db = _checks.number("snr_db", snr_db, -200, 200) - now_db
    exponent = 2 if np.iscomplexobj(data) else 1
    with np.errstate(over="ignore", invalid="ignore"):
        if gain_db:
            data *= np.power(10.0, gain_db / (10 * exponent))
        parts = data.view(np.float64)
        largest = max(parts.max(), -parts.min()) ** exponent
    if not (largest <= LARGEST_POWER and np.isfinite(now_db)):
        raise ValueError("the largest gain is over 300 dB above the noise; check the scaling")
    if not own_gains.all():
        warnings.warn(
            f"{own_gains.size - np.count_nonzero(own_gains)} of {own_gains.size} users (counted in "
            "each episode) have zero gain to their serving site; select= leaves users out",
            stacklevel=4,
        )
    final_db = now_db + gain_db
    if snr_db is None and not _PLAUSIBLE_SNR_DB[0] <= final_db <= _PLAUSIBLE_SNR_DB[1]:
        cause = (
            "far below the noise, so scaling is probably missing"
            if final_db < 0
            else "far above the noise, so the scaling is probably wrong (losses in dB need "
            "values='loss_db')"
        )
        warnings.warn(
            f"the median user's SNR is {final_db:.0f} dB, {cause}; give gain_db= (transmit power "
            "over noise power; for DeepMIMO plus 10 log10 of its number of subcarriers) or a "
            "target snr_db=",
            stacklevel=4,
        )
    return gain_db
