# Writes formulas.json: R's design matrices for many formulas. Run from the repository root.
# A matrix is stored as its products with two fixed vectors, which pins every column and the order of the rows.
library(survival)
library(splines)
icuSetCollate(locale = "en_US")

lung <- read.csv("recurrent/datasets/lung.csv")
i <- seq_len(nrow(lung))
lung$arm <- c("Placebo", "active", "High dose")[i %% 3 + 1]
lung$site <- c("north", "South")[(i %/% 3) %% 2 + 1]
lung$site[i %% 50 == 0] <- NA
lung$grade <- factor(c("low", "mid", "high")[(i %/% 7) %% 3 + 1], c("none", "low", "mid", "high"))
lung$old <- lung$age > 65
lung$entry <- as.Date("2020-01-01") + i
lung$`größe cm` <- 150 + i %% 41
new <- transform(lung[c(2, 4, 6, 7), ], age = c(20, 55, 70, 99))

digest <- function(x) unname(t(x) %*% cbind(sin(seq_len(nrow(x))), 1 + cos(3 * seq_len(nrow(x)))))

design <- function(rhs, predict = FALSE) {
  frame <- model.frame(as.formula(paste("~", rhs)), lung, drop.unused.levels = TRUE)
  x <- model.matrix(terms(frame), frame)
  case <- list(formula = rhs, rows = nrow(x), terms = I(labels(terms(frame))), digest = digest(x))
  if (predict) {
    fresh <- model.frame(terms(frame), new, xlev = .getXlevels(terms(frame), frame))
    case$new <- unname(model.matrix(terms(frame), fresh))
  }
  case
}

cox <- function(rhs) {
  x <- suppressWarnings(coxph(as.formula(paste("Surv(time, status) ~", rhs)), droplevels(lung), x = TRUE, iter.max = 0))$x
  list(formula = rhs, rows = nrow(x), digest = digest(x))
}

algebra <- c(
  "arm * grade", "arm:grade", "arm + arm:grade", "grade + arm:grade", "arm / grade", "grade %in% arm", "age:arm",
  "arm:age + sex", "(arm + grade + age)^2", "(arm + grade + age)^3 - arm:grade", "(arm + site) / age", "arm - 1",
  "0 + age + arm + grade", "age:arm + grade - 1", "old * arm", "old - 1", "old:age", "arm * site * grade",
  "arm:site:age + arm:site:grade", "poly(age, 2) * arm", "ns(age, 2):grade", "age + meal.cal - meal.cal",
  "-1 + arm + 1", "arm - 0", "age^2", "-age + sex", "age - (1 - sex)", "(arm + age):(grade + sex)", "age > 60",
  "sex + (age > 60 | sex == 1)", "`größe cm` + log(`größe cm`)", "age + I( age^2 ) + I(age ^ 2)"
)
expressions <- c(
  "I(-age^2) + I(2^-sex) + I(2^sex^2) + I(age**2 / 1e3)", "I(-age %% 7) + I(-age %/% 7) + I(age %% -7 * 2L)",
  "I(!age > 60 & sex == 1 | ph.ecog == 2)", "I(wt.loss > 5 & sex == 1)", "I(wt.loss > 5 | sex == 1)",
  "I(!ph.ecog %in% 0:1)", "I(ph.ecog %in% c(1, NA)) + I(age %in% -1:60)", "I(site != 'north')",
  "I(site %in% 'north')", "I(arm < 'b') + I(arm >= 'high')", "I(sex == '1')", "I(old == TRUE) + I(old + T)",
  "ifelse(wt.loss > 0, wt.loss, 0)", "ifelse(is.na(meal.cal), mean(meal.cal, na.rm = TRUE), meal.cal)",
  "ifelse(age > 70, 'Old', ifelse(age > 50, 'middle', NA))", "ifelse(sex == 1, grade, 0)", "ifelse(old, TRUE, NA | sex == 1)",
  "pmin(age, 60, ph.karno) + pmax(wt.loss, 0, na.rm = TRUE)", "log(age, 2) + log(age, base = 3) + log1p(time) + sqrt(age)",
  "round(age / 20, 1) + round(age / 2) + round(age, -1) + ceiling(age / 7) + trunc(-age / 7) + abs(wt.loss)",
  "plogis(age / 50) + qnorm(age / 100) + lgamma(age) + atan(age) + sin(pi * age / 7)",
  "I((age - mean(age)) / sd(age)) + I(age > median(age)) + I(age / IQR(age) / mad(age) / var(age))",
  "I(age - min(age)) + I(age / max(age, 90)) + I(age / sum(age) * length(age))",
  "I(time > quantile(time, 0.3)) + I(time - quantile(time, 0.33, type = 6)) + I(time - quantile(time, .5, type = 2))",
  "factor(ph.ecog)", "factor(ph.ecog) + meal.cal + inst", "as.factor(sex)", "factor(old)", "factor(age / 10 > 6)",
  "factor(sex, levels = 2:1, labels = c('F', 'M'))", "factor(ph.ecog, 0:3, c('a', 'b', 'c', 'c'))",
  "factor(arm, levels = c('Placebo', 'active'))", "factor(sex, lab = 's')", "factor(ph.ecog, exclude = NULL)",
  "factor(ph.ecog, exclude = 3)", "addNA(site)", "factor(old, c(TRUE, FALSE))", "factor(grade, rev(levels(grade)))",
  "relevel(factor(ph.ecog), ref = '2')", "relevel(factor(ph.ecog), ref = 2)", "relevel(grade, 'high')",
  "relevel(grade, 3)", "as.numeric(grade) + as.numeric(factor(arm)) + as.numeric(old)", "as.integer(factor(grade))",
  "as.numeric(as.character(factor(ph.karno)))", "as.integer(-age / 7)", "ordered(grade)", "factor(arm, ordered = TRUE)",
  "I(ordered(grade) > 'low')", "C(factor(grade), sum)", "C(factor(arm), contr.helmert)", "C(factor(arm), base = 2)",
  "C(factor(arm), contr.sum) * site", "C(factor(arm), contr.SAS)", "C(factor(arm), contr.treatment(3, base = 3))",
  "interaction(arm, site)", "interaction(sex, grade, lex.order = TRUE, sep = '_')", "paste(arm, sex)",
  "cut(age, 3)", "cut(age, c(50, 60, 70))", "cut(age, c(-Inf, 60, Inf), right = FALSE)", "cut(age, seq(30, 90, by = 20))",
  "cut(age, quantile(age), include.lowest = TRUE)", "cut(age, c(39, 60, 82), right = FALSE, include.lowest = TRUE)",
  "cut(age, c(0, 60, 70, 100), labels = FALSE)", "cut(age, 3, c('z', 'y', 'x'), ordered_result = TRUE)",
  "cut(time, unique(quantile(time, 0:3 / 3)))", "findInterval(age, c(50, 60, 70))", "xor(old, sex == 1)",
  "grepl('^[PH]', arm) + substr(toupper(site), 1, 1)", "as.numeric(entry - as.Date('2020-01-01'))",
  "I(entry > '2020-03-01') + as.numeric(difftime(entry, min(entry), units = 'weeks'))", "cbind(age, wt.loss)"
)
stateful <- c(
  "scale(age)", "scale(age, scale = FALSE) + scale(time, center = FALSE) + scale(wt.loss, center = 5, scale = 2)", "scale(age) + meal.cal",
  "poly(age, 3)", "poly(age, degree = 2, raw = TRUE)", "poly(age, 1) + meal.cal", "ns(age)", "ns(age, df = 4)",
  "splines::ns(wt.loss, 3)", "ns(age, knots = c(55, 65))", "ns(age, df = 3, Boundary.knots = c(45, 75))",
  "ns(age, 3, intercept = TRUE)", "ns(pmax(wt.loss, 0), 4)", "bs(age)", "bs(age, df = 6)", "bs(age, degree = 1, knots = 60)",
  "bs(age, 5, intercept = TRUE, Boundary.knots = c(30, 90))", "bs(age, df = 4, degree = 2) * arm", "bs(pmax(wt.loss, 0), 7)"
)
with_specials <- c(
  "age:strata(sex)", "age * strata(sex)", "age + age:strata(sex)", "arm:strata(sex)", "arm * strata(grade)",
  "arm:strata(sex) + strata(sex)", "strata(sex) / age", "age:strata(sex, site)", "arm - 1", "0 + arm:age + strata(sex)",
  "age + offset(log(meal.cal)) + cluster(inst)", "arm * grade + strata(site) + cluster(inst)",
  "age:strata(sex) + strata(grade)", "age + strata(site, na.group = TRUE)", "strata(sex):arm + arm + cluster(inst)",
  "age + meal.cal - meal.cal", "age + meal.cal - meal.cal + cluster(sex)", "arm:grade + grade",
  "arm:grade + grade + cluster(inst)", "arm:grade + grade + strata(sex)", "arm:grade + grade + age:strata(sex)",
  "arm:grade + grade + offset(age / 50)", "arm:strata(grade) + strata(grade) + cluster(inst)"
)

