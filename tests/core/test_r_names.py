"""R's spellings: those that work against R's values, and the answers to the rest against R's own lists of names."""

import inspect
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT, from_r

import recurrent as rc
from recurrent._core.data import r_names
from recurrent._core.results.base import Result

R = from_r("porting")
CGD, LUNG = rc.datasets.load("cgd"), rc.datasets.load("lung")
RATE, DEATH = "Surv(tstart, tstop, status) ~ treat", "Surv(time, status) ~ sex"
PAGE = (ROOT / "docs" / "coming-from-r.md").read_text("utf-8")


@pytest.fixture(scope="module")
def fits():
    cox = rc.coxph(DEATH, LUNG, method="breslow")
    return {
        "coxph": cox,
        "survfit": rc.survfit(DEATH, LUNG),
        "survdiff": rc.survdiff(DEATH, LUNG),
        "cox.zph": rc.cox_zph(cox),
        "glm.nb": rc.negbin(RATE, CGD, cluster="id"),
    }


@pytest.mark.parametrize("cluster", ["id", "the `id`", CGD["id"][::-1], CGD["id"].to_numpy()], ids=range(4))
@pytest.mark.parametrize("formula", [RATE, f"{RATE} # not cluster(id)"])
def test_cluster(formula, cluster):
    data = CGD.assign(**{"the `id`": CGD["id"], "cluster": 1})
    fit = rc.coxph(formula, data=data, cluster=cluster, method="bres")
    assert_allclose([*fit.params, *fit.bse], R["clustered"], rtol=1e-6)
    assert data.shape[1] == CGD.shape[1] + 2


def test_cluster_in_calls_of_every_sort():
    for call in (rc.lwyy, rc.pwp, rc.poisson, rc.mcf, rc.event_table, rc.survcheck):
        assert call(RATE, CGD, cluster="id").tidy().equals(call(f"{RATE} | cluster(id)", CGD).tidy())


def test_newdata_and_type(fits):
    cox, new = fits["coxph"], pd.DataFrame({"sex": [1, 2]})
    assert_allclose(cox.predict(newdata=new, type="risk"), R["risk"], rtol=1e-6)
    for kind, expected in R["residuals"].items():
        assert_allclose(np.sort(np.ravel(cox.residuals(type=kind))), expected, rtol=1e-5, atol=1e-8)
    curve = rc.survfit("Surv(time, status) ~ 1", LUNG, type="fleming")
    assert_allclose(curve.at([100, 400])["estimate"], R["fleming"])
    assert_allclose(rc.survfit(cox, newdata=new[1:]).at([100, 400])["estimate"], R["predicted"], rtol=1e-6)
    assert fits["glm.nb"].predict(type="response").equals(fits["glm.nb"].predict(kind="expected"))


def test_both_spellings_are_an_error(fits):
    for mistake in (
        lambda: rc.coxph(DEATH, LUNG, method="efron", ties="efron"),
        lambda: rc.coxph(f"{RATE} + cluster(id)", CGD, cluster="id"),
        lambda: fits["coxph"].predict(LUNG, newdata=LUNG),
        lambda: fits["coxph"].residuals("score", type="score"),
    ):
        with pytest.raises(TypeError, match="got both"):
            mistake()


@pytest.mark.parametrize("source", R["keywords"])
def test_every_keyword_of_r_is_ours_or_answered(source, fits):
    cox, curves = fits["coxph"], fits["survfit"]
    calls = dict.fromkeys(["coxph", "coxph.control"], rc.coxph)
    calls |= dict.fromkeys(["survfit.formula", "survfitKM", "survfit.coxph"], rc.survfit)
    calls |= {"survdiff": rc.survdiff, "cox.zph": rc.cox_zph, "survSplit": rc.surv_split, "survcheck": rc.survcheck}
    calls |= {"predict.coxph": cox.predict, "residuals.coxph": cox.residuals, "summary.coxph": cox.summary}
    calls |= {"summary.survfit": curves.summary, "quantile.survfit": curves.quantile, "plot.survfit": curves.plot}
    calls |= {"plot.cox.zph": fits["cox.zph"].plot, "basehaz": cox.baseline, "confint": cox.conf_int}
    calls |= {"glm.nb": rc.negbin, "glm": rc.poisson, "predict.glm": fits["glm.nb"].predict, "recreg": rc.ghosh_lin}
    calls |= {"recregIPCW": rc.mean_regression, "recurrentMarginal": rc.mcf}
    calls |= {"recurrentMarginalAIPCW": rc.marginal_mean}
    call = calls.get(source) or getattr(rc, "cuminc" if source == "cuminc" else "fine_gray")
    for name in (name.replace(".", "_") for name in R["keywords"][source]):
        if name not in (*inspect.signature(call).parameters, *r_names.ACCEPTED):
            with pytest.raises(TypeError, match=f"unexpected keyword argument '{name}'.*R's `"):
                call(**{name: 1})


