"""The decorators behind every compiled kernel."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import intrinsic, is_jitted

from mcpgym._numba.cache import KernelCache, cache_root

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, *, forceinline: bool = False, **options: bool) -> F:
    """Compile `function` on first use, without the GIL, and keep the result on disk.

    There is no fast-math. A kernel is optimised again inside each caller, and whichever copy loads
    first serves them all, so the last bits would depend on what a process had called before.
    """
    options |= {"nogil": True, "no_cfunc_wrapper": True, "forceinline": forceinline}
    dispatcher = numba.njit(error_model="numpy", **options)(function)
    if not is_jitted(dispatcher):  # under NUMBA_DISABLE_JIT
        return function
    if (root := cache_root()) is not None:
        dispatcher._cache = KernelCache(function, root)
    # numba would compile a callee again for each constant passed to it, such as a counter's 0.
    typed_call = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: typed_call(
        tuple(numba.types.unliteral(arg) for arg in args), kws
    )
    return cast(F, dispatcher)


def in_place(function: F) -> F:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return kernel(function, _nrt=False)


def inlined(function: F) -> F:
    """`in_place`, merged into its callers: a call would copy every field of its named tuples."""
    return kernel(function, _nrt=False, forceinline=True)


@intrinsic
def next_job(typing_context: Any, counter: Any) -> Any:
    """Inside a kernel: return counter[0] and add 1 to it atomically, so threads can share work."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, args[0])
        one = context.get_constant(numba.int64, 1)
        return builder.atomic_rmw("add", array.data, one, "monotonic")

    return numba.int64(counter), generate
