"""The advice in messages about formulas and tables works when it is taken."""

import io

import numpy as np
import pandas as pd
import pytest
from remedies import calls, error, follow, warning
from support import EVENT, weekly_trial

import recurrent as rc

ROWS = weekly_trial()
ORIGIN = pd.Timestamp("2020-01-01")
DATA = rc.simulate.trial(120, seed=1).groupby("id", as_index=False).first()[["id", "trt", "stop", "status"]]
DATA = DATA.rename(columns={"stop": "time"}).assign(
    x=np.random.default_rng(1).normal(size=120),
    age=lambda d: 40 + d["id"] * 7 % 30,
    site=lambda d: d["id"] % 7,
    arm=lambda d: np.where(d["trt"], "active", "placebo"),
    grade=lambda d: np.array(["g1", "g2", "gx"])[d["id"] % 3],
    date=lambda d: ORIGIN + pd.to_timedelta(d["age"], unit="D"),
    origin=ORIGIN,
)
FIRST = DATA.index == 0
SURV = "Surv(time, status) ~ "
AGE = SURV + "age"
LARGE = pd.concat([DATA] * 18, ignore_index=True).assign(id=lambda d: d.index)
COMMAS = DATA.assign(time=DATA["time"].mask(FIRST)).to_csv(sep=";", decimal=",", na_rep="?")
TEXT_AGE = DATA.assign(age=DATA["age"].astype(str))
TEXT_DATE = DATA.assign(date=DATA["date"].astype(str))
UNUSUAL = DATA.rename(columns={"age": "my age"})
TWICE = pd.concat([DATA, DATA[["age"]]], axis=1)
CELLS = DATA.assign(a=np.where(DATA["trt"], "p.q", "p"), b=np.where(DATA["age"] > 55, "r", "q.r"))
CLASH = DATA.assign(**{"arm[T.placebo]": DATA["x"]})
MIXED = DATA.assign(kind=[{"site": site} for site in DATA["site"]])

whole = calls(rc.coxph, AGE, DATA)
rate = calls(rc.lwyy, EVENT + "trt | cluster(id)", ROWS)


def cox(terms="age", data=DATA, **options):
    return whole(SURV + terms, data, **options)


def predict(terms, new):
    return lambda: cox(terms)().predict(new)


def borrowing(outside):
    def decades(age):
        return age / 10

    return rc.coxph(SURV + "outside + decades(age)", DATA)


def polars():
    return pytest.importorskip("polars").DataFrame({name: DATA[name].to_numpy() for name in ("time", "status", "age")})


def dask():
    return pytest.importorskip("dask.dataframe").from_pandas(DATA, npartitions=2)


def by_period(terms):
    return lambda: rc.coxph(
        "Surv(tstart, time, status) ~ " + terms, rc.surv_split(SURV + ".", DATA, cut=[0.5], episode="k", start="tstart")
    )


