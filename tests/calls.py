"""One call of every estimator, for the properties that all must have."""

from functools import partial

import numpy as np
from support import EVENT, STATUS, SWITCH

import recurrent as rc

RATE = EVENT + "trt + x + marker | cluster(id)"
MEANS = STATUS + "trt + x | cluster(id)"
ARMS = STATUS + "trt | cluster(id)"


def weighted(estimator, ipw=None, **fixed):
    def call(data, unit=1.0, **options):
        periods = {"every": unit} if "model" not in (ipw or {}) else {}
        w = rc.ipw(SWITCH + "x + marker | cluster(id)", data, numerator="~ x", **periods, **(ipw or {}))
        return estimator(EVENT + "trt + x | cluster(id)", data, weights=w, **fixed, **options)

    return call


def hypothetical(estimator, formula, at=None, ipw=None, **fixed):
    """With weights for switching, and deaths."""

    def call(data, unit=1.0, **options):
        periods = {"every": unit} if "model" not in (ipw or {}) else {}
        w = rc.ipw(SWITCH + "x + marker | cluster(id)", data, numerator="~ trt", **periods, **(ipw or {}))
        return plain(estimator, formula, at, terminal=2, weights=w, **fixed)(data, unit, **options)

    return call


def plain(estimator, formula, at=None, **fixed):
    def call(data, unit=1.0, **options):
        return estimator(formula, data, **({at: 8 * unit} if at else {}), **fixed, **options)

    return call


def survival(**fixed):
    def call(data, unit=1.0, **options):
        last = data.loc[data["stop"] == data.groupby("id")["stop"].transform("max")]
        return rc.rmst("Surv(stop, status == 2) ~ trt | cluster(id)", last, tau=8 * unit, **fixed, **options)

    return call


def first_failure(**fixed):
    """The first of an event and death."""

    def call(data, unit=1.0, **options):
        first = data["stop"].where(data["status"] > 0).groupby(data["id"].to_numpy()).transform("min")
        return rc.fine_gray(MEANS, data[~(data["stop"].to_numpy() > first.to_numpy())], event=1, **fixed, **options)

    return call


def piecewise(call, **fixed):
    return lambda data, unit=1.0, **options: call(data, unit, breaks=[3.5 * unit, 7 * unit], **fixed, **options)


def rates(call):
    return lambda data, unit=1.0, **options: call(data, unit, **options).rates(data, "trt", per=unit)


deaths = partial(plain, terminal=2)
marginal = partial(deaths, rc.marginal_mean, ARMS, "time")

