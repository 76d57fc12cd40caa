"""Site positions from a CSV, spreadsheet, GeoJSON or KML file."""

import contextlib
import logging
import numbers
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym import _checks
from mcpgym._files import PathLike, existing_file
from mcpgym.io import formats, isolated, text_table
from mcpgym.io.sites.choice import choose
from mcpgym.io.sites.columns import Layout, NoCoordinates, find_layout
from mcpgym.io.sites.earth import METRES, Frame, coordinate_system
from mcpgym.io.sites.maps import read_map
from mcpgym.io.sites.table import SiteTable, read_table
from mcpgym.io.summary import LOG, Summary, counted, distance, spacings_m

__all__ = ["load_sites"]

_LARGEST_FILE_BYTES = 50_000_000


def load_sites(
    path: PathLike,
    *,
    nearest: int | None = None,
    around: Sequence[float] | None = None,
    columns: Sequence[str | int] | None = None,
    units: str | None = None,
    crs: str | int | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    merge_m: float = 1.0,
) -> np.ndarray:
    """Read the positions of sites from a CSV, workbook, GeoJSON, KML or KMZ file.

    A workbook is an `.xlsx`, `.xls` or `.ods` file. The file may unpack to 50 MB. Its header,
    delimiter, decimal mark and encoding are detected. Warnings name merged rows, skipped rows, far
    outliers and separate groups of sites.

    Args:
        path: The file.
        nearest: Keep only this many sites, those nearest to `around`. Default: all.
        around: The centre for `nearest`. It is `(latitude, longitude)`, also for GeoJSON and KML,
            or `(x, y)` in the file's units. Default: the sites' mean position, outliers aside.
        columns: The two coordinate columns, by name or by position from 0, in the order `(x, y)` or
            `(latitude, longitude)`. Or a list of the one column that holds both. Default: found by
            their names.
        units: "m", "km", "ft", "mi", "cm", "mm" or "degrees". In degrees, a column named x is the
            longitude. Radians are refused. Default: the unit that the file states, else
            metres, with a warning.
        crs: The map projection of x and y, such as "EPSG:3857". Web Mercator coordinates need it,
            since their metres are stretched. Default: the one that a GeoJSON file states.
        sheet: The name of a workbook's sheet. Default: the only one that holds positions.
        decimal: The decimal mark, "." or ",", if the numbers leave it open.
        encoding: The name of a Python codec, if the text encoding that is detected is wrong.
        merge_m: A row within this many metres of an earlier site counts as a sector of that site,
            and is left out.

    Returns:
        Positions in metres, of shape (N_B, 2), in the file's order. Plain x and y keep the file's
        origin. Latitude and longitude (WGS 84), and x and y with a `crs`, become metres east and
        north of the returned sites' centre, by an azimuthal equidistant projection.

    Raises:
        FileNotFoundError: There is no such file.
        ValueError: The file is unreadable or ambiguous. The message names the line and the remedy.
    """
    sites_m, summary = read_sites(**locals())
    if LOG.isEnabledFor(logging.INFO):
        LOG.info("Read %s: %s", path, summary().line)
    return sites_m


def read_sites(path: PathLike, **keywords: Any) -> tuple[np.ndarray, Callable[[], Summary]]:
    """`load_sites`, and a function that describes the result."""
    file = existing_file(path)
    options = _checked((load_sites.__kwdefaults__ or {}) | keywords)
    try:
        table, frame = _read(file, options)
        wanted = (options[name] for name in ("nearest", "around", "merge_m"))
        sites_m, notices = choose(table, frame, *wanted)
    except ValueError as error:
        kind = NoCoordinates if isinstance(error, NoCoordinates) else ValueError
        raise kind(f"{path}: {error}") from None
    for notice in filter(None, [*table.notices, *notices]):
        warnings.warn(f"{path}: {notice}", stacklevel=3)
    return sites_m, lambda: _summary(sites_m, table, frame)


