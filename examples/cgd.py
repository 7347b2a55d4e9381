# Gamma interferon in chronic granulomatous disease, from raw data to diagnostics: cgd.R, ported line by line.
# cgd0.csv is survival's cgd0 (International CGD Cooperative Study Group, 1991).
from pathlib import Path

import pandas as pd

import recurrent as rc

# One row a patient, with the days of up to seven infections, into (start, stop] rows
raw = pd.read_csv(Path(__file__).with_name("cgd0.csv"))
rows = rc.tmerge(raw.iloc[:, :13], raw, id="id", tstop="futime")
rows = rc.tmerge(rows, raw, id="id", infect=[rc.event(f"etime{k}") for k in range(1, 8)])
rows = rc.tmerge(rows, rows, id="id", enum=rc.cumtdc("tstart"))
print(check := rc.survcheck("Surv(tstart, tstop, infect) ~ 1", rows, id="id"))

# The first infection
print(km := rc.survfit("Surv(tstop, infect) ~ treat", rows, subset="enum == 1"))
print(at := km.at([100, 200, 300]))
print(logrank := rc.survdiff("Surv(tstop, infect) ~ treat + strata(hos.cat)", rows, subset="enum == 1"))
first = rc.coxph("Surv(tstop, infect) ~ treat + age + factor(inherit)", rows, subset="enum == 1")
new = pd.DataFrame({"treat": [0, 1], "age": 12, "inherit": 1, "steroids": 2})
print(free := rc.survfit(first, new).at(300))

# All infections
ag = rc.coxph("Surv(tstart, tstop, infect) ~ treat + age + factor(inherit) + steroids", rows)
curved = rc.coxph("Surv(tstart, tstop, infect) ~ treat + ns(age, df = 3) + factor(inherit) + steroids", rows)
print(sequential := rc.anova(ag))
print(nested := rc.anova(ag, curved))
robust = rc.coxph("Surv(tstart, tstop, infect) ~ treat + age + factor(inherit) + steroids + cluster(id)", rows)
print(robust.summary())
gap = rc.coxph("Surv(tstop - tstart, infect) ~ treat + age + strata(pmin(enum, 3)) + cluster(id)", rows)
print(gap)
print(risk := robust.predict(new, kind="risk"))
baseline = robust.baseline()

# Diagnostics
print(harrell := robust.concordance)
print(zph := rc.cox_zph(ag))
martingale = robust.residuals("martingale", collapse=True)
deviance = robust.residuals("deviance")
dfbeta = robust.residuals("dfbeta", collapse=True)
print(dfbeta.abs().max())
km.plot()
zph.plot()
curved.plot_terms(rows, "age")