set.seed(1)
random_terms <- function(depth) {
  if (depth == 0 || runif(1) < 0.15) return(sample(c("arm", "site", "old", "age", "sex", "grade"), 1))
  operator <- sample(c("+", "+", "+", "*", ":", ":", "/", "-", "%in%", "^"), 1)
  if (operator == "^") return(sprintf("(%s + %s)^%d", random_terms(depth - 1), random_terms(depth - 1), sample(2:3, 1)))
  sprintf(sample(c("%s %s %s", "(%s %s %s)"), 1), random_terms(depth - 1), operator, random_terms(depth - 1))
}
random <- paste0(replicate(as.integer(Sys.getenv("RANDOM_FORMULAS", 40)), random_terms(3)), c("", "", "", " - 1"))

cuts <- c(
  "cut(age, 3)", "cut(time, c(0, 1000, 1001, 2000))", "cut(age, c(-Inf, 60.25, Inf), right = FALSE)",
  "cut(time, c(0, 500, 1500), include.lowest = TRUE)", "cut(age / 7, 2, dig.lab = 5)", "interaction(arm, sex)",
  "factor(age %/% 20 / 10)", "factor(sex, labels = 's')"
)
words <- c(
  "a b", "ab", "a-b", "a_b", "A", "a", "B", "10", "2", "_x", "<5", ">5", "≥5", "é", "e", "f", "Éa", "ez", "a.b", "+", "(1",
  "US:NIH", "US:other", "Europe:Amsterdam", "Placebo", "active", "Zürich", "Zug", "Øst", "Oslo", "Pa", "5-10", "5+", "5"
)

lines <- function(name, cases) {
  rows <- vapply(cases, function(case) as.character(jsonlite::toJSON(case, digits = I(13), auto_unbox = TRUE)), "")
  sprintf('"%s": [\n%s\n]', name, paste(rows, collapse = ",\n"))
}
sections <- c(
  lines("designs", c(lapply(unique(c(algebra, expressions, random)), design), suppressWarnings(lapply(stateful, design, TRUE)))),
  lines("cox", lapply(with_specials, cox)),
  lines("levels", lapply(cuts, function(text) list(formula = text, levels = levels(droplevels(eval(str2lang(text), lung)))))),
  lines("sorted", as.list(sort(words)))
)
writeLines(c("{", paste(sections, collapse = ",\n"), "}"), "tests/r/formulas.json")
