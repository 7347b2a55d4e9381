# Competing risks, on simulated data that are stored with the results. Run from the repository's root.
library(survival)
library(cmprsk)
set.seed(3)
n <- 180
d <- data.frame(id = 1:n, g = sample(0:2, n, TRUE), z = sample(0:1, n, TRUE), x = round(rnorm(n), 2), site = 1:n %% 40)
d$w <- 0.5 + d$id %% 7 / 4
d$exact <- round(rexp(n, exp(0.3 * d$x) / 10), 5)
d$status <- ifelse(runif(n) < 0.25, 0, ifelse(runif(n) < 0.35 + 0.1 * d$g, 1, sample(2:3, n, TRUE)))
d$time <- ceiling(d$exact)
d$entry <- floor(d$time * runif(n) * (d$id %% 3 == 0))
d$cause <- factor(d$status, 0:3)
times <- c(2, 5.5, 12)
states <- function(fit) {
  s <- summary(fit, times = times)
  by_arm <- function(m) c(aperm(array(m, c(3, nrow(m) / 3, 4)), c(1, 3, 2)))  # time within state within arm
  lapply(list(estimate = s$pstate, std_error = s$std.err, conf_low = s$lower, conf_high = s$upper), by_arm)
}
# survival 3.5-3 ignores cluster= for several causes, so its influence values are summed here. Their first time is 0.
pooled <- survfit(Surv(time, cause) ~ 1, d, id = id, influence = TRUE)
influence <- pooled$influence.pstate[, findInterval(times, pooled$time) + 1, ]
clustered <- list(std_error = c(apply(influence, 2:3, function(u) sqrt(sum(rowsum(u, d$site)^2)))))
gray <- function(...) unname(cuminc(d$time, d$status, d$g, ...)$Tests[, "stat"])
new <- cbind(x = c(-1, 0.5), z = 0:1)
fine <- function(end, ...) {
  fit <- crr(pmin(d$exact, end), d$status * (d$exact <= end), as.matrix(d[c("x", "z")]), gtol = 1e-12, ...)
  p <- predict(fit, new)
  list(coef = unname(fit$coef), se = sqrt(diag(fit$var)), incidence = c(p[findInterval(times, p[, 1]), -1]))
}
long <- finegray(Surv(time, cause) ~ ., d, etype = "1")
tied <- coxph(Surv(fgstart, fgstop, fgstatus) ~ x + z + strata(g), long, weights = fgwt, ties = "breslow")
out <- list(
  data = d[names(d) != "cause"],
  plain = states(survfit(Surv(time, cause) ~ g, d)),
  loglog = states(survfit(Surv(time, cause) ~ g, d, conf.type = "log-log")),
  weighted = states(survfit(Surv(time, cause) ~ g, d, weights = w)),
  clustered = clustered,
  late = states(survfit(Surv(entry, time, cause) ~ g, d, id = id)),
  gray = list(plain = gray(), strata = gray(strata = d$z), rho = gray(rho = 1)),
  # Past the end of a censoring group, crr drops its competing events. Follow-up to 30 has no such times.
  crr = fine(Inf), cengroup = fine(30, cengroup = d$z), finegray = unname(coef(tied))
)
jsonlite::write_json(out, "tests/r/competing.json", digits = 12, dataframe = "columns")
