"""What numba lacks: an exponential that can be vectorised, and a hint to fetch memory ahead of its use."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .compile import inline

AHEAD = 24  # rows; enough to hide the wait for main memory
CACHED = 100_000  # values; a smaller array stays in the cache, and fetching ahead only costs


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(context: Any, matrix: Any, row: Any) -> Any:
    """Start loading the first 128 bytes of a row. It changes no result, and an address out of range is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, word = context.make_array(signature.args[0])(context, builder, arguments[0]), ir.IntType(32)
        start = builder.gep(array.data, [builder.mul(arguments[1], builder.extract_value(array.shape, 1))])
        start = builder.bitcast(start, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for shift in (0, 64):
            builder.call(hint, [builder.gep(start, [word(shift)]), word(0), word(3), word(1)])

    return numba.void(matrix, numba.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _power_of_two(context: Any, biased: Any) -> Any:
    """The float whose exponent field is the low bits of `biased`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(numba.int64))
        return builder.bitcast(builder.shl(bits, bits.type(52)), arguments[0].type)

    return numba.float64(numba.float64), generate


@inline
def exp(x: float) -> float:
    """e^x = 2^k e^r, with |r| <= log(2)/2 and e^r by its series. Good to 1e-13 or better; x is held within ±708."""
    x = min(max(x, -708.0), 708.0)
    k = np.floor(x * 1.4426950408889634 + 0.5)
    r = x - k * 0.6931471805599453
    tail = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r / 479001600))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * tail))))))
    return float(series * _power_of_two(k + (2.0**52 + 1023)))
