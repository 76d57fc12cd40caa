"""Reading channel traces from NumPy, MATLAB and HDF5 files."""

import dataclasses
import inspect
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcpgym import _checks
from mcpgym._files import PathLike
from mcpgym.io.channels.formats import open_reader
from mcpgym.io.channels.variables import Reader, damaged, find, listing, only_candidate
from mcpgym.io.paths import existing_file
from mcpgym.radio import trace_axes, trace_values
from mcpgym.radio.trace import FORMAT_VERSION, STORED_VARIABLES, VERSION_VARIABLE, ChannelTrace

__all__ = ["load_channels"]

# A saved trace settles the other options itself.
_SAVED_TRACE_OPTIONS = ("gain_db", "snr_db", "part", "train_fraction", "split_by", "max_gb")


def load_channels(
    path: PathLike,
    *,
    variable: str | Sequence[str] | None = None,
    imag: str | Sequence[str] | None = None,
    axes: str | Sequence[str] | None = None,
    values: str | None = None,
    select: Mapping[str, Any] | None = None,
    antennas: int | None = None,
    serving: str | ArrayLike | None = None,
    first_site: int | None = None,
    sites_m: str | ArrayLike | None = None,
    gain_db: float = 0.0,
    snr_db: float | None = None,
    skip_nan: bool = False,
    part: str | None = None,
    train_fraction: float = 0.8,
    split_by: str | None = None,
    max_gb: float = 2.0,
) -> ChannelTrace:
    """Read a trace from a ``.npy``, ``.npz``, ``.mat`` (v5 to v7.3) or HDF5 file.

    A file from `ChannelTrace.save` needs no options. Where another file leaves something open,
    the error lists what it holds and the option to give. Nothing is unpickled, and no other file
    is opened. `select`, `antennas`, `gain_db`, `snr_db` and `skip_nan` are those of `ChannelTrace`.

    Args:
        path: The file.
        variable: The array's name, "group/name" inside a struct or group. A list of names, or a
            pattern such as "bs*", gives one array a site. Default: the only candidate.
        imag: The imaginary parts, named likewise, if `variable` holds only the real parts.
        axes: A preset or one name an axis, as for `ChannelTrace`, in the order that the file's
            author saw (MATLAB's, for a MAT file).
        values: "channel", "gains", "gains_db" or "loss_db". Needed if the array is real.
        serving: Each user's site, or the variable that holds it. Default: strongest mean gain.
        first_site: Whether `serving` counts sites from 0 (default) or 1. Needed for a MAT
            variable without a 0.
        sites_m: Site positions in metres, or the variable that holds them.
        part: "train" or "eval" keeps that part of ``trace.split(train_fraction, by=split_by)``.
        max_gb: An array that would take more than this many GB, at 16 bytes an entry, is refused
            before it is read.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is foreign, damaged, too large or ambiguous, or an option is wrong.
    """
    given = _given_options(locals())
    file = existing_file(path)
    max_gb = _checks.number("max_gb", max_gb, 0, 1e6, strict=True)
    if part is not None:
        _checks.choice("part", part, ("train", "eval"))
    elif given.keys() & {"train_fraction", "split_by"}:
        raise ValueError("train_fraction and split_by need part='train' or part='eval'")
    if split_by is not None:
        _checks.choice("split_by", split_by, ("episode", "time"))
    try:
        with open_reader(file, int(max_gb * 1e9)) as reader:
            contents = _Contents(reader, max_gb)
            if VERSION_VARIABLE in reader.variables and variable is None:
                trace = ChannelTrace._restore(contents.saved_trace(given), gain_db, snr_db)
            else:
                taken = [name for name in (imag, serving, sites_m) if isinstance(name, str)]
                H, names = contents.channel(variable, imag, axes, values, taken)
                trace = ChannelTrace(
                    H,
                    axes=names,
                    values="channel" if values is None else values,
                    select=select,
                    antennas=antennas,
                    serving=contents.serving(serving, first_site, select),
                    sites_m=contents.value("sites_m", sites_m),
                    gain_db=gain_db,
                    snr_db=snr_db,
                    skip_nan=skip_nan,
                )
        if part is not None:
            trace = trace.split(train_fraction, by=split_by)[part == "eval"]
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if trace_axes.preset_of(axes) == "quadriga" and trace.n_users > trace.H.shape[1]:
        warnings.warn(
            f"{path}: read as an uplink from {trace.n_users} users to {trace.H.shape[1]} antennas; "
            "if the sites were QuaDRiGa's transmitters, give axes='quadriga-downlink'",
            stacklevel=2,
        )
    trace._source = {"path": str(file), **_plain(given)}
    return trace


