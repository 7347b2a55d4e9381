"""The one table of R's names (survival, MASS, mets, reda and cmprsk) and of what stands for them here.

It is plain data, so that looking a name up imports nothing. docs/coming-from-r.md is tested against it.
"""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple


class Row(NamedTuple):
    """Some of R's names, our spellings in order of preference, and the advice where none of those is at hand."""

    r: str
    ours: tuple[str, ...] = ()
    otherwise: str = ""
    note: str = ""


# Keywords that simply work: R's, and ours in order of preference. `cluster=` becomes a term of the formula.
ACCEPTED = {"newdata": ("new", "data"), "type": ("kind", "method"), "method": ("ties",), "cluster": ("formula",)}
# Where an accepted keyword means something else by that name of ours, the only calls in which it is R's.
ONLY_IN = {("newdata", "data"): ("survfit",), ("type", "method"): ("survfit",)}
UNCLUSTERED = ("survdiff", "surv_split")
# R's values by call and keyword, which may be abbreviated, with ours where it differs.
VALUES: dict[tuple[str, str], dict[str, str]] = {
    ("predict", "type"): {"response": "expected"} | {v: v for v in ("lp", "risk", "expected", "terms", "survival")},
    ("residuals", "type"): {v: v for v in ("martingale", "deviance", "score", "schoenfeld", "dfbeta", "dfbetas")}
    | {v: v for v in ("scaledsch", "partial", "pearson", "response")},
    ("survfit", "type"): {"kaplan-meier": "km", "fleming-harrington": "nelson_aalen"},
    ("coxph", "method"): {v: v for v in ("efron", "breslow", "exact")},
}
MULTI_STATE = (
    "General multi-state models are not supported. For competing risks see cuminc and fine_gray, or else fit each "
    "transition with coxph."
)
EXACT_TIES = (
    "ties= must be one of 'efron', 'breslow': exact ties are not supported. Efron's is the nearest, and the three "
    "agree where no event times are tied."
)

_AXES = "plot() returns matplotlib's axes: set it on those."
_PARAMETRIC = "Use coxph, or poisson with breaks= for a piecewise exponential model."
_DESIGN = "The table is not kept. predict(kind='terms') and term_effects() give each term's contribution."

