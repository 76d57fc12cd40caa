"""What a reader tells of a file that it has read."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcpgym.traces import doubts, extras, trace_axes, trace_values
from mcpgym.traces.trace import ChannelTrace

# Each file that is loaded logs one line here, at level INFO. The command line shows those lines.
LOG = logging.getLogger("mcpgym.files")

_BECOMES = {
    "episode": "episodes",
    "batch": "episodes",
    "drop": "episodes, each with its own association",
    "subcarrier": "episodes of the same drop",
    "time": "the steps of an episode",
    "site": "sites",
    "antenna": "antennas",
    "user": "users",
    "user_antenna": "further users",
    "path": "summed",
    "re_im": "real and imaginary part",
}
_NUMBERS = {
    "channel": "amplitudes, fading included",
    "gains": "linear power gains; the environment adds fading",
    "gains_db": "power gains in dB; the environment adds fading",
    "loss_db": "path losses in dB; the environment adds fading",
}


class Summary(NamedTuple):
    """One line, and the labelled details that `mcpgym inspect` prints."""

    line: str
    details: Mapping[str, str]


def counted(number: int, noun: str) -> str:
    """Such as "1 site" or "2,000 sites"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"


def distance(metres: float) -> str:
    """A distance in metres, or in kilometres if it is long."""
    if metres < 10_000:
        return f"{metres:.2g} m" if metres < 10 else f"{metres:,.0f} m"
    return f"{metres / 1000:,.0f} km"


def spacings_m(points_m: np.ndarray, rank: int = 1) -> np.ndarray:
    """Each point's distance to its nearest neighbour, or to that of this `rank`."""
    from scipy.spatial import KDTree

    return KDTree(points_m).query(points_m, k=[rank + 1])[0][:, 0]


def summarise(
    trace: ChannelTrace,
    variables: str,
    lengths: Mapping[str, int],
    options: Mapping[str, Any],
    left_out: Sequence[str],
) -> Summary:
    """`lengths` are those of the axes in the file, and `options` those of `load_channels`."""
    own_gains, loads = [], []
    for index in range(trace.n_episodes)[:: -(-trace.n_episodes // 1000)]:
        values, serving = trace.episode(index)
        gains = trace_values.power(values, trace.antennas)
        own_gains.append(np.take_along_axis(gains, serving[:, None], axis=1).mean(axis=(0, 1)))
        loads.append(np.bincount(serving[0], minlength=trace.n_sites))
    heard = np.concatenate(own_gains)
    snr_db = np.full(5, -np.inf)
    if heard.any():  # users without any gain have had their warning
        snr_db = np.percentile(10 * np.log10(heard[heard > 0]), [0, 10, 50, 90, 100])

    shortest, longest = int(trace.lengths.min()), int(trace.lengths.max())
    from_shortest = f"{shortest} to " if shortest < longest else ""
    sizes = (
        f"{counted(trace.n_sites, 'site')} of {counted(trace.antennas, 'antenna')}, "
        f"{counted(trace.n_users, 'user')}, {counted(trace.n_episodes, 'episode')} of "
        f"{from_shortest}{counted(longest, 'interval')}"
    )
    details = {"Variable": variables}
    for number, (axis, length) in enumerate(lengths.items(), 1):
        details[f"Axis {number}"] = f"{axis} ({length:,}): {_BECOMES[axis]}"
    if options["select"]:
        details["Selected"] = ", ".join(f"{a} {kept}" for a, kept in options["select"].items())
    scale = f"raised by {options['gain_db']:g} dB" if options["gain_db"] else "not scaled"
    if options["snr_db"] is not None:
        scale = f"scaled to a median SNR of {options['snr_db']:g} dB"
    meaning = options["values"] or ("gains" if trace.gains_only else "channel")
    share = doubts.association(trace).share_on_strongest
    details |= {
        "Sizes": sizes,
        "Units": f"{_NUMBERS[meaning]}; {scale}",
        "SNR": "least {:.1f}, 10% {:.1f}, median {:.1f}, 90% {:.1f}, most {:.1f} dB, at an antenna "
        "of a user's site".format(*snr_db),
        "Users per site": f"{np.min(loads)} to {np.max(loads)}; "
        f"{np.mean(np.equal(loads, 0)):.0%} of the sites serve nobody",
        "Association": f"on the strongest site in {share:.0%} of the intervals",
        "Site spacing": "unknown without sites_m",
    }
    if trace.sites_m is not None and trace.n_sites > 1:
        spacing_m = float(np.median(spacings_m(trace.sites_m)))
        details["Site spacing"] = f"median {distance(spacing_m)} to the nearest site"
    kind = "long-term gains" if trace.gains_only else "channels"
    if trace.error_covariance is not None:
        kind += " with an estimate"
        errors = extras.error_variances(trace.error_covariance[0, 0])
        own = errors[trace.serving, np.arange(trace.n_users)]
        details["Estimate"] = (
            f"its error starts at a median of {np.median(own):.2g} times the noise at a user's "
            f"site; {100 * trace.data_share:g}% of the samples carry data"
        )
    line = f"{kind} ({trace_axes.described(lengths)}) as {sizes}; median SNR {snr_db[2]:.1f} dB"
    if left_out:
        details["Left out"] = " and ".join(left_out)
        line += f"; left out {details['Left out']}"
    return Summary(line, details)
