# Writes cgd_port.json: the numbers of examples/cgd.R. Run from the repository's root.
pdf(NULL)
invisible(capture.output(source("examples/cgd.R")))
coefficients <- function(fit) cbind(coef(fit), sqrt(diag(vcov(fit))))
curve <- function(s) with(s, cbind(c(surv), c(std.err), c(lower), c(upper)))
numbers <- list(
  rows = as.matrix(rows[c("id", "tstart", "tstop", "infect", "enum")]), check = unclass(check$transitions),
  at = curve(at), free = curve(free), logrank = logrank$chisq, first = coefficients(first), ag = coefficients(ag),
  curved = coefficients(curved), robust = coefficients(robust), gap = coefficients(gap),
  sequential = as.matrix(sequential), nested = as.matrix(nested), risk = risk, baseline = baseline$hazard,
  harrell = harrell, zph = zph$table, martingale = martingale, deviance = deviance, dfbeta = dfbeta
)
jsonlite::write_json(lapply(numbers, unname), "tests/r/cgd_port.json", digits = I(10), auto_unbox = TRUE, na = "null")
