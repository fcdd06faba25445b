"""Fast sums whose rounding does not depend on the compiler or the processor.

A plain loop adds one value at a time. These keep 16 running totals, as vector instructions do, and
add them up in a fixed order at the end.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..._compile import Floats, kernel

_LANES = 16


def _define_sum_blocks(typing_context: Any, factors: Any, blocks: Any) -> Any:
    """Sum the elementwise product of a tuple of arrays over its first `blocks` groups of 16."""
    if not all(each.is_c_contig and each.dtype == types.float64 for each in factors):
        return None  # numba then reports that the types are not supported

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), _LANES)
        arrays = zip(factors, cgutils.unpack_tuple(builder, arguments[0]), strict=True)
        starts = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        totals = cgutils.alloca_once_value(builder, ir.Constant(vector, [0.0] * _LANES))
        with cgutils.for_range(builder, arguments[1]) as loop:
            product = None
            for start in starts:
                address = builder.gep(builder.bitcast(start, vector.as_pointer()), [loop.index])
                block = builder.load(address, align=8)
                product = block if product is None else builder.fmul(product, block)
            builder.store(builder.fadd(builder.load(totals), product), totals)
        result = builder.load(totals)
        lanes = [builder.extract_element(result, ir.IntType(32)(i)) for i in range(_LANES)]
        while half := len(lanes) // 2:
            lanes = [builder.fadd(lanes[i], lanes[half + i]) for i in range(half)]
        return lanes[0]

    return types.float64(factors, types.intp), generate


# Kernels call it without the typing context.
_sum_blocks: Any = intrinsic(_define_sum_blocks)


@kernel
def total(values: Floats) -> float:
    """Return the sum of a contiguous array."""
    blocks = len(values) // _LANES
    result = _sum_blocks((values,), blocks)
    for t in range(_LANES * blocks, len(values)):
        result += values[t]
    return result


@kernel
def dot(first: Floats, second: Floats) -> float:
    """Return the sum of products of two contiguous arrays, the second at least as long."""
    blocks = len(first) // _LANES
    result = _sum_blocks((first, second), blocks)
    for t in range(_LANES * blocks, len(first)):
        result += first[t] * second[t]
    return result


@kernel
def dot3(first: Floats, second: Floats, third: Floats) -> float:
    """Do the same for three arrays."""
    blocks = len(first) // _LANES
    result = _sum_blocks((first, second, third), blocks)
    for t in range(_LANES * blocks, len(first)):
        result += first[t] * second[t] * third[t]
    return result
