"""Four complex numbers in one SIMD value, for use inside kernels.

A site's rows are about twenty users long, too short for the compiler's loop vectoriser. `load`
gives a value that can be added, subtracted and multiplied by a scalar; LLVM maps it to whatever
vector registers the processor has. The Python bodies say what the compiled versions do.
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
_VECTOR = ir.VectorType(ir.DoubleType(), 2 * LANES)


def padded_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Complex zeros whose rows are rounded up to whole loads, none of which spans cache lines."""
    shape = (*shape[:-1], -(-shape[-1] // LANES) * LANES)
    parts = 2 * math.prod(shape)
    memory = np.zeros(parts + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + parts].view(np.complex128).reshape(shape)


def load(array: np.ndarray, start: int) -> np.ndarray:
    """`LANES` entries of a C-ordered complex array, from flat index `start`. Not bounds-checked."""
    return array.reshape(-1)[start : start + LANES].copy()


def store(array: np.ndarray, start: int, value: np.ndarray) -> None:
    """The reverse of `load`."""
    array.reshape(-1)[start : start + LANES] = value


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
    def __init__(self) -> None:
        super().__init__(name="mcpgym.Lanes")


_LANES = _LanesType()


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


def _is_complex_array(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.complex128, "C")


@intrinsic
def _load(typing: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return (_LANES(array, types.intp), emit) if _is_complex_array(array) else None


@intrinsic
def _store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return (types.void(array, types.intp, _LANES), emit) if _is_complex_array(array) else None


def _part_by_part(instruction: str) -> Any:
    @intrinsic
    def apply(typing: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args)

        return _LANES(_LANES, _LANES), emit

    return apply


_add, _subtract, _multiply = (_part_by_part(name) for name in ("fadd", "fsub", "fmul"))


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
overload(operator.add)(lambda a, b: (lambda a, b: _add(a, b)) if a == _LANES else None)
overload(operator.sub)(lambda a, b: (lambda a, b: _subtract(a, b)) if a == _LANES else None)
overload(operator.mul)(lambda a, b: (lambda a, b: _scale(a, b)) if a == _LANES else None)
