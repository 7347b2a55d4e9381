"""One simulated heart-failure trial and four analyses of its admissions and deaths, side by side."""

import recurrent as rc

# Given a subject's frailty, treatment cuts admissions by 30% and the hazard of death by 20%. The frail die sooner.
trial = rc.simulate.trial(
    2000, follow_up=3, accrual=1, rate=0.6, rate_ratio=0.7, frailty=1, death_rate=0.12, death_ratio=0.8, seed=1
)
formula = "Surv(start, stop, status) ~ trt | cluster(id)"

# The rate of admissions among those still alive: death only ends follow-up.
rate = rc.lwyy("Surv(start, stop, event) ~ trt | cluster(id)", trial)
# The mean number of admissions, of which the dead have no more.
mean = rc.ghosh_lin(formula, trial, terminal=2)
# Admissions and death together, for subjects of equal frailty. Only these ratios estimate the 0.7 and 0.8 above.
joint = rc.joint_frailty(formula, trial, terminal=2)
# Which of a treated subject and a control fares better, by death and then by admissions. Above 1 favours treatment.
wins = rc.win_ratio(formula, trial, terminal=2)

print(joint.summary(), wins.summary(), sep="\n\n", end="\n\n")
print(rc.compare(rate, mean, joint, wins).summary())