# Influence values that are exact derivatives.
EXACT = {
    "coxph": plain(rc.coxph, RATE),
    "coxph frailty": plain(rc.coxph, EVENT + "trt + x + marker + frailty(id) | cluster(id)"),
    "lwyy": plain(rc.lwyy, EVENT + "trt + x + strata(z) + offset(marker / 3) | cluster(id)"),
    "lwyy breslow": plain(rc.lwyy, RATE, ties="breslow"),
    "pwp": plain(rc.pwp, RATE, max_strata=3, by_event="trt"),
    "pwp gap": plain(rc.pwp, RATE, timescale="gap"),
    "wlw": plain(rc.wlw, RATE, max_events=3),
    "poisson": plain(rc.poisson, RATE),
    "negbin": plain(rc.negbin, EVENT + "trt + marker + strata(z) | cluster(id)"),
    "negbin ml": plain(rc.negbin, RATE, method="ml"),
    "negbin constant": plain(rc.negbin, RATE, baseline="constant"),
    "negbin breaks": piecewise(plain(rc.negbin, RATE)),
    "poisson ipw breaks": piecewise(weighted(rc.poisson)),
    "negbin rates": rates(piecewise(plain(rc.negbin, EVENT + "trt + x + strata(z) | cluster(id)"))),
    "lwyy ipw": weighted(rc.lwyy),
    "lwyy ipw subgroup": weighted(rc.lwyy, subset="z == 1"),
    "lwyy ipw cox": weighted(rc.lwyy, {"model": "cox", "by": "trt"}),
    "poisson ipw": weighted(rc.poisson, {"by": "trt", "truncate": 1.2}),
    "negbin ipw": weighted(rc.negbin),
    "negbin ipw naive": weighted(rc.negbin, baseline="constant"),
    "ghosh_lin cox": deaths(
        rc.ghosh_lin, STATUS + "trt + marker + strata(z) | cluster(id)", censoring="~ x + strata(trt)"
    ),
    "ghosh_lin cox ipw": hypothetical(rc.ghosh_lin, MEANS, ipw={"truncate": 1.1}, censoring="~ x + strata(trt)"),
    "fine_gray cox": first_failure(censoring="~ x"),
    "mean_regression cox": deaths(rc.mean_regression, MEANS, "time", censoring="~ x + z"),
    "marginal_mean propensity": marginal(propensity="~ x + z"),
    "marginal_mean propensity robust": marginal(propensity="~ x", adjust="~ x", censoring="~ x"),
    "aumcf propensity robust": deaths(rc.aumcf, ARMS, "tau", propensity="~ x", adjust="~ x"),
    "joint_frailty": deaths(rc.joint_frailty, STATUS + "trt + marker + strata(z) | cluster(id)", death="~ trt + x"),
    "joint_frailty weibull": deaths(rc.joint_frailty, MEANS, baseline="weibull", death_frailty=1),
    "joint_frailty breaks": piecewise(deaths(rc.joint_frailty, MEANS, baseline="piecewise", death_frailty=0.5)),
    "win_ratio": deaths(rc.win_ratio, ARMS),
    "rmst robins_finkelstein": survival(method="robins_finkelstein", censoring="~ x + strata(z)", propensity="~ x"),
    "rmst weibull": survival(method="aiptw_aipcw", adjust="~ x", outcome_model="weibull", censoring_model="weibull"),
    "rmst aiptw_aipcw": survival(method="aiptw_aipcw", adjust="~ x"),
}
# Influence values in martingale form, which are the derivatives in the limit of many subjects and few ties.
LIMITING = {
    "aumcf": deaths(rc.aumcf, ARMS, "tau", event={1: 1, 2: 2}),
    "while_alive": deaths(rc.while_alive, ARMS, "tau"),
    "ghosh_lin": deaths(rc.ghosh_lin, MEANS, censoring="~ strata(trt)"),
    "mean_regression": deaths(rc.mean_regression, MEANS, "time"),
    "marginal_mean": marginal(),
    "marginal_mean g": marginal(adjust="~ x", method="g_formula", by_arm=False),
    "marginal_mean g ghosh_lin": marginal(adjust="~ x", method="g_formula", working_model="ghosh_lin"),
    "marginal_mean doubly": marginal(adjust="~ x", history="~ n_events + marker"),
    "marginal_mean ghosh_lin": marginal(adjust="~ x", working_model="ghosh_lin", by_arm=False),
    "marginal_mean linear": marginal(adjust="~ x", history="~ n_events", working_model="linear"),
    "marginal_mean g linear": marginal(adjust="~ x", method="g_formula", working_model="linear", by_arm=False),
    "aumcf adjusted": deaths(rc.aumcf, ARMS, "tau", adjust="~ x"),
    "aumcf ipw": hypothetical(rc.aumcf, ARMS, "tau"),
    "while_alive ipw": hypothetical(rc.while_alive, ARMS, "tau", {"model": "cox"}),
    "ghosh_lin ipw": hypothetical(rc.ghosh_lin, MEANS),
}
OTHERS = {
    "aumcf ipw adjusted subgroup": hypothetical(rc.aumcf, ARMS, "tau", adjust="~ x", subset="z == 1"),
    "aumcf strata": deaths(rc.aumcf, STATUS + "trt + strata(z) | cluster(id)", "tau"),
    "lwyy ipw truncated": weighted(rc.lwyy, {"truncate": 0.05}),
    # Their sandwich takes the pseudo-values as independent, and so is not the derivative.
    "pseudo mean": deaths(rc.pseudo_regression, MEANS, "time", estimand="mean"),
    "pseudo rmst": deaths(rc.pseudo_regression, MEANS, "time", estimand="rmst"),
    "win_ratio strata": deaths(rc.win_ratio, STATUS + "trt + strata(z) | cluster(id)", "tau", rule="first"),
    "rmst km": survival(),
}
CALLS = EXACT | LIMITING | OTHERS


def unit_free(fit):
    """The treatment effect and its error, which no change of scale touches."""
    table = fit.tidy()
    main = (
        table["contrast"].isin(["ratio", "win ratio"]) if "contrast" in table else table["term"].str.startswith("trt")
    )
    row = table[main]
    return row[["estimate", "std_error"]].to_numpy(dtype=np.float64)
