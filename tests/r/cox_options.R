# coxph with tt(), iter.max and timefix. Run from the repository's root.
library(survival)
lung <- read.csv("recurrent/datasets/lung.csv")
lung$id <- seq_len(nrow(lung))
lung$w <- 0.5 + lung$id %% 7 / 4
lung$month <- ceiling(lung$time / 30)
lung$near <- lung$month * (1 + lung$id %% 3 * 1e-12)
cgd <- read.csv("recurrent/datasets/cgd.csv")
cgd$w <- 0.5 + cgd$id %% 7 / 4
report <- function(fit) list(
  coef = I(unname(coef(fit))), se = I(sqrt(diag(fit$var))), loglik = fit$loglik[2], score = fit$score,
  naive = I(sqrt(diag(if (is.null(fit$naive.var)) fit$var else fit$naive.var)))
)
logt <- function(x, t, ...) x * log(t)
both <- function(ties) lapply(list(
  plain = coxph(Surv(time, status) ~ tt(age) + sex + age, lung, tt = logt, ties = ties, eps = 1e-11),
  tied = coxph(Surv(month, status) ~ sex + tt(sex) + ph.ecog + cluster(id), lung, tt = logt, ties = ties, weights = w),
  strata = coxph(Surv(time, status) ~ age + tt(age) + strata(sex) + offset(ph.karno / 100), lung, tt = logt, ties = ties),
  two = coxph(Surv(time, status) ~ tt(sex) + tt(wt.loss), lung, ties = ties,
              tt = list(function(x, t, ...) cbind(x * (t <= 200), x * (t > 200)), function(x, t, ...) x * sqrt(t))),
  interaction = coxph(Surv(time, status) ~ age + tt(age) * factor(sex), lung, tt = logt, ties = ties),
  factor = coxph(Surv(tstart, tstop, status) ~ treat + tt(treat) + age + cluster(id), cgd, ties = ties, weights = w,
                 tt = function(x, t, ...) (x == "placebo") * t / 100),
  # With strata on (start, stop] rows, survival 3.5-3's tt() disagrees with its own fit to the cut rows.
  counting = coxph(Surv(tstart, tstop, status) ~ treat + log(age + tstop / 365) + strata(hos.cat) + cluster(id),
                   survSplit(Surv(tstart, tstop, status) ~ ., cgd, cut = unique(cgd$tstop[cgd$status == 1])), ties = ties)
), report)
# Where R runs out of steps on right-censored rows, its variance is not that at the last iterate: evaluate it there.
iterate <- function(formula, init, n) {
  fit <- coxph(formula, lung, tt = logt, init = init, iter.max = n)
  again <- report(coxph(formula, lung, tt = logt, init = coef(fit), iter.max = 0))
  modifyList(report(fit), again[c("se", "naive")])
}
steps <- function(n) suppressWarnings(list(
  plain = iterate(Surv(time, status) ~ sex + age, c(-0.1, 0.01), n),
  tt = iterate(Surv(time, status) ~ sex + tt(age), c(-0.1, 0.001), n)
))
near <- function(fix) report(coxph(Surv(near, status) ~ sex + age, lung, control = coxph.control(timefix = fix)))
out <- list(efron = both("efron"), breslow = both("breslow"), steps = lapply(0:2, steps), fixed = near(TRUE), apart = near(FALSE))
jsonlite::write_json(out, "tests/r/cox_options.json", digits = 12, auto_unbox = TRUE)
