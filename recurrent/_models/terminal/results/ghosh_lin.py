"""The result of `ghosh_lin`."""

from recurrent._models.cox.results.cox import CoxResult
from recurrent.formulas import RecurrentError


class GhoshLinResult(CoxResult):
    """A proportional means model. It solves Cox's score equation, but its risk sets hold the dead."""

    _has_likelihood = False

    def _require_hazard(self, what: str) -> None:
        raise RecurrentError(
            f"{what} is not defined for ghosh_lin, which has no hazard: its risk sets hold the dead. "
            "Use fit.cumulative_residuals() to check the model."
        )
