"""Counting concordant pairs with a binary indexed tree (Fenwick, 1994)."""

from .._data.arrays import Floats, Ints, OutFloats
from .compile import inline, kernel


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
def count_pairs(when: Ints, rank: Ints, weight: Floats, asks: Floats, tree: OutFloats, out: OutFloats) -> None:
    """Take the steps (m,) in the order `when`: add `weight` at `rank`, or, where `asks` is not 0, look.

    A look adds `asks` times the weight below its rank, up to its rank and in all to `out` (3,). `tree` is (ranks + 1,).
    """
    for step in when:
        if asks[step] == 0:
            _add(tree, rank[step], weight[step])
        else:
            out[0] += asks[step] * _below(tree, rank[step])
            out[1] += asks[step] * _below(tree, rank[step] + 1)
            out[2] += asks[step] * _below(tree, len(tree) - 1)
