"""Linear systems whose matrix is too large to hold, but quick to multiply by."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, Matrix, ratio

_MOST_STEPS = 1000


def solve(times: Callable[[Matrix], Matrix], diagonal: Floats, right: Matrix, tolerance: float) -> Matrix:
    """inverse(H) @ right, on every column at once, for a positive definite H with `times(v)` = H @ v.

    `diagonal` is the preconditioner. Where it is 0, so is the solution.
    """
    inverse = ratio(np.ones(len(diagonal)), diagonal)[:, None]
    solution, residual = np.zeros_like(right), right.copy()
    direction = residual * inverse
    size = np.einsum("ij,ij->j", residual, direction)
    target = tolerance**2 * size
    for _ in range(_MOST_STEPS):
        if not (size > target).any():
            break
        image = times(direction)
        length = ratio(size, np.einsum("ij,ij->j", direction, image))
        solution += length * direction
        residual -= length * image
        scaled = residual * inverse
        previous, size = size, np.einsum("ij,ij->j", residual, scaled)
        direction = scaled + ratio(size, previous) * direction
    return solution
