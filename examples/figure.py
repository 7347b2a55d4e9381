"""The figure of the README: the mean number of exacerbations in each arm, and the treatment's effect in four models."""

import matplotlib.pyplot as plt

import recurrent as rc

data = rc.datasets.load("rhdnase")
data["arm"] = data["trt"].map({0: "placebo", 1: "rhDNase"})
formula = "Surv(start, stop, event) ~ trt + fev | cluster(id)"
fits = [rc.lwyy(formula, data), rc.negbin(formula, data), rc.poisson(formula, data)]
models = rc.compare(*fits, rc.pwp(formula, data, max_strata=3), terms="trt")

figure = plt.figure(figsize=(11, 3.6), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=(2, 1), gridspec_kw={"wspace": 0.08})
rc.mcf("Surv(start, stop, event) ~ arm | cluster(id)", data).plot(ax=left).set_xlabel("Days since randomisation")
models.plot(ax=right).set_title("rhDNase against placebo", loc="left", fontsize="medium")
left.spines[["top", "right"]].set_visible(False)
figure.savefig("rhdnase.svg", metadata={"Date": None})
print("Wrote rhdnase.svg")
