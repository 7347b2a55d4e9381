"""Running sums and products within subjects. Subject g has the rows `bounds[g]:bounds[g + 1]`."""

from ..arrays import Floats, Ints, OutFloats, OutMatrix
from .compile import kernel


@kernel
def cumulate(bounds: Ints, values: OutMatrix, backwards: bool) -> None:
    """In place, values[i] (n, q) becomes its sum with the subject's earlier rows or, `backwards`, later ones."""
    for g in range(len(bounds) - 1):
        for step in range(1, bounds[g + 1] - bounds[g]):
            i = bounds[g + 1] - 1 - step if backwards else bounds[g] + step
            target, source = values[i], values[i + 1 if backwards else i - 1]
            for j in range(len(target)):
                target[j] += source[j]


@kernel
def earlier_product(bounds: Ints, numerator: Floats, denominator: Floats, out: OutFloats) -> None:
    """out[i] = the product of numerator / denominator over the subject's rows before i. All are (n,)."""
    for g in range(len(bounds) - 1):
        product = 1.0
        for i in range(bounds[g], bounds[g + 1]):
            out[i] = product
            product *= numerator[i] / denominator[i]
