# Writes tests/r/models.json. Run from the root of the repository: Rscript tests/r/models.R
library(survival)
bundled <- function(name) read.csv(file.path("recurrent/datasets", paste0(name, ".csv")))
cgd <- transform(bundled("cgd"), w = 0.5 + (id %% 7) / 4 + tstart / 300, k = 1 + id %% 3)
lung <- bundled("lung")
report <- function(fit) list(
  params = I(unname(coef(fit))), bse = I(unname(sqrt(diag(fit$var)))),
  naive_bse = I(unname(sqrt(diag(if (is.null(fit$naive.var)) fit$var else fit$naive.var)))), llf = fit$loglik[2],
  tests = c(2 * diff(fit$loglik), unname(fit$wald.test), fit$score, fit$rscore)
)
rows <- function(rhs) as.formula(paste("Surv(tstart, tstop, status) ~", rhs))

stacked <- do.call(rbind, lapply(1:3, function(j) transform(cgd[cgd$enum <= j, ], status = status * (enum == j), j = j)))
months <- subset(transform(cgd, tstart = ceiling(tstart / 45), tstop = ceiling(tstop / 45)), tstop > tstart)
out <- list()
for (ties in c("efron", "breslow")) out[[ties]] <- lapply(list(
  plain = coxph(rows("treat + age + cluster(id)"), cgd, ties = ties),
  weighted = coxph(rows("treat * sex + log(weight) + cluster(id)"), cgd, weights = w, ties = ties),
  strata_offset = coxph(rows("treat + age + strata(hos.cat) + offset(height / 100) + cluster(id)"), cgd, ties = ties),
  late_entry_gaps = coxph(Surv(tstart + id %% 5, tstop, status) ~ treat + enum + cluster(id), cgd,
                          subset = tstop - tstart > 5, ties = ties),
  centre = coxph(rows("treat + age + cluster(center)"), cgd, ties = ties),
  heavy_ties = coxph(rows("treat + age + cluster(id)"), months, weights = w, ties = ties),
  andersen_gill = coxph(rows("treat + age"), cgd, ties = ties),
  whole_weights = coxph(rows("treat + age"), cgd, weights = k, ties = ties),
  repeated_id = coxph(rows("treat + age"), cgd, id = id, ties = ties),
  right_censored = coxph(Surv(time, status) ~ age + sex + wt.loss, lung, ties = ties),
  fractional_weights = coxph(Surv(time, status) ~ age + sex, lung, weights = age / 60, ties = ties),
  initial = coxph(Surv(time, status) ~ age + sex, lung, init = c(0.01, -0.2), robust = TRUE, ties = ties),
  pwp_total = coxph(rows("treat + age + strata(pmin(enum, 3)) + cluster(id)"), cgd, ties = ties),
  pwp_gap = coxph(Surv(tstop - tstart, status) ~ treat + age + strata(enum, sex) + cluster(id), cgd, ties = ties),
  pwp_by_event = coxph(rows("weight + age:strata(pmin(enum, 2)) + cluster(id)"), cgd, ties = ties),
  wlw = coxph(rows("treat + age + strata(j) + cluster(id)"), stacked, ties = ties),
  wlw_by_event = coxph(rows("age:strata(j) + cluster(id)"), stacked, ties = ties)
), report)
# R's robust score test leaves the offset out of its null residuals. This is the test with the offset in.
for (ties in names(out)) {
  null <- coxph(rows("treat + age + strata(hos.cat) + offset(height / 100)"), cgd, ties = ties, iter.max = 0)
  u <- rowsum(residuals(null, "score"), cgd$id)
  out[[ties]]$strata_offset$tests[4] <- c(colSums(u) %*% solve(crossprod(u), colSums(u)))
}

curve <- summary(survfit(coxph(rows("treat + age"), cgd), data.frame(treat = "placebo", age = 12)), times = c(100, 300))
out$cumulative_hazard <- list(estimate = c(curve$cumhaz), std_error = c(curve$std.err / curve$surv))

counts <- aggregate(cbind(n = status, days = tstop - tstart) ~ id + treat + age + sex + k, cgd, sum)
count_fit <- function(fit) list(params = unname(coef(fit)), naive_bse = unname(sqrt(diag(vcov(fit)))),
                                llf = c(logLik(fit)), aic = AIC(fit), dispersion = if (is.null(fit$theta)) 0 else 1 / fit$theta)
tight <- glm.control(epsilon = 1e-13, maxit = 200)
out$poisson <- count_fit(glm(n ~ treat + age + offset(log(days)), poisson, counts, control = tight))
out$poisson_no_intercept <- count_fit(glm(n ~ 0 + treat + offset(log(days) + age / 50), poisson, counts, control = tight))
out$glm_nb <- count_fit(MASS::glm.nb(n ~ treat + age + offset(log(days)), counts, control = tight))
out$glm_nb_strata <- count_fit(MASS::glm.nb(n ~ treat + sex + offset(log(days)), counts, weights = k, control = tight))
frail <- coxph(rows("treat + age + strata(sex) + frailty(id, eps = 1e-10)"), cgd, ties = "breslow",
               control = coxph.control(outer.max = 100, iter.max = 200, eps = 1e-12, toler.chol = 1e-13))
out$frailty <- list(params = unname(coef(frail)), dispersion = frail$history[[1]]$theta)
jsonlite::write_json(out, "tests/r/models.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
