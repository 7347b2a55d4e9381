# Writes tests/r/builders.json. Run from the root of the repository: Rscript tests/r/builders.R
library(survival)
bundled <- function(name) read.csv(file.path("recurrent/datasets", paste0(name, ".csv")))
plain <- function(table) lapply(as.data.frame(table), function(x) if (is.factor(x)) as.character(x) else x)
out <- list()

# tmerge: gaps, touching intervals, ties, and times on every kind of edge
set.seed(1)
spans <- data.frame(id = rep(1:6, each = 3), from = c(0, 5, 12), to = c(5, 8, 20))[-c(4, 8, 12), ]
records <- data.frame(id = sample(1:7, 90, TRUE), t = sample(c(-2:22, NA), 90, TRUE), v = sample(c(0:4, NA), 90, TRUE))
base <- tmerge(data.frame(id = 1:6, x = 11:16), spans, id = id, tstart = from, tstop = to)
everything <- function(options) {
  merged <- tmerge(base, records, id = id, ev = event(t), evv = event(t, v), ce = cumevent(t), td = tdc(t),
                   tdv = tdc(t, v), tdi = tdc(t, v, -5), ct = cumtdc(t), ctv = cumtdc(t, v), cti = cumtdc(t, v, 10),
                   options = options)
  list(rows = plain(merged), tcount = plain(attr(merged, "tcount")))
}
first <- tmerge(base, records[1:45, ], id = id, ev = event(t, v), ce = cumevent(t, v), td = tdc(t, v), ct = cumtdc(t))
second <- tmerge(first, records[46:90, ], id = id, ev = event(t, v), ce = cumevent(t, v), td = tdc(t, v), ct = cumtdc(t))
out$tmerge <- list(
  spans = plain(spans), records = plain(records), plain = everything(list()), delay = everything(list(delay = 2)),
  keep_missing = everything(list(na.rm = FALSE, tdcstart = -1)), updated = plain(second)
)

# tmerge: the rhDNase trial, with patients out of the risk set until six days after treatment
episodes <- bundled("rhdnase_episodes")
episodes$days <- as.numeric(as.Date(episodes$end.dt) - as.Date(episodes$entry.dt))
patients <- episodes[!duplicated(episodes$id), ]
dnase <- tmerge(patients[c("id", "trt")], patients, id = id, tstop = days)
dnase <- tmerge(dnase, episodes, id = id, infect = event(ivstart), back = event(pmin(ivstop + 6, days)))
out$rhdnase_gaps <- plain(subset(dnase, infect == 1 | back == 0, c(id, tstart, tstop, infect)))

# survSplit
lung <- bundled("lung")[1:25, ]
cgd <- bundled("cgd")
out$surv_split <- list(
  lung = plain(survSplit(Surv(time, status) ~ ., lung, cut = c(455, 100, 306), episode = "period", id = "patient")),
  renamed = plain(survSplit(Surv(time, status == 2) ~ sex + age, lung, cut = 300, zero = -1, start = "from", end = "to")),
  cgd = plain(survSplit(Surv(tstart, tstop, status) ~ id + treat, cgd[1:30, ], cut = c(100, 219), episode = "period"))
)

# survcheck
checked <- function(check) {
  table <- function(x) list(index = I(rownames(x)), columns = I(colnames(x)), data = unclass(x))
  list(transitions = table(check$transitions), events = table(check$events), flag = as.list(check$flag[1:4]),
       overlap = I(as.integer(check$overlap$row)), gap = I(as.integer(check$gap$row)))
}
bladder <- bundled("bladder")
broken <- transform(cgd, tstart = ifelse(seq_along(id) %% 7 == 0, tstart - 3, tstart))[-c(2, 5, 8, 31), ]
out$survcheck <- list(
  cgd = checked(survcheck(Surv(tstart, tstop, status) ~ 1, cgd, id = id)),
  bladder = checked(survcheck(Surv(start, stop, factor(status)) ~ 1, bladder, id = id)),
  broken = checked(survcheck(Surv(tstart, tstop, status) ~ 1, broken, id = id)),
  right_censored = checked(survcheck(Surv(tstop, status) ~ 1, cgd, id = id))
)

jsonlite::write_json(out, "tests/r/builders.json", digits = NA, auto_unbox = TRUE, na = "null")
