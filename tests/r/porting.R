# Writes tests/r/porting.json. Run from the root of the repository: Rscript tests/r/porting.R
library(survival)
bundled <- function(name) read.csv(file.path("recurrent/datasets", paste0(name, ".csv")))
cgd <- bundled("cgd")
lung <- bundled("lung")
out <- list()

# The names that R has
arguments <- function(package, names) lapply(setNames(nm = names), function(name) {
  I(setdiff(names(formals(get(name, asNamespace(package)))), c("...", "object", "fit")))
})
out$keywords <- c(
  arguments("survival", c("coxph", "coxph.control", "survfit.formula", "survfitKM", "survfit.coxph", "survdiff",
                          "cox.zph", "survSplit", "survcheck", "predict.coxph", "residuals.coxph", "summary.coxph",
                          "summary.survfit", "quantile.survfit", "plot.survfit", "plot.cox.zph", "basehaz", "finegray")),
  arguments("MASS", "glm.nb"), arguments("stats", c("glm", "predict.glm", "confint")),
  arguments("mets", c("recreg", "recregIPCW", "recurrentMarginal", "recurrentMarginalAIPCW")),
  arguments("cmprsk", c("cuminc", "crr"))
)
out$functions <- ls("package:survival")
fit <- coxph(Surv(tstart, tstop, status) ~ treat, cgd, cluster = id, method = "breslow")
out$attributes <- list(
  coxph = union(names(fit), names(summary(fit))), survfit = names(survfit(Surv(time, status) ~ sex, lung)),
  survdiff = names(survdiff(Surv(time, status) ~ sex, lung)), cox.zph = names(cox.zph(fit)),
  glm.nb = names(MASS::glm.nb(Days ~ Sex, MASS::quine))
)

# The keywords that work
out$clustered <- c(coef(fit), sqrt(vcov(fit)))
cox <- coxph(Surv(time, status) ~ sex, lung, method = "breslow")
out$risk <- unname(predict(cox, newdata = data.frame(sex = 1:2), type = "risk"))
out$residuals <- lapply(setNames(nm = c("dev", "scaledsch", "dfbeta")), function(type) {
  unname(sort(residuals(cox, type = type)))
})
out$fleming <- summary(survfit(Surv(time, status) ~ 1, lung, type = "fleming"), times = c(100, 400))$surv
out$predicted <- c(summary(survfit(cox, newdata = data.frame(sex = 2)), times = c(100, 400))$surv)

# Event() and rep()
Event <- get("Event", asNamespace("mets"))
out$event <- unname(unclass(with(cgd[1:8, ], Event(tstart, tstop, cause = status)))[, 1:3])
repeats <- c("rep(1, 6)", "rep(1:2, 3)", "rep(1:3, each = 2)", "rep(1:2, c(4, 2))", "rep(1:4, length.out = 6)",
             "rep(c('a', 'b'), each = 2, len = 6)", "rep(1:2, times = c(1, 0, 2, 3), each = 2)")
out$rep <- lapply(setNames(nm = repeats), function(text) eval(parse(text = text)))

# A first tmerge on a table that has intervals
own <- data.frame(id = 1:2, tstart = 1:2, tstop = 7:8, t = 5:6, s = 1:0)
out$tmerge <- list(both = tmerge(own, own, id = id, ev = event(t, s)), start = tmerge(own[-3], own, id = id, ev = event(t, s)))
out$tmerge <- lapply(out$tmerge, function(rows) as.list(as.data.frame(rows)[c("tstart", "tstop", "ev")]))

# survcheck on colon, where a subject's two rows may end on one day, one in death and one censored
censored <- function(rows) survcheck(Surv(time, status) ~ 1, rows, id = id)$transitions["(s0)", "(censored)"]
out$colon <- list(rows = as.list(colon[c("id", "time", "status")]), as_given = censored(colon),
                  events_last = censored(colon[order(colon$id, colon$time, colon$status), ]))

jsonlite::write_json(out, "tests/r/porting.json", digits = NA, auto_unbox = TRUE)
