"""Signs that an array does not mean what its options say. The checks give warnings' texts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mcpgym.traces import trace_axes, trace_values

# The checks look at an even sample, so that they cost little on any array.
_SAMPLED_ENTRIES, _SAMPLED_EPISODES, _SAMPLED_INTERVALS = 10_000, 16, 128
# The median link of a network is not this far above the noise, but it does lose this much.
_LEAST_LOSS_DB = 55.0
_USUAL_LOSSES_DB = (30.0, 250.0)
_MARKER_GAP_DB = 40.0
# The standard deviation in dB of the power of a Rayleigh-fading link, and of a real Gaussian one.
_RAYLEIGH_SWING_DB, _REAL_SWING_DB = 5.6, 9.7
# One end of the links seldom has this many members, and this many times those of the other end.
_MANY, _LOPSIDED = 64, 16
# The episodes and the intervals whose errors are looked at, and the least entries that tell.
_SAMPLED, _ENOUGH_ERRORS = 8, 30
# What Sionna and QuaDRiGa call the coefficients of paths.
_PER_PATH_NAMES = ("a", "cir", "coeff")


class Episodes(Protocol):
    """What the checks read of a `ChannelTrace`, which runs some while it is being made."""

    @property
    def antennas(self) -> int: ...
    @property
    def gains_only(self) -> bool: ...
    @property
    def lengths(self) -> np.ndarray: ...
    @property
    def episodes(self) -> np.ndarray: ...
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
        fading_db = _RAYLEIGH_SWING_DB if trace.episodes[0, 0].imag.any() else _REAL_SWING_DB
        # The margin is several standard errors of a variance that rests on n_free deviations.
        varies = np.concatenate(variances).mean() > fading_db**2 * (1.5 + 12 / np.sqrt(n_free))
    return Association(float(np.mean(shortfall_db == 0)), float(shortfall_db.mean()), bool(varies))


def about_intervals(trace: Episodes) -> str | None:
    """Whether the intervals look like independent drops, which cannot share one association."""
    if trace.lengths.max() == 1:
        return None
    fit, n_sites = association(trace), trace.episodes.shape[2] // trace.antennas
    # Halfway between chance and a perfect fit.
    poor = fit.share_on_strongest < (1 + 1 / n_sites) / 2 and fit.mean_shortfall_db > 3
    if not (poor and fit.varies_beyond_fading):
        return None
    return (
        "users keep one site through time, but it is their strongest in only "
        f"{fit.share_on_strongest:.0%} of the intervals; if the intervals are independent drops, "
        "name that axis 'drop' in axes=, and if the users move, give serving= for each interval"
    )


def about_errors(H: np.ndarray, extras: Mapping[str, np.ndarray]) -> str | None:
    """Whether the stated error of an estimate is far from its difference to the channels `H`."""
    actual = np.abs(H[:_SAMPLED, :_SAMPLED] - extras["estimate"][:_SAMPLED, :_SAMPLED]) ** 2
    diagonals = np.einsum("etbuaa->etbau", extras["error_covariance"][:_SAMPLED, :_SAMPLED]).real
    stated = np.broadcast_to(diagonals.reshape(*diagonals.shape[:2], *H.shape[2:]), actual.shape)
    if np.count_nonzero(differing := actual > 0) < _ENOUGH_ERRORS:
        return None
    # The median power of a Gaussian error is ln 2 of its mean.
    with np.errstate(over="ignore"):
        ratio = np.log(2) * np.median(stated[differing] / actual[differing])
    if 0.1 < ratio < 10:
        return None
    return (
        f"error_covariance states {ratio:.2g} times the error that estimate has against the "
        "channels; give estimate in their units and error_covariance in the square of those, since "
        "gain_db and snr_db scale all three"
    )


def about_serving(trace: Episodes) -> Iterator[str]:
    """Whether an association from the user fits the gains."""
    fit = association(trace)
    if fit.share_on_strongest < 0.3 and fit.mean_shortfall_db > 12:
        yield (
            f"under serving=, users are on their strongest site in only "
            f"{fit.share_on_strongest:.0%} of the intervals, and {fit.mean_shortfall_db:.0f} dB "
            "below it on average; check first_site= and the order of the axes"
        )


def about_preset(preset: str, lengths: Mapping[str, int], trace: Episodes) -> Iterator[str]:
    """Doubts about the direction and scale of a tool's output, whose axes have these `lengths`."""
    uplink = not preset.endswith("-downlink")
    other = f"{preset}-downlink" if uplink else preset.removesuffix("-downlink")
    sites_were = f"if the sites were the {'transmitters' if uplink else 'receivers'}"
    (n_antennas, n_users), user_antennas = trace.episodes.shape[2:], lengths.get("user_antenna", 1)
    one_array = "site" not in lengths
    if other in trace_axes.PRESETS and user_antennas > lengths.get("antenna", 1):
        yield (
            f"a user has {user_antennas} antennas and a site only {trace.antennas}; "
            f"{sites_were}, give axes={other!r}"
        )
    elif preset.startswith("quadriga") and uplink and one_array and n_users > n_antennas:
        yield (
            f"read as an uplink from {n_users} users to {n_antennas} antennas; "
            f"{sites_were}, give axes={other!r}"
        )
    if preset.startswith("sionna") and not trace.gains_only:
        first_drop = trace.episodes[: lengths.get("subcarrier", 1)]
        gains = np.mean([trace_values.power(H, trace.antennas).mean(0) for H in first_drop], axis=0)
        if gains.size > 2 and np.ptp(gains) < 1e-3 * gains.max():
            yield (
                "every link has the same mean gain, so the path loss is gone; generate the "
                "channels with normalize=False"
            )


