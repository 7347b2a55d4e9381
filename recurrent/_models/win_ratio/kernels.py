"""Every pair's outcome, from one sweep over time with binary indexed trees (Fenwick, 1994)."""

from recurrent._core.arrays import Floats, Ints, OutInts, OutMatrix
from recurrent._core.kernels.compile import inline, kernel

PARTS = 7  # of the ranks: three tiers better, the same, three tiers worse


@inline
def _place(trees: OutMatrix, tree: int, rank: int, weight: float) -> None:
    node = rank + 1
    while node < trees.shape[1]:
        trees[tree, node] += weight
        node += node & -node


@inline
def _look(trees: OutMatrix, tree: int, edges: Ints, rank: int, sign: float, out: OutMatrix, row: int) -> None:
    """Add to a row of `out` a tree's weight in each of the parts into which a rank cuts the others."""
    before = 0.0
    for part in range(PARTS):
        node, through = edges[PARTS * rank + part], 0.0
        while node > 0:
            through += trees[tree, node]
            node &= node - 1
        out[row, part] += sign * (through - before)
        before = through


@kernel
def meet_opponents(
    subject: Ints, rank: Ints, edges: Ints, side: Ints, weight: Floats, held: OutInts, trees: OutMatrix, out: OutMatrix
) -> None:
    """out[i, k] = the weight of i's opponents who stand in part k of the ranks when the first of the two leaves.

    `subject`, `rank` (steps,) and `edges` (ranks * 7,) are those of `Standings`; `side` (n,) is 0 or 1. Each side has
    a tree of those still followed and a tree of those who left, by rank: `trees` is (4, ranks + 1). Who leaves meets
    the former. Who stays meets what the latter gains while a rank is `held` (n,), which begins negative.
    """
    for step in range(len(subject)):
        i, new = subject[step], rank[step]
        own, other, old = side[i], 1 - side[i], held[i]
        if old >= 0:
            _place(trees, own, old, -weight[i])
            _look(trees, 2 + other, edges, old, 1.0, out, i)
        if new >= 0:
            _place(trees, own, new, weight[i])
            _look(trees, 2 + other, edges, new, -1.0, out, i)
        else:
            _place(trees, 2 + own, old, weight[i])
            _look(trees, other, edges, old, 1.0, out, i)
        held[i] = new
