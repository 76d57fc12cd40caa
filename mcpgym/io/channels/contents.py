"""The arrays that the options of `load_channels` name in an open file."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym import _checks
from mcpgym.io import formats, isolated
from mcpgym.io.channels.delays import frequency_response
from mcpgym.io.channels.numpy_files import NumpyReader
from mcpgym.io.channels.stacks import Stack, plan_stack
from mcpgym.io.channels.tables import TableReader
from mcpgym.io.sites.earth import METRES
from mcpgym.io.sites.names import unit_named
from mcpgym.io.variables import Reader, find, listing, only_candidate
from mcpgym.traces import doubts, extras, trace_axes, trace_values
from mcpgym.traces.arranged import join_parts, selection
from mcpgym.traces.trace import FORMAT_VERSION, STORED_VARIABLES, VERSION_VARIABLE

# A saved trace settles the other options itself.
_SAVED_TRACE_OPTIONS = ("gain_db", "snr_db", "part", "train_fraction", "split_by", "max_gb")
_OTHER_VARIABLES = ("imag", "serving", "sites_m", "delays", "estimate", "error_covariance")
_UNITS: dict[str, Mapping[str, float]] = {
    "sites_m": METRES,
    "delays": {"ms": 1e-3, "us": 1e-6, "microseconds": 1e-6, "ns": 1e-9, "nanoseconds": 1e-9},
    "frequencies_hz": {"khz": 1e3, "mhz": 1e6, "ghz": 1e9},
}


@contextlib.contextmanager
def open_reader(path: Path, max_bytes: int, decimal: str | None = None) -> Iterator[Reader]:
    """The reader for this file's format. `decimal` is the decimal mark of a table."""
    kind = formats.recognise(path)
    if kind in ("npy", "npz"):
        with path.open("rb") as file:
            yield NumpyReader(file, zipped=kind == "npz")
    elif kind in formats.ARRAY_FORMATS:
        with isolated.open_parser(path, kind, max_bytes) as pipes:
            yield isolated.IsolatedReader(*pipes)
    elif kind in formats.MAP_FORMATS:
        raise ValueError(
            "this is JSON or KML. A list of sites is read by load_sites (--sites); for channels, "
            "load the file yourself and save the array with np.save"
        )
    else:
        yield TableReader(path, kind, max_bytes, decimal)


def _shape_table(shapes: Sequence[tuple[int, ...]]) -> np.ndarray:
    """One row a shape, with the trailing ones that MATLAB drops put back."""
    n_axes = max(map(len, shapes))
    return np.array([[*shape, *[1] * (n_axes - len(shape))] for shape in shapes], float)


