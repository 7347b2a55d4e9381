"""The interval of a frailty's variance, which may be 0."""

import numpy as np

from .normal import interval


def dispersion_interval(phi: float, error: float, critical: float) -> tuple[float, float]:
    """From the log scale, or from 0 if the plain Wald interval reaches 0."""
    if not phi > critical * error:
        return 0.0, phi + critical * error
    low, high = interval(np.array([phi]), np.array([error]), critical, log=True)
    return float(low[0]), float(high[0])
