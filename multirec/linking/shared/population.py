"""The distribution that the stocks' shared parameters are drawn from: v_i ~ N(mean, spread^2).

The stocks' values and the means are integrated out in closed form, which gives the marginal
likelihood of the spreads. Those are integrated out by quadrature.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy
from scipy import optimize, special

from multirec.arrays import Integers, Mask, Matrix, Vector

MEAN_PRIOR = 10.0  # the standard deviation of a mean's prior, in `units`
_LOG_SPREADS = np.linspace(np.log(1e-5), np.log(10), 160)  # relative to the scale of their prior
_FINE = np.linspace(_LOG_SPREADS[0], _LOG_SPREADS[-1], 20_000)
_LOG2_NODES = 0, 8, 10  # with no spread estimated, one, and more
_MOST_CELLS = 2e6


@dataclass(frozen=True)
class Likelihood:
    """What the data say of all the shared values: slope' d - d' information d / 2, d = v - at."""

    kinds: Integers
    at: Vector
    slope: Vector
    information: Matrix


@dataclass(frozen=True)
class SharedPopulation:
    """A mixture over nodes. Each has its spreads, and a normal distribution of the means."""

    log_weights: Vector
    spreads: Matrix  # (node, kind)
    means: Matrix  # (node, kind)
    covariances: Matrix  # (node, kind, kind)
    units: Vector  # a large difference between stocks, for each kind

    def before(self, data: Likelihood) -> "SharedPopulation":
        """As the prior of a stock that borrows."""
        return self

    def new_stock(self) -> tuple[Vector, Vector]:
        """The mean and variance of each kind, in a stock that has no data."""
        weights = special.softmax(self.log_weights)
        mean = weights @ self.means
        return mean, weights @ (self._variances(new=True) + (self.means - mean) ** 2)

    def mean_se(self) -> Vector:
        weights = special.softmax(self.log_weights)
        return np.sqrt(self.new_stock()[1] - weights @ self.spreads**2)

    def quantile(self, kind: int, level: float, new: bool) -> float:
        """Of the mean, or of a `new` stock's value."""
        weights, mean = special.softmax(self.log_weights), self.means[:, kind]
        sd = np.sqrt(self._variances(new)[:, kind])
        ends = (mean - 6 * sd).min(), (mean + 6 * sd).max()
        return optimize.brentq(lambda v: weights @ special.ndtr((v - mean) / sd) - level, *ends)

    def spread_quantile(self, kind: int, level: float) -> float:
        order = np.argsort(self.spreads[:, kind])
        weights = special.softmax(self.log_weights)[order]
        return float(np.interp(level, weights.cumsum() - weights / 2, self.spreads[order, kind]))

    def given(self, data: Likelihood) -> tuple["SharedPopulation", Vector, Matrix]:
        """The posterior: of the population, and the mean and covariance of the stocks' values."""
        chunks = zip(*self._by_chunk(data), strict=True)
        log_weights, means, covariances, shifts, totals, within = map(np.concatenate, chunks)
        weights = special.softmax(log_weights)
        shift = weights @ shifts
        covariance = np.tensordot(special.softmax(totals), within, axes=1)
        covariance += ((shifts - shift).T * weights) @ (shifts - shift)
        after = replace(self, log_weights=log_weights, means=means, covariances=covariances)
        return after, data.at + shift, covariance

    def _variances(self, new: bool) -> Matrix:
        return np.diagonal(self.covariances, axis1=1, axis2=2) + new * self.spreads**2

    def _by_chunk(self, data: Likelihood) -> Iterator[tuple[Matrix, ...]]:
        kinds, information, identity = data.kinds, data.information, np.eye(len(data.kinds))
        step = max(int(_MOST_CELLS / identity.size), 1)
        for first in range(0, len(self.spreads), step):
            nodes = slice(first, first + step)
            across = self.covariances[nodes][:, :, kinds]  # of the means and the values
            prior = across[:, kinds] + self.spreads[nodes][:, kinds, None] ** 2 * identity
            gap = self.means[nodes][:, kinds] - data.at
            slope, system = data.slope - gap @ information, identity + information @ prior
            inverse = np.linalg.inv(system)
            force = (inverse @ slope[..., None])[..., 0]
            shift = gap + (prior @ force[..., None])[..., 0]
            fit = np.vecdot(data.slope, shift) + np.vecdot(force, gap)
            log_weights = self.log_weights[nodes] + (fit - np.linalg.slogdet(system)[1]) / 2
            narrowing = across @ inverse @ information @ across.swapaxes(1, 2)
            yield (
                log_weights,
                self.means[nodes] + (across @ force[..., None])[..., 0],
                self.covariances[nodes] - narrowing,
                shift,
                special.logsumexp(log_weights, keepdims=True),
                np.tensordot(special.softmax(log_weights), prior @ inverse, axes=1)[None],
            )


@dataclass(frozen=True)
class Hyperprior:
    """Nearly flat for each mean, and half-normal with scale `spreads` unless that is `fixed`."""

    centres: Vector
    units: Vector
    spreads: Vector
    fixed: Mask

    def new_stock(self) -> tuple[Vector, Vector]:
        """Only a place to start from."""
        return self.centres, self.units**2

    def before(self, data: Likelihood) -> SharedPopulation:
        """The prior, on nodes that are placed where the posterior will be."""
        free = np.flatnonzero(~self.fixed)
        log2_count = _LOG2_NODES[min(len(free), 2)]
        logs, log_density = np.zeros((2**log2_count, len(self.fixed))), np.zeros(2**log2_count)
        if len(free):
            uniform = scipy.stats.qmc.Sobol(len(free), scramble=False).random_base2(log2_count)
            middle, curves = np.zeros(len(self.fixed)), {}
            for kind in np.tile(free, min(len(free), 2)):
                line = np.tile(middle, (len(_LOG_SPREADS), 1))
                line[:, kind] = _LOG_SPREADS
                profile = self._on(line).given(data)[0].log_weights
                middle[kind] = special.softmax(profile) @ _LOG_SPREADS
                curves[kind] = special.log_softmax(np.interp(_FINE, _LOG_SPREADS, profile) / 2)
            for kind, shares in zip(free, uniform.T + 0.5 / len(uniform), strict=True):
                logs[:, kind] = np.interp(shares, np.exp(curves[kind]).cumsum(), _FINE)
                log_density += np.interp(logs[:, kind], _FINE, curves[kind])
        nodes = self._on(logs)
        return replace(nodes, log_weights=nodes.log_weights - log_density)

    def _on(self, logs: Matrix) -> SharedPopulation:
        """`logs` are the logarithms of the spreads, relative to their scales."""
        return SharedPopulation(
            np.sum(logs - np.exp(2 * logs) / 2, axis=1),
            self.spreads * np.exp(logs),
            np.tile(self.centres, (len(logs), 1)),
            np.tile(np.diag((MEAN_PRIOR * self.units) ** 2), (len(logs), 1, 1)),
            self.units,
        )