TABLES = [
    error("Pass the formula first, then the data", whole(DATA, DATA), cox()),
    error("Pass the formula first, then the table", whole(DATA, AGE), cox()),
    error("must be text, as in 'Surv(time, status) ~ trt'", whole(None), cox("trt")),
    error("a dict of columns", whole(AGE, DATA.to_numpy()), whole(AGE, DATA.to_dict("list")), same=cox()),
    error("sequences of one length", whole(AGE, {**DATA.to_dict("list"), "age": [1]}), whole(AGE, dict(DATA))),
    error("Check the filter", cox(data=DATA.query("arm == 'Active'")), cox(data=DATA.query("arm == 'active'"))),
    error(
        ".collect()",
        lambda: rc.coxph(AGE, polars().lazy()),
        lambda: rc.coxph(AGE, polars().lazy().collect()),
        same=cox(),
    ),
    error(".compute()", lambda: rc.coxph(AGE, dask()), lambda: rc.coxph(AGE, dask().compute()), same=cox()),
    error(
        "Rename or drop all but one",
        cox(data=TWICE),
        cox(data=TWICE.iloc[:, :-1]),
        cox(data=TWICE.set_axis([*DATA, "other"], axis=1)),
        same=cox(),
    ),
    error("Did you mean 'age'?", cox("Age"), cox()),
    error("Its columns are ... 'age'", cox("unheard_of"), cox()),
    error(
        "Call .reset_index()",
        cox(data=DATA.set_index("age")),
        cox(data=DATA.set_index("age").reset_index()),
        same=cox(),
    ),
    error(
        "Correct those values, or set them to missing",
        cox(data=DATA.assign(age=np.where(FIRST, np.inf, DATA["age"]))),
        cox(),
        cox(data=DATA.assign(age=DATA["age"].mask(FIRST))),
    ),
    error(
        "Subtract the date of origin, as in `end - entry`",
        whole("Surv(date, status) ~ x"),
        whole("Surv(date - origin, status) ~ x"),
        same=whole("Surv(age, status) ~ x"),
    ),
    error("Subtract the date of origin", cox("date"), cox("I(date - origin)"), same=cox()),
    error("Subtract a date of origin", cox("log(date)"), cox("log(date - origin)"), same=cox("log(age)")),
    error(
        "Convert it with pandas.to_datetime(). Subtract",
        whole("Surv(date, status) ~ x", TEXT_DATE),
        whole("Surv(date - origin, status) ~ x", DATA.assign(date=pd.to_datetime(TEXT_DATE["date"]))),
        same=whole("Surv(age, status) ~ x"),
    ),
    error(
        "Convert it with pandas.to_numeric(), or read the file with decimal= and na_values=",
        cox(data=pd.read_csv(io.StringIO(COMMAS), sep=";")),
        cox(data=pd.read_csv(io.StringIO(COMMAS), sep=";", decimal=",", na_values="?")),
        same=cox(data=DATA[~FIRST]),
    ),
    error(
        "Convert it with pandas.to_numeric()",
        cox(data=DATA.astype({"time": str})),
        cox(data=DATA.assign(time=pd.to_numeric(DATA["time"].astype(str)))),
        same=cox(),
    ),
    error(
        "Convert it first",
        whole(AGE, DATA.assign(time=DATA["time"] + 0j)),
        whole(AGE, DATA.assign(time=np.real(DATA["time"] + 0j))),
        same=cox(),
    ),
    error(
        "Convert it with pandas.to_numeric(), or write factor(age)",
        cox(data=TEXT_AGE),
        cox(data=DATA.assign(age=pd.to_numeric(TEXT_AGE["age"]))),
        cox("factor(age)", TEXT_AGE),
    ),
    error(
        "pandas.to_datetime() and subtract a date of origin, or write factor(date)",
        cox("date", TEXT_DATE),
        cox("date", DATA.assign(date=pd.to_datetime(TEXT_DATE["date"]) - ORIGIN)),
        cox("factor(date)", TEXT_DATE),
    ),
    error("Convert it first", cox("log(age)", TEXT_AGE), cox("log(as.numeric(age))", TEXT_AGE), same=cox("log(age)")),
    error(
        "Use text or numbers",
        cox("kind", MIXED),
        cox("kind", MIXED.assign(kind=MIXED["kind"].map(str))),
        same=cox("factor(site)"),
    ),
    warning(
        "spell them alike", cox("arm", DATA.assign(arm=DATA["arm"].mask(FIRST, DATA["arm"].str.title()))), cox("arm")
    ),
    error(
        "Use the fitted levels: 'active', 'placebo'",
        predict("arm", {"arm": "other"}),
        predict("arm", {"arm": "active"}),
    ),
    error(
        "Fill in the values, or leave those rows out",
        predict("age", {"age": [50, None]}),
        predict("age", {"age": [50, 60]}),
        predict("age", {"age": [50]}),
    ),
    error(
        "Give each row its stratum",
        predict("age + strata(arm)", {"age": 50, "arm": [None]}),
        predict("age + strata(arm)", {"age": 50, "arm": ["active"]}),
    ),
    error(
        "Remove it from the formula, or check the subset",
        cox("age + arm", subset="trt == 1"),
        cox(subset="trt == 1"),
        cox("age + arm"),
    ),
    error(
        "Rename a column or a level",
        cox("arm + `arm[T.placebo]`", CLASH),
        cox("arm + x"),
        cox("arm + `arm[T.placebo]`", CLASH.replace("placebo", "control")),
    ),
    error(
        "Add it to the table",
        lambda: borrowing(DATA["x"][::-1]),
        cox("outside + I(age / 10)", DATA.assign(outside=DATA["x"][::-1])),
        same=cox("x + I(age / 10)"),
    ),
]
SYNTAX = [
    error("Start it with Surv(time, status) or Surv(start, stop, status)", whole("~ age"), cox(), rate()),
    error("Write it as Surv(time, status) or", whole("time ~ age"), cox(), rate()),
    error("has no time. Write Surv(time, status) or", whole("Surv(event = status) ~ age"), cox(), rate()),
    error(
        "found it: Surv(time, status). For late entry, write Surv(start, stop, status)",
        whole("Surv(time, status, type = 'left') ~ age"),
        cox(),
        whole("Surv(time / 2, time, status) ~ age"),
    ),
    error(
        "does not fit the arguments. Write Surv(time, status)",
        whole("Surv(time, status, type = 'counting') ~ age"),
        cox(),
    ),
    error(
        "Write it as '~ x'", *(calls(rc.aumcf, SURV + "trt", DATA, tau=1)(adjust=text) for text in ("time ~ x", "~ x"))
    ),
    error(
        "an expression such as 'age > 50'",
        cox(subset="time ~ age > 50"),
        cox(subset="age > 50"),
        same=cox(data=DATA[DATA["age"] > 50]),
    ),
    error("compare with `==`", cox("trt = 1"), cox("trt == 1"), same=cox("trt")),
    error("as in `age` for `data$age`", cox("data$age"), cox()),
    error(
        "compute the value beforehand",
        cox("I(age - age[1])"),
        cox(data=DATA.assign(age=DATA["age"] - DATA["age"][0])),
        same=cox(),
    ),
    error("needs backticks", cox("my age", UNUSUAL), cox("`my age`", UNUSUAL), same=cox()),
    error("%in%, %% and %/% are", cox("I(age %o% 2)"), cox("I(age %in% 40:50) + I(age %% 2) + I(age %/% 10)")),
    error(
        "write `a < x & x < b`", cox("I(45 < age < 60)"), cox("I(45 < age & age < 60)"), same=cox("I(age %in% 46:59)")
    ),
    error("Compute part of it as a column", cox("I(" + "-" * 200 + "age)"), cox()),
    error(
        "Select the columns in the table and write `~ .`",
        cox("age + " * 4000 + "x"),
        cox(".", DATA[["time", "status", "age", "x"]]),
        same=cox("age + x"),
    ),
    error("The arguments are: ... df", cox("ns(age, dof = 2)"), cox("ns(age, df = 2)")),
    error("R's negation is `!`", cox("age + ~trt"), cox("age + !trt"), same=cox("age + I(1 - trt)")),
    error(
        "write cluster(centre) and pass id=",
        rate(EVENT + "trt + cluster(site) + cluster(id)"),
        rate(EVENT + "trt + cluster(site)", id="id"),
    ),
    error("Name the subject with `| cluster(id)`", rate(EVENT + "trt | id"), rate()),
    error("write a logical or as `I(a | b)`", cox("trt | x > 0"), cox("I(trt | x > 0)"), same=cox("pmax(trt, x > 0)")),
    error("Put arithmetic inside I(), as in `I(age / 10)`", cox("age / 10"), cox("I(age / 10)")),
    error(
        "an unusual column name inside backticks",
        cox("2020", DATA.assign(**{"2020": DATA["age"]})),
        cox("`2020`", DATA.assign(**{"2020": DATA["age"]})),
        same=cox(),
    ),
    error(
        "Use cluster() for robust errors, or negbin()",
        rate(EVENT + "trt + (1 | id)"),
        rate(),
        lambda: rc.negbin(EVENT + "trt + cluster(id)", ROWS),
    ),
    error("For a power, write `I(age^0.5)`", cox("age^0.5"), cox("I(age^0.5)"), same=cox("sqrt(age)")),
    error(
        "use interaction(a, b)",
        cox("age + cluster(site, arm)"),
        cox("age + cluster(interaction(site, arm))"),
        same=cox("age + cluster(2 * site + trt)"),
    ),
    error("as in strata(centre)", cox("age + strata()"), cox("age + strata(site)")),
    error(
        "Use fewer variables or interactions of lower order",
        cox("(" + " + ".join(f"I(age > {k})" for k in range(45, 58)) + ")^13"),
        cox(" + ".join(f"I(age > {k})" for k in range(45, 58))),
    ),
    error(
        "Merge levels or drop terms; an id or a centre belongs in cluster() or strata()",
        cox("age + factor(id)", LARGE),
        cox("age + factor(id %% 3)", LARGE),
        cox("age", LARGE),
        cox("age + cluster(id)", LARGE),
        cox("age + strata(site)", LARGE),
    ),
    error("Lower df", cox("bs(x, df = 1100) + bs(x + 1, df = 1100)"), cox("bs(x, df = 4)")),
]
FUNCTIONS = [
    error("write poly(x, 2) * poly(y, 2)", cox("poly(x, age)"), cox("poly(x, 2) * poly(age, 2)")),
    error(
        "Lower `df`, or give `knots` and `Boundary.knots`",
        cox("ns(pmin(age, 55), df = 4)"),
        cox("ns(pmin(age, 55), df = 1)"),
        cox("ns(pmin(age, 55), knots = 48, Boundary.knots = c(40, 55))"),
    ),
    error(
        "The levels are 'active', 'placebo'",
        cox("relevel(factor(arm), 'Placebo')"),
        cox("relevel(factor(arm), 'placebo')"),
        same=cox("trt"),
    ),
    error("Choose another `sep`", cox("interaction(a, b)", CELLS), cox("interaction(a, b, sep = '_')", CELLS)),
    error(
        "wrap them in unique()",
        cox("cut(pmin(age, 55), quantile(pmin(age, 55)))"),
        cox("cut(pmin(age, 55), unique(quantile(pmin(age, 55))))"),
    ),
    error(
        "Write [0-9] or [A-Za-z]",
        cox("grepl('[[:digit:]]', grade)"),
        cox("grepl('[0-9]', grade)"),
        cox("!grepl('g[A-Za-z]', grade)"),
        same=cox("I(grade != 'gx')"),
    ),
    error("Cross factors with interaction()", cox("factor(arm:grade)"), cox("factor(interaction(arm, grade))")),
    error(
        "Use %in%, or ordered()",
        cox("I(factor(grade) > 'g1')"),
        cox("I(factor(grade) %in% c('g2', 'gx'))"),
        cox("I(ordered(grade) > 'g1')"),
        same=cox("I(grade != 'g1')"),
    ),
    error("use %in%", cox("I(site == c(0, 1))"), cox("I(site %in% c(0, 1))"), same=cox("I(site < 2)")),
    error(
        "year-month-day, as in '2020-01-31'",
        cox("I(date > '20/02/2020')"),
        cox("I(date > '2020-02-20')"),
        same=cox("I(age > 50)"),
    ),
    warning(
        "check the range of the values, or the breaks or levels",
        cox("cut(age, c(45, 55, 70))"),
        cox("cut(age, c(0, 55, 70))"),
        same=cox("I(age > 55)"),
    ),
    error("Did you mean sqrt()?", cox("sqrtt(age)"), cox("sqrt(age)")),
    error(
        "Define it in Python, or compute the column first",
        cox("x + decades(age)"),
        lambda: borrowing(DATA["x"]),
        cox("x + d", DATA.assign(d=DATA["age"] / 10)),
        same=cox("x + I(age / 10)"),
    ),
    error(
        "surv_split() and interact the covariate with time, or with strata() of the period",
        rate(EVENT + "trt + tt(x) + cluster(id)"),
        by_period("age + age:tstart"),
        by_period("age:strata(k)"),
    ),
    error("ns(x, df = 4), or the plain covariates", cox("pspline(x)"), cox("ns(x, df = 4)"), cox("x")),
    error("ns(x, knots = , Boundary.knots = )", cox("rcs(x, 3)"), cox("ns(x, knots = 0, Boundary.knots = c(-1, 1))")),
    error(
        'negbin(method="ml"); or use cluster()',
        rate(EVENT + "trt + frailty(id)"),
        lambda: rc.negbin(EVENT + "trt + cluster(id)", ROWS, method="ml"),
        rate(),
    ),
    error("Use strata()", cox("age + strat(arm)"), cox("age + strata(arm)")),
    error("Use poly(x, degree, raw = TRUE)", cox("pol(x, 2)"), cox("poly(x, 2, raw = TRUE)"), same=cox("x + I(x^2)")),
    error("Write the response as Surv(start, stop, status)", rate(EVENT + "Hist(stop, event)"), rate()),
    error("the whole response, left of `~`", cox("Surv(time, status)"), cox()),
    error("a term of its own", cox("age + I(offset(x))"), cox("age + offset(x)")),
    error("Give the condition itself", cox(subset="which(age > 50)"), cox(subset="age > 50")),
    error(
        "Compute it as a column first",
        rate(EVENT + "lag(marker) | cluster(id)"),
        rate(EVENT + "before | cluster(id)", ROWS.assign(before=ROWS.groupby("id")["marker"].shift(fill_value=0))),
    ),
]


@pytest.mark.parametrize("case", TABLES + SYNTAX + FUNCTIONS)
def test_the_remedy_works(case):
    follow(case)
