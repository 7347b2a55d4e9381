"""Counting concordant pairs with a binary indexed tree (Fenwick, 1994)."""

from recurrent._core.arrays import Floats, Ints, OutFloats, OutMatrix
from recurrent._core.kernels.compile import inline, kernel


@inline
def _add(tree: OutFloats, rank: int, weight: float) -> None:
    node = rank + 1
    while node < len(tree):
        tree[node] += weight
        node += node & -node


@inline
def _below(tree: OutFloats, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


@kernel
def count_pairs(when: Ints, rank: Ints, weight: Floats, tree: OutFloats, out: OutMatrix) -> None:
    """Take the steps (m,) in the order `when`: add `weight` at `rank`, or, where it is 0, look.

    A look sets its row of `out` (m, 2) to the weight below its rank plus half that at it, and to the weight in all.
    `tree` is (ranks + 1,).
    """
    for step in when:
        if weight[step] != 0:
            _add(tree, rank[step], weight[step])
        else:
            out[step, 0] = (_below(tree, rank[step]) + _below(tree, rank[step] + 1)) / 2
            out[step, 1] = _below(tree, len(tree) - 1)
