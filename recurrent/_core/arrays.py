"""Array types, and the few idioms for sorted arrays that every layer uses."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

# The metadata (dtype, dimensions, writable) fixes each kernel's one compiled signature.
Floats = Annotated[NDArray[np.float64], (np.float64, 1, False)]
Matrix = Annotated[NDArray[np.float64], (np.float64, 2, False)]
Ints = Annotated[NDArray[np.int64], (np.int64, 1, False)]
Bools = Annotated[NDArray[np.bool_], (np.bool_, 1, False)]
OutFloats = Annotated[NDArray[np.float64], (np.float64, 1, True)]
OutMatrix = Annotated[NDArray[np.float64], (np.float64, 2, True)]
OutBools = Annotated[NDArray[np.bool_], (np.bool_, 1, True)]
OutInts = Annotated[NDArray[np.int64], (np.int64, 1, True)]
_TRUE = np.ones(1, dtype=bool)


def run_starts(values: NDArray[np.generic]) -> Bools:
    """True where a value differs from the one before it, and for the first."""
    starts = np.empty(len(values), dtype=bool)
    starts[:1] = True
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def run_numbers(starts: Bools) -> Ints:
    """The number of each element's run, from 0."""
    numbers = starts.astype(np.int64)
    numbers[:1] = 0
    return np.add.accumulate(numbers, out=numbers)


def run_bounds(starts: Bools) -> Ints:
    """Run r is `bounds[r]:bounds[r + 1]`."""
    return np.concatenate((starts, _TRUE)).nonzero()[0]


def totals(group: Ints, values: Floats | Bools | None, n_groups: int) -> Floats:
    """The sum of `values` in each group, or the groups' sizes."""
    return np.bincount(group, values, n_groups).astype(np.float64, copy=False)


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """A quotient that is 0 where the denominator is not positive, as for an empty risk set."""
    out = np.zeros(np.broadcast(numerator, denominator).shape)
    return np.divide(numerator, denominator, out=out, where=denominator > 0)


def sums_before(values: Floats) -> Floats:
    """`out[k]` is the sum of `values[:k]` along the first axis, for k from 0 to their number."""
    out = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=out[1:])
    return out


def sums_from(values: Floats) -> Floats:
    """`out[k]` is the sum of `values[k:]` along the first axis, for k from 0 to their number."""
    out = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values[::-1], axis=0, out=out[-2::-1])
    return out


def sort_order(keys: NDArray[np.integer[Any]]) -> Ints:
    """The stable order of non-negative integers. Where there is room, each carries its place in its last bits."""
    if len(keys) < 2_000:
        return np.argsort(keys, kind="stable")
    size, bits = int(keys.max()).bit_length(), len(keys).bit_length()
    if 16 < size < 64 - bits:
        packed: Ints = np.left_shift(keys, bits, dtype=np.int64)
        packed |= np.arange(len(keys))
        packed.sort()
        packed &= (1 << bits) - 1
        return packed
    order = np.argsort(keys.astype(np.uint16), kind="stable")  # numpy's radix sort, 16 bits at a time
    for shift in range(16, size, 16):
        order = order.take(np.argsort((keys >> shift).astype(np.uint16).take(order), kind="stable"))
    return order


def compact(codes: Ints, n_codes: int) -> tuple[Ints, Ints]:
    """Renumber codes from 0 without the unused ones. Also returns the old code of each new one."""
    if n_codes > 16 * len(codes):
        order = sort_order(codes)
        ordered, new = codes.take(order), np.empty(len(codes), dtype=np.int64)
        starts = run_starts(ordered)
        new[order] = run_numbers(starts)
        return new, ordered[starts]
    used = np.zeros(n_codes, dtype=bool)
    used[codes] = True
    old = used.nonzero()[0]
    if len(old) == n_codes:
        return codes, old
    new = np.empty(n_codes, dtype=np.int64)
    new[old] = np.arange(len(old))
    return new.take(codes), old
