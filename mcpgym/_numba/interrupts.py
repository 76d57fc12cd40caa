"""Ctrl-C during compilation.

Raised at an arbitrary place inside numba, a KeyboardInterrupt is lost in a callback or a
destructor, or leaves the compiler's locks and tables broken. So it waits for the next safe place.
"""

import contextlib
import functools
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

_waiting: list[Callable[[], object]] = []  # the calls of the program's own handler that are due
_deferring = False


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Hold back Ctrl-C until `deliver` is called or the block ends. Blocks may nest."""
    global _deferring
    handler = signal.getsignal(signal.SIGINT)
    if _deferring or not callable(handler) or not _on_main_thread():
        yield
        return

    def hold(number: int, frame: FrameType | None) -> None:
        _waiting[:] = [functools.partial(handler, number, frame)]

    signal.signal(signal.SIGINT, hold)
    _deferring = True
    try:
        yield
    finally:
        _deferring = False
        if signal.getsignal(signal.SIGINT) is hold:  # the handler may have put another in place
            signal.signal(signal.SIGINT, handler)
        deliver()


def deliver() -> None:
    """Act on a Ctrl-C that was held back: as a rule, raise KeyboardInterrupt."""
    if _waiting and _on_main_thread():
        _waiting.pop()()
