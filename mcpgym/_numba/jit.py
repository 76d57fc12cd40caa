"""The decorators behind every compiled kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic

from mcpgym._numba import interpreted
from mcpgym._numba.dispatcher import Kernel

F = TypeVar("F", bound=Callable[..., Any])

JIT_DISABLED = bool(numba.config.DISABLE_JIT)


def kernel(function: F, **options: bool) -> F:
    """Compile `function` on first use, without the GIL, and keep the result on disk.

    A kernel may not call itself. There is no fast-math, so the last bits of a result do not depend
    on where the compiler merges a kernel into its callers.
    """
    if JIT_DISABLED:
        return cast(F, interpreted.interpreted(function))
    # What is not set here, numba would take from whichever kernel calls this one first.
    defaults = {"error_model": "numpy", "_nrt": True, "forceinline": False, "fastmath": False}
    return cast(F, Kernel(function, targetoptions={"nopython": True} | defaults | options))


def in_place(function: F) -> F:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


def inlined(function: F) -> F:
    """`in_place`, merged into its callers: a call would copy every field of its named tuples."""
    return kernel(function, _nrt=False, forceinline=True)


@intrinsic
def _next_job(typing_context: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        one = context.get_constant(numba.int64, 1)
        return builder.atomic_rmw("add", array.data, one, "monotonic")

    return numba.int64(counter), generate


# Inside a kernel: return counter[0] and add 1 to it atomically, so that threads can share work.
next_job = interpreted.next_job if JIT_DISABLED else _next_job
