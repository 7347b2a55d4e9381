"""The advice in messages about histories, options and regressions works when it is taken."""

import numpy as np
import pandas as pd
import pytest
from remedies import calls, error, follow, warning
from support import EVENT, STATUS, SWITCH, weekly_trial

import recurrent as rc

DATA = weekly_trial(120)
LAST = DATA.groupby("id").tail(1)
RECORDS = DATA[(DATA["event"] == 1) | DATA.index.isin(LAST.index)]
RATE = EVENT + "trt + x | cluster(id)"
ARMS = STATUS + "trt | cluster(id)"
DEATH = "Surv(stop, status == 2) ~ "
SECOND, FIRST = DATA.index == 1, DATA.index == 0
LATE = DATA.assign(start=DATA["start"] + DATA["z"], stop=DATA["stop"] + DATA["z"])
ONE_TWO = DATA.assign(status=1 + DATA.index.isin(LAST.index))
EVENT_ROW = DATA[DATA["event"] == 1].groupby("id").tail(1).merge(LAST[["id", "stop"]]).head(1)
INSTANT = EVENT_ROW.assign(start=EVENT_ROW["stop"])
DEAD = DATA[DATA["status"] == 2].head(1)
MANY = pd.DataFrame({"id": range(2100), "stop": 1.0 + np.arange(2100) % 7, "event": 1, "x": np.sin(np.arange(2100))})
SWITCHES = DATA.index.isin(DATA[DATA["switch"] == 1].index[::2])
UNEQUAL = DATA.assign(start=DATA["start"] ** 1.2, stop=DATA["stop"] ** 1.2)
DAYS = DATA.assign(start=7 * DATA["start"], stop=7 * DATA["stop"])
OTHER = DATA.assign(x=-DATA["x"])
UNLIKELY = DATA.assign(
    switch=(DATA["marker"] > 1.5) & (DATA["id"] != 1), marker=DATA["marker"] + 2.0 * (DATA["id"] == 1)
)
COMMON = DATA.assign(switch=(DATA["marker"] > 0) & (DATA["id"] != 1))
ONCE = "Surv(stop, switch) ~ x | cluster(id)"
SPREAD = pd.DataFrame({"id": range(7000)}).eval("stop = id + 1.0").eval("switch = id % 20 > 0").eval("x = sin(id)")
# Row 4 is long enough to tell from a tie in total time, but not among the longer gaps.
BRIEF = pd.DataFrame(
    {
        "id": [0, 0, 0, 1, 1, 2],
        "start": [-1e3, -999, 0, 0, 1, 0],
        "stop": [-999, 0, 1e3, 1, 1.00001, 1e3],
        "event": [1, 0, 0, 1, 1, 1],
        "x": [1, 1, 1, 2, 2, 5],
    }
)
QUIET = DATA.assign(event=DATA["event"] * (DATA["site"] > 0))

lwyy, coxph, pwp, wlw, negbin, poisson = (
    calls(f, RATE, DATA) for f in (rc.lwyy, rc.coxph, rc.pwp, rc.wlw, rc.negbin, rc.poisson)
)
mcf = calls(rc.mcf, ARMS, DATA, terminal=2)
aumcf = calls(rc.aumcf, ARMS, DATA, terminal=2, tau=8)
ghosh_lin = calls(rc.ghosh_lin, ARMS, DATA, terminal=2)
survfit = calls(rc.survfit, DEATH + "trt", LAST)
survdiff = calls(rc.survdiff, DEATH + "trt", LAST)
ipw = calls(rc.ipw, SWITCH + "x + marker | cluster(id)", DATA)


def adding(*rows):
    return pd.concat([DATA, *rows], ignore_index=True)


def weighted(fit, weights):
    return lambda: fit(weights=weights())


