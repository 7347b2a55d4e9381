"""Seeded generators of trials, and a runner of simulation studies."""

from ._causal_survival import causal_survival
from ._study import load_study, study
from ._switching import switching
from ._trial import trial

__all__ = ["causal_survival", "load_study", "study", "switching", "trial"]