def _given_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `load_channels` that differ from their defaults."""
    parameters = list(inspect.signature(load_channels).parameters.values())[1:]
    return {
        p.name: value
        for p in parameters
        if (value := arguments[p.name]) is not p.default
        and not (isinstance(value, int | float) and value == p.default)
    }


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


@dataclasses.dataclass(frozen=True)
class _Contents:
    """An open file, read by the options of `load_channels`."""

    reader: Reader
    max_gb: float

    def _check_size(self, names: Sequence[str]) -> None:
        variables = self.reader.variables
        entries = sum(variables[name].size for name in names)
        if 16 * entries > self.max_gb * 1e9:
            raise ValueError(
                f"{listing(variables, names)} would take {min(16 * entries, 10**99) / 1e9:.3g} GB, "
                f"more than max_gb={self.max_gb:g}; raise max_gb, or save a part of the array"
            )

    def value(self, option: str, value: Any) -> Any:
        """`value` itself, or the variable that it names."""
        if not isinstance(value, str):
            return value
        names = find(self.reader.variables, option, value)
        if len(names) > 1:
            raise ValueError(f"{option}={value!r} must name one variable, not {len(names)}")
        self._check_size(names)
        return self.reader.read(names[0])

    def saved_trace(self, given: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The variables that `ChannelTrace.save` wrote."""
        version = self.value("version", VERSION_VARIABLE)
        _checks.format_version("the trace", version.tolist(), FORMAT_VERSION)
        if extra := [name for name in given if name not in _SAVED_TRACE_OPTIONS]:
            raise ValueError(
                f"a saved trace needs no {extra[0]}=; to read its bare array instead, give "
                "variable='H' and axes='episode,time,antenna,user'"
            )
        present = [name for name in STORED_VARIABLES if name in self.reader.variables]
        if missing := [name for name in STORED_VARIABLES if name not in (*present, "sites_m")]:
            raise damaged(f"the saved trace lacks {missing[0]!r}")
        return {name: self.value(name, name) for name in present}

    def channel(
        self,
        variable: str | Sequence[str] | None,
        imag: str | Sequence[str] | None,
        axes: trace_axes.Axes | None,
        values: str | None,
        taken: Sequence[str],
    ) -> tuple[np.ndarray, list[str]]:
        """The channel array and the names of its axes. All but the type is checked unread."""
        variables = self.reader.variables
        variable = only_candidate(variables, taken) if variable is None else variable
        real_names = find(variables, "variable", variable)
        imag_names = [] if imag is None else find(variables, "imag", imag)
        found = listing(variables, real_names + imag_names)
        first, per_site = variables[real_names[0]], len(real_names) > 1
        if any(variables[name].shape != first.shape for name in real_names + imag_names):
            raise ValueError(f"these variables must have one shape: {found}")
        if imag_names and (len(imag_names) != len(real_names) or {*imag_names} & {*real_names}):
            raise ValueError(f"imag= must name one other variable for each of variable=: {found}")
        self._check_size(real_names)
        if axes is None:
            axes = _matrix_axes(first.shape, values, found)
        names = trace_axes.axis_names(axes, first.shape, per_site=per_site, matlab=first.matlab)

        array = self._stack(real_names)
        if imag_names:
            imaginary = self._stack(imag_names)
            if np.iscomplexobj(array) or np.iscomplexobj(imaginary):
                raise ValueError(f"with imag=, both parts must be real numbers: {found}")
            array = trace_axes.join_parts(array, imaginary)
        if values is None and not np.iscomplexobj(array) and "re_im" not in names:
            raise ValueError(
                f"{found} is real; give imag= for its imaginary parts, values='gains' or "
                "'gains_db' for long-term power gains, or values='channel' for real amplitudes"
            )
        return array, ["site", *names] if per_site else names

    def _stack(self, names: Sequence[str]) -> np.ndarray:
        arrays = [self.reader.read(name) for name in names]
        return np.stack(arrays) if len(arrays) > 1 else arrays[0]

    def serving(self, serving: Any, first_site: int | None, select: Any) -> np.ndarray | None:
        """The user's association, counted from 0."""
        if serving is None:
            if first_site is not None:
                raise ValueError("first_site says how serving= counts, so it needs serving=")
            return None
        sites = trace_values.numeric("serving", self.value("serving", serving))
        if isinstance(serving, str):
            if "site" in trace_axes.selection(select):
                raise ValueError("select= renumbers the sites, so give serving= as a list")
            matlab = any(entry.matlab for entry in self.reader.variables.values())
            if first_site is None and matlab and sites.all():
                raise ValueError(
                    f"{serving!r} may count sites from 1, as MATLAB does; give first_site=1 or 0"
                )
        offset = 0 if first_site is None else _checks.integer("first_site", first_site, 0, 1)
        return sites - float(offset)


def _matrix_axes(shape: tuple[int, ...], values: str | None, found: str) -> str:
    """The axes of a lone matrix, with a notice. Those of any other array must be given."""
    rows = "antenna" if values in (None, "channel") else "site"
    if len(shape) != 2:
        example = "time,antenna,user" if rows == "antenna" else "drop,site,user"
        raise ValueError(
            f"the axes of {found} are unclear; give axes= as names in the array's order, such as "
            f"{example!r}, or a preset: {', '.join(trace_axes.PRESETS)}"
        )
    warnings.warn(
        f"reading {found} as axes='{rows},user'; give axes= to confirm or change that", stacklevel=4
    )
    return f"{rows},user"
