"""Reports and plots: every result shows, labels stay as typed, and any kind of table will do."""

import html
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.text import Text
from support import EVENT, STATUS, SWITCH, weekly_trial
from workflow import agree

import recurrent as rc

TRIAL = weekly_trial()
LATEX = {"<b>x</b>": r"\textless{}b\textgreater{}x\textless{}/b\textgreater{}", "a_b%$": r"a\_b\%\$", "$a$": r"\$a\$"}


def rate(call, **options):
    return lambda d, arm: call(f"{EVENT}{arm} + x | cluster(id)", d, **options)


def mean(call, **options):
    return lambda d, arm: call(f"{STATUS}{arm} | cluster(id)", d, terminal=2, **options)


RESULTS = {
    **{call.__name__: rate(call) for call in (rc.coxph, rc.lwyy, rc.pwp, rc.wlw, rc.negbin, rc.poisson)},
    **{call.__name__: mean(call) for call in (rc.mcf, rc.ghosh_lin, rc.win_ratio)},
    **{call.__name__: mean(call, tau=8) for call in (rc.aumcf, rc.while_alive)},
    **{call.__name__: mean(call, time=8) for call in (rc.mean_regression, rc.marginal_mean)},
    "ipw": lambda d, arm: rc.ipw(f"{SWITCH}{arm} | cluster(id)", d),
    "rmst": lambda d, arm: rc.rmst(f"Surv(stop, event) ~ {arm}", d, tau=8),
    "survfit": lambda d, arm: rc.survfit(f"{EVENT}{arm}", d),
    "survdiff": lambda d, arm: rc.survdiff(f"{EVENT}{arm}", d),
    "survcheck": lambda d, arm: rc.survcheck(f"{EVENT}{arm}", d, id="id"),
    "cox_zph": lambda d, arm: rc.cox_zph(rate(rc.coxph)(d, arm)),
    "anova": lambda d, arm: rc.anova(rate(rc.coxph)(d, arm)),
    "cumulative_residuals": lambda d, arm: rate(rc.lwyy)(d, arm).cumulative_residuals(20),
    "wald_test": lambda d, arm: rate(rc.lwyy)(d, arm).wald_test(),
    "bootstrap": lambda d, arm: rate(rc.lwyy)(d, arm).bootstrap(20, seed=1, n_jobs=1, progress=False),
    "compare": lambda d, arm: rc.compare(rate(rc.lwyy)(d, arm), rate(rc.pwp)(d, arm)),
    "compare arms": lambda d, arm: rc.compare(mean(rc.aumcf, tau=8)(d, arm), mean(rc.while_alive, tau=8)(d, arm)),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def words_of(drawn):
    """What a figure shows. Nothing in it may be read as mathematics."""
    figure = np.ravel(drawn)[0].figure
    texts = [text.get_text() for text in figure.findobj(Text)]
    assert not any(re.search(r"(?<!\\)\$", text) for text in texts)
    return " ".join(texts).replace(r"\$", "$")


@pytest.mark.parametrize("name", LATEX)
@pytest.mark.parametrize("kind", RESULTS)
def test_a_name_shows_as_typed(kind, name):
    result = pickle.loads(pickle.dumps(RESULTS[kind](TRIAL.rename(columns={"trt": name}), f"`{name}`")))
    assert name in str(result.summary()) and LATEX[name] in result.to_latex() and len(result.tidy())
    for page in (result.to_html(), result._repr_html_()):
        assert "<b>" not in page and name in html.unescape(re.sub("<[^>]*>", "", page))
    if hasattr(result, "plot"):
        words = words_of(result.plot())
        assert name in words or kind == "ipw"


def test_latex_spells_the_signs_that_pdflatex_refuses():
    data = TRIAL.assign(group=np.where(TRIAL["trt"], "β≥5", "none"))
    text = rc.lwyy("Surv(start, stop, event) ~ group | cluster(id)", data).to_latex()
    assert r"$\beta$$\geq$5" in text
    assert text.isascii()


@pytest.mark.parametrize("name", LATEX)
def test_other_plots_show_names_as_typed(name):
    data = TRIAL.assign(trt=np.where(TRIAL["trt"], name, "_none")).rename(columns={"stop": name})
    formula = f"Surv(start, `{name}`, event) ~ trt | cluster(id)"
    fit = rc.coxph(formula, data)
    new = pd.DataFrame({"trt": [name, "_none"]}, [name, "_none"])
    for ax in (rc.event_plot(formula, data), fit.plot_terms(data), rc.survfit(fit, new).plot()):
        ax.figure.canvas.draw()
        assert name in words_of(ax) and "_none" in words_of(ax)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas], ids=["polars", "arrow"])
@pytest.mark.parametrize("kind", RESULTS)
def test_polars_and_arrow_tables(kind, convert):
    data = TRIAL.assign(trt=np.where(TRIAL["trt"], "b", "a"))
    found, expected = (RESULTS[kind](table, "trt").tidy().astype(object) for table in (convert(data), data))
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas], ids=["polars", "arrow"])
def test_polars_and_arrow_tables_after_a_fit(convert):
    fit, other = rate(rc.coxph)(TRIAL, "trt"), convert(TRIAL)
    agree(fit.predict(other, kind="expected"), fit.predict(TRIAL, kind="expected"))
    agree(fit.predict_mean(other, times=3), fit.predict_mean(TRIAL, times=3))
    agree(fit.predict_survival(other, times=3), fit.predict_survival(TRIAL, times=3))
    agree(fit.term_effects(other)["estimate"], fit.term_effects(TRIAL)["estimate"])
    assert len(rc.event_plot(EVENT + "1 | cluster(id)", other).lines[0].get_xdata()) == TRIAL["event"].sum()


def test_compare_holds_each_fits_ratios():
    fits = {"a": rate(rc.lwyy)(TRIAL, "trt"), "b": rate(rc.poisson)(TRIAL, "trt + z")}
    both = rc.compare(fits)
    agree(both.tidy()["estimate"], np.exp([*fits["a"].params, *fits["b"].params.drop("Intercept")]))
    assert both.table.loc["z", "a"] == "" and list(rc.compare(fits, terms="trt").table.index) == ["trt"]
    assert list(rc.compare(fits["a"], fits["a"], fits["b"]).table) == ["LWYY (1)", "LWYY (2)", "Poisson"]
    with pytest.raises(rc.RecurrentError, match="no mixture"):
        rc.compare(fits["a"], mean(rc.aumcf, tau=8)(TRIAL, "trt"))


def test_an_event_plot_marks_events_and_deaths():
    given = plt.subplots()[1]
    ax = rc.event_plot(STATUS + "trt | cluster(id)", TRIAL, terminal=2, ax=given)
    assert ax is given
    for line, code in zip(ax.lines, (1, 2), strict=True):
        assert sorted(line.get_xdata()) == sorted(TRIAL.loc[TRIAL["status"] == code, "stop"])
    assert rc.event_plot(EVENT + "1 | cluster(id)", TRIAL, max_subjects=10).get_ylabel() == "10 of 80 subjects"


def test_panels_take_an_axes_each():
    test, given = RESULTS["cox_zph"](TRIAL, "trt"), plt.subplots(1, 2)[1]
    assert test.plot(ax=given) == list(given) and test.plot("x", ax=given[0]) is given[0]
    with pytest.raises(rc.RecurrentError, match="2 panels"):
        test.plot(ax=given[0])
