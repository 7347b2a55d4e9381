"""The advice in messages from results, comparisons and simulations works when it is taken."""

import sys
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from remedies import calls, error, follow, heard, warning
from support import EVENT, ROOT, STATUS, weekly_trial

import recurrent as rc

DATA = weekly_trial(120).assign(arm=lambda d: np.where(d["trt"], "active", "placebo"))
NEW = DATA.head(2)
ARMS = STATUS + "trt | cluster(id)"
HOLED = DATA.assign(x=DATA["x"].mask(DATA["id"] == 9))
QUIET = DATA.assign(event=DATA["event"] * (DATA["site"] > 0))


def model(estimator, subject=" | cluster(id)", **usual):
    return lambda terms="trt + x", data=DATA, **options: estimator(EVENT + terms + subject, data, **usual | options)


lwyy, poisson, cox = model(rc.lwyy), model(rc.poisson), model(rc.coxph, "")
pwp, wlw = model(rc.pwp, max_strata=3), model(rc.wlw, max_events=3)


def means(estimator, terms="trt", **options):
    return estimator(STATUS + terms + " | cluster(id)", DATA, terminal=2, **options)


def sample(rng):
    return rng.normal(size=20)


def average(values):
    return values.mean(), values.std() / 20**0.5


def small_trial(rng):
    return rc.simulate.trial(60, seed=rng)


def curves(data):
    return rc.mcf(ARMS, data)


trial = calls(rc.simulate.trial, 20, seed=1)
study = calls(rc.simulate.study, sample, {"mean": average}, n_sims=4, seed=1, n_jobs=1, progress=False)
bias = calls(rc.omitted_covariate_bias, covariate_effect=0.5, max_strata=2)


def saved(then):
    """A study with the checkpoint "saved", whose lines are then rewritten."""
    Path("saved").unlink(missing_ok=True)
    study(checkpoint="saved")()
    Path("saved").write_text("".join(then(Path("saved").read_text().splitlines(keepends=True))))


def resume(then=list, **options):
    return lambda: saved(then) or study(**{"checkpoint": "saved"} | options)()


def delete_line(number):
    lines = Path("saved").read_text().splitlines(keepends=True)
    Path("saved").write_text("".join(lines[: number - 1] + lines[number:]))


