"""Compiled kernels on disk, one file for each kernel and set of argument types.

numba's own cache looks only at a kernel's own source file, although the stored machine code
includes the kernels that it calls. Here a file's name is a hash of all the source that went into
it, so a stale file is never found and processes share no index.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.extending import is_jitted

from mcpgym._files import atomic_writer, user_path

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _cache_candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield user_path(chosen) / "mcpgym"
    yield Path(__file__).parents[1] / "__pycache__" / "kernels"
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    home_cache = Path(user or os.path.expanduser("~/.cache"))
    if home_cache.is_absolute():
        yield home_cache / "mcpgym"
    if hasattr(os, "getuid"):
        # Cached code gets executed, so a folder in a shared place must be ours alone.
        with contextlib.suppress(OSError):
            folder = Path(tempfile.gettempdir()) / f"mcpgym-{os.getuid()}"
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
                yield folder


@functools.cache
def cache_root() -> Path | None:
    """The first writable place for compiled kernels; None if there is none."""
    for folder in _cache_candidates():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _used_modules(module: str) -> set[str]:
    """The modules of the kernels and named tuples that `module` imports."""
    values = list(vars(sys.modules[module]).values())
    kernels = [value.py_func for value in values if is_jitted(value)]
    tuples = [value for value in values if inspect.isclass(value) and issubclass(value, tuple)]
    return {value.__module__ for value in (*kernels, *tuples)} - {module}


@functools.cache
def source_digest(module: str) -> str:
    """A hash of the module's source, and of all source that is compiled into its kernels."""
    digest = hashlib.sha256(Path(__file__).with_name("jit.py").read_bytes())
    digest.update(Path(inspect.getfile(sys.modules[module])).read_bytes())
    for used in sorted(_used_modules(module)):
        digest.update(source_digest(used).encode())
    return digest.hexdigest()


class KernelCache(NullCache):
    """The cache of one kernel. A damaged file is compiled again; a failed write is no error."""

    def __init__(self, function: Callable[..., Any], root: Path) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._source, self._root = source_digest(function.__module__), root

    def _path(self, signature: Any, codegen: Any) -> Path:
        versions = (numba.__version__, sys.implementation.cache_tag, numba.config.BOUNDSCHECK)
        key = repr((self._source, signature, codegen.magic_tuple(), versions))
        return self._root / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            stored = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(content).digest():
            return None
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        content = dumps(compiled._reduce())
        path = self._path(signature, compiled.codegen)
        with contextlib.suppress(OSError), atomic_writer(path) as file:
            file.write(hashlib.sha256(content).digest() + content)
