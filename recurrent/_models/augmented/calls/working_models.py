"""The working model that `adjust=` and `working_model=` ask for, and words about it."""

from recurrent._core.arrays import Floats
from recurrent._core.data.events import EventData
from recurrent._models.terminal.estimators.censoring import CensoringModel
from recurrent._models.terminal.estimators.mean_regression import EventsBy

from ..estimators.working_models import (
    Baseline,
    FixedTimeWorkingModel,
    GhoshLinWorkingModel,
    LinearWorkingModel,
    Prediction,
    WorkingModel,
)

WORKING_MODELS = {"ipcw": "fixed-time log-linear", "ghosh_lin": "Ghosh-Lin", "linear": "fixed-time linear"}
SUBJECTS_PER_PREDICTOR = 10


def build_working_model(
    kind: str, baseline: Baseline, rows: EventData, censoring: CensoringModel, events: list[EventsBy], times: Floats
) -> WorkingModel:
    if kind == "ghosh_lin":
        return GhoshLinWorkingModel(baseline, rows, censoring, times)
    return (LinearWorkingModel if kind == "linear" else FixedTimeWorkingModel)(baseline, rows.subject_weight(), events)


def describe_working_model(kind: str, adjust: str, by_arm: bool) -> tuple[str, str]:
    return "Working model", f"{WORKING_MODELS[kind]}, {adjust}, {'in each arm' if by_arm else 'with the arm as a term'}"


def working_model_alerts(baseline: Baseline, predictions: list[Prediction]) -> list[str]:
    alerts, n_covariates = [], baseline.x.shape[1]
    if not all(prediction.converged for prediction in predictions):
        alerts.append("The working model did not converge. Look for extreme values in adjust=, or simplify it.")
    if any(prediction.collinear for prediction in predictions):
        where = " in an arm" * baseline.by_arm
        alerts.append(f"Some columns of adjust= are constant or collinear{where}, and were left out.")
    if n_covariates * SUBJECTS_PER_PREDICTOR > (size := int(min(member.sum() for member in baseline.members()))):
        alerts.append(
            f"adjust= has too many predictors, {n_covariates} for {size} subjects: part of the gain is overfitting."
        )
    return alerts
