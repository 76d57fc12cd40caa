"""Reading channel traces from NumPy, MATLAB, HDF5, NetCDF, CSV and spreadsheet files."""

import functools
import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym._files import PathLike, existing_file
from mcpgym.io import text_table
from mcpgym.io.channels.contents import Contents, open_reader
from mcpgym.io.summary import LOG, Summary, summarise
from mcpgym.traces import doubts, trace_axes
from mcpgym.traces.stored import restore, with_source
from mcpgym.traces.trace import VERSION_VARIABLE, ChannelTrace

__all__ = ["load_channels"]

_TRACE_OPTIONS = ("select", "antennas", "gain_db", "snr_db", "skip_nan", "zero_nan", "data_share")


def load_channels(
    path: PathLike,
    *,
    variable: str | Sequence[str] | None = None,
    imag: str | Sequence[str] | None = None,
    axes: str | Sequence[str] | None = None,
    stack: str | Sequence[str] | None = None,
    delays: str | Sequence[str] | None = None,
    frequencies_hz: str | ArrayLike | None = None,
    values: str | None = None,
    select: Mapping[str, Any] | None = None,
    antennas: int | None = None,
    serving: str | ArrayLike | None = None,
    first_site: int | None = None,
    sites_m: str | ArrayLike | None = None,
    gain_db: float = 0.0,
    snr_db: float | None = None,
    skip_nan: bool = False,
    zero_nan: bool = False,
    estimate: str | Sequence[str] | None = None,
    error_covariance: str | None = None,
    data_share: float = 1.0,
    decimal: str | None = None,
    part: str | None = None,
    train_fraction: float = 0.8,
    split_by: str | None = None,
    max_gb: float = 2.0,
) -> ChannelTrace:
    """Read recorded channels from a file, for the environment to replay.

    It reads `.npy`, `.npz`, MAT (v5 to v7.3), HDF5 and NetCDF (3 and 4) files, and tables in CSV
    files and workbooks. The content decides the format, whatever the file's name. Nothing is
    unpickled, and no other file is opened.

    A file from `ChannelTrace.save` needs no options. Where another file leaves something open, the
    error lists what it holds and the option to give. What has to be assumed is told in a warning.

    Args:
        path: The file.
        variable: The array's name, or `"group/name"` inside a struct or group. A list of names, or
            a pattern such as `"bs*"`, gives several arrays to stack. Default: the file's only array
            with two or more axes longer than 1, apart from those that other options name.
        imag: The variable of the imaginary parts, if `variable` holds only the real parts.
        axes: A preset, or one name for each axis, as for `ChannelTrace`. The order is that of the
            shape which `mcpgym inspect` shows. With several arrays, it describes one of them.
            Default: the names in a NetCDF file or a table, if all are known. Otherwise a matrix is
            read as `"antenna,user"` (gains as `"site,user"`) with a warning, and more axes are
            refused.
        stack: What several arrays count, such as `"time"`, or `"site,user"` for a cell `H{b,u}`.
            Default: what their names suggest, else sites.
        delays: The variable of the paths' delays in seconds. It needs `frequencies_hz`. Without
            both, a path axis is summed, which gives the channel at the carrier frequency.
        frequencies_hz: Offsets from the carrier, or their variable. Each gives one subcarrier.
        values: What the numbers are: "channel" (amplitudes), "gains", "gains_db" or "loss_db", as
            for `ChannelTrace`. A file of real numbers needs it.
        select: What to keep of each named axis: an index, a list or `"start:stop:step"`, as in
            `{"subcarrier": 0, "user": "0:40"}`.
        antennas: Antennas at each site. Default: from the axes, else 1.
        serving: Each user's site as for `ChannelTrace`, or the variable that holds it. Default: the
            site of strongest mean gain.
        first_site: Whether `serving` counts sites from 0 (the default) or from 1. A MAT variable
            that holds no 0 needs it.
        sites_m: Site positions in metres as for `ChannelTrace`, or the variable that holds them.
        gain_db: Added to every power gain. For raw channels, the transmit power in dBm less the
            noise power in dBm.
        snr_db: In place of `gain_db`, the mean SNR that the median user is scaled to.
        skip_nan: Skip the intervals that hold NaN or infinity, instead of refusing the file.
        zero_nan: Take NaN for a blocked radio link, of gain zero.
        estimate: The variable of the channels' estimate, or one for each of `variable`. It has the
            axes and units of the channels, and is complex even where they need `imag`.
        error_covariance: The variable of that estimate's error covariance, as for `ChannelTrace`.
        data_share: With `estimate`, the share of the samples that carry data and no pilot.
        decimal: A table's decimal mark, "." or ",", if its numbers leave that open.
        part: "train" or "eval" keeps that part of `trace.split(train_fraction, by=split_by)`.
            Default: the whole trace.
        train_fraction: The training part's share of the trace. It needs `part`.
        split_by: "episode" or "time", as `by` in `ChannelTrace.split`. It needs `part`.
        max_gb: An array that would take more GB than this, at 16 bytes an entry, is refused before
            it is read, even if `select` would keep little of it. A table may unpack to a twentieth
            of this size.

    Returns:
        The trace. Give it to an env as `channel={"trace": trace}`.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is foreign, damaged, too large or ambiguous, or an option is wrong.
    """
    trace, summary = read_channels(**locals())
    if LOG.isEnabledFor(logging.INFO):
        LOG.info("Read %s: %s", path, summary().line)
    return trace


