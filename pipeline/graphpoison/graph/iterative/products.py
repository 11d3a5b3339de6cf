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

from graphpoison.core.arrays import Floats, Ints, Sparse
from graphpoison.core.compiled import compiled

BLOCK = 16  # columns solved together: a cache line of float32 a row


@intrinsic
def _sum_row(_: Any, indptr: Any, indices: Any, data: Any, values: Any, out: Any, row: Any, add: Any) -> Any:
    """`out[row] = matrix[row] @ values`, or `+=`. It is in LLVM's terms, as numba keeps no array in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        starts, columns, weights, source, target = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:5], arguments[:5], strict=True)
        )
        here, adding = arguments[5:]
        vector, align = ir.VectorType(context.get_value_type(data.dtype), BLOCK), data.dtype.bitwidth // 8

        def item(array: Any, index: Any) -> Any:
            return builder.load(builder.gep(array, [index]))

        def row_of(block: Any, index: Any) -> Any:
            return builder.gep(builder.bitcast(block, vector.as_pointer()), [index])

        result = row_of(target, here)
        total = cgutils.alloca_once_value(builder, vector(None))
        with builder.if_then(adding):
            builder.store(builder.load(result, align=align), total)
        first, end = item(starts, here), item(starts, builder.add(here, here.type(1)))
        with cgutils.for_range(builder, end, start=first) as edge:
            weight = builder.insert_element(vector(None), item(weights, edge.index), cgutils.int32_t(0))
            weight = builder.shuffle_vector(weight, weight, ir.VectorType(cgutils.int32_t, BLOCK)(None))
            term = builder.fmul(weight, builder.load(row_of(source, item(columns, edge.index)), align=align))
            builder.store(builder.fadd(builder.load(total), term), total)
        builder.store(builder.load(total), result, align=align)

    return types.void(indptr, indices, data, values, out, row, add), generate


@compiled
def _sum_rows(indptr: Ints, indices: Ints, data: Floats, values: Floats, out: Floats, add: bool) -> None:
    for row in range(len(out)):
        _sum_row(indptr, indices, data, values, out, row, add)


def multiply(matrix: Sparse, values: Floats, out: Floats | None = None, add: bool = False) -> Floats:
    """`matrix @ values`, written to `out` or added to it. `out` must not overlap `values`."""
    if out is None:
        out = np.empty((matrix.shape[0], values.shape[1]), matrix.dtype)
    can_compile = matrix.format == "csr" and not config.DISABLE_JIT  # an intrinsic has no Python form
    if can_compile and all(
        block.shape == (n_rows, BLOCK) and block.dtype == matrix.dtype and block.flags.c_contiguous
        for block, n_rows in zip((out, values), matrix.shape, strict=True)
    ):
        _sum_rows(matrix.indptr, matrix.indices, matrix.data, values, out, add)
    elif add:
        out += matrix @ values
    else:
        out[:] = matrix @ values
    return out