def about_positions(sites_m: np.ndarray) -> Iterator[str]:
    """A square table of positions can be read by rows or by columns."""
    heights_in_a_row = sites_m.shape == (3, 3) and np.ptp(sites_m[2]) < np.ptp(sites_m[:, 2])
    if np.isrealobj(sites_m) and (sites_m.shape == (2, 2) or heights_in_a_row):
        yield (
            f"sites_m is square, and is read as one row a site; for one column a site, give "
            f"sites_m={sites_m.T[:, :2].tolist()}"
        )


def about_dropped_axes(
    axes: trace_axes.Axes, lengths: Mapping[str, int], n_axes: int, stack: Sequence[str]
) -> Iterator[str]:
    """Whether `axes` has more names than MATLAB's array has axes, and was read as `lengths`."""
    names, preset = trace_axes.layouts(axes, stack)[0], trace_axes.preset_of(axes)
    # A tool's matrix of both ends of the links can be nothing else.
    certain = preset and n_axes == 2 and trace_axes.is_channel([*stack, *names[:2]])
    if len(names) <= n_axes or certain or trace_axes.has_lengths(axes):
        return
    spelled = ",".join(
        name + "=1" * (i >= n_axes) for i, name in enumerate(lengths if preset else names)
    )
    other = trace_axes.sister_presets(axes, n_axes)
    if not preset and len(names) == n_axes + 1:
        other = (
            f"; if it is {names[-2]} that has length 1, give "
            f"axes='{','.join([*names[:-2], names[-1], names[-2]])}=1'"
        )
    yield (
        f"the array has {n_axes} axes, so MATLAB is taken to have dropped {names[n_axes:]} of "
        f"length 1, which leaves {trace_axes.described(lengths)}; axes='{spelled}' confirms "
        f"that{other or ', and other names change it'}"
    )


def about_stacking(
    lengths: Mapping[str, int], periods: Sequence[int], antennas: int
) -> Iterator[str]:
    """Whether several drops or times follow each other along the axis of the sites or the users.

    `periods` has, for each axis, after how many entries the file's table starts over, or 0.
    """
    if lengths.keys() & {"episode", "batch", "drop", "time"}:
        return
    counts = {name: lengths[name] for name in ("site", "antenna", "user") if name in lengths}
    if "site" not in counts and "antenna" in counts:
        counts["antenna"] //= antennas
    for i, (name, length) in enumerate(lengths.items()):
        period, count = (*periods, *[0] * len(lengths))[i], counts.get(name, 0)
        others = math.prod(n for axis, n in counts.items() if (axis == "user") != (name == "user"))
        if period or count > max(_MANY, _LOPSIDED * others):
            split, whole = (
                ",".join(new if axis == name else axis for axis in lengths)
                for new in (f"drop*{name}={period or 'N'}", f"{name}={length}")
            )
            yield (
                f"read as {trace_axes.described(lengths)}"
                + f", but the table starts over after {period} {name}s" * bool(period)
                + f"; if drops of {period or 'N'} {name}s follow each other, give axes='{split}' "
                f"(or time in place of drop), and otherwise axes='{whole}' confirms the reading"
            )


def about_paths(name: str, axes: trace_axes.Axes, lengths: Mapping[str, int]) -> Iterator[str]:
    """Whether the variable `name` holds paths, where a preset reads subcarriers."""
    preset = trace_axes.preset_of(axes) or ""
    per_path = (
        preset.removesuffix("-downlink") + "-cir" + "-downlink" * preset.endswith("-downlink")
    )
    named_so = name.split("/")[-1].lower() in _PER_PATH_NAMES
    if named_so and per_path in trace_axes.PRESETS and "subcarrier" in lengths:
        yield (
            f"{name!r} is read as {trace_axes.described(lengths)}; axes='{','.join(lengths)}' "
            f"confirms that, and if it holds the coefficients of paths, give axes={per_path!r}"
        )


def about_order(stated: Sequence[str], lengths: Mapping[str, int]) -> Iterator[str]:
    """Whether the axes that the file has `stated` are read in another order."""
    if any(axis in lengths and axis != given for axis, given in zip(stated, lengths, strict=False)):
        # A list of links has no order of its own that the user could see.
        remedy = repr(",".join(stated)) if all(stated) else " in the file's order"
        yield (
            f"the file calls its axes {', '.join(axis or '?' for axis in stated)}, but they are "
            f"read as {trace_axes.described(lengths)}; give axes={remedy}"
        )
