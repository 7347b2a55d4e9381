# Writes workflow.json: what R's survival gives before and after a Cox model. Run from the repository's root.
library(splines)
library(survival)
read <- function(name) {
  d <- read.csv(file.path("recurrent/datasets", paste0(name, ".csv")))
  i <- seq_len(nrow(d))
  transform(d, w = 0.5 + (i %% 7) / 4, k = 1 + i %% 3, o = (i %% 5) / 10)
}
data <- list(lung = read("lung"), cgd = read("cgd"))
data$lung <- transform(data$lung, month = ceiling(time / 30), entry = floor(time * o), twice = 2 * age)
data$cgd <- transform(data$cgd, third = pmin(enum, 3))
thin <- function(x) unname(if (is.matrix(x)) x[seq(1, nrow(x), 9), , drop = FALSE] else x[seq(1, length(x), 9)])

models <- list(
  efron = list("lung", "Surv(month, status) ~ age + sex + wt.loss"),
  breslow = list("lung", "Surv(month, status) ~ age + I(sex == 2)", ties = "breslow"),
  weights = list("lung", "Surv(month, status) ~ age + factor(sex) + ph.karno", weights = "w"),
  counts = list("lung", "Surv(month, status) ~ age + ph.karno + strata(sex)", weights = "k"),
  offset = list("lung", "Surv(month, status) ~ age + sex + offset(o)"),
  spline = list("lung", "Surv(time, status) ~ ns(age, df = 3) + factor(k) + sex"),
  collinear = list("lung", "Surv(month, status) ~ age + twice + sex"),
  null = list("lung", "Surv(month, status) ~ 1"),
  late = list("lung", "Surv(entry, time, status) ~ age * sex + offset(o)", weights = "k"),
  cluster = list("cgd", "Surv(tstart, tstop, status) ~ treat + age + hos.cat + cluster(id)"),
  all = list("cgd", "Surv(tstart, tstop, status) ~ treat + age + strata(third) + offset(o) + cluster(id)", weights = "w")
)
after <- function(case) {
  d <- data[[case[[1]]]]
  ties <- if (is.null(case$ties)) "efron" else case$ties
  d$weight <- if (is.null(case$weights)) 1 else d[[case$weights]]
  fit <- do.call(coxph, list(as.formula(case[[2]]), d, ties = ties, weights = quote(weight), model = TRUE))
  new <- d[c(2, 7, 12), ]
  base <- basehaz(fit, centered = FALSE)
  out <- list(
    data = case[[1]], formula = case[[2]], options = c(case[-(1:2)], list(subset = NULL)),
    martingale = thin(resid(fit)), deviance = thin(resid(fit, "deviance")),
    weighted = thin(resid(fit, weighted = TRUE)), lp = thin(predict(fit)),
    expected = thin(predict(fit, type = "expected")), baseline_time = thin(base$time),
    # basehaz() stays at the mean offset, where baseline() is at 0.
    baseline = thin(base$hazard) / exp(if (is.null(fit$offset)) 0 else weighted.mean(d$o, d$weight))
  )
  if (!length(coef(fit))) return(out)
  for (kind in c("score", "schoenfeld", "scaledsch", "dfbeta", "dfbetas")) out[[kind]] <- thin(resid(fit, kind))
  curves <- lapply(1:3, function(i) summary(survfit(fit, new[i, ]), times = quantile(fit$y[, ncol(fit$y) - 1], 1:3 / 4)))
  hazard <- function(i, time) summary(survfit(fit, new[i, ]), times = time)$cumhaz
  y <- eval(formula(fit)[[2]], d)[c(2, 7, 12)]
  between <- sapply(1:3, function(i) hazard(i, y[i, ncol(y) - 1]) - if (ncol(y) == 3) hazard(i, y[i, 1]) else 0)
  scaled <- cox.zph(fit)
  zph <- function(...) unname(cox.zph(fit, ...)$table)
  c(out, list(
    concordance = concordance(fit)$concordance, concordance_se = sqrt(c(concordance(fit)$var)),
    # Without se.fit, predict() centres the offset of fitted rows but not always that of new ones.
    new_lp = unname(do.call(cbind, predict(fit, new, se.fit = TRUE))),
    new_sample = unname(predict(fit, new, type = "risk", reference = "sample", se.fit = TRUE)$fit),
    new_terms = unname(predict(fit, new, type = "terms")[, ]),
    # With an offset or a collinear column, predict() of new rows disagrees with survfit(), which is the right one.
    new_expected = if (is.null(fit$offset) && !anyNA(coef(fit))) unname(predict(fit, new, type = "expected")) else between,
    times = curves[[1]]$time, survival = do.call(rbind, lapply(curves, with, cbind(surv, std.err, lower, upper))),
    zph = list(km = zph(), rank = zph("rank"), log = zph("log"), identity = zph("identity")),
    zph_columns = zph(terms = FALSE), zph_y = thin(rowsum(scaled$y, scaled$time)),
    # In survival 3.5-3, anova() of one fit fails with an offset, and disagrees with refitting under weights.
    anova = if (is.null(fit$naive.var) && is.null(fit$offset) && is.null(case$weights)) unname(as.matrix(anova(fit)))
  ))
}