def _read(path: Path, options: Mapping[str, Any]) -> tuple[SiteTable, Frame]:
    """The file's positions, and how they are meant. `options` are those of `load_sites`."""
    kind = formats.recognise(path)
    if kind in formats.ARRAY_FORMATS:
        raise ValueError(
            "this is a file of arrays. Beside channels, give the positions' variable as sites_m=; "
            "otherwise save them as CSV, with np.savetxt or MATLAB's writematrix"
        )
    if (size := formats.content_size(path, _LARGEST_FILE_BYTES)) > _LARGEST_FILE_BYTES:
        raise ValueError(
            f"{size / 1e6:.0f} MB{' unpacked' * (size != path.stat().st_size)} is more than the "
            f"{_LARGEST_FILE_BYTES / 1e6:.0f} MB that a site list may have; keep only the rows "
            "of your region"
        )
    without_effect = {"text": ["sheet"], "workbook": ["encoding"]}
    for name in without_effect.get(kind, ["sheet", "columns", "decimal"]):
        if options[name] is not None:
            raise ValueError(f"{name}= has no effect on a {kind} file; leave it out")
    if kind in formats.MAP_FORMATS:
        return read_map(path, kind, options)

    crs = None if options["crs"] is None else coordinate_system(options["crs"])
    units = options["units"]
    if crs is not None and crs.is_geographic:
        crs, units = None, "degrees"
    if kind == "workbook":
        layout = _layout_in_workbook(path, options["sheet"], options["columns"], units)
    else:
        texts = list(text_table.decodings(path.read_bytes(), options["encoding"]))
        try:
            layout = find_layout(texts, text_table.DELIMITERS, options["columns"], units)
        except ValueError:
            if re.search(r"[\0-\x08\x0e-\x19]", texts[0]):  # characters that no text has
                raise formats.unrecognised(path) from None
            raise
    table = read_table(layout, options["decimal"])
    if crs is not None and table.units == "degrees":
        raise ValueError("crs= is for x and y, not for degrees; leave it out, or give columns=")
    return table, Frame(table.units, crs)


def _layout_in_workbook(path: Path, sheet: Any, columns: Any, units: str | None) -> Layout:
    sheets = isolated.read_sheets(path, _LARGEST_FILE_BYTES)
    if sheet is not None:
        name = _checks.choice("sheet", str(sheet), sheets)
        sheets = {name: sheets[name]}
    if len(sheets) == 1:
        return find_layout(list(sheets.values()), ",", columns, units)
    layouts = {}
    for name, text in sheets.items():
        with contextlib.suppress(NoCoordinates):
            layouts[name] = find_layout([text], ",", columns, units)
    if len(layouts) == 1:
        return layouts.popitem()[1]
    if layouts:
        raise ValueError(f"the sheets {list(layouts)} each hold positions; give sheet=")
    raise NoCoordinates(
        f"found no coordinate columns in the sheets {list(sheets)}; give sheet=, and columns= "
        "with two names or positions from 0"
    )


def _summary(sites_m: np.ndarray, table: SiteTable, frame: Frame) -> Summary:
    sites = f"{counted(len(sites_m), 'site')} from {counted(len(table.rows), 'position')}"
    if len(table.folders) > 1:
        sites += f" in {len(table.folders)} folders ({', '.join(table.folders[:5])})"
    extent = " by ".join(map(distance, np.ptp(sites_m, axis=0)))
    details = {"Sites": sites, "Read from": table.origin, "Units": str(frame), "Extent": extent}
    if len(sites_m) == 1:
        return Summary(f"{sites}; {frame}", details)
    least, median, most = map(distance, np.percentile(spacings_m(sites_m), [0, 50, 100]))
    details["Site spacing"] = f"least {least}, median {median}, most {most} to the nearest site"
    return Summary(f"{sites}, a median of {median} apart, over {extent}; {frame}", details)


def _checked(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `load_sites`, refused if they are wrong whatever the file holds."""
    checked = {**options, "merge_m": _checks.number("merge_m", options["merge_m"], 0)}
    if options["nearest"] is not None:
        checked["nearest"] = _checks.integer("nearest", options["nearest"], 1)
    if options["around"] is not None:
        point = _pair("around", options["around"])
        checked["around"] = [_checks.number("around", value, -1e9, 1e9) for value in point]
        if options["nearest"] is None:
            raise ValueError("around= needs nearest=, the number of sites to keep")
    if options["columns"] is not None:
        checked["columns"] = _columns(options["columns"])
    if options["units"] is not None:
        _checks.choice("units", options["units"], (*METRES, "degrees"))
    text_table.check_decimal(options["decimal"])
    return checked


def _pair(name: str, value: object) -> list:
    if isinstance(value, str) or not isinstance(value, Sequence | np.ndarray) or len(value) != 2:
        raise TypeError(f"{name}={value!r} must be a list of two values")
    return list(value)


def _columns(columns: Any) -> list[str | int]:
    one = isinstance(columns, list | tuple) and len(columns) == 1
    pair = list(columns) if one else _pair("columns", columns)
    if all(isinstance(column, numbers.Integral) for column in pair):
        pair = [_checks.integer("columns", column, 0) for column in pair]
    elif not all(isinstance(column, str) for column in pair):
        raise TypeError(f"columns={columns!r} must be two names or two positions from 0")
    if len({*pair}) < len(pair):
        raise ValueError(f"columns={columns!r} must be two different columns")
    return pair
