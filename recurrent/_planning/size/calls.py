"""`sample_size` and `power`."""

from typing import Any, Literal

from recurrent._core.calls.public import public
from recurrent.formulas import warn

from .data import TrialDesign, read_design, read_power, read_sizes
from .estimators.formulas import power_at, share_lost
from .results.size import SampleSize

_NEARLY_ALL = 0.99


@public
def sample_size(
    *,
    power: float = 0.8,
    rate: float,
    rate_ratio: float,
    dispersion: Any,
    follow_up: float,
    accrual: float = 0.0,
    max_follow_up: float | None = None,
    dropout: Any = 0.0,
    allocation: Any = (1, 1),
    shape: float = 1.0,
    margin: float = 1.0,
    alternative: Literal["less", "greater"] | None = None,
    alpha: float = 0.05,
    model: Literal["negbin", "lwyy"] = "negbin",
) -> SampleSize:
    """Compute how many subjects a trial with two arms needs for the Wald test of its rate ratio.

    The arguments mean what they do in `simulate.trial`, and share one unit of time. A pair is (control, treated).

    Parameters
    ----------
    power
        The chance of showing the claim.
    rate, shape
        A control's mean count by the time t since entry is rate * t ** shape. A shape below 1 is a falling rate.
    rate_ratio
        The true rate of the treated over the control's.
    dispersion
        A count with mean m has the variance m + dispersion * m ** 2. It is `negbin`'s dispersion, the `frailty` of
        `simulate.trial`, and 1 / theta of R's `glm.nb`. One number or a pair.
    follow_up, accrual
        The trial ends at `follow_up`. Subjects enter uniformly during the first `accrual` of it.
    max_follow_up
        The longest that any one subject is followed. By default, until the trial ends.
    dropout
        The hazard of being lost to follow-up, one number or a pair. To lose a share q by time t, give -log(1 - q) / t.
    allocation
        The arms' relative sizes: (1, 2) treats two in three.
    margin
        The rate ratio of the null hypothesis: 1 for superiority, or such as 1.3 for non-inferiority.
    alternative
        Whether the trial is to show a ratio "less" or "greater" than the margin. The default is "less", unless
        margin <= 1 <= rate_ratio, which makes sense only where more events are better.
    alpha
        The two-sided level, with a margin too: 0.05 is a one-sided test at 2.5%.
    model
        The analysis: "negbin", the negative binomial regression of counts, or "lwyy".

    Returns
    -------
    SampleSize
        With `n`, `n_control`, `n_treated` and `unrounded`, and the methods `plot`, `simulate` and `reestimate`.
    """
    design = read_design(
        rate=rate,
        rate_ratio=rate_ratio,
        dispersion=dispersion,
        follow_up=follow_up,
        accrual=accrual,
        max_follow_up=max_follow_up,
        dropout=dropout,
        allocation=allocation,
        shape=shape,
        margin=margin,
        alternative=alternative,
        alpha=alpha,
        model=model,
    )
    target = read_power(power, design)
    _check_dropout(design)
    return SampleSize(design, target)


def power(
    n: Any,
    *,
    rate: float,
    rate_ratio: float,
    dispersion: Any,
    follow_up: float,
    accrual: float = 0.0,
    max_follow_up: float | None = None,
    dropout: Any = 0.0,
    allocation: Any = (1, 1),
    shape: float = 1.0,
    margin: float = 1.0,
    alternative: Literal["less", "greater"] | None = None,
    alpha: float = 0.05,
    model: Literal["negbin", "lwyy"] = "negbin",
) -> float:
    """Compute the power of a trial with two arms: the chance of a significant result on the side of its claim.

    `n` is the number of subjects in both arms together, or a pair (control, treated). The other arguments are as for
    `sample_size`. With the rate ratio at the margin, the answer is the one-sided level, alpha / 2.
    """
    design = read_design(
        rate=rate,
        rate_ratio=rate_ratio,
        dispersion=dispersion,
        follow_up=follow_up,
        accrual=accrual,
        max_follow_up=max_follow_up,
        dropout=dropout,
        allocation=allocation,
        shape=shape,
        margin=margin,
        alternative=alternative,
        alpha=alpha,
        model=model,
    )
    sizes = read_sizes(n, design)
    _check_dropout(design)
    return power_at(design.with_sizes(sizes), float(sizes.sum()))


def _check_dropout(design: TrialDesign) -> None:
    """A percentage, or a hazard in another unit of time, loses nearly everyone."""
    if design.dropout.max() * design.longest > 1 and share_lost(design).max() > _NEARLY_ALL:
        warn(
            f"With dropout={design.dropout.max():g}, over {_NEARLY_ALL:.0%} of an arm drop out. It is a hazard per "
            f"unit of time: to lose 20% by time {design.longest:g}, give dropout=-log(0.8) / {design.longest:g}."
        )
