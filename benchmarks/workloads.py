"""The seeded data sets that the benchmarks run on."""

import numpy as np
import pandas as pd


def trial(n, seed=1):
    """Two arms, nine covariates, gamma frailty, untied times. status: 0 censored, 1 event, 2 death."""
    rng = np.random.default_rng(seed)
    trt, x, frailty = rng.integers(0, 2, n), rng.normal(size=(n, 9)), rng.gamma(2, 0.5, n)
    risk = frailty * np.exp(x @ np.linspace(-0.2, 0.2, 9) - 0.25 * trt)
    death, censor = rng.exponential(8 / risk), rng.uniform(1, 4, n)
    end = np.minimum(death, censor)
    counts = rng.poisson(1.65 * risk * end)
    subject = np.repeat(np.arange(n), counts + 1)
    last = np.r_[subject[1:] != subject[:-1], True]
    gaps = pd.Series(0.01 + rng.exponential(size=len(subject))).groupby(subject)
    stop = (gaps.cumsum() / gaps.transform("sum")).to_numpy() * end[subject]
    start = np.where(np.r_[True, last[:-1]], 0, np.roll(stop, 1))
    status = np.where(last, 2 * (death < censor)[subject], 1)
    frame = pd.DataFrame({"id": subject + 1, "start": start, "stop": stop, "status": status})
    frame["event"], frame["trt"] = (status == 1).astype(int), trt[subject]
    return frame.join(pd.DataFrame(x[subject], columns=[f"x{j}" for j in range(1, 10)]))


def switching(n, seed=1):
    """Weekly rows up to the switch of treatment, which a time-varying marker drives."""
    rng = np.random.default_rng(seed)
    weeks = rng.integers(104, 209, n)
    subject = np.repeat(np.arange(n), weeks)
    week = np.concatenate([np.arange(k) for k in weeks])
    trt, sex, history = (rng.random((3, n)) < [[0.5], [0.5], [0.1]]).astype(int)[:, subject]
    age, level = rng.uniform(50, 65, n)[subject], rng.normal(18, 5, n)[subject]
    marker = np.maximum(level - 0.14 * week * trt, np.minimum(level, 15)) + rng.normal(size=len(week))

    def happens(logit):
        return (rng.random(len(week)) < 1 / (1 + np.exp(-logit))).astype(int)

    event = happens(-5.4 - 0.07 * trt + 0.028 * marker + np.log(rng.gamma(2, 0.5, n))[subject])
    switch = happens(-12.6 - 0.4 * trt + 0.8 * history + 0.4 * sex + 0.264 * marker)
    frame = pd.DataFrame(
        {
            "id": subject + 1,
            "start": week,
            "stop": week + 1,
            "event": event,
            "switch": switch,
            "trt": trt,
            "sex": sex,
            "age": age,
            "history": history,
            "marker": marker,
        }
    )
    return frame[frame.groupby("id").switch.cumsum() - frame.switch == 0].reset_index(drop=True)


def survival(n, seed=1):
    """Confounded treatment that adds 10 to the survival time; the RMST difference at 25 is 7.1."""
    rng = np.random.default_rng(seed)
    x = rng.normal([1, 1, -1, 1], size=(n, 4))
    trt = (rng.random(n) < 1 / (1 + np.exp(x @ [0.4, 0.4, 1, 0.3]))).astype(int)
    death = rng.exponential(100 * np.exp(-x @ [0.5, 0.5, -0.5, 0.5])) + 10 * trt
    censor = rng.exponential(100 * np.exp(-x @ [0.5, 0.3, -0.25, -0.1]))
    frame = pd.DataFrame({"time": np.minimum(death, censor), "status": (death <= censor).astype(int), "trt": trt})
    return frame.join(pd.DataFrame(x, columns=["x1", "x2", "x3", "x4"]))


def registry(n, seed=1):
    """`trial` in no order, with text ids and arms, 300 sites, and x1 measured anew on every row."""
    frame, rng = trial(n, seed), np.random.default_rng([seed, 1])
    frame["site"] = rng.integers(0, 300, n + 1)[frame["id"]]
    frame["x1"] += rng.normal(scale=0.3, size=len(frame))
    frame["id"], frame["trt"] = "P-" + frame["id"].astype(str), np.where(frame["trt"] == 1, "treated", "control")
    return frame.sample(frac=1, random_state=seed, ignore_index=True)


def small_trial(n, seed=1, *, treated=0.5, frailty=1.0, clusters=0, unequal=False, covariates=0):
    """Two years, with drop-out and deaths that ignore the arm: every ratio of rates, means or areas is 0.7.

    With `clusters`, whole sites are randomised. Up to three covariates are prognostic. `prior` is last year's count.
    """
    rng = np.random.default_rng(seed)
    sites = clusters or n
    share = rng.exponential(size=sites) if unequal else None
    site = (
        np.r_[np.arange(sites), rng.choice(sites, n - sites, p=share / share.sum())]
        if unequal
        else np.arange(n) % sites
    )
    trt, x = (site < round(sites * treated)).astype(int), rng.normal(size=(n, covariates))
    u = rng.gamma(1 / frailty, frailty, n)
    rate = u * 0.7**trt * np.exp(0.3 * x[:, :3].sum(axis=1)) * (rng.gamma(10, 0.1, sites)[site] if clusters else 1)
    death, censor = rng.exponential(size=n) / (0.15 * u + 1e-300), np.minimum(2, rng.exponential(1 / 0.15, n))
    end = np.minimum(death, censor)
    subject = np.repeat(np.arange(n), rng.poisson(rate * end))
    frame = pd.DataFrame(
        {
            "id": np.r_[subject, np.arange(n)],
            "stop": np.r_[rng.random(len(subject)) * end[subject], end],
            "status": np.r_[np.ones(len(subject), int), 2 * (death < censor)],
        }
    )
    frame = frame.sort_values(["id", "stop"], ignore_index=True)
    frame["start"], frame["event"] = frame.groupby("id")["stop"].shift(fill_value=0), (frame["status"] == 1).astype(int)
    baseline = pd.DataFrame(
        {"trt": trt, "site": site, "prior": rng.poisson(2 * u)} | {f"x{j + 1}": x[:, j] for j in range(covariates)}
    )
    return frame.join(baseline, on="id")
