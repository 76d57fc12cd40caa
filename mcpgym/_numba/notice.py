"""The message that explains the wait for a first compilation."""

import sys
import threading
from typing import Any

from numba.core import event

from mcpgym._numba.cache import cache_root

_NOTICE_AFTER_S = 2.0


class _CompileNotice(event.Listener):
    """Tells the user, once, why a first call is taking long."""

    def __init__(self) -> None:
        self._timer: threading.Timer | None = None
        self._outermost: object = None
        self._told = False

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        ours = dispatcher.py_func.__module__.startswith("mcpgym.")
        if ours and not self._told and self._timer is None:
            self._outermost = dispatcher
            self._timer = threading.Timer(_NOTICE_AFTER_S, self._tell)
            self._timer.daemon = True
            self._timer.start()

    def on_end(self, ended: Any) -> None:
        if self._timer is not None and ended.data["dispatcher"] is self._outermost:
            self._timer.cancel()
            self._timer = None

    def _tell(self) -> None:
        self._told = True
        when = (
            "once per installation for each algorithm"
            if cache_root()
            else "in every process, until NUMBA_CACHE_DIR names a writable folder"
        )
        print(f"mcpgym: compiling kernels (up to a minute, {when})", file=sys.stderr, flush=True)


event.register("numba:compile", _CompileNotice())
