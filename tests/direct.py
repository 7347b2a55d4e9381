"""Slow, direct versions of the estimators, on subjects-by-times matrices, written from their definitions."""

import numpy as np
from scipy.optimize import minimize, root
from scipy.special import expit, logsumexp


def over(a, b):
    return np.divide(a, b, out=np.zeros(np.broadcast(a, b).shape), where=np.asarray(b) > 0)


def solve(equations, size):
    found = root(equations, np.zeros(size), tol=1e-13)
    assert np.abs(found.fun).max() < 1e-8
    return found.x


def cox_score(data, x, beta, offset=0.0):
    """Breslow's score, normalising each risk set on the log scale."""
    eta, score = x @ beta + offset, 0
    for i in np.flatnonzero(data["event"]):
        at_risk = ((data["start"] < data["stop"].iloc[i]) & (data["stop"] >= data["stop"].iloc[i])).to_numpy()
        score = score + x[i] - np.exp(eta[at_risk] - logsumexp(eta[at_risk])) @ x[at_risk]
    return score


def negbin_pseudo_loglik(data, x, w, beta, phi, stratum=0):
    stratum, d = np.broadcast_to(stratum, len(data)), data["event"].to_numpy()
    risk, e, log_jump = np.exp(x @ beta), np.zeros(len(data)), np.zeros(len(data))
    start, stop = data["start"].to_numpy(), data["stop"].to_numpy()
    for s, t in set(zip(stratum[d * w > 0], stop[d * w > 0], strict=True)):
        at_risk = (stratum == s) & (start < t) & (t <= stop)
        jump = (w * d)[at_risk & (stop == t)].sum() / (w * risk)[at_risk].sum()
        e += at_risk * risk * jump
        log_jump[at_risk & (stop == t)] = np.log(jump)
    so_far = data.assign(e=e).groupby("id")[["e", "event"]].cumsum()
    a, n = so_far["e"].to_numpy() - e, so_far["event"].to_numpy() - d
    at_event = x @ beta + log_jump + np.log1p(phi * n) - np.log1p(phi * (a + e))
    return (w * (d * at_event - (n + 1 / phi) * (np.log1p(phi * (a + e)) - np.log1p(phi * a)))).sum()


def negbin_pseudo(data, x, w, stratum=0):
    def loss(theta):
        return -negbin_pseudo_loglik(data, x, w, theta[:-1], np.exp(theta[-1]), stratum)

    theta = minimize(loss, np.zeros(x.shape[1] + 1), method="BFGS", jac="3-point", options={"gtol": 1e-7}).x
    return theta[:-1], np.exp(theta[-1]), -loss(theta)


def logistic(x, y):
    x = np.column_stack([np.ones(len(y)), x])
    return expit(x @ solve(lambda b: x.T @ (y - expit(x @ b)), x.shape[1]))


def before_switch(data):
    return data[data.groupby("id")["switch"].cumsum() - data["switch"] == 0]


def switching_weights(data, denominator, numerator=None):
    rows = before_switch(data)
    y = rows["switch"].to_numpy()
    factor = (1 if numerator is None else 1 - logistic(rows[numerator], y)) / (1 - logistic(rows[denominator], y))
    weights = rows.assign(factor=factor).groupby("id")["factor"].cumprod() / factor
    return weights.reindex(data.index, fill_value=0.0)