KEYWORDS = (
    Row("newdata", ("new=",), "Predict for new rows with predict() or predict_mean()."),
    Row("type", ("kind=",), "It belongs to predict(), residuals(), survfit and a curve's at(), tidy() and plot()."),
    Row("cluster", (), "It belongs to the calls that fit a model. survdiff takes rows as independent; coxph need not."),
    Row("method", ("ties=",), "This call has one method."),
    Row("ties", (), "Only the Cox models have a choice of ties."),
    Row("conf.int level conf.level", ("alpha=",), "Give alpha= to summary(), tidy() or plot().", "1 minus the level"),
    Row("se.fit se", ("std_error=",), "Curves and predict_mean() always come with their standard errors."),
    Row("conf.type", ("conf_type=",), "Give conf_type= to survfit or predict_survival()."),
    Row("conf.lower error", (), "Intervals use Greenwood's or the robust variance; see conf_type= and robust=."),
    Row("stype", (), 'For stype = 2, give survfit method="nelson_aalen".'),
    Row("ctype", (), "The cumulative hazard is Nelson-Aalen's (ctype = 1), or follows a Cox model's ties=."),
    Row("start.time", (), 'Keep those still at risk, as with subset="time > 100".'),
    Row("individual", ("id=",), "Give survfit the rows of a covariate path, and id=."),
    Row("iter.max maxiter maxit", ("iter_max=",), "Only coxph takes iter_max=; a fit that fails to converge warns."),
    Row("control", (), "coxph takes iter_max= and timefix= directly."),
    Row("eps toler.chol toler.inf outer.max gtol tolerance", (), "Tolerances are fixed. Leave it out."),
    Row("timefix", (), "Times that differ only by rounding are tied; coxph alone takes timefix=False."),
    Row("init start beta", ("init=",), "Starting values are chosen for you. Leave it out."),
    Row("etastart mustart init.theta no.opt fixbeta", (), "Starting values are chosen for you. Leave it out."),
    Row("x y model", (), "A fit always keeps what its methods need. Leave it out."),
    Row("na.action", (), "Rows with missing values are dropped, and the summary counts them. Leave it out."),
    Row("singular.ok", (), "Collinear columns get NaN, with a warning. Leave it out."),
    Row("nocenter", (), "Centring changes no coefficient; see predict(reference=)."),
    Row("centered", (), "baseline() is at covariates of 0, as with centered = FALSE; survfit(fit) is at their means."),
    Row("reference", (), "Only a Cox model's predictions are centred."),
    Row("robust variance", ("robust=",), "The errors are always robust; a regression's naive_bse has the others."),
    Row("influence", (), "Regressions and comparisons of arms have the attribute influence."),
    Row("weights", (), "This call counts every row once; coxph and survfit take weights=."),
    Row("weighted collapse", (), "It belongs to a Cox model's residuals(). Otherwise sum with pandas' groupby()."),
    Row("subset", (), "Select the table's rows first."),
    Row("id", (), "This call has no use for the subject. Leave it out."),
    Row("offset", (), "Write offset() in the formula."),
    Row("contrasts", (), "Write C(x, contr.sum) or relevel() in the formula."),
    Row("family link", (), "The link is the log, and the call names the family: poisson or negbin."),
    Row("dispersion", (), "negbin estimates it, and robust errors allow for it."),
    Row("tt tf cov2", ("tt=",), "Write tt(x) in coxph's formula, or split follow-up with surv_split."),
    Row("istate istate0 statedata", (), MULTI_STATE),
    Row("cause failcode etype", ("event=",), "Say in the formula which code is the event: Surv(time, status == 1)."),
    Row("death.code", ("terminal=",), "For a terminal event see mcf and ghosh_lin."),
    Row("cens.code cencode", ("censored=",), "Say in the formula which code is the event: Surv(time, status == 1)."),
    Row("cens.model cengroup", ("censoring=",), "Censoring is estimated within each arm.", "a formula"),
    Row("augment.model", ("history=",), "See marginal_mean's adjust= and history=."),
    Row("wcomp", ("event=",), "See ghosh_lin's event=.", "as {code: weight}"),
    Row("Gc km", (), "The censoring curve is estimated for you; see censoring= where the call has it."),
    Row("propodds", (), "fine_gray fits proportional subdistribution hazards only."),
    Row("ftime fstatus group cov1 recurrent death", (), "Give a formula and a table: Surv(time, status) ~ x."),
    Row("strata", (), "Write strata() in the formula."),
    Row("rho", (), "Only survdiff has weighted tests."),
    Row("times", ("time=", "tau="), "Give the times to the result's at() or predict_mean()."),
    Row("rmean", (), "See a survival curve's summary(), or rmst."),
    Row("extend", (), "See a survival curve's at()."),
    Row("censor censored", (), "A curve's tidy() has its steps, and at() any other times."),
    Row("scale xscale yscale", (), "Change the unit in the formula, as in Surv(time / 365.25, status)."),
    Row("fun cumhaz", ("kind=",), "See a survival curve's plot().", '"event" or "cumhaz"'),
    Row("mark.time mark", ("marks=",), _AXES),
    Row("resid", ("points=",), _AXES),
    Row("var parm terms", ("terms=",), "Select from the table that is returned; predict takes kind='terms'."),
    Row("singledf global", (), "The table has a test for each term, and the global one; see terms=."),
    Row("partial.resid", (), "See residuals('partial')."),
    Row("col lty lwd pch cex log xlim ylim xmax ymin firstx xlab ylab xlabs ylabs xaxs main rug hr", (), _AXES),
    Row("conf.times conf.cap conf.offset noplot nsmo smooth", (), _AXES),
    Row("prefix count", (), "fine_gray fits the model directly, and builds no table."),
)

