"""Four complex or eight real numbers in one SIMD value, for use inside kernels.

A site's rows are about twenty users long, too short for the compiler's loop vectoriser. `load`
gives a value that can be added, subtracted and multiplied by a scalar; LLVM maps it to whatever
vector registers the processor has. Two real values can also be multiplied and divided.
The Python bodies say what the compiled versions do.
A module that uses them must import `multiply_add`, so that the kernel cache watches this file.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from mcpgym._numba.jit import kernel

LANES = 4
REAL_LANES = 2 * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), 2 * LANES)


def padded_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Complex zeros whose rows are rounded up to whole loads, none of which spans cache lines."""
    shape = (*shape[:-1], -(-shape[-1] // LANES) * LANES)
    parts = 2 * math.prod(shape)
    memory = np.zeros(parts + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + parts].view(np.complex128).reshape(shape)


def load(array: np.ndarray, start: int) -> np.ndarray:
    """`LANES` or `REAL_LANES` entries of a C-ordered array, from flat index `start`, unchecked."""
    count = LANES if array.dtype.kind == "c" else REAL_LANES
    return array.reshape(-1)[start : start + count].copy()


def store(array: np.ndarray, start: int, value: np.ndarray) -> None:
    """The reverse of `load`."""
    array.reshape(-1)[start : start + len(value)] = value


def at_least(value: np.ndarray, least: np.ndarray | float) -> np.ndarray:
    """A real value, with each entry raised to `least`."""
    return np.maximum(value, least)


def squared_parts(value: np.ndarray) -> np.ndarray:
    """Real and imaginary parts squared, each in its place."""
    return value.real**2 + 1j * value.imag**2


@kernel
def multiply_add(out: np.ndarray, base: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """out[b] = base[b] + left[b] @ right[b] for each site b; rows are a multiple of LANES long."""
    n_sites, n_rows, inner = left.shape
    width = out.shape[2]
    for site in range(n_sites):
        for row in range(n_rows):
            start = (site * n_rows + row) * width
            source = site * inner * width
            factor = left[site, row, 0]
            for j in range(0, width, LANES):
                store(out, start + j, load(base, start + j) + load(right, source + j) * factor)
            for k in range(1, inner):
                source += width
                factor = left[site, row, k]
                for j in range(0, width, LANES):
                    store(out, start + j, load(out, start + j) + load(right, source + j) * factor)


class _LanesType(types.Type):
    pass


_LANES, _REALS = _LanesType("mcpgym.Lanes"), _LanesType("mcpgym.RealLanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(array.data, [args[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, value: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), 2 * LANES)(order))


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * 2 * LANES)


def _lanes_of(array: Any) -> Any:
    """The type of what is loaded from an array of this type, or None."""
    if not isinstance(array, types.Array) or array.layout != "C":
        return None
    return {types.complex128: _LANES, types.float64: _REALS}.get(array.dtype)


@intrinsic
def _load(typing: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (kind(array, types.intp), emit) if (kind := _lanes_of(array)) else None


@intrinsic
def _store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return (types.void(array, types.intp, value), emit) if value == _lanes_of(array) else None


def _part_by_part(operation: Any) -> Any:
    """`operation(builder, a, b)` on two values, or on a value and a real number."""

    @intrinsic
    def apply(typing: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            other = args[1] if second == first else _repeated(builder, args[1])
            return operation(builder, args[0], other)

        return first(first, first if second == first else types.float64), emit

    return apply


_add, _subtract = _part_by_part(ir.IRBuilder.fadd), _part_by_part(ir.IRBuilder.fsub)
_multiply, _divide = _part_by_part(ir.IRBuilder.fmul), _part_by_part(ir.IRBuilder.fdiv)
_larger = _part_by_part(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def _scale(typing: Any, value: Any, factor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if factor == types.float64:
            return builder.fmul(args[0], _repeated(builder, args[1]))
        real, imag = (_repeated(builder, builder.extract_value(args[1], i)) for i in (0, 1))
        swapped = _shuffled(builder, args[0], [i ^ 1 for i in range(2 * LANES)])
        signed = builder.fmul(imag, _VECTOR([-1.0, 1.0] * LANES))
        crossed = builder.fmul(swapped, signed)
        return builder.fadd(builder.fmul(args[0], real), crossed)

    return (_LANES(_LANES, factor), emit) if factor in (types.float64, types.complex128) else None


# numba wants an overload's signature to equal its implementation's, annotations included.
overload(load)(lambda array, start: lambda array, start: _load(array, start))
overload(store)(lambda array, start, value: lambda array, start, value: _store(array, start, value))
overload(squared_parts)(lambda value: lambda value: _multiply(value, value))
overload(at_least)(lambda value, least: lambda value, least: _larger(value, least))


def _offer(operation: Any, implementation: Any, *kinds: Any) -> None:
    overload(operation)(lambda a, b: (lambda a, b: implementation(a, b)) if a in kinds else None)


_offer(operator.add, _add, _LANES, _REALS)
_offer(operator.sub, _subtract, _LANES, _REALS)
_offer(operator.mul, _scale, _LANES)
_offer(operator.mul, _multiply, _REALS)
_offer(operator.truediv, _divide, _REALS)
