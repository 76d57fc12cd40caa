"""The child process that parses one MAT, HDF5, NetCDF or spreadsheet file for `isolated.py`.

Run as a script with the arguments KIND PATH MAX_BYTES; it imports nothing from mcpgym. It writes
"ready", then a JSON line that lists the variables, or holds a workbook's sheets. For each JSON name
on its input it writes a JSON line with shape and type, then the bytes. A JSON line is
["done", content], ["damaged", reason] or ["refused", message].

Fields of structs and groups are named "parent/field", and cells "parent/1", "parent/2", ...
"""

import contextlib
import csv
import dataclasses
import faulthandler
import functools
import importlib
import io
import itertools
import json
import math
import os
import struct
import sys
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import IO, Any, NamedTuple

import numpy as np

PATIENCE_S = 5.0
SLOWEST_BYTES_PER_S = 2e6
MOST_VARIABLES = 20_000
DEEPEST_NESTING = 16

_MAT_HEADER_BYTES = 128
_MAT_MATRIX, _MAT_COMPRESSED = 14, 15
_MAT_CELL, _MAT_STRUCT, _MAT_OPAQUE = 1, 2, 17
_MAT_NUMBERS = range(6, 16)
_MAT_LOGICAL_FLAG = 0x200
_MAT_CLASSES = {4: "text", 5: "a sparse matrix"}
_MATLAB_NUMBERS = ("double", "single", "int", "uint")
_NETCDF_UNWRITTEN = 9.969209968386869e36
_LIBRARIES = {
    "mat": "scipy.io",
    "netcdf": "scipy.io",
    "hdf5": "h5py",
    "workbook": "python_calamine",
}


class Refused(Exception):
    """A sound file is beyond a limit."""


class Name(NamedTuple):
    """A variable's name, and the same with cells' subscripts in place of their numbers."""

    plain: str
    subscripted: str

    def member(self, key: str) -> "Name":
        """The name of a field or dataset inside this one."""
        return Name(*(f"{name}/{key}" if name else key for name in self))

    def cell(self, index: int, shape: tuple[int, ...]) -> "Name":
        """The name of a cell, from its index in MATLAB's column-major order."""
        subscripts = ",".join(str(i + 1) for i in np.unravel_index(index, shape, order="F"))
        last = f"{{{subscripts}}}" if sum(n > 1 for n in shape) > 1 else index + 1
        return Name(f"{self.plain}/{index + 1}", f"{self.subscripted}/{last}")


ROOT = Name("", "")


@dataclasses.dataclass
class Entry:
    """A variable: `load` gives it, with its axes reversed if it is MATLAB's."""

    name: Name
    shape: tuple[int, ...] = ()
    dtype: Any = "f8"
    problem: str | None = None
    matlab: bool = False
    dimensions: tuple[str, ...] = ()
    load: Callable[[], np.ndarray] | None = None

    def listed(self) -> dict[str, Any]:
        """All but the data, for JSON."""
        return vars(self) | {
            "name": self.name.plain,
            "subscripted": self.name.subscripted,
            "load": None,
        }


@functools.cache
def users_memory_limit() -> float:
    """The bytes of address space that the user's own limit gave this process at its start."""
    if sys.platform != "linux":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


