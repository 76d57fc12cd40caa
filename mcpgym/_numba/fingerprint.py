"""The key of a compiled kernel: a hash of everything that goes into its machine code.

numba freezes the globals that a kernel reads, so the key follows them into any module: other
kernels, constants, arrays, record dtypes and the fields of named tuples.
"""

import enum
import functools
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.registry import cpu_target
from numba.extending import is_jitted

KEY_LENGTH = 24
_KNOWN_BY_VERSION = {"numpy", "numba", *sys.stdlib_module_names}
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def kernel_key(kernel: Any, arguments: tuple[Any, ...]) -> str:
    """The kernel's name and a hash, for these numba types of its arguments."""
    parts = [_toolchain(), *map(_type_text, arguments), *_describe(kernel, (), set())]
    name = re.sub(r"\W", "_", kernel.py_func.__name__, flags=re.ASCII)
    return f"{name}-{_hash(repr(parts).encode())}"


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:KEY_LENGTH]


@functools.cache
def _toolchain() -> str:
    versions = [library.__version__ for library in (numba, llvmlite, np)]
    settings = [getattr(numba.config, name) for name in _SETTINGS]
    processor = cpu_target.target_context.codegen().magic_tuple()
    compiler = _file_hash(Path(__file__).with_name("pieces.py"))
    return repr((sys.implementation.cache_tag, versions, settings, processor, compiler))


@functools.cache
def _file_hash(path: Path) -> str:
    return _hash(path.read_bytes()) if path.is_file() else ""


def _type_text(numba_type: Any) -> str:
    """numba's own name for a named tuple's type leaves out the names of its fields."""
    if not isinstance(numba_type, numba.types.BaseTuple):
        return str(numba_type)
    kind = getattr(numba_type, "instance_class", tuple)
    return f"{_class_text(kind)}{[_type_text(member) for member in numba_type]}"


def _class_text(kind: type) -> str:
    members = list(kind) if issubclass(kind, enum.Enum) else getattr(kind, "_fields", ())
    return f"{kind.__module__}.{kind.__qualname__}{members}{getattr(kind, '_field_defaults', '')}"


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """Text that changes whenever `value` does. `names` are the attributes that code may read."""
    if is_jitted(value):
        yield repr(sorted(value.targetoptions.items()))
        yield from _describe_function(value.py_func, seen)
    elif isinstance(function := getattr(value, "_defn", value), FunctionType):
        # An intrinsic or an overloaded function: what numba makes of it is written in its file.
        yield function.__qualname__ + _file_hash(Path(function.__code__.co_filename))
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _KNOWN_BY_VERSION and (value, names) not in seen:
            seen.add((value, names))
            yield from _describe_names(vars(value), names, seen)
    elif inspect.isclass(value):
        yield _class_text(value)
    elif isinstance(value, tuple):
        yield f"{_class_text(type(value))}{len(value)}"
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype!r}{value.shape}{_hash(value.tobytes())}"
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))


def _describe_function(function: Any, seen: set[Any]) -> Iterator[str]:
    yield f"{function.__module__}.{function.__qualname__}"
    if function in seen:
        return
    seen.add(function)
    code_hash, names = _read_code(function.__code__)
    yield code_hash
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from _describe((enclosed, function.__defaults__, function.__kwdefaults__), names, seen)
    yield from _describe_names(function.__globals__, names, seen)


def _describe_names(space: dict[str, Any], names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    for name in names:
        if name in space:
            yield name
            yield from _describe(space[name], names, seen)


@functools.cache
def _read_code(code: CodeType) -> tuple[str, tuple[str, ...]]:
    """A hash of the code, and the global and attribute names in it and in its inner functions."""
    names, constants = list(code.co_names), []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            constant, inner_names = _read_code(constant)
            names += inner_names
        constants.append(sorted(constant) if isinstance(constant, frozenset) else constant)
    parts = (code.co_code, code.co_exceptiontable, code.co_varnames, names, constants)
    return _hash(repr(parts).encode()), tuple(names)
