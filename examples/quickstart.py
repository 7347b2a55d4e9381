"""Does rhDNase reduce exacerbations in cystic fibrosis? The analyses of Table 3 in Zhong and Cook (2019)."""

import recurrent as rc

data = rc.datasets.load("rhdnase")
formula = "Surv(start, stop, event) ~ trt | cluster(id)"

# The marginal rate model answers the trial's question: how many fewer exacerbations?
print(rc.lwyy(formula, data).summary(), end="\n\n")

# The conditional model compares patients with as many earlier events: 0, 1, 2, or 3 and more.
print(rc.pwp(formula, data, max_strata=4), end="\n\n")

print("Published, on nearly the same data: LWYY -0.271 (robust se 0.124), PWP -0.234 (0.108).")
