# Restricted means on rotterdam, from coxph, survfit and glm. Run from the repository's root.
library(survival)
d <- read.csv("recurrent/datasets/rotterdam.csv")
tau <- 2000
d$y <- pmin(d$time, tau)
d$known <- d$status == 1 | d$time >= tau
grid <- c(0, sort(unique(d$y[d$y < tau])))
width <- diff(c(grid, tau))

# Subjects by grid times.
curves <- function(fit, new) {
  s <- survfit(fit, new, stype = 2, ctype = 1, se.fit = FALSE)
  t(rbind(1, s$surv)[findInterval(grid, s$time) + 1, ])
}
area <- function(rows, weight) {
  fit <- survfit(Surv(time, status) ~ 1, d[rows, ], weights = weight[rows])
  unname(summary(fit, rmean = tau)$table["rmean"])
}
e <- fitted(glm(trt ~ age + nodes, binomial, d, control = list(epsilon = 1e-13)))
control <- coxph.control(eps = 1e-11)
pooled <- coxph(Surv(time, status) ~ trt + age + nodes + log1p(pgr), d, ties = "breslow", control = control)

arm_means <- function(a) {
  own <- d$trt == a
  arm <- d[own, ]
  death <- coxph(Surv(time, status) ~ age + nodes + log1p(pgr), arm, ties = "breslow", control = control, model = TRUE)
  loss <- coxph(Surv(y, !known) ~ age + factor(grade), arm, ties = "breslow", control = control, model = TRUE)
  S <- curves(death, d)
  G <- curves(loss, d)
  h <- own / (if (a == 1) e else 1 - e)
  after <- t(apply(sweep(S, 2, width, "*"), 1, function(row) rev(cumsum(rev(row)))))
  Q <- sweep(after / S, 2, grid, "+")
  rows <- seq_len(nrow(d))
  g <- G[cbind(rows, findInterval(d$y, grid, left.open = TRUE))]
  B <- ifelse(d$known, d$y, Q[cbind(rows, findInterval(d$y, grid))])
  star <- B / g - rowSums(Q * (1 / G - 1 / cbind(1, G[, -ncol(G)])) * outer(d$y, grid, ">"))
  c(
    ipcw_km = area(own & d$known, 1 / g), iptw_km = area(own, h), iptw_ipcw_km = area(own & d$known, h / g),
    bj = mean(B[own]), iptw_bj = sum(h * B) / sum(h), g_formula = mean(after[, 1]),
    aiptw_aipcw = mean(after[, 1] + h * (star - after[, 1])), unnormalized = mean(h * B),
    single = mean(curves(pooled, transform(d, trt = a)) %*% width)
  )
}
km <- survfit(Surv(time, status) ~ grade + trt, d)
table <- summary(km, rmean = tau)$table
at <- summary(km, times = c(400, tau))
out <- list(
  means = as.list(as.data.frame(t(sapply(0:1, arm_means)))),
  km = list(estimate = unname(table[, "rmean"]), std_error = unname(table[, "se(rmean)"])),
  km_at = list(estimate = at$surv, std_error = at$std.err)
)
jsonlite::write_json(out, "tests/r/rmst.json", digits = 12, pretty = TRUE)