def read_channels(path: PathLike, **keywords: Any) -> tuple[ChannelTrace, Callable[[], Summary]]:
    """`load_channels`, and a function that describes the result at the cost of a pass over it."""
    defaults: dict[str, Any] = load_channels.__kwdefaults__ or {}
    options = defaults | keywords
    given = {name: v for name, v in options.items() if not _is_default(v, defaults[name])}
    file = existing_file(path)
    _check_options(options, given)
    try:
        with open_reader(file, int(options["max_gb"] * 1e9), options["decimal"]) as reader:
            contents = Contents(reader, options)
            if VERSION_VARIABLE in reader.variables and options["variable"] is None:
                trace = restore(contents.saved_trace(given), options["gain_db"], options["snr_db"])
                names, shape = ["episode", "time", "antenna", "user"], trace.episodes.shape
                found = "a saved trace"
            else:
                H, estimate, names, found = contents.channel()
                shape = H.shape
                trace = ChannelTrace(
                    H,
                    axes=names,
                    values="channel" if options["values"] is None else options["values"],
                    serving=contents.serving(),
                    sites_m=contents.sites_m(),
                    estimate=estimate,
                    error_covariance=contents.error_covariance(),
                    **{name: options[name] for name in _TRACE_OPTIONS},
                )
        lengths = dict(zip(names, shape, strict=True))
        if preset := trace_axes.preset_of(options["axes"]):
            contents.notices.extend(doubts.about_preset(preset, lengths, trace))
        if options["serving"] is not None:
            contents.notices.extend(doubts.about_serving(trace))
        if (part := options["part"]) is not None:
            trace = trace.split(options["train_fraction"], by=options["split_by"])[part == "eval"]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except MemoryError:
        raise MemoryError(
            f"{path}: loading needs more memory than this process can have; raise its limit "
            "(ulimit -v), or save a part of the array"
        ) from None
    for notice in contents.notices:
        warnings.warn(f"{path}: {notice}", stacklevel=3)
    trace = with_source(trace, {"path": str(file), **_plain(given)})
    return trace, functools.partial(summarise, trace, found, lengths, options, contents.left_out)


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, int | float) and value == default)


def _check_options(options: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """Refuse what is wrong whatever the file holds."""
    _checks.number("max_gb", options["max_gb"], 0, 1e6, strict=True)
    text_table.check_decimal(options["decimal"])
    if "part" in given:
        _checks.choice("part", given["part"], ("train", "eval"))
    elif given.keys() & {"train_fraction", "split_by"}:
        raise ValueError("train_fraction and split_by need part='train' or part='eval'")
    if "split_by" in given:
        _checks.choice("split_by", given["split_by"], ("episode", "time"))
    if ("delays" in given) != ("frequencies_hz" in given):
        raise ValueError(
            "delays= and frequencies_hz= go together; without both, the paths are summed, which "
            "gives the channel at the carrier"
        )


def _plain(value: Any) -> Any:
    """`value` in the types that TOML and JSON hold."""
    if isinstance(value, Mapping):
        return {str(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, slice):
        bounds = (value.start, value.stop, value.step or 1)
        return ":".join("" if bound is None else str(bound) for bound in bounds)
    if isinstance(value, str | bool):
        return value
    array = np.asarray(value)
    if np.iscomplexobj(array):  # positions as x + iy
        array = np.column_stack([array.real.ravel(), array.imag.ravel()])
    return array.tolist()
