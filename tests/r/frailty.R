# Writes tests/r/frailty.json. Run from the root of the repository: Rscript tests/r/frailty.R
# The rats are survival's: Mantel, Bohidar and Ciminera (1977).
library(survival)
cgd <- transform(read.csv("recurrent/datasets/cgd.csv"), k = 1 + enum %% 3)
rats <- transform(rats, k = 1 + seq_along(time) %% 3)
tight <- coxph.control(eps = 1e-11, toler.chol = 1e-13, iter.max = 200, outer.max = 100)
cases <- list(
  rats = list("rats", "Surv(time, status) ~ rx + frailty(litter%s)", "efron"),
  rats_breslow = list("rats", "Surv(time, status) ~ rx + sex + frailty(litter%s)", "breslow"),
  patients = list("cgd", "Surv(tstart, tstop, status) ~ treat + age + frailty(id%s)", "efron"),
  strata = list("cgd", "Surv(tstart, tstop, status) ~ treat + strata(sex) + offset(age / 50) + frailty(id%s)", "efron"),
  centres = list("cgd", "Surv(tstart, tstop, status) ~ treat + age + frailty(center, theta = 0.4%s)", "efron"),
  weighted = list("cgd", "Surv(tstart, tstop, status) ~ treat + frailty(id, theta = 0.7%s)", "breslow", "k"),
  weighted_rats = list("rats", "Surv(time, status) ~ rx + frailty(litter, theta = 0.7%s)", "efron", "k")
)
report <- function(case) {
  data <- get(case[[1]])
  data$w <- if (length(case) > 3) data[[case[[4]]]] else 1
  run <- function(sparse) coxph(
    as.formula(sprintf(case[[2]], paste0(", eps = 1e-10, sparse = ", sparse))), data,
    ties = case[[3]], weights = w, control = tight
  )
  fit <- run(FALSE)
  sparse <- run(TRUE)
  own <- seq_along(coef(sparse))
  list(
    data = case[[1]], formula = sprintf(case[[2]], ""), ties = case[[3]], weights = if (length(case) > 3) case[[4]],
    params = I(unname(coef(fit)[own])), bse = I(sqrt(diag(fit$var))[own]), sparse_bse = I(sqrt(diag(sparse$var))),
    dispersion = fit$history[[1]]$theta, llf = fit$history[[1]]$c.loglik, log_frailty = unname(coef(fit)[-own][1:12]),
    martingale = unname(residuals(fit)[1:12]), lp = unname(fit$linear.predictors[1:12]),
    cox_llf = coxph(as.formula(sub(" \\+ frailty.*", "", case[[2]])), data, ties = case[[3]], weights = w)$loglik[2]
  )
}
out <- list(cases = lapply(cases, report), rats = as.list(rats))
writeLines(jsonlite::toJSON(out, digits = 12, auto_unbox = TRUE, null = "null"), "tests/r/frailty.json")
