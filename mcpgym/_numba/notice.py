"""The messages that explain a wait for compilation."""

import contextlib
import os
import sys
import time

from mcpgym._numba.cache import cache_root

_NOTICE_AFTER_S = 2.0
_REPEAT_AFTER_S = 600.0

_wait_began: float | None = None
_wait_explained = _not_stored_reported = False


def compiling() -> None:
    """Call now and then while compiling or waiting. Says why, once the wait is long."""
    global _wait_began, _wait_explained
    _wait_began = _wait_began or time.monotonic()
    if _wait_explained or time.monotonic() - _wait_began < _NOTICE_AFTER_S:
        return
    _wait_explained = True
    if _first_of_command():
        _say("compiling kernels on first use ('mcpgym compile' does all ahead of time)")


def skip_notices() -> None:
    """For a process that was asked to compile, and reports by itself."""
    global _wait_explained, _not_stored_reported
    _wait_explained = _not_stored_reported = True


def not_stored() -> None:
    """Say, once, that later processes will have to compile again."""
    global _not_stored_reported
    if _not_stored_reported:
        return
    _not_stored_reported = True
    _say(
        f"cannot store compiled kernels in {cache_root() or 'any folder'}, so each process "
        "compiles them again; set NUMBA_CACHE_DIR to a writable folder with room"
    )


def _say(message: str) -> None:
    with contextlib.suppress(OSError):  # standard error may be on the same full disk
        print(f"mcpgym: {message}", file=sys.stderr, flush=True)


def _first_of_command() -> bool:
    """False if another process of this shell command, such as a worker, told the user lately."""
    if (root := cache_root()) is None:
        return True
    marker = root / f"announced-{os.getpgrp() if hasattr(os, 'getpgrp') else 0}"
    with contextlib.suppress(OSError):
        if time.time() - marker.stat().st_mtime > _REPEAT_AFTER_S:
            marker.unlink()
    try:
        marker.touch(exist_ok=False)
    except OSError as error:
        return not isinstance(error, FileExistsError)
    return True
