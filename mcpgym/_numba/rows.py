"""The two inner loops of dense complex algebra, on rows of C-ordered matrices, in SIMD.

Without fast-math the compiler may not reorder a sum, and so cannot vectorise it. Here the order is
written out, so the result is the same in every caller. The Python bodies say what the compiled
versions do. Neither checks bounds, and no index or length may be negative.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

# Complex numbers at a time: first in wide steps, then one by one.
_WIDTHS = (4, 1)
_INDEX = ir.IntType(64)


def row_product(A: np.ndarray, i: Any, B: np.ndarray, j: Any, start: Any, stop: Any) -> complex:
    """Σ A[i, p] · conj(B[j, p]), over p from `start` up to `stop`."""
    return np.vdot(B[j, start:stop], A[i, start:stop])


def subtract_row(A: np.ndarray, i: Any, factor: complex, B: np.ndarray, j: Any, stop: Any) -> None:
    """A[i, :stop] −= factor · B[j, :stop]."""
    A[i, :stop] -= factor * B[j, :stop]


def _are_matrices(*arrays: Any) -> bool:
    wanted = (2, types.complex128, "C")
    return all(isinstance(a, types.Array) and (a.ndim, a.dtype, a.layout) == wanted for a in arrays)


@type_callable(row_product)
def _type_row_product(context: Any) -> Any:
    return lambda A, i, B, j, start, stop: types.complex128 if _are_matrices(A, B) else None


@type_callable(subtract_row)
def _type_subtract_row(context: Any) -> Any:
    return lambda A, i, factor, B, j, stop: types.none if _are_matrices(A, B) else None


class _Emitter:
    """Writes the LLVM code of one call. A vector holds real and imaginary parts in turn."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.context, self.builder, self.types, self.args = context, builder, signature.args, args

    def argument(self, place: int, kind: Any = types.int64) -> Any:
        return self.context.cast(self.builder, self.args[place], self.types[place], kind)

    def row(self, place: int) -> Any:
        """The address of the row that the arguments at `place` and after it name."""
        array = self.context.make_array(self.types[place])(
            self.context, self.builder, self.args[place]
        )
        columns = self.builder.extract_value(array.shape, 1)
        return self.builder.gep(array.data, [self.builder.mul(self.argument(place + 1), columns)])

    def stretches(self, start: Any, stop: Any) -> list[tuple[int, Any]]:
        """For each width, the loop over the entries that are taken at that width."""
        rest = self.builder.and_(self.builder.sub(stop, start), _INDEX(_WIDTHS[0] - 1))
        middle = self.builder.sub(stop, rest)
        return [
            (width, cgutils.for_range_slice(self.builder, first, last, _INDEX(width)))
            for width, first, last in zip(_WIDTHS, (start, middle), (middle, stop), strict=True)
        ]

    def address(self, row: Any, index: Any, width: int) -> Any:
        return self.builder.bitcast(self.builder.gep(row, [index]), _vector(width).as_pointer())

    def load(self, row: Any, index: Any, width: int) -> Any:
        return self.builder.load(self.address(row, index, width), align=8)

    def pick(self, vector: Any, places: Any) -> Any:
        mask = ir.VectorType(ir.IntType(32), len(places))(list(places))
        return self.builder.shuffle_vector(vector, vector, mask)

    def swapped(self, vector: Any) -> Any:
        return self.pick(vector, [place ^ 1 for place in range(vector.type.count)])

    def pair(self, first: Any, second: Any) -> Any:
        return self.builder.insert_element(
            self.builder.insert_element(_vector(1)(None), first, _INDEX(0)), second, _INDEX(1)
        )

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        """a · b + c, in one instruction where the processor has it."""
        kind = ir.FunctionType(a.type, [a.type] * 3)
        name = f"llvm.fmuladd.v{a.type.count}f64"
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, [a, b, c])

    def folded(self, vector: Any) -> Any:
        """The sum of a vector's complex numbers."""
        while (half := vector.type.count // 2) > 1:
            halves = (self.pick(vector, range(first, first + half)) for first in (0, half))
            vector = self.builder.fadd(*halves)
        return vector


def _vector(width: int) -> Any:
    return ir.VectorType(ir.DoubleType(), 2 * width)


@lower_builtin(row_product, types.VarArg(types.Any))
def _emit_row_product(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    emit = _Emitter(context, builder, signature, args)
    A, B = emit.row(0), emit.row(2)
    # The sums of (re · re, im · im) and of (re · im, im · re).
    sums = [_vector(_WIDTHS[0])(None)] * 2
    for width, loop in emit.stretches(emit.argument(4), emit.argument(5)):
        straight, crossed = (cgutils.alloca_once_value(builder, value) for value in sums)
        with loop as (index, _):
            a, b = emit.load(A, index, width), emit.load(B, index, width)
            for total, other in ((straight, b), (crossed, emit.swapped(b))):
                builder.store(emit.multiply_add(a, other, builder.load(total)), total)
        sums = [emit.folded(builder.load(total)) for total in (straight, crossed)]
    straight, crossed = ([builder.extract_element(s, _INDEX(k)) for k in (0, 1)] for s in sums)
    result = context.make_complex(builder, types.complex128)
    result.real, result.imag = builder.fadd(*straight), builder.fsub(crossed[1], crossed[0])
    return result._getvalue()


@lower_builtin(subtract_row, types.VarArg(types.Any))
def _emit_subtract_row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    emit = _Emitter(context, builder, signature, args)
    A, B = emit.row(0), emit.row(3)
    factor = context.make_complex(builder, types.complex128, emit.argument(2, types.complex128))
    minus_real, minus_imag = builder.fneg(factor.real), builder.fneg(factor.imag)
    pairs = (emit.pair(minus_real, minus_real), emit.pair(factor.imag, minus_imag))
    for width, loop in emit.stretches(_INDEX(0), emit.argument(5)):
        straight, crossed = (emit.pick(pair, [0, 1] * width) for pair in pairs)
        with loop as (index, _):
            a, b = emit.load(A, index, width), emit.load(B, index, width)
            a = emit.multiply_add(crossed, emit.swapped(b), emit.multiply_add(straight, b, a))
            builder.store(a, emit.address(A, index, width), align=8)
    return context.get_dummy_value()