class Grid:
    """Counting processes of one table as matrices. `event` maps codes to weights, and 2 is death."""

    def __init__(self, data, event=None, times=None):
        self.last = last = data.sort_values("stop", kind="stable").groupby("id").last()
        self.n, self.t = len(last), np.unique(data["stop"]) if times is None else times
        self.dn = np.zeros((self.n, len(self.t)))
        counts = data["status"].map(event or {1: 1}).fillna(0).to_numpy()
        np.add.at(self.dn, (last.index.get_indexer(data["id"]), np.searchsorted(self.t, data["stop"])), counts)
        end, died = (
            last["stop"].to_numpy()[:, None],
            (data["status"] == 2).groupby(data["id"]).any().to_numpy()[:, None],
        )
        self.y, self.dd, self.dc = end >= self.t, (end == self.t) & died, (end == self.t) & ~died
        self.yc, self.dead = self.y & ~self.dd, (end < self.t) & died
        self.size = self.y.sum(axis=0)
        self.s_before = np.r_[1, np.cumprod(1 - over(self.dd.sum(axis=0), self.size))[:-1]]
        self.dmu = self.s_before * over(self.dn.sum(axis=0), self.size)

    def total(self, f):
        """The sum of f dmu, and its influence values."""
        dm, dmd = (d - self.y * over(d.sum(axis=0), self.size) for d in (self.dn, self.dd))
        v = (f * self.dmu).sum() - np.cumsum(f * self.dmu)
        return f @ self.dmu, dm @ over(f * self.s_before, self.size) - dmd @ over(v, self.size)

    def censoring(self, strata=None):
        """Each subject's G(s-), and dMC / Yc, by Kaplan-Meier within strata. Also who shares whose stratum."""
        z = np.zeros(self.n) if strata is None else self.last[strata].to_numpy()
        same = 1.0 * (z[:, None] == z)
        hazard = over(same @ self.dc, same @ self.yc)
        g = np.column_stack([np.ones(self.n), np.cumprod(1 - hazard, axis=1)[:, :-1]])
        return g, over(self.dc - self.yc * hazard, same @ self.yc), same

    def ghosh_lin(self, x, strata=None):
        g, dmc, same = self.censoring(strata)
        w = self.y + self.dead * over(g, (g * self.dd).sum(axis=1)[:, None])

        def parts(beta):
            risk = w * np.exp(x @ beta)[:, None]
            centred = x[:, None, :] - over(risk.T @ x, risk.sum(axis=0)[:, None])
            return centred, risk * over(self.dn.sum(axis=0), risk.sum(axis=0))

        beta = solve(lambda b: np.einsum("it,itp->p", self.dn, parts(b)[0]), x.shape[1])
        centred, expected = parts(beta)
        flow = centred * expected[:, :, None]
        after = (flow.sum(axis=1, keepdims=True) - flow.cumsum(axis=1)) * (self.dead | self.dd)[:, :, None]
        scores = np.einsum("it,itp->ip", self.dn - expected, centred) + np.einsum("it,ij,jtp->ip", dmc, same, after)
        return beta, scores @ np.linalg.inv(np.einsum("itp,itq->pq", flow, centred))

    def weighted_count(self, time, strata=None):
        """Z, and H(s) for every s."""
        dz = over(self.dn * (self.t <= time), self.censoring(strata)[0])
        return dz.sum(axis=1), dz.sum(axis=1)[:, None] - dz.cumsum(axis=1)

    def mean_regression(self, x, time, strata=None):
        (z, h), (_, dmc, same) = self.weighted_count(time, strata), self.censoring(strata)
        beta = solve(lambda b: x.T @ (z - np.exp(x @ b)), x.shape[1])
        mean = np.exp(x @ beta)
        scores = x * (z - mean)[:, None] + np.einsum("it,ij,jt,jp->ip", dmc, same, h, x, optimize=True)
        return beta, scores @ np.linalg.inv(x.T @ (x * mean[:, None]))

    def history(self, time, predictors):
        """The censoring augmentation and the subtractive estimate of its gain. `predictors(k)` is e(s) at time k."""
        h, total, gain = self.weighted_count(time)[1], 0, 0
        for k in np.flatnonzero(self.dc.any(axis=0) & (self.t < time)):
            e = predictors(k)[self.yc[:, k]]
            e = e - e.mean(axis=0)
            fitted = e @ np.linalg.lstsq(e, h[self.yc[:, k], k], rcond=1e-9)[0]
            total += fitted[self.dc[self.yc[:, k], k]].sum() / self.n
            gain += self.dc[:, k].sum() * fitted.var() / self.n**2
        return total, gain

    def history_bias(self, time, predictors):
        """The mean change in a subject's own fitted value when its H is set to 0, summed over the censorings."""
        h, bias = self.weighted_count(time)[1], 0
        for k in np.flatnonzero(self.dc.any(axis=0) & (self.t < time)):
            e, later = predictors(k)[self.yc[:, k]], h[self.yc[:, k], k]
            e = e - e.mean(axis=0)
            zeroed = later[:, None] * (1 - np.eye(len(later)))
            bias += self.dc[:, k].sum() * np.diag(e @ np.linalg.lstsq(e, zeroed, rcond=1e-9)[0]).mean() / self.n
        return bias
