# Writes tests/r/counts.json. Run from the root of the repository: Rscript tests/r/counts.R
library(MASS)
library(survival)
library(emmeans)
cgd <- read.csv("recurrent/datasets/cgd.csv")
one <- transform(cgd[!duplicated(cgd$id), ], k = 1 + id %% 3)
one$n <- as.vector(tapply(cgd$status, cgd$id, sum))
one$years <- as.vector(tapply(cgd$tstop - cgd$tstart, cgd$id, sum)) / 365.25
tight <- glm.control(epsilon = 1e-13, maxit = 200)
report <- function(fit) list(
  params = I(unname(coef(fit))), bse = I(unname(sqrt(diag(vcov(fit))))), llf = as.numeric(logLik(fit)), aic = AIC(fit),
  expected = unname(fitted(fit)[1:6]), pearson = unname(residuals(fit, "pearson")[1:6]),
  deviance = unname(residuals(fit, "deviance")[1:6]),
  dispersion = if (is.null(fit$theta)) 0 else 1 / fit$theta,
  dispersion_bse = if (is.null(fit$theta)) 0 else fit$SE.theta / fit$theta^2
)
nb <- glm.nb(n ~ treat + age + offset(log(years)), one, control = tight)
out <- list(
  negbin = report(nb),
  weighted = report(glm.nb(n ~ treat + sex + offset(log(years)), one, weights = k, subset = age > 2, control = tight)),
  poisson = report(glm(n ~ 0 + treat + age + offset(log(years)), poisson, one, control = tight)),
  lr = 2 * as.numeric(logLik(nb) - logLik(update(nb, . ~ . - treat)))
)

parts <- survSplit(Surv(tstart, tstop, status) ~ ., cgd, cut = c(100, 200), episode = "period")
pieces <- glm(status ~ treat + sex * factor(period) + offset(log(tstop - tstart)), poisson, parts, control = tight)
out$breaks <- report(pieces)[c("params", "bse")]

rich <- glm.nb(n ~ treat * sex + treat * log(age) + hos.cat + poly(height, 2) + offset(log(years)), one, control = tight)
means <- function(weights) {
  found <- as.data.frame(emmeans(rich, "treat", offset = log(100), weights = weights, type = "response"))
  list(estimate = found$response, std_error = found$SE, conf_low = found$asymp.LCL)
}
out$ls_means <- means("equal")
out$ls_means_observed <- means("proportional")
out$standardized <- list(estimate = sapply(sort(unique(one$treat)), USE.NAMES = FALSE, function(arm) {
  mean(predict(rich, transform(one, treat = arm, years = 100), type = "response"))
}))
jsonlite::write_json(out, "tests/r/counts.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