def allow(n_bytes: int) -> None:
    """Grant the next step time and memory in proportion to the bytes that it should handle."""
    # faulthandler's timer is a C thread, so it ends the process even inside a C loop.
    faulthandler.dump_traceback_later(PATIENCE_S + n_bytes / SLOWEST_BYTES_PER_S, exit=True)
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(OSError, ValueError, OverflowError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            with open("/proc/self/statm") as status:
                used = int(status.read().split()[0]) * resource.getpagesize()
            hard = resource.getrlimit(resource.RLIMIT_AS)[1]
            soft = min(used + 2**29 + 6 * n_bytes, users_memory_limit())
            resource.setrlimit(resource.RLIMIT_AS, (int(soft), hard))


def describe(dtype: np.dtype) -> Any:
    """`dtype` in JSON, without padding between fields."""
    return [(name, dtype[name].str) for name in dtype.names] if dtype.names else dtype.str


def mat_entries(path: str, max_bytes: int) -> Iterator[Entry]:
    """The variables of a MAT v5 file.

    SciPy reads the data. Its `whosmat` cannot list them: it gives no size for structs and cells,
    and fails on files that also hold a MATLAB object, such as a string or a table.
    """
    with open(path, "rb") as file:
        header = file.read(_MAT_HEADER_BYTES)
        order = "<" if header[-2:] == b"IM" else ">"
        total, start = os.path.getsize(path), _MAT_HEADER_BYTES
        while start < total:
            file.seek(start)
            kind, length = struct.unpack(order + "II", file.read(8).ljust(8, b"\0"))
            end = start + 8 + length
            if end > total:
                raise EOFError(f"it ends {end - total} bytes early")
            opening = file.read(min(length, 4096))
            if kind == _MAT_COMPRESSED:
                opening = zlib.decompressobj().decompress(opening, 4096)
                (kind, length), opening = struct.unpack_from(order + "II", opening), opening[8:]
            if kind != _MAT_MATRIX:
                raise ValueError(f"no variable at byte {start}")
            key, flags, shape = mat_description(io.BytesIO(opening), order)
            load = functools.partial(mat_load, path, header, start, end, key)
            name, start, matlab_class = ROOT.member(key), end, flags & 0xFF
            if not key:  # MATLAB's own record of the objects in the file
                continue
            if flags & _MAT_LOGICAL_FLAG:
                yield Entry(name, problem="truth values")
            elif matlab_class in _MAT_NUMBERS:
                yield Entry(name, shape, matlab=True, load=load)
            elif matlab_class not in (_MAT_CELL, _MAT_STRUCT):
                yield Entry(name, problem=_MAT_CLASSES.get(matlab_class, "a MATLAB object"))
            elif length > max_bytes:
                yield Entry(name, problem=f"a struct or cell of {length / 1e9:.3g} GB: see max_gb")
            else:
                max_bytes -= length
                allow(4 * length)
                yield from mat_contents(name, load().T, 0)


def mat_description(stream: IO[bytes], order: str) -> tuple[str, int, tuple[int, ...]]:
    """Name, flags and shape: the first elements of a variable."""

    def element() -> bytes:
        (tag,) = struct.unpack(order + "I", stream.read(4))
        if tag >> 16:  # up to four bytes share their tag's word with their length
            return stream.read(4)[: tag >> 16]
        (length,) = struct.unpack(order + "I", stream.read(4))
        return stream.read(length + -length % 8)[:length]

    (flags,) = struct.unpack_from(order + "I", element())
    dimensions = b"" if flags & 0xFF == _MAT_OPAQUE else element()
    shape = struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions)
    return element().decode("latin-1"), flags, shape


def mat_load(path: str, header: bytes, start: int, end: int, name: str) -> np.ndarray:
    """One variable of a MAT v5 file, with its axes reversed."""
    from scipy.io import loadmat

    with open(path, "rb") as file:
        file.seek(start)
        alone = io.BytesIO(header + file.read(end - start))
    value = loadmat(alone)[name]
    if isinstance(value, str):  # how SciPy reports a variable that it could not read
        raise ValueError(value)
    return value.T


def mat_contents(name: Name, value: Any, depth: int) -> Iterator[Entry]:
    """The arrays inside a struct or cell."""
    if type(value) is not np.ndarray or depth > DEEPEST_NESTING:
        yield Entry(name, problem="a MATLAB object or sparse matrix")
    elif value.dtype.names:
        for field in value.dtype.names:
            inner = value[field].item() if value.size == 1 else value[field]
            yield from mat_contents(name.member(field), inner, depth + 1)
    elif value.dtype.hasobject:
        for index, inner in enumerate(value.ravel(order="F")):
            yield from mat_contents(name.cell(index, value.shape), inner, depth + 1)
    else:
        yield Entry(name, value.shape, describe(value.dtype), matlab=True, load=value.transpose)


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
                named = dimension_names(item)
                yield Entry(name, shape, describe(item.dtype), None, matlab, named, load)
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
    return unpacked(array, dataset.attrs) if "DIMENSION_LIST" in dataset.attrs else array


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