curves <- list(
  plain = list("lung", "Surv(time, status) ~ sex"),
  crossed = list("lung", "Surv(month, status) ~ sex + k", conf_type = "log-log"),
  counts = list("lung", "Surv(month, status) ~ 1", weights = "k", conf_type = "plain"),
  weights = list("lung", "Surv(month, status) ~ sex", weights = "w", conf_type = "logit"),
  late = list("lung", "Surv(entry, time, status) ~ sex", conf_type = "arcsin"),
  cluster = list("lung", "Surv(time, status) ~ sex + cluster(inst)"),
  aalen = list("lung", "Surv(month, status) ~ strata(sex)", method = "nelson_aalen"),
  repeated = list("cgd", "Surv(tstart, tstop, status) ~ treat", id = "id", method = "nelson_aalen"),
  repeated_km = list("cgd", "Surv(tstart, tstop, status) ~ treat", id = "id")
)
curve <- function(case) {
  call <- list(as.formula(case[[2]]), data[[case[[1]]]], stype = 1 + !is.null(case$method))
  call$conf.type <- case$conf_type
  for (name in intersect(names(case), c("weights", "id"))) call[[name]] <- as.name(case[[name]])
  fit <- do.call(survfit, call)
  # With stype = 2 and a robust variance, R's std.err is that of the hazard but is used as if it were survival's.
  if (!is.null(case$method) && !fit$logse) {
    fit$logse <- TRUE
    fit$lower <- fit$surv * exp(-qnorm(0.975) * fit$std.chaz)
    fit$upper <- pmin(1, fit$surv * exp(qnorm(0.975) * fit$std.chaz))
  }
  events <- fit$n.event > 0
  table <- with(fit, cbind(time, surv, if (logse) std.err * surv else std.err, lower, upper, n.risk, cumhaz, std.chaz))
  list(
    data = case[[1]], formula = case[[2]], options = c(case[-(1:2)], list(subset = NULL)),
    table = thin(table[events, ]), quantiles = lapply(quantile(fit), function(q) as.vector(t(q)))
  )
}

difference <- function(formula, rho) {
  test <- survdiff(as.formula(formula), data$lung, rho = rho)
  list(
    formula = formula, rho = rho, statistic = test$chisq, covariance = test$var,
    observed = rowSums(as.matrix(test$obs)), expected = rowSums(as.matrix(test$exp))
  )
}
small <- coxph(Surv(time, status) ~ age, data$lung)
large <- coxph(Surv(time, status) ~ ns(age, df = 3) + sex, data$lung)
effects <- termplot(large, se = TRUE, plot = FALSE, data = data$lung)
subjects <- aggregate(cbind(n = status, t = tstop - tstart) ~ id + treat + age, data$cgd, sum)
subjects <- subjects[order(subjects$id), ]
counted <- function(fit) lapply(c(response = "response", pearson = "pearson", deviance = "deviance"), function(k) thin(resid(fit, k)))
jsonlite::write_json(
  list(
    models = lapply(models, after), curves = lapply(curves, curve),
    survdiff = list(
      difference("Surv(month, status) ~ ph.ecog", 0), difference("Surv(month, status) ~ k + strata(sex)", 1),
      difference("Surv(time, status) ~ sex + k + strata(inst)", 0.5)
    ),
    nested = unname(as.matrix(anova(small, large))), termplot = unname(as.matrix(effects$age)),
    poisson = counted(glm(n ~ treat + age + offset(log(t)), poisson, subjects)),
    negbin = counted(MASS::glm.nb(n ~ treat + age + offset(log(t)), subjects, control = glm.control(1e-12, 100)))
  ),
  "tests/r/workflow.json", digits = I(10), auto_unbox = TRUE, na = "null", null = "null"
)