@dataclasses.dataclass(frozen=True)
class Contents:
    """An open file, every keyword of `load_channels`, and what the user is to be told."""

    reader: Reader
    options: Mapping[str, Any]
    notices: list[str] = dataclasses.field(default_factory=list)
    left_out: list[str] = dataclasses.field(default_factory=list)

    def _check_size(self, names: Sequence[str], factor: float = 1) -> None:
        variables, max_gb = self.reader.variables, self.options["max_gb"]
        largest = max(variables[name].size for name in names)
        n_bytes = 16 * min(len(names) * largest, 10**99) * factor
        if n_bytes > max_gb * 1e9:
            raise ValueError(
                f"{listing(variables, names)} would take {n_bytes / 1e9:.3g} GB, "
                f"more than max_gb={max_gb:g}; raise max_gb, or save a part of the array"
            )

    def _value(self, option: str, value: Any) -> Any:
        """`value` itself, or the variable that it names."""
        if not isinstance(value, str):
            return value
        names = find(self.reader.variables, option, value)
        if len(names) > 1:
            raise ValueError(f"{option}={value!r} must name one variable, not {len(names)}")
        self._check_size(names)
        array = self.reader.read(names[0])
        return array * self._unit(option, names[0]) if option in _UNITS else array

    def _unit(self, option: str, name: str) -> float:
        """The factor from the unit that the file states for a variable to that of the option."""
        units, unit = _UNITS[option], self.reader.variables[name].unit
        known = unit_named(unit) if option == "sites_m" else unit.lower()
        if known == "degrees":
            raise ValueError(f"{name!r} is in {unit}; save the positions in metres")
        return units.get(known or "", 1)

    def saved_trace(self, given: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The variables that `ChannelTrace.save` wrote."""
        version = self._value("version", VERSION_VARIABLE)
        _checks.format_version("the trace", version.tolist(), FORMAT_VERSION)
        if extra := [name for name in given if name not in _SAVED_TRACE_OPTIONS]:
            raise ValueError(
                f"a saved trace needs no {extra[0]}=; to read its bare array instead, give "
                "variable='H' and axes='episode,time,antenna,user'"
            )
        known = (VERSION_VARIABLE, *STORED_VARIABLES, *(extras.NAMES if version > 1 else ()))
        present = [name for name in known if name in self.reader.variables]
        if missing := [name for name in STORED_VARIABLES if name not in (*present, "sites_m")]:
            raise formats.damaged(f"the saved trace lacks {missing[0]!r}")
        return {name: self._value(name, name) for name in present}

    def channel(self) -> tuple[np.ndarray, np.ndarray | None, list[str], str]:
        """The channel array, its estimate if any, the names of their axes, and its variables."""
        variables, options = self.reader.variables, self.options
        real_names, imag_names = self._channel_variables()
        found = listing(variables, real_names + imag_names, most=4)
        name = max(real_names, key=lambda name: len(variables[name].shape))
        variable = variables[name]
        stack = plan_stack(variables, real_names, options["stack"], options["axes"])
        if options["axes"] is None:
            self._check_shapes(real_names + imag_names, [])
        axes = self._axes(name, found) if options["axes"] is None else options["axes"]
        lengths = self._axis_lengths(axes, name, stack)
        names = list(lengths)
        self._check_shapes(real_names + imag_names, [] if "*" in str(axes) else names)
        self.notices.extend(filter(None, [*variable.notices, stack.notice]))
        self.left_out.extend(variable.left_out)
        self.notices.extend(self._doubts(name, axes, lengths, stack))

        array = self._stacked(stack, real_names, real_names)
        if imag_names:
            imaginary = self._stacked(stack, real_names, imag_names)
            if np.iscomplexobj(array) or np.iscomplexobj(imaginary):
                raise ValueError(f"with imag=, both parts must be real numbers: {found}")
            array = join_parts(array, imaginary)
        if options["values"] is None and not np.iscomplexobj(array) and "re_im" not in names:
            pair = "; an axis that holds the real and imaginary part is named re_im"
            raise ValueError(
                f"{found} is real; give imag= for its imaginary parts, values='gains' for linear "
                "power gains, values='gains_db' for gains in dB, values='loss_db' for path losses "
                "in dB (larger is weaker), or values='channel' for real amplitudes"
                + pair
                * (2 in variable.shape)
            )
        names, stored_shape = [*stack.axes, *names], array.shape
        delays_s = None if options["delays"] is None else self._delays(stack, real_names)

        def laid_out(stored: np.ndarray) -> np.ndarray:
            # The longest of the links' paths counts.
            sizes = (-1 if axis == "path" else length for axis, length in lengths.items())
            whole = stored.reshape(*stack.shape, *sizes)
            if delays_s is None:
                return whole
            shape = whole.shape if delays_s.shape == stored_shape else delays_s.shape
            return self._at_frequencies(whole, names, delays_s.reshape(shape), real_names)

        estimate = self._estimate(stack, real_names)
        final_names = [n if delays_s is None or n != "path" else "subcarrier" for n in names]
        return laid_out(array), None if estimate is None else laid_out(estimate), final_names, found

    def _estimate(self, stack: Stack, real_names: Sequence[str]) -> np.ndarray | None:
        variables, wanted = self.reader.variables, self.options["estimate"]
        if wanted is None:
            return None
        names = find(variables, "estimate", wanted)
        if [variables[n].shape for n in names] != [variables[n].shape for n in real_names]:
            raise ValueError(
                f"estimate= names {listing(variables, names, most=4)}; give one variable of the "
                f"same shape for each of the channels' {listing(variables, real_names, most=4)}"
            )
        return self._stacked(stack, real_names, names)

    def error_covariance(self) -> np.ndarray | None:
        """The array that the option of this name stands for, or None."""
        name = self.options["error_covariance"]
        if not isinstance(name, str | None):
            raise TypeError(
                f"error_covariance is a {type(name).__name__}; give a variable's name, or give "
                "the arrays to mcpgym.ChannelTrace"
            )
        return self._value("error_covariance", name)

    def _doubts(
        self, name: str, axes: trace_axes.Axes, lengths: Mapping[str, int], stack: Stack
    ) -> Iterator[str]:
        variable = self.reader.variables[name]
        dropped = [*doubts.about_dropped_axes(axes, lengths, len(variable.shape), stack.axes)]
        yield from dropped
        yield from doubts.about_paths(name, axes, lengths)
        if tuple(lengths.values()) != variable.shape:
            return
        yield from doubts.about_order(variable.stated_axes, lengths)
        certain = trace_axes.preset_of(axes) or trace_axes.has_lengths(axes) or stack.axes
        selected = selection(self.options["select"]).keys() & {"site", "antenna", "user"}
        if not (certain or dropped or selected) and (
            any(variable.periods) or not all(variable.stated_axes)
        ):
            antennas = _checks.integer("antennas", self.options["antennas"] or 1, 1)
            yield from doubts.about_stacking(lengths, variable.periods, antennas)

    def _channel_variables(self) -> tuple[list[str], list[str]]:
        """The names of the real, or complex, and of the imaginary parts. Nothing is read yet."""
        variables, options = self.reader.variables, self.options
        variable, imag = options["variable"], options["imag"]
        if variable is None:
            others = [options[name] for name in _OTHER_VARIABLES]
            variable = only_candidate(variables, [name for name in others if isinstance(name, str)])
        real_names = find(variables, "variable", variable)
        imag_names = [] if imag is None else find(variables, "imag", imag)
        if imag_names and (len(imag_names) != len(real_names) or {*imag_names} & {*real_names}):
            found = listing(variables, real_names + imag_names)
            raise ValueError(f"imag= must name one other variable for each of variable=: {found}")
        self._check_size(real_names)
        return real_names, imag_names

    def _check_shapes(self, names: Sequence[str], axes: Sequence[str]) -> None:
        """Links may differ in their number of paths, and in nothing else."""
        variables = self.reader.variables
        shapes = _shape_table([variables[name].shape for name in names])
        differing = np.flatnonzero(np.ptp(shapes, axis=0)).tolist()
        may_differ = "path" in axes and self.options["values"] not in ("gains_db", "loss_db")
        if differing and not (may_differ and differing == [axes.index("path")]):
            raise ValueError(f"these variables must have one shape: {listing(variables, names)}")

    def _axes(self, name: str, found: str) -> Sequence[str]:
        """The axes that the file names, or those of a lone matrix. Any others must be given."""
        variable = self.reader.variables[name]
        stated = variable.stated_axes
        if all(stated) and trace_axes.is_channel(stated):
            return stated
        rows = "antenna" if self.options["values"] in (None, "channel") else "site"
        if len(variable.shape) != 2:
            example = "time,antenna,user" if rows == "antenna" else "drop,site,user"
            raise ValueError(
                f"the axes of {found} are unclear; give axes= as names in the array's order, such "
                f"as {example!r}, or a preset: {', '.join(trace_axes.PRESETS)}"
            )
        turned = stated[:1] == ["user"] or stated[1:] in (["site"], ["antenna"])
        axes = f"user,{rows}" if turned else f"{rows},user"
        self.notices.append(
            f"reading {found} as axes='{axes}'; give axes= to confirm or change that"
        )
        return axes

    def _axis_lengths(self, axes: trace_axes.Axes, name: str, stack: Stack) -> dict[str, int]:
        variable = self.reader.variables[name]
        try:
            return trace_axes.axis_lengths(
                axes, variable.shape, stack=stack.axes, matlab=variable.matlab
            )
        except ValueError as error:
            if not stack.axes or self.options["stack"] is not None:
                raise
            raise ValueError(
                f"{error}. With several variables, axes= describes one of them, and stack= names "
                "what they count, such as stack='user', stack='time' or stack='site,user'"
            ) from None

    def _stacked(self, stack: Stack, like: Sequence[str], names: Sequence[str]) -> np.ndarray:
        """The variables `names`, each at the place in `stack` of its counterpart in `like`."""
        counterpart = dict(zip(like, names, strict=True))
        arrays = [self.reader.read(counterpart[name]) for name in stack.names]
        if not stack.axes:
            return arrays[0]
        shapes = _shape_table([array.shape for array in arrays]).astype(int)
        kind = np.result_type(*{array.dtype for array in arrays})
        # Zeros stand for the paths that a link lacks.
        whole = np.zeros((len(arrays), *shapes.max(axis=0)), kind)
        for i, (array, shape) in enumerate(zip(arrays, shapes, strict=True)):
            whole[i, ...][tuple(slice(n) for n in shape)] = array.reshape(shape)
        return whole.reshape(*stack.shape, *whole.shape[1:])

    def _delays(self, stack: Stack, real_names: Sequence[str]) -> np.ndarray:
        delay_names = find(self.reader.variables, "delays", self.options["delays"])
        if len(delay_names) != len(real_names):
            raise ValueError("delays= must name one variable for each of variable=")
        self._check_size(delay_names)
        delays_s = self._stacked(stack, real_names, delay_names)
        return delays_s * self._unit("delays", delay_names[0])

    def _at_frequencies(
        self, array: np.ndarray, names: list[str], delays_s: np.ndarray, real_names: Sequence[str]
    ) -> np.ndarray:
        if "path" not in names or {"subcarrier", "re_im"} & {*names} or not np.iscomplexobj(array):
            raise ValueError(
                "delays= needs complex coefficients with a path axis, and no subcarrier or re_im "
                f"axis; the axes are {','.join(names)}"
            )
        frequencies_hz = self._value("frequencies_hz", self.options["frequencies_hz"])
        frequencies_hz = trace_values.numeric("frequencies_hz", frequencies_hz).ravel()
        if not (frequencies_hz.size and np.isrealobj(frequencies_hz)):
            raise ValueError("frequencies_hz must hold one or more real numbers")
        self._check_size(real_names, len(frequencies_hz) / array.shape[names.index("path")])
        return frequency_response(array, names, delays_s, frequencies_hz)

    def serving(self) -> np.ndarray | None:
        """The user's association, counted from 0."""
        serving, first_site = self.options["serving"], self.options["first_site"]
        if serving is None:
            if first_site is not None:
                raise ValueError("first_site says how serving= counts, so it needs serving=")
            return None
        sites = trace_values.numeric("serving", self._value("serving", serving))
        if isinstance(serving, str):
            if "site" in selection(self.options["select"]):
                raise ValueError("select= renumbers the sites, so give serving= as a list")
            matlab = any(entry.matlab for entry in self.reader.variables.values())
            if first_site is None and matlab and sites.all():
                raise ValueError(
                    f"{serving!r} may count sites from 1, as MATLAB does; give first_site=1 or 0"
                )
        offset = 0 if first_site is None else _checks.integer("first_site", first_site, 0, 1)
        return sites - float(offset)

    def sites_m(self) -> Any:
        """The sites' positions, or None."""
        sites_m = self._value("sites_m", self.options["sites_m"])
        if isinstance(self.options["sites_m"], str):
            self.notices.extend(doubts.about_positions(sites_m))
        return sites_m
