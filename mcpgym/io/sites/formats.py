"""The reader for each format of site list."""

import contextlib
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcpgym import _checks
from mcpgym.io import formats, isolated, text_table
from mcpgym.io.sites.columns import Layout, NoCoordinates, find_layout
from mcpgym.io.sites.earth import Frame, coordinate_system
from mcpgym.io.sites.maps import read_map
from mcpgym.io.sites.table import SiteTable, read_table

_LARGEST_FILE_BYTES = 50_000_000


def read_list(path: Path, options: Mapping[str, Any]) -> tuple[SiteTable, Frame]:
    """The file's positions, and how they are meant. `options` are those of `load_sites`."""
    kind = formats.recognise(path)
    if kind in formats.ARRAY_FORMATS:
        raise ValueError(
            "this is a file of arrays. Beside channels, give the positions' variable as sites_m=; "
            "otherwise save them as CSV, with np.savetxt or MATLAB's writematrix"
        )
    if (size := formats.unpacked_size(path)) > _LARGEST_FILE_BYTES:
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
        return _from_map(path, kind, options)

    crs = None if options["crs"] is None else coordinate_system(options["crs"])
    units = options["units"]
    if crs is not None and crs.is_geographic:
        crs, units = None, "degrees"
    if kind == "workbook":
        layout = _layout_in_workbook(path, options["sheet"], options["columns"], units)
    else:
        texts = list(text_table.decodings(path.read_bytes(), options["encoding"]))
        layout = find_layout(texts, text_table.DELIMITERS, options["columns"], units)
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


def _from_map(path: Path, kind: str, options: Mapping[str, Any]) -> tuple[SiteTable, Frame]:
    table, stated_crs = read_map(path, kind, options["encoding"])
    units = options["units"]
    name = options["crs"] or (stated_crs if units is None else None)
    crs = None if name is None else coordinate_system(name)
    if units not in (None, "degrees") or (crs is not None and crs.is_projected):
        return table, Frame(None if units == "degrees" else units, crs)
    degrees = table.coordinates[:, ::-1]
    if (outside := np.flatnonzero((abs(degrees) > (90, 360)).any(axis=1))).size:
        row, position = table.rows[outside[0]], table.coordinates[outside[0]].tolist()
        raise ValueError(
            f"{table.names([row])} is at {position}, "
            "which is not (longitude, latitude); give the map projection, such as "
            "crs='EPSG:3857', or units='m' for plain x and y"
        )
    return dataclasses.replace(table, coordinates=degrees), Frame("degrees")
