"""A kernel as numba sees it: finds its code in memory or on disk, or else compiles it."""

import contextlib
import gc
import pickle
from collections.abc import Callable, Iterator
from typing import Any

from numba.core import sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.serialize import dumps
from numba.core.types.misc import unliteral
from numba.core.typing.templates import make_concrete_template

from mcpgym._numba import cache, interrupts, notice, pieces
from mcpgym._numba.fingerprint import kernel_key
from mcpgym._numba.pieces import Piece

_loaded: dict[str, Piece] = {}
# The keys that this process had to compile, each with whether the result was stored.
compiled_here: dict[str, bool] = {}


class Kernel(CPUDispatcher):
    """Python's calls reach `compile`; those of other kernels, the two methods after it."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._offered: dict[tuple[Any, ...], Piece] = {}

    def compile(self, signature: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        with _compiler():
            if arguments not in self.overloads:
                key = f"{kernel_key(self, arguments)}.entry"
                entry = _piece(key, lambda: pieces.compile_entry(key, self._body(arguments)))
                self.add_overload(pieces.python_function(entry))
            return self.overloads[arguments].entry_point

    def get_call_template(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        python_signature, folded = self.fold_argument_types(args, kws)
        # numba would compile a callee again for each constant passed to it, such as a counter's 0.
        arguments = tuple(unliteral(each) for each in folded)
        with _compiler():
            body = self._body(arguments)
            if self._offered.get(arguments) is not body:
                pieces.offer_to_callers(body)
                self._offered[arguments] = body
        template = make_concrete_template(self.__name__, self.__name__, [body.signature])
        return template, python_signature, folded, {}

    def get_overload(self, arguments: tuple[Any, ...]) -> str:
        return self._offered[tuple(arguments)].key

    def _body(self, arguments: tuple[Any, ...]) -> Piece:
        key = kernel_key(self, arguments)
        return _piece(key, lambda: pieces.compile_body(key, self, arguments))


@contextlib.contextmanager
def _compiler() -> Iterator[None]:
    with interrupts.deferred(), global_compiler_lock:
        yield


def _piece(key: str, compile_piece: Callable[[], Piece]) -> Piece:
    if (piece := _find(key)) is not None:
        return piece
    _at_safe_place()
    with cache.lock(key, while_waiting=_at_safe_place), _collecting_once():
        piece = _find(key) or _keep(compile_piece())
    _at_safe_place()
    return piece


@contextlib.contextmanager
def _collecting_once() -> Iterator[None]:
    """numba makes millions of objects, and the garbage collector's rounds would add a tenth."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
            gc.collect(0)  # now, while Ctrl-C cannot be lost in one of llvmlite's destructors


def _at_safe_place() -> None:
    interrupts.deliver()
    notice.compiling()


def _find(key: str) -> Piece | None:
    """The piece from memory, or from disk if all that it calls is found too."""
    if key not in _loaded:
        cpu_target.target_context.refresh()
        if (content := cache.read(key)) is not None:
            piece = pickle.loads(content)
            if all(map(_find, piece.calls)):
                _load(piece)
    return _loaded.get(key)


def _keep(piece: Piece) -> Piece:
    _load(piece)
    compiled_here[piece.key] = piece.storable and cache.write(piece.key, dumps(piece))
    if piece.storable and not compiled_here[piece.key]:
        notice.not_stored()
    return piece


def _load(piece: Piece) -> None:
    pieces.load(piece)
    _loaded[piece.key] = piece
