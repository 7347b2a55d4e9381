# Restricted means on rotterdam with Weibull and stratified models. Run from the repository's root.
library(survival)
d <- read.csv("recurrent/datasets/rotterdam.csv")
tau <- 2000
d$y <- pmin(d$time, tau)
d$known <- d$status == 1 | d$time >= tau
d$old <- as.integer(d$age > 55)
by_arm <- function(f) sapply(0:1, function(a) f(d[d$trt == a, ]))
scale_of <- function(fit, new) if (length(fit$scale) > 1) fit$scale[new$old + 1] else fit$scale

# The area under a Weibull curve from `from` to tau, given survival to `from`.
area <- function(fit, new, from = 0) {
  s <- scale_of(fit, new)
  b <- exp(drop(model.matrix(~ nodes + old, new) %*% coef(fit)))
  H <- function(t) (t / b)^(1 / s)
  b * gamma(1 + s) * (pgamma(H(tau), s) - pgamma(H(from), s)) * exp(H(from))
}
death <- function(arm) survreg(Surv(time, status) ~ nodes + old, arm)
weighted_km <- function(arm, G) {
  km <- survfit(Surv(time, status) ~ 1, arm[arm$known, ], weights = 1 / G[arm$known])
  unname(summary(km, rmean = tau)$table["rmean"])
}

out <- list(
  g_formula = by_arm(function(arm) mean(area(death(arm), d))),
  g_formula_strata = by_arm(function(arm) mean(area(survreg(Surv(time, status) ~ nodes + old + strata(old), arm), d))),
  bj = by_arm(function(arm) mean(arm$y + (!arm$known) * area(death(arm), arm, arm$y))),
  ipcw_km = by_arm(function(arm) {
    fit <- survreg(Surv(y, !known) ~ nodes + old, arm)
    weighted_km(arm, 1 - psurvreg(arm$y, predict(fit, type = "lp"), fit$scale))
  }),
  cox_strata = by_arm(function(arm) {
    fit <- coxph(Surv(time, status) ~ nodes + strata(old), arm, ties = "breslow")
    base <- basehaz(fit, centered = FALSE)
    sum(sapply(0:1, function(s) {
      own <- base[as.integer(base$strata) == s + 1 & base$time < tau, ]
      sum(exp(-outer(exp(coef(fit) * d$nodes[d$old == s]), c(0, own$hazard))) %*% diff(c(0, own$time, tau)))
    })) / nrow(d)
  })
)
jsonlite::write_json(out, "tests/r/rmst_models.json", digits = 12, pretty = TRUE)
