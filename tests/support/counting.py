"""A stock that is far from Gaussian, and a dense solution to check the orchestrator against."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import multirec

jax.config.update("jax_enable_x64", True)


class CountStock:
    """Small Poisson counts of each cohort, with a bounded log mean."""

    def __init__(self, name, years, counts, sigma_r, upper=np.inf):
        self.name, self.counts, n = name, np.asarray(counts, dtype=float), len(years)
        self.parameters = multirec.Parameters(
            np.zeros(n + 1), upper=[upper] + [np.inf] * n, phases=[1] + [2] * n
        )
        self.deviations = multirec.Deviations(years, positions=range(1, n + 1), sigma_r=sigma_r)
        self.design = np.column_stack([np.ones(n), np.eye(n)])
        self.prior = np.append(0, np.full(n, sigma_r**-2))

    def value(self, x, xp=np):
        log_mean = self.design @ x
        return xp.sum(xp.exp(log_mean) - self.counts * log_mean) + self.prior @ x**2 / 2

    def objective(self, x):
        return self.value(x), (np.exp(self.design @ x) - self.counts) @ self.design + self.prior * x

    def hessian(self, x):
        return (self.design.T * np.exp(self.design @ x)) @ self.design + np.diag(self.prior)

    def series(self, x):
        recruits = np.exp(self.design @ x)
        jacobian = recruits[:, None] * self.design
        return {"recruits": multirec.Series(self.deviations.years, recruits, jacobian)}


def count_region(seed, loadings=(0.8, -0.8, 0.7, 0.5), n_years=14, mean=25, ragged=False):
    rng = np.random.default_rng(seed)
    index, stocks = rng.normal(size=n_years), []
    for i, loading in enumerate(loadings):
        sigma_r = 0.6 + 0.15 * i
        r = sigma_r * (loading * index + np.sqrt(1 - loading**2) * rng.normal(size=n_years))
        kept = slice(i, n_years - (i + 1) % 3) if ragged else slice(None)
        years = np.arange(2000, 2000 + n_years)
        counts = rng.poisson(mean * np.exp(r))
        stocks.append(CountStock(f"counts_{i}", years[kept], counts[kept], sigma_r))
    return stocks


def own_problem(stock):
    """(objective, start, upper bounds, deviations), written without the package's machinery."""
    if isinstance(stock, CountStock):
        bounds = stock.parameters
        return lambda x: stock.value(x, jnp), bounds.start, bounds.upper, lambda x: x[1:]
    given = stock.inputs()
    mean, precision = given["deviations"], np.linalg.inv(given["covariance"])
    return lambda r: (r - mean) @ precision @ (r - mean) / 2, mean, mean + np.inf, lambda r: r


class Dense:
    """Eq. 1 with Eq. 8 as one function of one vector, minimised by SciPy."""

    def __init__(self, stocks, years, signs, tau_bar, free_q2=(), index=None):
        self.stocks, self.years, self.signs, self.tau_bar = stocks, years, signs, tau_bar
        self.own, self.fixed_index = [own_problem(stock) for stock in stocks], index
        n, shared = len(stocks), len(years) - 1 if index is None else 0
        self.cuts = np.cumsum([shared, n, n, n] + [len(own[1]) for own in self.own])[:-1]
        q2 = np.array([1 / stock.deviations.sigma_r - 1 for stock in stocks])
        room = np.array([np.inf if stock.name in free_q2 else 0 for stock in stocks])
        starts = [own[1] for own in self.own]
        self.start = np.concatenate([np.zeros(shared + n), q2, np.full(n, 0.6), *starts])
        self.lower = np.full(len(self.start), -np.inf)
        self.lower[self.cuts[1] : self.cuts[3]] = np.append(q2 - room, np.zeros(n))
        self.upper = np.full(len(self.start), np.inf)
        self.upper[self.cuts[1] : self.cuts[2]] = q2 + room
        self.upper[self.cuts[3] :] = np.concatenate([own[2] for own in self.own])
        self.value_and_gradient = jax.jit(jax.value_and_grad(self.objective))
        self.hessian = jax.jit(jax.hessian(self.objective))

    def index(self, v):
        free = v[: self.cuts[0]]
        return jnp.append(free, -free.sum()) if self.fixed_index is None else self.fixed_index

    def parameters(self, v):
        return jnp.split(v, self.cuts)[4:]

    def deviations(self, v):
        return jnp.concatenate([o[3](x) for o, x in zip(self.own, self.parameters(v), strict=True)])

    def tau(self, v):
        return v[self.cuts[2] : self.cuts[3]]

    def objective(self, v):
        _, q1, q2, tau, *xs = jnp.split(v, self.cuts)
        total = 0
        for i, stock in enumerate(self.stocks):
            r = self.own[i][3](xs[i])[np.isin(stock.deviations.years, self.years)]
            s = self.signs[i] * self.index(v)[np.isin(self.years, stock.deviations.years)]
            density = jax.scipy.stats.norm.logpdf(s, q1[i] + (1 + q2[i]) * r, self.tau_bar + tau[i])
            total += self.own[i][0](xs[i]) - jnp.sum(density + np.log(2 * np.pi) / 2)
        return total

    def _descend(self, start, held):
        return optimize.minimize(
            lambda v: tuple(map(np.asarray, self.value_and_gradient(v))),
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(*np.where(held, start, [self.lower, self.upper])),
            options={"ftol": 1e-13, "gtol": 1e-7},
        )

    def minimise(self):
        """From each pattern of tau at 0 or inside, first with tau held and then with it free."""
        ends, is_tau = [], np.isin(np.arange(len(self.start)), range(*self.cuts[2:4]))
        for tau in itertools.product((0, 0.8), repeat=len(self.stocks)):
            start = self.start.copy()
            start[is_tau] = tau
            ends.append(self._descend(self._descend(start, is_tau).x, False))
        v = min(ends, key=lambda end: end.fun).x
        self.free = (self.lower < v) & (v < self.upper)
        for _ in range(2):
            gradient = np.asarray(self.value_and_gradient(v)[1])[self.free]
            v[self.free] -= np.linalg.solve(self._free_hessian(v), gradient)
        self.best = v
        return float(self.objective(v))

    def _free_hessian(self, v):
        return np.asarray(self.hessian(v))[np.ix_(self.free, self.free)]

    def estimate(self, function):
        jacobian = np.asarray(jax.jacobian(function)(self.best))[:, self.free]
        covariance = jacobian @ np.linalg.solve(self._free_hessian(self.best), jacobian.T)
        return np.asarray(function(self.best)), np.sqrt(np.diag(covariance))
