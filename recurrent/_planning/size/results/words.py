"""A design's assumptions, in words that fit a protocol."""

import math

from recurrent._core.arrays import Floats

from ..data import TrialDesign
from ..estimators.formulas import share_lost


def percent(share: float) -> str:
    """One decimal, which never rounds a chance up to certainty."""
    return ">99.9%" if share >= 0.9995 else f"{100 * share:.1f}%"


def _by_arm(values: Floats) -> str:
    control, treated = values
    if control == treated:
        return f"{control:.4g} in both arms"
    return f"{control:.4g} in the control arm and {treated:.4g} in the treated arm"


def aim(design: TrialDesign) -> str:
    margin, side = design.margin, "below" if design.side < 0 else "above"
    claim = f"to show that the rate ratio, treated over control, is {side} {margin:g}"
    if margin == 1:
        return f"superiority: {claim}"
    kind = "superiority by a margin" if design.side * math.log(margin) > 0 else "non-inferiority"
    return f"{kind}, where {'fewer' if design.side < 0 else 'more'} events are better: {claim}"


def test(design: TrialDesign) -> str:
    both, one = f"{100 * design.alpha:g}%", f"{50 * design.alpha:g}%"
    level = f"two-sided {both} level (one-sided {one})"
    if design.margin != 1:
        level = f"one-sided {one} level (two-sided {both})"
    limit, side = ("upper", "below") if design.side < 0 else ("lower", "above")
    return (
        f"Wald test of the log rate ratio at the {level}: the {limit} limit of the two-sided "
        f"{100 * (1 - design.alpha):g}% confidence interval must be {side} {design.margin:g}"
    )


def analysis(design: TrialDesign) -> str:
    if design.model == "lwyy":
        return "the marginal rate model of Lin, Wei, Yang and Ying (LWYY) on the arm, with a robust variance"
    offset = "the log of the time at risk"
    if design.shape != 1:
        offset = f"{design.shape:g} times {offset} (the shape is taken as known)"
    apart = ", and a dispersion for each arm" * bool(design.dispersion[0] != design.dispersion[1])
    return f"negative binomial regression of each subject's count on the arm, with {offset} as offset{apart}"


def _effect(design: TrialDesign) -> str:
    change = design.rate_ratio - 1
    words = f"a rate {100 * abs(change):.3g}% {'lower' if change < 0 else 'higher'} on treatment"
    return f"a true rate ratio of {design.rate_ratio:.4g} ({words if change else 'equal rates'}), constant over time"


def _rate(design: TrialDesign) -> str:
    if design.shape == 1:
        return f"constant; events per subject and unit of time are {_by_arm(design.rates)}"
    return (
        f"{'falling' if design.shape < 1 else 'rising'} with the time t since entry; the mean count by t is "
        f"c * t^{design.shape:g}, where c is {_by_arm(design.rates)}"
    )


def _dispersion(design: TrialDesign) -> str:
    if not design.dispersion.any():
        return "none; counts are Poisson"
    return f"{_by_arm(design.dispersion)}; a count with mean m has the variance m + dispersion * m^2"


def _follow_up(design: TrialDesign) -> str:
    longest, shortest = design.longest, min(design.follow_up - design.accrual, design.longest)
    planned = f"{longest:g}" if math.isclose(shortest, longest) else f"between {shortest:g} and {longest:g}"
    unit = "unit" if planned == "1" else "units"
    followed = f"each subject is followed for {planned} {unit} of time (the rate's unit), unless they drop out"
    if not design.accrual:
        return followed
    cap = f"; follow-up is capped at {longest:g}" * (longest < design.follow_up)
    return (
        f"subjects enter uniformly from time 0 to {design.accrual:g}, and the trial ends at {design.follow_up:g}{cap}; "
        f"so {followed}"
    )


def _dropout(design: TrialDesign) -> str:
    if not design.dropout.any():
        return "none"
    control, treated = map(percent, share_lost(design))
    lost = f"{control} of subjects" if control == treated else f"{control} and {treated} of them"
    return (
        f"exponential and independent of the events, with a hazard per unit of time of {_by_arm(design.dropout)}, "
        f"so that {lost} leave early; they count until they leave"
    )


def assumptions(design: TrialDesign, label: str = "") -> list[tuple[str, str]]:
    """The lines of a summary. `label` stands in place of the planned analysis."""
    return [
        ("Aim", aim(design)),
        ("Analysis", label or analysis(design)),
        ("Test", test(design)),
        ("Effect", _effect(design)),
        ("Event rate", _rate(design)),
        ("Dispersion", _dispersion(design)),
        ("Follow-up", _follow_up(design)),
        ("Drop-out", _dropout(design)),
    ]


def subjects(sizes: tuple[int, int]) -> str:
    return f"{sum(sizes):,} subjects, {sizes[0]:,} control and {sizes[1]:,} treated"
