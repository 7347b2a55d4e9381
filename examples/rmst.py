"""Hormonal treatment after surgery for breast cancer: it looks harmful until who received it is allowed for."""

import recurrent as rc

data = rc.datasets.load("rotterdam")
arms = "Surv(time, status) ~ trt"
confounders = "~ age + nodes + grade"

print(rc.rmst(arms, data, tau=2500), end="\n\n")
for method in ("iptw_ipcw_km", "iptw_bj", "g_formula"):
    days = rc.rmst(arms, data, tau=2500, method=method, adjust=confounders).contrasts.iloc[0]
    print(f"{method:<13} {days.estimate:+.0f} days ({days.conf_low:+.0f} to {days.conf_high:+.0f})")

fit = rc.rmst(arms, data, tau=2500, method="aiptw_aipcw", adjust=confounders)
print(f"\n{fit.summary()}\n")
print(fit.at([1000, 2000]))
