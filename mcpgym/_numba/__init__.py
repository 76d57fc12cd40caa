"""The only code that imports numba or llvmlite. Check it before raising numba's upper bound."""

from mcpgym._numba.arrays import copy_into
from mcpgym._numba.jit import in_place, inlined, kernel, next_job
from mcpgym._numba.rows import row_product, subtract_row

__all__ = ["copy_into", "in_place", "inlined", "kernel", "next_job", "row_product", "subtract_row"]
