"""`propensity=` in `marginal_mean` and `aumcf`: from the arguments to the estimator, its words and its warnings."""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from recurrent._core.arrays import Floats, Matrix, compact, ratio
from recurrent._core.calls.arms import read_arms, read_horizons, read_predictors
from recurrent._core.calls.follow_up import EstimatedWeights
from recurrent._core.calls.reading import read_formula, refuse_specials
from recurrent._core.data.arguments import check_horizon
from recurrent._core.data.cohorts import Arms
from recurrent._core.data.reading import Needs, read_events
from recurrent._core.data.status import Codes
from recurrent._core.data.times import count_before
from recurrent._core.estimators.propensity import PropensityModel, find_flaws
from recurrent._core.inference.contrasts import ArmContrasts
from recurrent._core.inference.normal import critical_value
from recurrent._core.presentation.summary import Facts
from recurrent._core.results.propensity import describe_flaws, describe_propensity
from recurrent._models.terminal.calls.means import describe_means, mean_model
from recurrent._models.terminal.calls.regression import check_censoring_weights
from recurrent._models.terminal.estimators.censoring import Censoring, CensoringModel
from recurrent._models.terminal.estimators.mean_function import AREA, MEAN
from recurrent._models.terminal.estimators.mean_regression import EventsBy
from recurrent.formulas import Design, Frame, RecurrentError, warn

from ..estimators.confounding import WeightedMeanEstimate, WeightedMeanModel
from ..estimators.working_models import Baseline
from ..results import WeightedAreaComparison, WeightedComparison
from .working_models import build_working_model, describe_working_model, working_model_alerts

AREA_MEANING = "The area is the mean time lost to events: each event counts the time from when it happens until tau."
_CHANCE = 1e-3  # of a false alarm about censoring
R = TypeVar("R", bound=WeightedComparison)


@dataclass(frozen=True)
class Confounders:
    """The arguments that set the three models."""

    propensity: str
    adjust: str | None
    censoring: str | None
    working_model: str
    by_arm: bool = True

    def formulas(self) -> dict[str, str]:
        given = {"propensity": self.propensity, "adjust": self.adjust, "censoring": self.censoring}
        return {argument: text for argument, text in given.items() if text is not None}

    def facts(self, arms: Arms, censoring: CensoringModel) -> Facts:
        kind = "a Cox model" if censoring.is_cox else "Kaplan-Meier"
        facts = [
            ("Estimator", "inverse propensity weights, normalised" if self.adjust is None else "doubly robust"),
            ("Propensity", f"{describe_propensity(arms)}, {self.propensity}"),
        ]
        if self.adjust is not None:
            facts.append(describe_working_model(self.working_model, self.adjust, self.by_arm))
        return [*facts, ("Censoring", f"weights by {kind}, {self.censoring or '~ 1'}, in each arm")]

    def notes(self, arms: Arms, censoring: CensoringModel) -> tuple[str, ...]:
        right = "the propensity model is right" if self.adjust is None else "the propensity or working model is right"
        independent = "censoring within an arm is independent of events, death and the confounders"
        if censoring.is_cox or censoring.n_strata > len(arms):
            independent = "censoring depends only on the arm and the terms of censoring=, whose model is right"
        return (
            "Each arm's estimate is for all the subjects, had they been in that arm. The errors include the estimation "
            "of every model, and the arms' intervals come from the log scale.",
            "It assumes that the covariates hold every confounder, and every arm is possible at each of their values; "
            f"that {right}; and that {independent}.",
        )