def long_history(n):
    return (
        pd.DataFrame({"id": np.arange(2 * n) % 2, "start": np.arange(2 * n) // 2, "event": 1})
        .eval("stop = start + 1")
        .assign(x=lambda d: np.sin(d.index))
    )


HISTORIES = [
    error("Add cluster(id) to the formula", lwyy(EVENT + "trt + x"), lwyy()),
    error("the order of Surv(start, stop, event)", lwyy("Surv(stop, start, event) ~ trt + x | cluster(id)"), lwyy()),
    error(
        "Start the row earlier, or remove it",
        lwyy(RATE, adding(INSTANT.assign(start=20, stop=20))),
        lwyy(RATE, adding(INSTANT.assign(start=19, stop=20))),
        lwyy(),
    ),
    error(
        "Separate the times a little, keep one event, or use lwyy",
        pwp(RATE, adding(INSTANT)),
        pwp(RATE, adding(INSTANT.assign(stop=INSTANT["stop"] + 0.01))),
        pwp(),
        lwyy(RATE, adding(INSTANT)),
    ),
    error("dies twice ... Keep one row", mcf(ARMS, adding(DEAD.assign(start=DEAD["stop"]))), mcf()),
    error(
        "Remove duplicated rows",
        lwyy(RATE, adding(DATA.head(1))),
        lwyy(RATE, adding(DATA.head(1)).drop_duplicates()),
        same=lwyy(),
    ),
    error(
        "name the subject with id=", lwyy(EVENT + "trt | cluster(site)"), lwyy(EVENT + "trt | cluster(site)", id="id")
    ),
    error(
        "counting_process builds (start, stop] rows",
        lwyy("Surv(stop, event) ~ trt + x | cluster(id)", RECORDS),
        lambda: rc.lwyy(
            RATE,
            rc.counting_process(RECORDS[["id", "stop", "event", "trt", "x"]], id="id", time="stop", status="event"),
        ),
        same=lwyy(),
    ),
    error("Remove those rows", mcf(ARMS, adding(DEAD.assign(start=DEAD["stop"], stop=20, status=0))), mcf()),
    error("check which code of 'status' is terminal", mcf(terminal=1, event=2), mcf()),
    error(
        "Measure time from each subject's entry",
        ghosh_lin(ARMS, LATE),
        ghosh_lin("Surv(start - z, stop - z, status) ~ trt | cluster(id)", LATE),
        same=ghosh_lin(),
    ),
    error(
        "Start each row where the last ends",
        ghosh_lin(ARMS, DATA[~SECOND]),
        ghosh_lin(ARMS, DATA[~SECOND].assign(start=lambda d: d.groupby("id")["stop"].shift(fill_value=0))),
    ),
    error(
        "say terminal=2; if it is the event, say event=2, censored=1",
        mcf(ARMS, ONE_TWO, terminal=None),
        mcf(ARMS, ONE_TWO),
        mcf(ARMS, ONE_TWO, terminal=None, event=2, censored=1),
    ),
    warning(
        "write Surv(..., status == 1)",
        lwyy(ARMS, ONE_TWO),
        lwyy("Surv(start, stop, status == 1) ~ trt | cluster(id)", ONE_TWO),
    ),
    error("Use another unit", lwyy(RATE, DATA.assign(start=DATA["start"] * 1e120, stop=DATA["stop"] * 1e120)), lwyy()),
    warning(
        "fill in the values to keep them",
        pwp(RATE, DATA.assign(x=DATA["x"].mask(SECOND))),
        pwp(RATE, DATA.assign(x=DATA["x"].mask(SECOND).ffill())),
        same=pwp(),
    ),
    error(
        "It must be fixed at entry",
        aumcf(STATUS + "I(marker > 0) | cluster(id)"),
        aumcf(
            STATUS + "I(marker > 0) | cluster(id)", DATA.assign(marker=DATA.groupby("id")["marker"].transform("first"))
        ),
    ),
    error(
        "give each subject its value at entry",
        aumcf(adjust="~ marker"),
        aumcf(ARMS, DATA.assign(marker=DATA.groupby("id")["marker"].transform("first")), adjust="~ marker"),
    ),
    error("one case weight for each subject", aumcf(weights="stop"), aumcf(weights="w")),
]
OPTIONS = [
    error(
        "Put it in the table as a column, or pass an array",
        lwyy(weights=DATA["w"].set_axis(DATA.index + 5)),
        lwyy(weights="w"),
        lwyy(weights=DATA["w"].to_numpy()),
        same=lwyy(weights=DATA["w"]),
    ),
    error(
        "a column's name or one value for each", lwyy(weights=[1, 2]), lwyy(weights="w"), lwyy(weights=list(DATA["w"]))
    ),
    error("Use weights >= 0", lwyy(weights="x"), lwyy(weights=DATA["x"].clip(0))),
    error("weight ... Rescale it", lwyy(weights=DATA["w"] * 1e120), lwyy(weights="w")),
    error("covariate ... Rescale it", lwyy(RATE, DATA.assign(x=DATA["x"] * 1e120)), lwyy()),
    error(
        "such as 'age > 50', or True or False for each row",
        lwyy(subset="x"),
        lwyy(subset="x > 0"),
        lwyy(subset=DATA["x"] > 0),
        same=lwyy(RATE, DATA[DATA["x"] > 0]),
    ),
    error("must be one of 'efron', 'breslow'", lwyy(ties="exact"), lwyy(ties="efron"), lwyy(ties="breslow")),
    error("as 0.05 does", lambda: lwyy()().tidy(alpha=95), lambda: lwyy()().tidy(alpha=0.05)),
    error("The largest allowed is 12", aumcf(tau=13), aumcf(tau=12)),
    error("Did you mean 'cgd'?", lambda: rc.datasets.load("cdg"), lambda: rc.datasets.load("cgd")),
]
REGRESSIONS = [
    error(
        "add cluster(id), or id=",
        coxph(EVENT + "trt + x", robust=True),
        coxph(robust=True),
        coxph(EVENT + "trt + x", robust=True, id="id"),
        same=lwyy(ties="efron"),
    ),
    error(
        "add cluster(id), or id=",
        survfit(EVENT + "trt", DATA, robust=True),
        survfit(EVENT + "trt + cluster(id)", DATA, robust=True),
        survfit(EVENT + "trt", DATA, robust=True, id="id"),
    ),
    error("one finite number for each of the coefficients", coxph(init=[0]), coxph(init=[0, 0]), same=coxph()),
    error("Start nearer to 0", coxph(init=[0, 1e4]), coxph(init=[0, 1]), same=coxph()),
    warning(
        "merge groups or drop the term",
        lwyy(EVENT + "trt + factor(site) | cluster(id)", QUIET),
        lwyy(EVENT + "trt + factor(pmax(site, 1)) | cluster(id)", QUIET),
        lwyy(EVENT + "trt | cluster(id)", QUIET),
    ),
    warning(
        "it counts twice. Remove it",
        poisson("Surv(stop, event) ~ trt + offset(log(stop))", LAST),
        poisson("Surv(stop, event) ~ trt", LAST),
    ),
    error(
        "constant rates ... Use lwyy",
        *(fit("Surv(stop, event) ~ x + strata(id %% 2001)", MANY) for fit in (poisson, lwyy)),
    ),
    error(
        "In gap time ... (row 4). Remove them",
        *(pwp(EVENT + "x | cluster(id)", rows, timescale="gap") for rows in (BRIEF, BRIEF.drop(4))),
    ),
    error(
        "Lower max_events",
        wlw(EVENT + "x | cluster(id)", long_history(7200)),
        wlw(EVENT + "x | cluster(id)", long_history(7200), max_events=3),
    ),
    error(
        "max_strata= or max_events=",
        pwp(EVENT + "x | cluster(id)", long_history(2100), by_event="x"),
        pwp(EVENT + "x | cluster(id)", long_history(2100), max_strata=3, by_event="x"),
        wlw(EVENT + "x | cluster(id)", long_history(2100), max_events=3, by_event="x"),
    ),
    error("not among the terms ['trt', 'x']", pwp(by_event="z"), pwp(by_event="trt", max_strata=2)),
    error(
        "with cut(), or use coxph",
        survfit("Surv(stop, event) ~ x", MANY),
        survfit("Surv(stop, event) ~ cut(x, 2)", MANY.assign(event=MANY["id"] % 2)),
        coxph("Surv(stop, event) ~ x", MANY),
    ),
    error(
        "take weights=, id=, robust= and subset= from its fit",
        lambda: rc.survfit(coxph(DEATH + "x", LAST)(), {"x": 0}, weights="w"),
        lambda: rc.survfit(coxph(DEATH + "x", LAST, weights="w")(), {"x": 0}),
    ),
    error("such as 0 or 1", survdiff(rho=99), survdiff(rho=0), survdiff(rho=1)),
    error(
        "use mcf(...).test() or coxph",
        survdiff(DEATH + "trt + cluster(site)"),
        lambda: rc.mcf(DEATH + "trt + cluster(site)", LAST, id="id").test(),
        coxph(DEATH + "trt + cluster(site)", LAST),
    ),
    error("as in 'Surv(time, status) ~ trt'", survdiff(DEATH + "1"), survdiff()),
]
WEIGHTS = [
    error(
        "ipw matches ... add cluster(id)",
        ipw("Surv(stop, switch) ~ x", LAST),
        ipw("Surv(stop, switch) ~ x | cluster(id)", LAST, every=1),
    ),
    warning(
        "carrying the last one forward",
        ipw(SWITCH + "x | cluster(id)", DATA.assign(x=DATA["x"].mask(SWITCHES & (DATA["start"] > 0)))),
        ipw(SWITCH + "x | cluster(id)", DATA.assign(x=DATA["x"].mask(SWITCHES & (DATA["start"] > 0)).ffill())),
        same=ipw(SWITCH + "x | cluster(id)"),
    ),
    error("a column's name, or a list of names", ipw(by=DATA["trt"]), ipw(by="trt"), ipw(by=["trt"])),
    warning("Keep numerator= to baseline covariates and time", ipw(numerator="~ marker"), ipw(numerator="~ x + stop")),
    error(
        "such as 0.01, quantiles such as (0.01, 0.99), or a largest weight",
        ipw(truncate=-1),
        ipw(truncate=0.01),
        ipw(truncate=(0.01, 0.99)),
        ipw(truncate=10),
    ),
    error("every= is for the logistic model", ipw(model="cox", every=1), ipw(model="cox"), ipw(every=1)),
    error(
        "use by=, or a factor() term",
        ipw(SWITCH + "x + strata(z) | cluster(id)"),
        ipw(SWITCH + "x + strata(z) | cluster(id)", model="cox"),
        ipw(by="z"),
        ipw(SWITCH + "x + factor(z) | cluster(id)"),
    ),
    warning(
        "with every=, or use model='cox'",
        ipw(SWITCH + "x | cluster(id)", UNEQUAL),
        ipw(SWITCH + "x | cluster(id)", UNEQUAL, every=1),
        ipw(SWITCH + "x | cluster(id)", UNEQUAL, model="cox"),
    ),
    error("periods. Use a longer period for every=", ipw(every=1e-8), ipw(every=1)),
    error("rows, above ... Use a longer period for every=", ipw(every=2e-5), ipw(every=1)),
    error(
        "Give ipw model='logistic' with every=",
        ipw(ONCE, SPREAD, model="cox", truncate=0.01),
        ipw(ONCE, SPREAD, model="logistic", every=3500),
    ),
    warning(
        "by= fits such a group cleanly",
        ipw(SWITCH + "trt + x | cluster(id)", DATA.eval("switch = switch * trt")),
        ipw(SWITCH + "x | cluster(id)", DATA.eval("switch = switch * trt"), by="trt"),
    ),
    warning(
        "Stabilise them with numerator=, or use truncate=",
        ipw(SWITCH + "x | cluster(id)", COMMON),
        ipw(SWITCH + "x | cluster(id)", COMMON, numerator="~ x"),
        ipw(SWITCH + "x | cluster(id)", COMMON, truncate=5),
    ),
    warning(
        "Check the model, or use truncate=",
        ipw(SWITCH + "marker | cluster(id)", UNLIKELY, numerator="~ 1"),
        ipw(SWITCH + "x | cluster(id)", UNLIKELY, numerator="~ 1"),
        ipw(SWITCH + "marker | cluster(id)", UNLIKELY, numerator="~ 1", truncate=5),
    ),
    error(
        "Weights from ipw ... add cluster(id)",
        weighted(lwyy("Surv(stop, event) ~ trt", LAST), ipw()),
        weighted(lwyy(), ipw()),
    ),
    error(
        "do not cover ... call ipw on this one",
        weighted(lwyy(), ipw(SWITCH + "x | cluster(id)", DATA[DATA["id"] > 3])),
        weighted(lwyy(), ipw()),
    ),
    error(
        "begin after ... call ipw on this one",
        weighted(lwyy(), ipw(SWITCH + "x | cluster(id)", DATA[~FIRST])),
        weighted(lwyy(), ipw()),
    ),
    error(
        "other values of 'x' ... call ipw on this one",
        weighted(lwyy(), ipw(SWITCH + "x | cluster(id)", OTHER)),
        weighted(lwyy(), ipw()),
    ),
    error(
        "give ipw the same unit of time",
        weighted(lwyy(), ipw(SWITCH + "x | cluster(id)", DAYS)),
        weighted(lwyy(), ipw()),
    ),
    warning(
        "Add the covariate to the model, or take it out of numerator=",
        weighted(lwyy(EVENT + "trt | cluster(id)"), ipw(numerator="~ x")),
        weighted(lwyy(), ipw(numerator="~ x")),
        weighted(lwyy(EVENT + "trt | cluster(id)"), ipw(numerator="~ 1")),
    ),
    warning(
        "not the mean of all subjects ... Take the covariate out of numerator=",
        weighted(aumcf(), ipw(numerator="~ trt + x")),
        weighted(aumcf(), ipw(numerator="~ trt")),
        same=weighted(aumcf(), ipw()),
    ),
    error(
        "For those of ipw, use ghosh_lin",
        weighted(calls(rc.mean_regression, ARMS, DATA, terminal=2, time=8)(), ipw()),
        weighted(ghosh_lin(), ipw()),
    ),
    error(
        "Give ipw the same cluster(site) and id=",
        *(
            weighted(lwyy(EVENT + "trt | cluster(site)", DATA[DATA["id"] > 3], id="id"), w)
            for w in (ipw(), ipw(SWITCH + "x | cluster(site)", id="id"))
        ),
    ),
    error("Use method='pseudo'", weighted(negbin(method="ml"), ipw()), weighted(negbin(method="pseudo"), ipw())),
    error(
        "pseudo-likelihood takes such weights. A constant baseline takes ipw's result",
        negbin(baseline="constant", weights="stop"),
        negbin(weights="stop"),
        weighted(negbin(baseline="constant"), ipw()),
    ),
]


@pytest.mark.parametrize("case", HISTORIES + OPTIONS + REGRESSIONS + WEIGHTS)
def test_the_remedy_works(case):
    follow(case)
