"""HDF5 files, which include MAT v7.3 and NetCDF-4."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .entries import ROOT, Entry, Name, describe
from .limits import DEEPEST_NESTING, MOST_VARIABLES, allow
from .netcdf import text, unpacked

_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_NETCDF_MARKS = {"DIMENSION_LIST", "_Netcdf4Dimid", "_FillValue", "_Unsigned"}


def hdf5_entries(path: str, max_bytes: int) -> Iterator[Entry]:
    """The datasets of an HDF5 file. Nothing that points to another file is followed."""
    import h5py

    with open(path, "rb") as file:
        matlab_file = file.read(6) == b"MATLAB"
    root = h5py.File(path, "r", locking=False)

    def members(parent: Name, group: Any, parents: tuple[Any, ...]) -> Iterator[Entry]:
        for key in group:
            if key in ("#refs#", "#subsystem#"):
                continue
            link, name = group.get(key, getlink=True), parent.member(str(key))
            if isinstance(link, h5py.HardLink):
                yield from contents(name, group[key], parents)
            elif isinstance(link, h5py.SoftLink):
                yield Entry(name, problem=f"a link to {link.path[:80]!r}")
            else:
                yield Entry(name, problem="a link to another file, which is not followed")

    def contents(name: Name, item: Any, parents: tuple[Any, ...]) -> Iterator[Entry]:
        if item in parents or len(parents) > DEEPEST_NESTING:
            yield Entry(name, problem="nested too deeply")
        elif "MATLAB_sparse" in item.attrs:
            yield Entry(name, problem="a sparse matrix")
        elif isinstance(item, h5py.Group):
            yield from members(name, item, (*parents, item))
        elif isinstance(item, h5py.Dataset):
            matlab = matlab_file or "MATLAB_class" in item.attrs
            if problem := dataset_problem(item, max_bytes):
                yield Entry(name, problem=problem)
            elif not item.dtype.hasobject:
                shape = item.shape[::-1] if matlab else item.shape
                load = functools.partial(dataset_load, item)
                named, unit = dimension_names(item), text(item.attrs, "units")
                yield Entry(name, shape, describe(item.dtype), None, matlab, named, unit, load)
            elif matlab and h5py.check_ref_dtype(item.dtype) and item.size <= MOST_VARIABLES:
                for index, reference in enumerate(np.ravel(item[()])):
                    cell = name.cell(index, item.shape[::-1] or (1,))
                    yield from contents(cell, root[reference], (*parents, item))
            else:
                yield Entry(name, problem="not plain numbers")

    yield from members(ROOT, root, (root,))


def dimension_names(dataset: Any) -> tuple[str, ...]:
    """The labels of a dataset's axes, or the names of their scales, as NetCDF-4 writes them."""
    if not {"DIMENSION_LIST", "DIMENSION_LABELS"} & {*dataset.attrs}:
        return ()
    scales = [(axis[0].name or "") if len(axis) else "" for axis in dataset.dims]
    return tuple(a.label or s.split("/")[-1] for a, s in zip(dataset.dims, scales, strict=True))


def dataset_problem(dataset: Any, max_bytes: int) -> str | None:
    """Why a dataset must not be read, or None."""
    if dataset.is_virtual or dataset.external:
        return "stored in other files, which are not followed"
    if dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        return "empty"
    try:
        itemsize = dataset.dtype.itemsize
    except (TypeError, ValueError):
        return "of a type that NumPy lacks"
    matlab_class = dataset.attrs.get("MATLAB_class", "double")
    if isinstance(matlab_class, bytes):
        matlab_class = matlab_class.decode("latin-1")
    if not matlab_class.startswith((*_MATLAB_NUMBERS, "cell")):
        return f"of the MATLAB class {matlab_class[:40]!r}"
    # A chunk is unpacked whole, and may be far larger than its dataset.
    if math.prod(dataset.chunks or ()) > max(dataset.size, max_bytes // itemsize):
        return "stored in chunks beyond max_gb"
    return None


def dataset_load(dataset: Any) -> np.ndarray:
    """A dataset's values. HDF5 would fill parts that were never written with zeros, unasked."""
    if dataset.chunks:
        needed = math.prod(-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True))
        written = dataset.id.get_num_chunks()
        allow(16 * (needed * math.prod(dataset.chunks) + 64 * written))
    else:
        needed, written = 1, dataset.id.get_storage_size()
    if written < needed:
        raise ValueError("all or part of the array was never written")
    array = np.asarray(dataset[()])
    return unpacked(array, dataset.attrs) if _NETCDF_MARKS & {*dataset.attrs} else array
