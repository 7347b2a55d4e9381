"""What numba lacks: an exponential and a logarithm that vectorise, and a hint to fetch memory ahead of its use."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from .compile import inline

AHEAD = 24  # rows; enough to hide the wait for main memory
CACHED = 100_000  # values; a smaller array stays in the cache, and fetching ahead only costs


def _native(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    """An intrinsic, for which `plain` stands in where NUMBA_DISABLE_JIT is set."""
    return lambda definition: plain if numba.config.DISABLE_JIT else intrinsic(definition)


@_native(lambda matrix, row: None)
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


@_native(lambda biased: np.exp2(biased - (2.0**52 + 1023)))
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


@_native(lambda x: 2.0**52 + 1022 + math.frexp(x)[1])
def _exponent(context: Any, x: Any) -> Any:
    """floor(log2(x)) + 1023 for a positive x, in the low bits of 2^52."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(numba.int64))
        field = builder.or_(builder.lshr(bits, bits.type(52)), bits.type(0x4330000000000000))
        return builder.bitcast(field, arguments[0].type)

    return numba.float64(numba.float64), generate


@inline
def log(x: float) -> float:
    """log(2^k r) = k log(2) + 2 atanh((r - 1) / (r + 1)), with r within a factor √2 of 1. For 1e-300 < x < 1e300."""
    k = np.floor(_exponent(x * 1.4142135623730951) - (2.0**52 + 1023))  # floor keeps the sums from being regrouped
    r = x * _power_of_two((2.0**52 + 1023) - k)
    s = (r - 1) / (r + 1)
    z = s * s
    tail = 1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17 + z / 19)))
    return float(
        k * 0.6931471805599453 + 2 * s * (1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * tail)))))
    )
