"""Recurrences of bladder tumours, which death can end: the mean function, its area, and regression."""

import recurrent as rc

bladder = rc.datasets.load("bladder")
arms = "Surv(start, stop, status) ~ trt | cluster(id)"

curves = rc.mcf(arms, bladder, terminal=2)
print(curves.summary(), curves.test(), sep="\n\n", end="\n\n")

area = rc.aumcf(arms, bladder, terminal=2, tau=36, adjust="~ number + size")
print(area.summary(), area.permutation_test(500, seed=1), sep="\n\n", end="\n\n")

print(rc.while_alive(arms, bladder, terminal=2, tau=36), end="\n\n")
print(rc.ghosh_lin("Surv(start, stop, status) ~ trt + number + size | cluster(id)", bladder, terminal=2), end="\n\n")

# A composite in which a death counts as two recurrences.
print(rc.aumcf(arms, bladder, event={1: 1, 2: 2}, terminal=2, tau=36))
