"""A covariate as an autoregression: its true values, and random series like it. No JAX."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize, signal

from multirec.arrays import Integers, Matrix, Vector

_MOST_AUTOCORRELATION = 0.95


def autoregression(years: Integers, values: Vector, se: Vector) -> tuple[float, float, float]:
    """The mean, standard deviation and autocorrelation of a stationary AR(1) behind the values.

    They are fitted by restricted maximum likelihood, with the errors `se` on top.
    """
    centre, unit, lags = values.mean(), values.std(), abs(years - years[:, None])
    sides = np.column_stack([(values - centre) / unit, np.ones(len(values))])

    def cost(given: Vector) -> tuple[float, float]:
        covariance = np.exp(2 * given[0]) * given[1] ** lags + np.diag((se / unit) ** 2)
        (yy, y1), (_, ones) = sides.T @ np.linalg.solve(covariance, sides)
        return np.linalg.slogdet(covariance)[1] + np.log(ones) + yy - y1**2 / ones, y1 / ones

    bounds = [(-3, 1), (-_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION)]
    best = optimize.minimize(lambda given: cost(given)[0], [0.0, 0.2], bounds=bounds).x
    return float(centre + unit * cost(best)[1]), float(unit * np.exp(best[0])), float(best[1])


def true_values(
    years: Integers, values: Vector, se: Vector, wanted: Integers
) -> tuple[Vector, Matrix]:
    """The mean in the `wanted` years, and a root (year, latent year) of their covariance.

    A year is latent unless it has a value with no error.
    """
    latent = ~np.isin(wanted, years[se == 0])
    mean, root = np.interp(wanted, years, values), np.zeros((len(wanted), latent.sum()))
    if latent.any():
        level, sd, rho = autoregression(years, values, se)

        def prior(rows: Integers, columns: Integers) -> Matrix:
            return sd**2 * rho ** abs(rows[:, None] - columns)

        unknown = wanted[latent]
        gain = np.linalg.solve(prior(years, years) + np.diag(se**2), prior(years, unknown)).T
        mean[latent] = level + gain @ (values - level)
        covariance = prior(unknown, unknown) - gain @ prior(years, unknown)
        root[latent] = np.linalg.cholesky(covariance + 1e-12 * sd**2 * np.eye(len(unknown)))
    return mean, root


def random_like(
    series: Sequence[tuple[Integers, Vector]], rng: np.random.Generator
) -> list[Vector]:
    """Random AR(1) values in the years of each (years, values), with its mean, variance and
    autocorrelation (Maunder and Watters 2003, Appendix III). They correlate as the series do."""
    table = pd.DataFrame({i: pd.Series(values, years) for i, (years, values) in enumerate(series)})
    table = table.reindex(range(table.index.min(), table.index.max() + 1))
    counts, scores = table.count().to_numpy(), (table - table.mean()) / table.std()
    rho = np.nan_to_num([scores[i].corr(scores[i].shift(), min_periods=3) for i in scores])
    # A short series' own autocorrelation is biased low
    rho = np.clip(rho + (1 + 3 * rho) / counts, -_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION)
    together = np.nan_to_num((scores - scores.shift() * rho).corr().to_numpy())
    np.fill_diagonal(together, 1)
    sizes, vectors = np.linalg.eigh(together)
    steps = rng.normal(size=table.shape) @ (vectors * np.sqrt(np.maximum(sizes, 0))) @ vectors.T
    steps[0] /= np.sqrt(1 - rho**2)
    drawn = []
    for i, (years, values) in enumerate(series):
        path = signal.lfilter([1], [1, -rho[i]], steps[:, i])[years - table.index[0]]
        drawn.append(values.mean() + values.std() * (path - path.mean()) / path.std())
    return drawn