FUNCTIONS = (
    Row("cox.zph", ("rc.cox_zph",)),
    Row("survSplit", ("rc.surv_split",)),
    Row("basehaz", ("fit.baseline()",), note="as with centered = FALSE"),
    Row("coef coefficients", ("fit.params",)),
    Row("vcov", ("fit.cov_params()",)),
    Row("confint", ("fit.conf_int()",)),
    Row("logLik", ("fit.llf",)),
    Row("AIC extractAIC", ("fit.aic",)),
    Row("BIC", ("fit.bic",)),
    Row("summary", ("fit.summary()",)),
    Row("tidy", ("fit.tidy()",)),
    Row("plot ggsurvplot", ("fit.plot()",)),
    Row("predict fitted", ("fit.predict()",)),
    Row("residuals resid", ("fit.residuals()",)),
    Row("concordance concordancefit survConcordance survConcordance.fit", ("fit.concordance",)),
    Row("termplot", ("fit.plot_terms(data)",)),
    Row("coxph.wtest", ("fit.wald_test()",)),
    Row("coxph.fit agreg.fit coxph.control phreg", ("rc.coxph",), note="with a formula, and options as keywords"),
    Row("survfit.formula survfit0 survfitKM survfitCI survfitcoxph.fit coxsurv.fit", ("rc.survfit",)),
    Row("timepoints", ("curves.at(times)",)),
    Row("finegray crr cifreg", ("rc.fine_gray",), note="which fits the model from a formula"),
    Row("pseudo", ("rc.pseudo_regression",)),
    Row("pyears cipoisson", ("rc.event_table",)),
    Row("glm.nb", ("rc.negbin",), note="with robust=False; dispersion is 1 / theta"),
    Row("glm", ("rc.poisson",), note="for the Poisson family"),
    Row("emmeans yates yates_setup", ("fit.rates(data, arm)",), note="for a count model; see also fit.contrast()"),
    Row("p.adjust", ("rc.adjust_p",)),
    Row("recurrentMarginal recmarg logrankRecurrent CalcMCF", ("rc.mcf",), note="with terminal=, and its test()"),
    Row("recreg", ("rc.ghosh_lin",)),
    Row("recregIPCW", ("rc.mean_regression",)),
    Row("recurrentMarginalAIPCW", ("rc.marginal_mean",), note="with history="),
    Row("WA_recurrent", ("rc.while_alive",)),
    Row("CompareAUCs", ("rc.aumcf",)),
    Row("rmst2", ("rc.rmst",)),
    Row("frailtyPenal", ("rc.joint_frailty",), note="for events and death; coxph takes frailty(g)"),
    Row("WRrec", ("rc.win_ratio",)),
    Row("design_nb getSampleSizeCounts", ("rc.sample_size",), note="whose alpha is two-sided"),
    Row(
        "Surv Event Recur strata cluster offset frailty frailty.gamma tt is.Surv is.na.Surv format.Surv",
        otherwise='It belongs inside a formula, which is text: "Surv(time, status) ~ trt + strata(site)".',
    ),
    Row("survreg survreg.control survreg.fit survreg.distributions survregDtest", otherwise=_PARAMETRIC),
    Row("dsurvreg psurvreg qsurvreg rsurvreg", otherwise="scipy.stats has the distributions."),
    Row("pspline ridge nsk survpenal.fit", otherwise="Write a regression spline in the formula: ns(x, df = 4)."),
    Row("frailty.gaussian frailty.t coxme", otherwise="Write frailty(g) in coxph's formula, for a gamma frailty."),
    Row("Surv2 Surv2data statefig", otherwise=MULTI_STATE),
    Row("clogit agexact.fit", otherwise="Exact ties are not supported. coxph with strata() and Efron's is nearest."),
    Row("aareg", otherwise="For effects that change with time, see cox_zph, and tt() in coxph."),
    Row("cch", otherwise="Use coxph with sampling weights= and cluster()."),
    Row("coxph.detail", otherwise="See fit.baseline() and fit.residuals('schoenfeld')."),
    Row("royston", otherwise="See fit.concordance."),
    Row("survobrien", otherwise="Use coxph with tt(), or survdiff."),
    Row("rttright", otherwise="See ipw, and rmst's methods that weight for censoring."),
    Row("aeqSurv", otherwise="Every call ties the times that differ only by rounding."),
    Row("neardate", otherwise="Use pandas.merge_asof, or tmerge with tdc."),
    Row("tcut survcondense", otherwise="surv_split cuts rows, and a fit joins those that it can."),
    Row(
        "survexp survexp.us survexp.usr survexp.mn ratetable is.ratetable match.ratetable ratetableDate",
        otherwise="Compute each subject's expected survival, and give it to survdiff as offset().",
    ),
    Row("blog blogit bprobit bcloglog", otherwise="pseudo_regression has its own links."),
    Row("attrassign untangle.specials", otherwise="fit.params is indexed by the columns of the design."),
    Row("cgd lung cancer bladder bladder1 rhDNase rotterdam valveSeat", ("rc.datasets.load(name)",)),
    Row(
        "aml bladder2 capacitor cgd0 colon cracks diabetic flchain gbsg genfan heart ifluid imotor jasa jasa1 kidney "
        "leukemia logan mgus mgus1 mgus2 myeloid myeloma nafld1 nafld2 nafld3 nwtco ovarian pbc pbcseq rats rats2 "
        "retinopathy solder stanford2 tobin transplant turbine udca udca1 udca2 uspop2 veteran",
        otherwise="rc.datasets.names() lists our data sets. Save this one from R, and give its path as the table.",
    ),
)

