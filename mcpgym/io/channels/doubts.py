"""Signs that a file does not mean what the options say. Each check yields warnings' texts."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mcpgym.io.channels.variables import Variable
from mcpgym.traces import trace_axes, trace_doubts, trace_values
from mcpgym.traces.trace import ChannelTrace

# What Sionna and QuaDRiGa call the coefficients of paths.
_PER_PATH_NAMES = ("a", "cir", "coeff")


def stated_axes(variable: Variable) -> list[str]:
    """The axis that the file names for each dimension, or "". Either end may be rx or tx."""
    words = variable.dimensions or [""] * len(variable.shape)
    return [
        "" if word.lower().startswith(("rx", "tx")) else trace_axes.known_axis(word) or ""
        for word in words
    ]


def about_axes(
    name: str, variable: Variable, axes: trace_axes.Axes, names: Sequence[str], stack: Sequence[str]
) -> Iterator[str]:
    """Doubts about `names`, which `axes` gave to the axes of this variable."""
    preset, spelled = trace_axes.preset_of(axes), ",".join(names)
    named = ", ".join(f"{axis} {n}" for axis, n in zip(names, variable.shape, strict=True))
    dropped = trace_axes.layouts(axes, stack)[0][len(names) :]
    # A matrix can only be the two ends of the links, and who names each axis knows the array.
    if dropped and (preset and len(names) > 2 or not preset and stack):
        yield (
            f"{name!r} has {len(names)} axes, so MATLAB is taken to have dropped {dropped} of "
            f"length 1, which leaves {named}; axes='{spelled}' confirms that, and other names "
            f"change it{trace_axes.sister_presets(axes, len(names))}"
        )
    if preset and "path" not in names and name.split("/")[-1].lower() in _PER_PATH_NAMES:
        direction = "-downlink" * preset.endswith("-downlink")
        per_path = f"{preset.removesuffix('-downlink')}-cir{direction}"
        if per_path in trace_axes.PRESETS and "subcarrier" in names:
            yield (
                f"{name!r} is read as {named}; axes='{spelled}' confirms that, and if it holds "
                f"the coefficients of paths, give axes={per_path!r}"
            )
    stated = stated_axes(variable)
    if any(axis in names and axis != given for axis, given in zip(stated, names, strict=True)):
        # A list of links has no order of its own that the user could see.
        remedy = repr(",".join(stated)) if all(stated) else " in the file's order"
        yield (
            f"the file calls the axes of {name!r} {variable.dimensions}, but they are read as "
            f"{named}; give axes={remedy}"
        )


def about_positions(sites_m: np.ndarray) -> Iterator[str]:
    """A square table of positions can be read by rows or by columns."""
    heights_in_a_row = sites_m.shape == (3, 3) and np.ptp(sites_m[2]) < np.ptp(sites_m[:, 2])
    if np.isrealobj(sites_m) and (sites_m.shape == (2, 2) or heights_in_a_row):
        yield (
            f"sites_m is square, and is read as one row a site; for one column a site, give "
            f"sites_m={sites_m.T[:, :2].tolist()}"
        )


def about_preset(preset: str, lengths: Mapping[str, int], trace: ChannelTrace) -> Iterator[str]:
    """Doubts about the direction and scale of a tool's output, whose axes have these `lengths`."""
    uplink = not preset.endswith("-downlink")
    other = f"{preset}-downlink" if uplink else preset.removesuffix("-downlink")
    sites_were = f"if the sites were the {'transmitters' if uplink else 'receivers'}"
    n_antennas, user_antennas = trace.H.shape[1], lengths.get("user_antenna", 1)
    one_array = "site" not in lengths
    if other in trace_axes.PRESETS and user_antennas > lengths.get("antenna", 1):
        yield (
            f"a user has {user_antennas} antennas and a site only {trace.antennas}; "
            f"{sites_were}, give axes={other!r}"
        )
    elif preset.startswith("quadriga") and uplink and one_array and trace.n_users > n_antennas:
        yield (
            f"read as an uplink from {trace.n_users} users to {n_antennas} antennas; "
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


def about_serving(trace: ChannelTrace) -> Iterator[str]:
    """Whether an association from the user fits the gains."""
    fit = trace_doubts.association(trace)
    if fit.share_on_strongest < 0.3 and fit.mean_shortfall_db > 12:
        yield (
            f"under serving=, users are on their strongest site in only "
            f"{fit.share_on_strongest:.0%} of the intervals, and {fit.mean_shortfall_db:.0f} dB "
            "below it on average; check first_site= and the order of the axes"
        )
