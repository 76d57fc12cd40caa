"""NetCDF-3 files, and the way in which all NetCDF files pack their values."""

import functools
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .entries import ROOT, Entry
from .limits import allow

# What the NetCDF library leaves in floating-point entries that were never written.
_NETCDF_UNWRITTEN = 9.969209968386869e36


def netcdf_entries(path: str, max_bytes: int) -> Iterator[Entry]:
    """The variables of a NetCDF-3 file. SciPy maps the file, so listing reads no data."""
    from scipy.io import netcdf_file

    allow(os.path.getsize(path))
    for key, variable in netcdf_file(path, mmap=True).variables.items():
        data, names = variable.data, ("_FillValue", "missing_value", "scale_factor", "add_offset")
        attributes = {name: getattr(variable, name) for name in names if hasattr(variable, name)}
        load = functools.partial(unpacked, data, attributes)
        dimensions = variable.dimensions
        yield Entry(ROOT.member(key), data.shape, data.dtype.str, dimensions=dimensions, load=load)


def unpacked(stored: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """A NetCDF variable's values: scaled as its attributes say, and NaN where it has none."""
    if stored.dtype.kind not in "iuf":
        return stored
    marks = [np.ravel(attributes.get(name, [])) for name in ("_FillValue", "missing_value")]
    values = np.where(np.isin(stored, [_NETCDF_UNWRITTEN, *marks[0], *marks[1]]), np.nan, stored)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return values.reshape(stored.shape)