_SUMMARY = "See summary()."
ATTRIBUTES = (
    Row("coef coefficients", ("params", "tidy()")),
    Row("var vcov invinf", ("cov_params()", "covariance"), "tidy() has the standard errors."),
    Row("se se.coef std.err std.chaz", ("bse", "tidy()")),
    Row("naive.var", ("naive_bse",), _SUMMARY, "as standard errors"),
    Row("confint conf.int lower upper", ("conf_int()", "tidy()")),
    Row("loglik logLik twologlik", ("llf",), "This result has no likelihood.", "the log-likelihood at the estimate"),
    Row("AIC", ("aic",), "This result has no likelihood."),
    Row("BIC", ("bic",), "This result has no likelihood."),
    Row("score rscore logtest sctest waldtest robscore wald.test loglik.null", ("tests", "wald_test()"), _SUMMARY),
    Row("linear.predictors", ("predict()",), _SUMMARY),
    Row("fitted.values fitted", ("predict(kind='expected')",), _SUMMARY),
    Row("resid res", ("residuals()",), _SUMMARY),
    Row("deviance null.deviance", (), "Sum the squares of residuals('deviance'), or compare fits with anova."),
    Row("basehaz cumhaz uftime bfitj", ("baseline()", "tidy(kind='cumhaz')")),
    Row("theta", ("dispersion",), "negbin and frailty() have one.", "1 / theta of glm.nb, and theta of frailty()"),
    Row("SE.theta", ("dispersion_bse",), "negbin has one.", "on the scale of 1 / theta"),
    Row("n", ("nobs", "tidy()")),
    Row("df.residual", ("df_resid",), _SUMMARY),
    Row("rank", ("df_model",), _SUMMARY, "without the intercept"),
    Row("iter fail boundary", ("converged",), _SUMMARY, "which says whether the iterations ended well"),
    Row("call terms assign xlevels", ("formula", "summary()")),
    Row("chisq", ("statistic", "tidy()")),
    Row("pvalue p.value", ("p_value", "pvalues", "tidy()")),
    Row("obs exp table", ("table", "tidy()")),
    Row("time surv n.risk n.event n.censor strata pstate est", ("tidy()",), note="as a column"),
    Row("Tests", ("test()",), _SUMMARY),
    Row("flag overlap gap", ("flags",), _SUMMARY),
    Row("iid", ("influence",), _SUMMARY),
    Row("nevent n.missing na.action method used.robust conf.type type logse transform timefix", (), _SUMMARY),
    Row("df.null family control inf tfs first info", (), _SUMMARY),
    Row("rsq", (), "See concordance."),
    Row("x y model means weights prior.weights contrasts effects qr R", (), _DESIGN),
)


def find(name: str, rows: Sequence[Row]) -> tuple[str, Row] | None:
    """R's name and its row. A dot may be typed as `_`, and `fit.linear.predictors` asks only for `linear`."""
    names = [(r, row) for row in rows for r in row.r.split()]
    whole = [(r, row) for r, row in names if r.replace(".", "_") == name.replace(".", "_")]
    begun = [] if rows is KEYWORDS else [(r, row) for r, row in names if r.startswith(f"{name}.")]
    return next(iter(whole + begun), None)


def advice(name: str, rows: Sequence[Row], at_hand: Callable[[str], bool] = bool) -> str:
    """A sentence to follow Python's own error, or "" for a name that is not R's."""
    if (found := find(name, rows)) is None:
        return ""
    r, row = found
    for rank, ours in enumerate(row.ours):
        if at_hand(re.split(r"[(=]", ours)[0]):
            return f". For R's `{r}`, use `{ours}`{f' ({row.note})' if row.note and not rank else ''}."
    return f". R's `{r}` has no counterpart here. {row.otherwise or _SUMMARY}"
