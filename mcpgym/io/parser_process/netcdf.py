"""NetCDF-3 files, and the way in which all NetCDF files pack their values."""

import functools
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .entries import ROOT, Entry
from .limits import allow

# What the NetCDF library leaves in entries that were never written. Every byte counts as a value.
_DEFAULT_FILLS = {
    "i2": 1 - 2**15,
    "i4": 1 - 2**31,
    "i8": 2 - 2**63,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def netcdf_entries(path: str, max_bytes: int) -> Iterator[Entry]:
    """The variables of a NetCDF-3 file. SciPy maps the file, so listing reads no data."""
    from scipy.io import netcdf_file

    allow(os.path.getsize(path))
    for key, variable in netcdf_file(path, mmap=True).variables.items():
        data, attributes = variable.data, vars(variable)
        yield Entry(
            ROOT.member(key),
            data.shape,
            data.dtype.str,
            dimensions=variable.dimensions,
            unit=text(attributes, "units"),
            load=functools.partial(unpacked, data, attributes),
        )


def text(attributes: Mapping[str, Any], name: str) -> str:
    """The text of an attribute, or ""."""
    value = next(iter(np.ravel(attributes.get(name, ""))), "")
    return (value.decode("latin-1") if isinstance(value, bytes) else str(value))[:80].strip()


def unpacked(stored: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """A NetCDF variable's values: scaled as its attributes say, and NaN where it has none."""
    kind = stored.dtype.kind
    if kind not in "iuf":
        return stored
    marks = [
        m for name in ("_FillValue", "missing_value") for m in np.ravel(attributes.get(name, []))
    ]
    if "_FillValue" not in attributes or kind == "f":
        marks += [_DEFAULT_FILLS.get(stored.dtype.str[1:], np.nan)]
    missing = np.isin(stored, marks)
    limits = [attributes[n] for n in ("valid_range", "valid_min", "valid_max") if n in attributes]
    low = float(np.ravel(attributes.get("valid_min", attributes.get("valid_range", -np.inf)))[0])
    high = float(np.ravel(attributes.get("valid_max", attributes.get("valid_range", np.inf)))[-1])
    is_scaled = "scale_factor" in attributes or "add_offset" in attributes
    # The limits of packed integers should be integers too. Others are meant after scaling.
    limits_scaled = (
        is_scaled and kind != "f" and any(np.asarray(n).dtype.kind == "f" for n in limits)
    )

    # NetCDF-3 has only signed integers. An attribute, or a range beyond them, makes them unsigned.
    values, count = np.where(missing, np.nan, stored), 2.0 ** (8 * stored.itemsize)
    beyond = not limits_scaled and low >= 0 and (high < 0 or count / 2 <= high < count)
    if kind == "i" and (beyond or text(attributes, "_Unsigned").lower() == "true"):
        values = np.where(np.isin(values % count, marks), np.nan, values % count)
        if not limits_scaled:
            low, high = (limit + count * (limit < 0) for limit in (low, high))

    scaled = values
    if is_scaled:
        scaled = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    compared = scaled if limits_scaled else values
    return np.where((compared < low) | (compared > high), np.nan, scaled).reshape(stored.shape)