def test_every_function_and_attribute_of_r_is_ours_or_answered(fits):
    owners = [(rc, R["functions"]), *((fits[source], names) for source, names in R["attributes"].items())]
    for owner, names in owners:
        for name in (name.replace(".", "_") for name in names):
            if not hasattr(owner, name):
                with pytest.raises(AttributeError, match=f"no attribute '{name}'.*R's `"):
                    getattr(owner, name)


def test_the_answer_suits_what_was_asked(fits):
    cox = fits["coxph"]
    for mistake, words in [
        (lambda: cox.coef, "use `params`"),
        (lambda: cox.linear.predictors, "use `predict()`"),
        (lambda: fits["survfit"].coef, "use `tidy()`"),
        (lambda: cox.bootstrap(conf_int=0.9), "Give alpha= to summary()"),
        (lambda: cox.summary(conf_int=0.9), "use `alpha=`"),
        (lambda: rc.compare(cox, cox, level=0.9), "use `alpha=`"),
        (lambda: rc.survfit(DEATH, LUNG, **{"conf.type": "plain"}), "Write `conf_type=`"),
        (lambda: rc.survSplit, "use `rc.surv_split`"),
        (lambda: rc.survreg, "poisson with breaks="),
        (lambda: rc.coxph(DEATH, LUNG, istate="sex"), "multi-state models are not supported"),
    ]:
        with pytest.raises((TypeError, AttributeError), match=re.escape(words)):
            mistake()


def test_what_stays_out_is_refused_by_name():
    for mistake, words in [
        (lambda: rc.coxph(DEATH, LUNG, ties="exact"), "exact ties are not supported. Efron's"),
        (lambda: rc.coxph(DEATH, LUNG, method="exact"), "exact ties are not supported. Efron's"),
        (lambda: rc.coxph(f"{DEATH} + pspline(age)", LUNG), r"pspline\(\) is not supported.*ns\("),
        (lambda: rc.coxph("Surv2(time, status) ~ sex", LUNG), "multi-state.*fine_gray"),
        (lambda: rc.coxph("Surv(time, factor(status * sex)) ~ age", LUNG), "multi-state.*fine_gray"),
    ]:
        with pytest.raises(rc.RecurrentError, match=words):
            mistake()


def test_python_is_otherwise_as_it_was(fits):
    with pytest.raises(TypeError, match=r"unexpected keyword argument 'zzz'$"):
        rc.coxph(DEATH, LUNG, zzz=1)
    with pytest.raises(TypeError, match="multiple values"):
        rc.coxph(DEATH, LUNG, data=LUNG, method="efron")
    with pytest.raises(AttributeError, match=r"no attribute 'zzz'$"):
        _ = fits["coxph"].zzz
    with pytest.raises(AttributeError, match="no attribute 'params'"):  # a property's own reason
        _ = object.__new__(type(fits["coxph"])).tvalues
    assert all(pickle.loads(pickle.dumps(call)) is call for call in (rc.coxph, rc.anova, rc.tmerge))
    assert pickle.loads(pickle.dumps(fits["coxph"].predict))(type="lp").equals(fits["coxph"].predict())


def family(root):
    return [root, *(member for child in root.__subclasses__() for member in family(child))]


def test_our_spellings_exist(fits):
    calls = [call for name in rc.__all__ if inspect.isfunction(call := getattr(rc, name))]
    members = [member for kind in family(Result) for member in inspect.getmembers(kind)]
    calls += [member for _, member in members if inspect.isfunction(member)]
    known = {f"{name}=" for call in calls for name in inspect.signature(call).parameters}
    attributes = {*dict(members), *(name for fit in fits.values() for name in vars(fit)), "flags", "pvalues"}
    known |= {owner + name for name in attributes for owner in ("", "fit.", "curves.")}
    known |= {f"rc.{name}" for name in [*rc.__all__, "datasets.load"]}
    rows = [*r_names.KEYWORDS, *r_names.FUNCTIONS, *r_names.ATTRIBUTES]
    assert {ours.partition("(")[0] for row in rows for ours in row.ours} - known == set()


@pytest.mark.parametrize("rows", [r_names.KEYWORDS, r_names.FUNCTIONS, r_names.ATTRIBUTES], ids=range(3))
def test_the_page_agrees_with_the_table(rows):
    names = [name for row in rows for name in row.r.split()]
    assert len(names) == len(set(names))
    cells = [line.split(" | ", 1) for line in PAGE.splitlines() if line.startswith("| ")]

    def is_listed(r, ours):
        patterns = [rf"(?<!\w){re.escape(name)}(?!\w)" for name in (r, re.split(r"[(=]", ours)[0])]
        return any(all(map(re.search, patterns, line)) for line in cells)

    assert [row.r for row in rows if row.ours and not is_listed(row.r.split()[0], row.ours[0])] == []
    assert all(f"`{name}=`" in PAGE for name in r_names.ACCEPTED)