COMPARISONS = [
    error("as in anova(small, large)", lambda: rc.anova(), lambda: rc.anova(cox("trt"), cox()).table.tail(1)),
    error(
        "Use test='wald'",
        lambda: rc.anova(means(rc.ghosh_lin), test="lr"),
        lambda: rc.anova(means(rc.ghosh_lin), test="wald").table.tail(1),
    ),
    error(
        "fit the smaller one too: anova(small, large)",
        lambda: rc.anova(cox("trt + frailty(id)"), test="lr"),
        lambda: rc.anova(cox("trt + frailty(id)"), cox("trt + x + frailty(id)"), test="lr").table.tail(1),
    ),
    error(
        "the fit's own dispersion_test()",
        lambda: rc.anova(cox("trt"), cox("trt + frailty(id)")),
        lambda: cox("trt + frailty(id)").dispersion_test().p_value,
    ),
    error(
        "with cluster() in its place",
        *(lambda term=term: rc.cox_zph(cox(f"trt + {term}(id)")).table for term in ("frailty", "cluster")),
    ),
    warning(
        "not nested ... Compare their aic instead",
        lambda: rc.anova(cox("tt(x)", tt=lambda x, t: x * t), cox("tt(x) + z", tt=lambda x, t: x / t)),
        lambda: cox("tt(x)", tt=lambda x, t: x * t).aic,
    ),
    warning(
        "Compare their aic instead",
        lambda: rc.anova(cox("trt"), cox("x + z")),
        lambda: cox("trt").aic - cox("x + z").aic,
    ),
    error(
        "Fit a model that holds both",
        lambda: rc.anova(lwyy("trt"), lwyy("x + z")),
        lambda: [rc.anova(lwyy(terms), lwyy("trt + x + z")).table.tail(1) for terms in ("trt", "x + z")],
    ),
    error(
        "wald_test('x = 0.5')",
        lambda: rc.anova(lwyy("trt + offset(0.5 * x)"), lwyy()),
        lambda: lwyy().wald_test("x = 0.5"),
    ),
    error("See compare()", lambda: rc.anova(lwyy(), poisson()), lambda: rc.compare(lwyy(), poisson())),
    error(
        "without the rows that miss any of their variables",
        lambda: rc.anova(cox("trt", HOLED), cox(data=HOLED)),
        lambda: rc.anova(cox("trt", HOLED.dropna()), cox(data=HOLED.dropna())).table.tail(1),
    ),
    error(
        "a different name for each",
        lambda: rc.compare(lwyy(), cox(), names=["a", "a"]),
        lambda: rc.compare(lwyy(), cox(), names=["a", "b"]),
    ),
    warning(
        "Refit with one reference",
        lambda: rc.compare(
            lwyy("arm"),
            cox("arm", DATA.assign(arm=DATA["arm"].astype("category").cat.reorder_categories(["placebo", "active"]))),
        ),
        lambda: rc.compare(lwyy("arm"), cox("arm")),
    ),
    error(
        "Use fit.cumulative_residuals()",
        lambda: rc.cox_zph(means(rc.ghosh_lin)),
        lambda: means(rc.ghosh_lin).cumulative_residuals(20),
    ),
    error(
        "Use 'km' or 'rank'",
        *(lambda how=how: rc.cox_zph(cox(), transform=how) for how in (lambda t: t * np.nan, "km", "rank")),
    ),
    error(
        "Simplify the model",
        lambda: lwyy("trt + factor(site)", QUIET).cumulative_residuals(20),
        lambda: lwyy("trt", QUIET).cumulative_residuals(20),
    ),
    error(
        "The coefficients are ['trt', 'x']", lambda: lwyy().contrast({"arm": 1}), lambda: lwyy().contrast({"trt": 1})
    ),
    error("such as 'a - b = 0'", lambda: lwyy().wald_test("trt > x"), lambda: lwyy().wald_test("trt - x = 0")),
    error("See contrast()", lambda: lwyy("trt:x").term_effects(DATA), lambda: lwyy("trt:x").contrast({"trt:x": 1})),
    error(
        "the table that the model was fitted to", lambda: lwyy().term_effects(NEW), lambda: lwyy().term_effects(DATA)
    ),
    error(
        "permutation test ... as in '~ trt | cluster(id)'",
        *(
            lambda terms=terms: (
                means(rc.aumcf, terms, tau=8).permutation_test(20, seed=1, n_jobs=1, progress=False).p_value
            )
            for terms in ("1", "trt")
        ),
    ),
    error(
        "A difference ... as in '~ trt | cluster(id)'",
        lambda: means(rc.mcf, "1").difference(8),
        lambda: means(rc.mcf).difference(8),
    ),
    error(
        "Leave out times, and limit it with between=",
        lambda: means(rc.mcf).difference([2, 8], band=True),
        lambda: means(rc.mcf).difference(band=True, between=(2, 8)),
    ),
    error("Give one for each", *(lambda n=n: list(rc.cox_zph(cox()).plot(ax=plt.subplots(n)[1])) for n in (3, 2))),
]
PREDICTIONS = [
    error(
        "Use lwyy for the mean, or predict_survival(new, event_number=)",
        lambda: pwp().predict_mean(NEW, times=4),
        lambda: lwyy().predict_mean(NEW, times=4),
        lambda: pwp().predict_survival(NEW, times=4, event_number=1),
    ),
    error(
        "Pass the table as new, with event_number=",
        lambda: wlw().predict(kind="survival"),
        lambda: wlw().predict(DATA, kind="survival", event_number=1),
    ),
    error(
        "Pass the table as new, with event_number=",
        lambda: wlw(by_event="trt").predict(),
        lambda: wlw(by_event="trt").predict(DATA, event_number=1),
    ),
    error(
        "Use predict_survival(new, times=, event_number=)",
        lambda: pwp(timescale="gap").predict(NEW, kind="expected", event_number=2),
        lambda: pwp(timescale="gap").predict_survival(NEW, times=2, event_number=2),
    ),
    error(
        "with event_number= from 1 to 3",
        *(lambda k=k: pwp().predict_survival(NEW, times=6, event_number=k) for k in (None, 1, 3)),
    ),
    error(
        "The largest allowed is 3", *(lambda k=k: wlw().predict_survival(NEW, times=6, event_number=k) for k in (4, 3))
    ),
    error("Pass the table as new", lambda: pwp().predict(event_number=1), lambda: pwp().predict(DATA, event_number=1)),
    error(
        "refit or use ghosh_lin",
        lambda: means(rc.mean_regression, time=8).predict_mean(NEW, times=4),
        lambda: means(rc.mean_regression, time=4).predict_mean(NEW, times=4),
        lambda: means(rc.ghosh_lin).predict_mean(NEW, times=4),
    ),
    error(
        "Centre them", lambda: lwyy("I(x + 1e4)").baseline(), lambda: lwyy("scale(x + 1e4, scale = FALSE)").baseline()
    ),
    error(
        "no survival probability. See predict_mean()",
        lambda: lwyy().predict(kind="survival"),
        lambda: lwyy().predict_mean(NEW, times=4),
    ),
    error(
        "For the error of a mean count, see predict_mean()",
        lambda: lwyy().predict(kind="expected", std_error=True),
        lambda: lwyy().predict_mean(NEW, times=4),
        lambda: lwyy().predict(kind="terms", std_error=True),
    ),
    error(
        "extend=True carries the curve on",
        *(lambda on=on: rc.survfit(cox()).summary(times=999, extend=on) for on in (False, True)),
    ),
    error(
        "extend=True carries the curve on",
        *(lambda on=on: rc.survfit(cox()).summary(rmean=999, extend=on) for on in (False, True)),
    ),
    error("with event_number= from 1", lambda: rc.survfit(pwp(), NEW), lambda: rc.survfit(pwp(), NEW, event_number=2)),
    error("need new rows", lambda: rc.survfit(wlw()), lambda: rc.survfit(wlw(), NEW, event_number=1)),
    error("For a curve a row, remove id=", lambda: rc.survfit(cox(), id="id"), lambda: rc.survfit(cox(), NEW)),
    error(
        "Pass the column itself",
        *(lambda by=by: cox().residuals(collapse=by) for by in ("site", DATA["site"])),
    ),
    error(
        "need the strata() columns",
        *(lambda new=new: lwyy("x + strata(z)").predict_mean(new, times=4) for new in ({"x": 0}, {"x": 0, "z": 1})),
    ),
    error(
        "the new rows need its columns",
        *(
            lambda new=new: pwp("x + strata(z)").predict_survival(new, times=4, event_number=1)
            for new in ({"x": 0}, {"x": 0, "z": 1})
        ),
    ),
    error(
        "Give each new row its time at risk",
        lambda: lwyy().predict(NEW.assign(stop=np.nan), kind="expected"),
        lambda: lwyy().predict(NEW, kind="expected"),
    ),
]
SIMULATIONS = [
    error("and shift=, ... for a normal one", bias(shift=1), bias(shift=1, covariate="normal"), bias(odds_ratio=2)),
    error("Lower mean= or the effects", bias(mean=1e4), bias(mean=2)),
    error("Lower its size or its rates", trial(10**8), trial()),
    error(
        "They are log ratios for a unit",
        trial(covariates={"x": "binary"}, effects={"x": 1000}),
        trial(covariates={"x": "binary"}, effects={"x": np.log(2)}),
    ),
    error("Give the covariate another name", trial(covariates={"stop": "normal"}), trial(covariates={"x": "normal"})),
    error(
        "'normal', 'binary', 20 values, or a function of (rng, n)",
        *(
            trial(covariates={"x": x})
            for x in ("uniform", "normal", "binary", np.arange(20), lambda rng, n: rng.random(n))
        ),
    ),
    error(
        "Lower the rate, or set max_escalations",
        trial(2, escalation=1.01, rate=80),
        trial(2, escalation=1.01, rate=1),
        trial(2, escalation=1.01, rate=80, max_escalations=3),
    ),
    error(
        "a whole number of at least 0, or a numpy Generator",
        trial(seed="one"),
        trial(seed=0),
        trial(seed=np.random.default_rng(0)),
    ),
    error("a number of workers", study(n_jobs=0), study(n_jobs=1)),
    warning(
        "Return its .at(times) or a test instead",
        *(study(small_trial, {"mcf": f}) for f in (curves, lambda d: curves(d).at(1), lambda d: curves(d).test())),
    ),
    warning("or (estimate, std_error)", study(sample, {"mean": str}), study()),
    warning("see .failures", study(sample, {"mean": lambda x: average(x) if x[0] > 0 else 1 / 0}, n_sims=9), study()),
    error("Give another path", resume(lambda lines: ["notes\n"]), study(checkpoint="other"), same=study()),
    error(
        "Give another path, or delete it",
        resume(seed=2),
        resume(seed=2, checkpoint="other"),
        lambda: Path("saved").unlink() or study(seed=2, checkpoint="saved")(),
        same=study(seed=2),
    ),
    error(
        "Line 2 ... Delete that line to redo it",
        resume(lambda lines: [lines[0], "damaged\n", *lines[2:]]),
        lambda: delete_line(2) or study(checkpoint="saved")(),
        same=study(),
    ),
]


@pytest.mark.parametrize("case", COMPARISONS + PREDICTIONS + SIMULATIONS)
def test_the_remedy_works(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(case)
    plt.close("all")


@pytest.mark.parametrize(
    ("module", "package", "extra", "call"),
    [
        ("matplotlib.pyplot", "matplotlib", "plot", lambda: lwyy().plot()),
        pytest.param(
            "econml.grf",
            "econml",
            "forest",
            lambda: rc.causal_survival_forest(
                "Surv(time, status) ~ sex", rc.datasets.load("lung"), tau=300, adjust="~ age"
            ),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_extra_to_install_holds_the_missing_package(module, package, extra, call, monkeypatch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(rc.RecurrentError, match=rf'pip install "{project["name"]}\[{extra}\]"'):
        heard(call)
    assert any(need.startswith(package) for need in project["optional-dependencies"][extra])
