"""Signs that an array does not mean what its options say. Each check gives a warning's text."""

from typing import NamedTuple, Protocol

import numpy as np

from mcpgym.traces import trace_values

# The checks look at an even sample, so that they cost little on any array.
_SAMPLED_ENTRIES, _SAMPLED_EPISODES, _SAMPLED_INTERVALS = 10_000, 16, 128
# The median link of a network is not this far above the noise, but it does lose this much.
_LEAST_LOSS_DB = 55.0
_USUAL_LOSSES_DB = (30.0, 250.0)
_MARKER_GAP_DB = 40.0
# The standard deviation in dB of the power of a Rayleigh-fading link, and of a real Gaussian one.
_RAYLEIGH_SWING_DB, _REAL_SWING_DB = 5.6, 9.7


class Episodes(Protocol):
    """What the checks read of a `ChannelTrace`, which runs them while it is being made."""

    @property
    def antennas(self) -> int: ...
    @property
    def gains_only(self) -> bool: ...
    @property
    def lengths(self) -> np.ndarray: ...
    def episode(self, index: int) -> tuple[np.ndarray, np.ndarray]: ...


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def about_values(array: np.ndarray, values: str) -> str | None:
    """Whether gains look like losses, or losses like gains. Either inverts the association."""
    if np.iscomplexobj(array):
        return None
    sample = array.flat[_evenly(array.size, _SAMPLED_ENTRIES)].astype(float)
    sample = sample[np.isfinite(sample)]
    if not sample.any():
        return None
    low, median, high = np.percentile(sample[sample != 0], [0, 50, 100])
    found = f"the numbers run from {low:.4g} to {high:.4g}, which looks like"
    if values in ("channel", "gains"):
        least, most = sorted(np.sign(median) * np.array([low, high]))
        usual = _USUAL_LOSSES_DB[0] < least < most < _USUAL_LOSSES_DB[1]
        if usual and abs(median) > _LEAST_LOSS_DB and sample.size > 4 and sample.all():
            kind, option = ("path losses", "loss_db") if median > 0 else ("gains", "gains_db")
            return f"{found} {kind} in dB; if so, give values={option!r}"
        if values == "gains" and low > 10 ** (_LEAST_LOSS_DB / 10):
            return f"{found} linear path losses; if so, save their inverses"
    elif values == "gains_db" and median > _LEAST_LOSS_DB:
        return f"{found} path losses, where larger is weaker; if so, give values='loss_db'"
    elif values == "loss_db" and median < -_LEAST_LOSS_DB:
        return f"{found} gains, where larger is stronger; if so, give values='gains_db'"
    elif abs(median) > _LEAST_LOSS_DB and (marker := _marker(sample, values)) is not None:
        return (
            f"some links have exactly {marker:g} dB, far above the rest; if {marker:g} marks a "
            "blocked link, save NaN there and give zero_nan=True"
        )
    return None


def _marker(sample_db: np.ndarray, values: str) -> float | None:
    """A number such as 0, -1 or 999 that stands for no link, but would be the strongest."""
    if not sample_db.all():
        return 0.0
    strongest, *others = np.unique(sample_db)[:: 1 if values == "loss_db" else -1].tolist()
    apart = others and abs(strongest - others[0]) > _MARKER_GAP_DB
    return strongest if apart and strongest.is_integer() else None


class Association(NamedTuple):
    """How well the serving sites fit the gains, over a sample of users and intervals."""

    share_on_strongest: float
    mean_shortfall_db: float  # of the serving site, against the strongest
    varies_beyond_fading: bool  # from one interval to another


def association(trace: Episodes) -> Association:
    """Measure the fit of the trace's association."""
    shortfalls, variances, n_free = [], [], 0
    for index in _evenly(len(trace.lengths), _SAMPLED_EPISODES):
        values, serving = trace.episode(int(index))
        times = _evenly(len(values), _SAMPLED_INTERVALS)
        gains = trace_values.power(values[times], trace.antennas)
        gains_db = 10 * np.log10(np.maximum(gains, 1e-30))
        own_db = np.take_along_axis(gains_db, serving[times, None, :], axis=1)[:, 0]
        shortfalls.append((gains_db.max(axis=1) - own_db).ravel())
        if len(times) > 1:
            variances.append(gains_db[:, (gains > 0).all(axis=0)].var(axis=0, ddof=1))
            n_free += (len(times) - 1) * variances[-1].size
    shortfall_db = np.concatenate(shortfalls)
    varies = trace.gains_only and trace.lengths.max() > 1
    if n_free and not trace.gains_only:
        fading_db = _RAYLEIGH_SWING_DB if trace.episode(0)[0][0].imag.any() else _REAL_SWING_DB
        # The margin is several standard errors of a variance that rests on n_free deviations.
        varies = np.concatenate(variances).mean() > fading_db**2 * (1.5 + 12 / np.sqrt(n_free))
    return Association(float(np.mean(shortfall_db == 0)), float(shortfall_db.mean()), bool(varies))


def about_intervals(trace: Episodes) -> str | None:
    """Whether the intervals look like independent drops, which cannot share one association."""
    if trace.lengths.max() == 1:
        return None
    fit, n_sites = association(trace), trace.episode(0)[0].shape[1] // trace.antennas
    # Halfway between chance and a perfect fit.
    poor = fit.share_on_strongest < (1 + 1 / n_sites) / 2 and fit.mean_shortfall_db > 3
    if not (poor and fit.varies_beyond_fading):
        return None
    return (
        "users keep one site through time, but it is their strongest in only "
        f"{fit.share_on_strongest:.0%} of the intervals; if the intervals are independent drops, "
        "name that axis 'drop' in axes=, and if the users move, give serving= for each interval"
    )
