"""A sparse matrix times a block of columns, which is nearly all the work of an iterative solve.

SciPy adds each term to memory. Here a row of the result stays in vector registers until it is complete, which is
three times as fast. The terms are the same, and are added in the same order.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy import sparse

from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.core.compiled import compiled
from graphpoison.core.csr import compact

BLOCK = 16  # columns solved together: a cache line of float32 a row


def scaled(matrix: Sparse, by_row: Floats, by_column: Floats) -> Sparse:
    """`diag(by_row) @ matrix @ diag(by_column)`, in one pass and with the entries left in order."""
    matrix = compact(matrix)
    data = np.repeat(by_row, np.diff(matrix.indptr)) * matrix.data * by_column[matrix.indices]
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


@intrinsic
def _sum_row(_: Any, indptr: Any, indices: Any, data: Any, values: Any, out: Any, row: Any, add: Any) -> Any:
    """`out[row] = matrix[row] @ values`, or `+=`. It is in LLVM's terms, as numba keeps no array in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        starts, columns, weights, source, target = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:5], arguments[:5], strict=True)
        )
        row_index, is_adding = arguments[5:]
        vector = ir.VectorType(context.get_value_type(data.dtype), BLOCK)
        align = data.dtype.bitwidth // 8

        def item(array: Any, index: Any) -> Any:
            return builder.load(builder.gep(array, [index]))

        def row_pointer(block: Any, index: Any) -> Any:
            return builder.gep(builder.bitcast(block, vector.as_pointer()), [index])

        def broadcast(number: Any) -> Any:
            first_lane = builder.insert_element(vector(None), number, cgutils.int32_t(0))
            return builder.shuffle_vector(first_lane, first_lane, ir.VectorType(cgutils.int32_t, BLOCK)(None))

        result = row_pointer(target, row_index)
        total = cgutils.alloca_once_value(builder, vector(None))  # zeros
        with builder.if_then(is_adding):
            builder.store(builder.load(result, align=align), total)
        first_entry = item(starts, row_index)
        end = item(starts, builder.add(row_index, row_index.type(1)))
        with cgutils.for_range(builder, end, start=first_entry) as entry:
            weight = broadcast(item(weights, entry.index))
            source_row = builder.load(row_pointer(source, item(columns, entry.index)), align=align)
            term = builder.fmul(weight, source_row)
            builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), result, align=align)

    return types.void(indptr, indices, data, values, out, row, add), generate


@compiled
def _sum_rows(indptr: Ints, indices: Ints, data: Floats, values: Floats, out: Floats, add: bool) -> None:
    for row in range(len(out)):
        _sum_row(indptr, indices, data, values, out, row, add)


def _is_block(array: Floats, n_rows: int, dtype: np.dtype) -> bool:
    """Whether it is laid out as `_sum_row` assumes. Nothing is checked there."""
    return array.shape == (n_rows, BLOCK) and array.dtype == dtype and array.flags.c_contiguous


def multiply(matrix: Sparse, values: Floats, out: Floats | None = None, add: bool = False) -> Floats:
    """`matrix @ values`, written to `out` or added to it. `out` must not overlap `values`."""
    n_rows, n_columns = matrix.shape
    if out is None:
        out = np.empty((n_rows, values.shape[1]), matrix.dtype)
    can_compile = matrix.format == "csr" and not config.DISABLE_JIT  # an intrinsic has no Python form
    if can_compile and _is_block(out, n_rows, matrix.dtype) and _is_block(values, n_columns, matrix.dtype):
        _sum_rows(matrix.indptr, matrix.indices, matrix.data, values, out, add)
    elif add:
        out += matrix @ values
    else:
        out[:] = matrix @ values
    return out