def workbook_sheets(path: str, max_bytes: int) -> Iterator[tuple[str, str]]:
    """The name of each sheet that has cells, and its CSV text. Line n is row n."""
    from python_calamine import CalamineError, CalamineWorkbook

    allow(min(10 * os.path.getsize(path), max_bytes))
    too_large = Refused(
        f"the workbook expands to more than the {max_bytes / 1e6:.3g} MB that a table may have; "
        "keep only the sheet and the rows that you need"
    )
    try:
        with open(path, "rb") as file:  # by its content: given a path, calamine trusts the suffix
            workbook = CalamineWorkbook.from_filelike(file)
    except CalamineError as error:
        raise too_large if "limit exceeded" in str(error) else error from None
    for name in workbook.sheet_names:
        sheet = workbook.get_sheet_by_name(name)
        if sheet.end is None:
            continue
        if (sheet.end[0] + 1) * (sheet.end[1] + 1) > max_bytes // 4:
            raise too_large
        text = io.StringIO()
        writer = csv.writer(text)
        for row in sheet.to_python(skip_empty_area=False):
            if (max_bytes := max_bytes - writer.writerow(map(cell_text, row))) < 0:
                raise too_large
        yield name, text.getvalue()


def cell_text(value: Any) -> str:
    """A cell on one line. No number is left with three decimals, which could be thousands."""
    if not isinstance(value, float):
        return " ".join(str(value).split())
    text = repr(value).removesuffix(".0")
    return text + "0" * (text[-4:-3] == ".")


def serve(kind: str, path: str, max_bytes: int, out: IO[bytes]) -> None:
    """List the variables, then send those that are asked for."""

    def reply(outcome: str, content: Any, data: Any = b"") -> None:
        faulthandler.cancel_dump_traceback_later()
        out.write(json.dumps([outcome, content]).encode() + b"\n")
        out.write(data)
        out.flush()

    try:
        allow(0)
        if kind == "workbook":
            reply("done", list(workbook_sheets(path, max_bytes)))
            return
        entries = {}
        lister = {"mat": mat_entries, "hdf5": hdf5_entries, "netcdf": netcdf_entries}[kind]
        found = lister(path, max_bytes)
        for entry in itertools.islice(found, MOST_VARIABLES):
            entries[entry.name.plain] = entry
            allow(0)
        if next(found, None):
            raise Refused(f"it has over {MOST_VARIABLES} variables; save the channel as one array")
        reply("done", [entry.listed() for entry in entries.values()])
        for line in sys.stdin.buffer:
            entry = entries[json.loads(line)]
            allow(16 * math.prod(entry.shape))
            assert entry.load
            array = entry.load()
            if array.shape != (entry.shape[::-1] if entry.matlab else entry.shape):
                raise ValueError(f"{entry.name.plain!r} lacks the shape that the file states")
            dtype = describe(array.dtype)
            packed = np.asarray(array, dtype, order="C")
            reply("done", [array.shape, dtype], packed.reshape(-1).view(np.uint8).data)
    except Refused as error:
        reply("refused", str(error))
    except Exception as error:
        short = isinstance(error, MemoryError) or "alloc" in str(error).lower()
        if short and (limit := users_memory_limit()) < math.inf:
            reply(
                "refused",
                f"loading needs more than the {limit / 1e9:.2g} GB of memory that this process is "
                "limited to; raise the limit (ulimit -v), or save a part of the array",
            )
        elif isinstance(error, MemoryError):
            reply("damaged", "it asks for more memory than its arrays can need")
        else:
            reply("damaged", str(error) or type(error).__name__)


def main() -> None:
    """Load the parser before any clock starts, then serve."""
    kind, path, max_bytes = sys.argv[1:]
    try:
        importlib.import_module(_LIBRARIES[kind])
    except ImportError as error:
        print(error)
        return
    print("ready", flush=True)
    serve(kind, path, int(max_bytes), sys.stdout.buffer)


if __name__ == "__main__":
    main()
