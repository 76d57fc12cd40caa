"""Compiled code on disk, one file for each key.

A key is a hash of all that went into the code, so a stale file is never found and processes share
no index. Nothing here raises: without a usable file or folder, the code is compiled again.
"""

import contextlib
import functools
import hashlib
import os
import re
import stat
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from mcpgym._files import atomic_writer, user_path
from mcpgym._numba.fingerprint import KEY_LENGTH

MAX_BYTES = 2**28
_BLOCK_BYTES = 4096  # what even an empty file is counted as
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_OUR_FILE = re.compile(rf"-[0-9a-f]{{{KEY_LENGTH}}}\b|^announced-\d+$")
_POLL_S = 0.05
_PATIENCE_S = 300.0  # the holder of a lock may have been suspended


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
def _folders() -> tuple[list[Path], Path | None]:
    """The folders to read, up to the first writable one; and that one."""
    readable = []
    for folder in _cache_candidates():
        readable.append(folder)
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return readable, folder
    return readable, None


def cache_root() -> Path | None:
    """The first writable place for compiled kernels; None if there is none."""
    return _folders()[1]


def read(key: str) -> bytes | None:
    """What was written under `key`, if it is there and whole."""
    for folder in _folders()[0]:
        try:
            stored = (folder / key).read_bytes()
        except OSError:
            continue
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum == _checksum(key, content):
            with contextlib.suppress(OSError):
                os.utime(folder / key)  # marks it as in use
            return content
    return None


def write(key: str, content: bytes) -> bool:
    """Store `content` if possible, and say whether it was."""
    if (root := cache_root()) is None:
        return False
    try:
        _prune(root)
        with atomic_writer(root / key) as file:
            file.write(_checksum(key, content) + content)
    except OSError:
        return False
    return True


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


@functools.cache
def _prune(root: Path) -> None:
    """Once a process, delete all but the `MAX_BYTES` of our files that were used last."""
    files = []
    for path in root.iterdir():
        with contextlib.suppress(OSError):
            if _OUR_FILE.search(path.name):
                status = path.stat()
                files.append((status.st_mtime, max(status.st_size, _BLOCK_BYTES), path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MAX_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()


@contextlib.contextmanager
def lock(key: str, while_waiting: Callable[[], None]) -> Iterator[None]:
    """Keep other processes from compiling `key` too. Where files cannot be locked, go on without.

    A kernel's lock is taken before those of the kernels it calls, so there is no deadlock.
    """
    import filelock

    with contextlib.ExitStack() as held:
        deadline = time.monotonic() + _PATIENCE_S
        while (root := cache_root()) is not None and time.monotonic() < deadline:
            try:
                held.enter_context(filelock.FileLock(root / f"{key}.lock", timeout=_POLL_S))
                break
            except filelock.Timeout:
                pass
            except (OSError, NotImplementedError):
                break
            while_waiting()
        yield
