"""Exacerbations by day 150 in the rhDNase trial: lung function at entry narrows the interval."""

import recurrent as rc

data = rc.datasets.load("rhdnase")
arms = "Surv(start, stop, event) ~ trt | cluster(id)"

print(rc.mean_regression("Surv(start, stop, event) ~ trt + fev | cluster(id)", data, time=150), end="\n\n")
print(rc.marginal_mean(arms, data, time=150, adjust="~ fev", history="~ n_events + fev").summary())
