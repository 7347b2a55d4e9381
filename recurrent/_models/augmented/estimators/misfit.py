"""Whether a log-linear working model overshoots in the long tail of a covariate, and so costs precision."""

from dataclasses import replace

import numpy as np

from recurrent._core.arrays import Floats, Matrix, ratio, totals
from recurrent._core.data.events import Units
from recurrent._core.inference.sandwich import by_unit
from recurrent._core.kernels.linear import gram, group_sums

from .marginal_mean import MarginalMeanEstimate
from .working_models import LinearWorkingModel

_SKEWED = 1.0
_SKEWED_Z = 4.0  # against the skewness of a normal sample, whose variance is 6 / n
_RISING_Z = 3.0
_BENT_Z = 2.5
_VARIANCE_RATIO = 1.02


def overshot_column(means: MarginalMeanEstimate, units: Units) -> int | None:
    """The column of the covariates, if any, that shows every sign of harm at the time with the most events.

    It is skewed; score tests find that counts rise towards its tail, and that their log mean flattens there; and least
    squares has the smaller variance.
    """
    model = means.model
    if model.working is None or not model.is_log_linear or means.failure:
        return None
    baseline = model.working.baseline
    columns, logs = _tails_drawn_in(baseline.x)
    if not columns:
        return None
    time = int(np.argmax([len(events.row) for events in model.events]))
    bends = _bends(means, time, logs, units)
    if not bends.max() > _BENT_Z:
        return None
    linear = replace(model, working=LinearWorkingModel(baseline, model.plain.weight, model.events)).fit()
    if _variance(means, time, units) <= _VARIANCE_RATIO * _variance(linear, time, units):
        return None
    return columns[int(bends.argmax())]


def _tails_drawn_in(x: Matrix) -> tuple[list[int], list[Floats]]:
    """The skewed columns with more than two values, and a logarithm of each, measured from its short end."""
    columns, logs = [], []
    for j, column in enumerate(x.T):
        centred = column - column.mean()
        squares = centred * centred
        skewness = (squares @ centred) / len(x) / max(squares.mean() ** 1.5, 1e-300)
        if abs(skewness) > max(_SKEWED, _SKEWED_Z * np.sqrt(6 / len(x))):
            height = column - column.min() if skewness > 0 else column.max() - column
            if ((height > 0) & (height < height.max())).any():
                columns.append(j)
                logs.append(np.log1p(2 * height / height.mean()))
    return columns, logs


def _bends(means: MarginalMeanEstimate, time: int, logs: list[Floats], units: Units) -> Floats:
    """The robust score statistic z for adding each of `logs` to the working model, pooled over arms.

    It is 0 for one with which the counts do not clearly rise.
    """
    assert means.model.working is not None
    baseline, events, weight = means.model.working.baseline, means.model.events[time], means.plain.weight
    h, added, design = means.fitted(time), np.column_stack(logs), baseline.design()
    residual = totals(events.subject, events.weighted(means.censoring), len(h)) - h
    x = np.column_stack([np.ones(len(h)), ratio(design - design.mean(axis=0), design.std(axis=0))])
    scores, p = np.zeros(added.shape), x.shape[1]
    for member in baseline.members():
        moments = gram(np.hstack([x, added]), weight * member * h)
        new = added - x @ (np.linalg.pinv(moments[:p, :p], 1e-11, hermitian=True) @ moments[:p, p:])
        new[np.abs(new) < 1e-7] = 0  # the model has this bend already
        scores += (weight * member * residual)[:, None] * new
    both = np.column_stack([residual + h, added])
    both -= ratio(group_sums(baseline.arm, baseline.n_arms, both, weight), totals(baseline.arm, weight, 0)[:, None])[
        baseline.arm
    ]
    rises = _z((weight * both[:, 0])[:, None] * both[:, 1:], units)
    return np.where(rises > _RISING_Z, _z(scores, units), 0.0)


def _z(scores: Matrix, units: Units) -> Floats:
    scores = by_unit(scores, units)
    return ratio(scores.sum(axis=0), np.sqrt((scores**2).sum(axis=0)))


def _variance(means: MarginalMeanEstimate, time: int, units: Units) -> float:
    """The sum of the arms' variances, corrected for leverage so that overfitting earns nothing."""
    n_arms = means.model.censoring.n_strata
    return float((by_unit(means.left_out(units), units)[:, time * n_arms : (time + 1) * n_arms] ** 2).sum())
