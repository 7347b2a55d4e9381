# Writes curve_options.json. Run from the repository's root.
library(survival)
d <- na.omit(lung[c("time", "status", "age", "sex", "ph.ecog", "inst")])
d$w <- 1 + d$age %% 3 / 2
d$o <- d$age %% 5 / 10
d$p <- exp(-d$time * d$age / 30000)
d$male <- as.numeric(d$sex == 1)
d$start <- pmin(d$age %% 7 * 10, d$time - 1)
new <- data.frame(start = c(0, 50, 120), time = c(100, 300, 500), status = 1, age = c(50, 60, 75), sex = c(1, 2, 1),
                  ph.ecog = c(0, 1, 2), male = c(1, 0, 1), o = c(0, 0.3, 0.1))
path <- data.frame(who = c("b", "b", "b", "a", "a"), start = c(0, 100, 250, 50, 300), time = c(100, 250, 600, 200, 700),
                   status = 0, age = c(50, 60, 70, 65, 55), sex = c(1, 1, 2, 2, 2), ph.ecog = c(0, 1, 2, 1, 0))
at <- function(s, times) with(summary(s, times = times), cbind(surv, std.err, lower, upper))
means <- function(s, rmean) unname(rbind(summary(s, rmean = rmean)$table)[, c("rmean", "se(rmean)"), drop = FALSE])
fit <- function(formula, weighted = FALSE)
  eval(bquote(coxph(.(as.formula(formula)), d, weights = .(if (weighted) quote(w)), model = TRUE)))

# The hazard summed over (start, time] rows, and its error by the delta method, from R's curves for fixed covariates:
# the gradient is numerical, and the baseline's variance is that of a fit whose coefficients have none.
summed <- function(f, rows) {
  start <- if (ncol(f$y) == 3) rows$start else 0 * rows$start
  total <- function(beta) {
    g <- eval(bquote(coxph(.(formula(f)), d, weights = .(f$call$weights), init = .(beta), iter.max = 0, model = TRUE)))
    g$var <- 0 * g$var
    rowSums(sapply(seq_len(nrow(rows)), function(i) {
      s <- survfit(g, rows[i, ])
      k <- findInterval(c(start[i], rows$time[i]), s$time) + 1
      c(diff(c(0, s$cumhaz)[k]), diff(c(0, s$std.err^2)[k]))
    }))
  }
  b <- coef(f)
  gradient <- apply(diag(1e-6, length(b)), 1, function(h) (total(b + h)[1] - total(b - h)[1]) / 2e-6)
  value <- total(b)
  c(value[1], sqrt(value[2] + gradient %*% vcov(f) %*% gradient))
}

models <- lapply(list(
  list("Surv(time, status) ~ age + male + factor(ph.ecog)", FALSE),
  list("Surv(time, status) ~ age + ph.ecog + strata(sex)", TRUE),
  list("Surv(start, time, status) ~ age + ph.ecog + strata(sex)", FALSE),
  list("Surv(start, time, status) ~ age + sex + cluster(inst)", TRUE),
  list("Surv(time, status) ~ age + sex + offset(o)", TRUE)
), function(m) {
  f <- fit(m[[1]], m[[2]])
  errors <- function(type, ...) lapply(predict(f, type = type, se.fit = TRUE, ...), function(x) unname(head(x, 8)))
  kinds <- c(expected = "expected", survival = "survival", terms = "terms")
  list(formula = m[[1]], weighted = m[[2]], curve = at(survfit(f), c(100, 400)), rmean = means(survfit(f), 500),
       fitted = lapply(kinds, errors), new = lapply(kinds, errors, newdata = new),
       delta = t(sapply(1:3, function(i) summed(f, new[i, ]))),
       partial = unname(head(residuals(f, "partial"), 8)),
       partial_weighted = unname(head(residuals(f, "partial", weighted = TRUE), 8)),
       collapsed = lapply(c(martingale = "martingale", dfbeta = "dfbeta"),
                          function(type) unname(residuals(f, type, collapse = d$ph.ecog))))
})
paths <- lapply(paste("Surv(start, time, status) ~ age + ph.ecog +", c("sex", "strata(sex)")), function(formula) {
  s <- survfit(fit(formula), path, id = who)
  list(formula = formula, table = with(s, cbind(time, surv, n.risk))[s$n.event > 0, ],
       last_errors = s$std.err[cumsum(s$strata)], alone = tail(survfit(fit(formula), path[4:5, ], id = who)$std.err, 1),
       delta = t(sapply(list(1:3, 4:5), function(rows) summed(fit(formula), path[rows, ]))))
})
rmeans <- lapply(c("Surv(time, status) ~ sex", "Surv(time, status) ~ 1", "Surv(start, time, status) ~ sex"), function(f) {
  s <- survfit(as.formula(f), d)
  list(formula = f, common = means(s, "common"), individual = means(s, "individual"), at_365 = means(s, 365),
       at_1500 = means(s, 1500))
})
one_sample <- lapply(c(0, 1, 0.5), function(rho)
  with(survdiff(Surv(time, status) ~ offset(p), d, rho = rho), list(rho = rho, observed = obs, expected = exp, statistic = chisq)))
near <- data.frame(time = c(0.3, 0.1 + 0.2, 0.5, 0.5 + 1e-12, 0.7, 0.9), status = c(0, 1, 1, 1, 0, 1), g = c(1, 2))
timefix <- lapply(c(fixed = TRUE, apart = FALSE), function(fix) {
  s <- survfit(Surv(time, status) ~ 1, near, timefix = fix)
  # survdiff fails on timefix = FALSE, and the test depends on the order of the times alone.
  list(survival = s$surv, statistic = survdiff(Surv(if (fix) time else rank(time), status) ~ g, near)$chisq)
})
jsonlite::write_json(list(data = d, new = new, path = path, models = models, paths = paths, rmeans = rmeans,
                          one_sample = one_sample, timefix = timefix),
                     "tests/r/curve_options.json", digits = 12, auto_unbox = TRUE, dataframe = "columns", na = "null")