def refuse_without_propensity(**options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise RecurrentError(f"{name}= needs propensity=. For randomised arms, give propensity='~ 1'.")


def weighted_means(
    formula: str, data: Any, time: Any, models: Confounders, codes: Codes, **rows: Any
) -> WeightedComparison:
    study = _Study("marginal_mean", formula, data, models, codes, rows)
    times = read_horizons(time, "time", study.arms)
    words = "Marginal mean number of events", "Mean number of events"
    return study.compare(WeightedComparison, words, times, area=False)


def weighted_areas(
    formula: str, data: Any, tau: Any, models: Confounders, codes: Codes, **rows: Any
) -> WeightedAreaComparison:
    study = _Study("aumcf", formula, data, models, codes, rows)
    times = read_horizons(tau, "tau", study.arms)
    return study.compare(WeightedAreaComparison, ("Area under the mean cumulative function", "Area"), times, area=True)


class _Study:
    """The arms, and each covariate formula's frame and design (a row a subject) by the name of its argument."""

    def __init__(
        self, name: str, formula: str, data: Any, models: Confounders, codes: Codes, options: dict[str, Any]
    ) -> None:
        if isinstance(options["weights"], EstimatedWeights):
            raise RecurrentError(
                "propensity= takes one case weight for each subject, and those of ipw change with time. "
                "Remove weights=, or give them to mcf or aumcf without propensity=."
            )
        table, frame = read_formula(formula, data, id=options["id"], weights=options["weights"])
        refuse_specials(frame, f"{name} with propensity= (put the variable in propensity=)")
        named = [options[key] for key in ("id", "weights") if isinstance(options[key], str)]
        self.frames: dict[str, Frame] = {
            argument: read_predictors(text, table, frame, argument, exclude=named, strata=argument == "censoring")
            for argument, text in models.formulas().items()
        }
        needs = Needs(f"{name} with propensity=", "whole")
        self.rows = read_events(frame, table, needs, codes=codes, also=list(self.frames.values()), **options)
        self.frame, self.models, self.codes, self.arms = frame, models, codes, read_arms(frame, self.rows)
        if len(self.arms) < 2:
            raise RecurrentError("propensity= models the arm, so it needs two or more, as in '~ trt | cluster(id)'.")
        self.designs: dict[str, Design] = {key: self.rows.subject_design(own) for key, own in self.frames.items()}

    def compare(self, result: type[R], words: tuple[str, str], times: Floats, *, area: bool) -> R:
        arms, rows, models = self.arms, self.rows, self.models
        censoring = self._censoring_model(times, "tau" if area else "time")
        events = [EventsBy.select(rows, censoring, at) for at in times]
        if area:
            events = [
                replace(own, count=own.count * (tau - rows.times[rows.stop[own.row]]))
                for own, tau in zip(events, times, strict=True)
            ]
        working = None
        if "adjust" in self.designs:
            baseline = Baseline(self.designs["adjust"].matrix, arms.of_subject, len(arms), models.by_arm)
            working = build_working_model(models.working_model, baseline, rows, censoring, events, times)
        propensity = PropensityModel(arms.of_subject, self.designs["propensity"].matrix, rows.subject_weight())
        model = ArmContrasts(WeightedMeanModel(arms, propensity, censoring, events, working), len(arms))
        estimate = model.fit()
        assert isinstance(estimate.arms, WeightedMeanEstimate)

        about = describe_means(*words, self.frame, arms, times, self.codes)
        notes = (*[AREA_MEANING] * area, *models.notes(arms, censoring), *about.notes)
        about = replace(about, facts=[*models.facts(arms, censoring), *about.facts], notes=notes, log_arms=True)
        columns = {name: own.matrix[:, j] for own in self.designs.values() for j, name in enumerate(own.names)}
        crude = ArmContrasts(mean_model(arms, None, times, AREA if area else MEAN), len(arms)).fit().values
        comparison = result(about, model, estimate, columns, crude)
        self._check_models(estimate.arms, times)
        comparison._diagnostics.check("See plot_diagnostics(); restrict the population, or simplify propensity=.")
        return comparison

    def _in_each_arm(self, x: Matrix) -> Matrix:
        """A copy of the columns for each arm, centred in it and 0 outside it."""
        members = [self.arms.of_subject == arm for arm in range(len(self.arms))]
        return np.hstack([(x - x[member].mean(axis=0)) * member[:, None] for member in members])

    def _censoring_model(self, times: Floats, argument: str) -> CensoringModel:
        rows, stratum, design = self.rows, self.arms.of_subject, None
        if (causes := self.frames.get("censoring")) is not None:
            level, labels = rows.subject_factor(causes.strata, "censoring stratum")
            stratum, used = compact(stratum * len(labels) + level, len(self.arms) * len(labels))
            ends = np.full(len(used), -1)  # on a doubled clock, where a censoring is odd
            last = np.where(rows.subject_weight() > 0, 2 * rows.stop[rows.last] + ~rows.died[rows.last], 0)
            np.maximum.at(ends, stratum, last)
            for end in ends[ends % 2 == 1]:  # nobody is left to stand in for the last subject
                check_horizon(times, argument, rows.times[end // 2], " of a stratum of censoring=")
            if self.designs["censoring"].names:
                if self.models.working_model == "ghosh_lin" and "adjust" in self.designs:
                    raise RecurrentError(
                        "A Cox model in censoring= is fitted up to the last time, and working_model='ghosh_lin' needs "
                        "all follow-up. Use working_model='ipcw', or only strata() in censoring=."
                    )
                design = self._in_each_arm(self.designs["censoring"].matrix)
                # Later censorings weight nothing, and the end of a study would draw the coefficients towards 0.
                rows = replace(rows, died=rows.died | (rows.stop >= count_before(rows.times, times.max())))
        return CensoringModel(rows, self.rows.subject_weight(), stratum, design)

    def _check_models(self, means: WeightedMeanEstimate, times: Floats) -> None:
        model, cox = means.model, means.censoring.cox
        flaws = means.propensities.flaws(self.designs["propensity"].names)
        if cox is not None and model.censoring.is_cox:
            found = find_flaws("censoring", cox.maximum, list(self.designs["censoring"].names) * len(self.arms))
            flaws += [flaw for flaw in found if flaw.kind != "collinear"]  # as in any arm where nobody is censored
        alerts = describe_flaws(flaws)
        if model.working is not None:
            alerts += working_model_alerts(model.working.baseline, means.predictions)
        for alert in alerts:
            warn(alert)
        check_censoring_weights(model.events[int(times.argmax())], means.censoring)
        self._check_censoring(means.censoring, times.max())

    def _check_censoring(self, fit: Censoring, time: float) -> None:
        """Warn where censoring, in one arm or over all, plainly depends on a confounder that its model lacks."""
        causes = self.frames.get("censoring")
        known = set() if causes is None else {*causes.columns, *causes.strata_columns}
        columns = {
            design.names[j]: (term, design.matrix[:, j])
            for design in self.designs.values()
            for term, span in design.spec.terms.items()
            for j in span
            if not known.issuperset(design.spec.term_variables[term])
        }
        if not columns or fit.cox is None:
            return
        terms, values = zip(*columns.values(), strict=True)
        x = np.column_stack(values)
        x = ratio(x, np.abs(x).max(axis=0))
        x, rows = np.hstack([x, self._in_each_arm(x)]), self.rows
        z = np.abs(fit.dependence(x, int(count_before(rows.times, time)), rows.units.of_subject))
        if z.max() > critical_value(_CHANCE / len(z)):
            term = terms[int(z.argmax()) % len(terms)]
            better = f"{self.models.censoring} + {term}" if known else f"~ {term}"
            warn(
                f"Censoring depends on {term} (z = {z.max():.1f}), but its weights ignore that, which biases the "
                f"estimates even if the other models are right. Give censoring={better!r}."
            )
