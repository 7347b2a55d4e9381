# Gamma interferon in chronic granulomatous disease, from raw data to diagnostics. cgd.py is its port, line by line.
# cgd0.csv is survival's cgd0 (International CGD Cooperative Study Group, 1991). Run from the repository's root.
library(splines)
library(survival)

# One row a patient, with the days of up to seven infections, into (start, stop] rows
raw <- read.csv("examples/cgd0.csv")
rows <- tmerge(raw[1:13], raw, id = id, tstop = futime)
rows <- tmerge(rows, raw, id = id, infect = event(etime1), infect = event(etime2), infect = event(etime3),
               infect = event(etime4), infect = event(etime5), infect = event(etime6), infect = event(etime7))
rows <- tmerge(rows, rows, id = id, enum = cumtdc(tstart))
print(check <- survcheck(Surv(tstart, tstop, infect) ~ 1, rows, id = id))

# The first infection
print(km <- survfit(Surv(tstop, infect) ~ treat, rows, subset = enum == 1))
print(at <- summary(km, times = c(100, 200, 300)))
print(logrank <- survdiff(Surv(tstop, infect) ~ treat + strata(hos.cat), rows, subset = enum == 1))
first <- coxph(Surv(tstop, infect) ~ treat + age + factor(inherit), rows, subset = enum == 1)
new <- data.frame(treat = 0:1, age = 12, inherit = 1, steroids = 2)
print(free <- summary(survfit(first, new), times = 300))

# All infections
ag <- coxph(Surv(tstart, tstop, infect) ~ treat + age + factor(inherit) + steroids, rows)
curved <- coxph(Surv(tstart, tstop, infect) ~ treat + ns(age, df = 3) + factor(inherit) + steroids, rows)
print(sequential <- anova(ag))
print(nested <- anova(ag, curved))
robust <- coxph(Surv(tstart, tstop, infect) ~ treat + age + factor(inherit) + steroids + cluster(id), rows)
print(summary(robust))
gap <- coxph(Surv(tstop - tstart, infect) ~ treat + age + strata(pmin(enum, 3)) + cluster(id), rows)
print(gap)
print(risk <- predict(robust, new, type = "risk"))
baseline <- basehaz(robust, centered = FALSE)

# Diagnostics
print(harrell <- concordance(robust)$concordance)
print(zph <- cox.zph(ag))
martingale <- residuals(robust, "martingale", collapse = rows$id)
deviance <- residuals(robust, "deviance")
dfbeta <- residuals(robust, "dfbeta", collapse = rows$id)
print(apply(abs(dfbeta), 2, max))
plot(km)
plot(zph)
termplot(curved, terms = 2, se = TRUE, data = rows)
