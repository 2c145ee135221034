"""What a covariate with gaps and standard errors says about its true values. No JAX."""

import numpy as np
from scipy import optimize

from multirec.arrays import Integers, Matrix, Vector
from multirec.numerics.gaussian import ar1_correlation, conditional

_MOST_AUTOCORRELATION = 0.95


def autoregression(years: Integers, values: Vector, se: Vector) -> tuple[float, float, float]:
    """The mean, standard deviation and autocorrelation of a stationary AR(1) behind the values.

    They are fitted by restricted maximum likelihood, with the errors `se` on top.
    """
    centre, unit = values.mean(), values.std()
    sides = np.column_stack([(values - centre) / unit, np.ones(len(values))])

    def cost(given: Vector) -> tuple[float, float]:
        covariance = np.exp(2 * given[0]) * ar1_correlation(given[1], years)
        covariance += np.diag((se / unit) ** 2)
        (yy, y1), (_, ones) = sides.T @ np.linalg.solve(covariance, sides)
        return np.linalg.slogdet(covariance)[1] + np.log(ones) + yy - y1**2 / ones, y1 / ones

    bounds = [(-3, 1), (-_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION)]
    best = optimize.minimize(lambda given: cost(given)[0], [0.0, 0.2], bounds=bounds).x
    return float(centre + unit * cost(best)[1]), float(unit * np.exp(best[0])), float(best[1])


def true_values(
    years: Integers, values: Vector, se: Vector, wanted: Integers
) -> tuple[Vector, Matrix]:
    """The mean in the `wanted` years, and a root (year, latent year) of their covariance.

    A year is latent unless it has a value with no error. docs/model.md, Eq. 58.
    """
    latent = ~np.isin(wanted, years[se == 0])
    mean, root = np.interp(wanted, years, values), np.zeros((len(wanted), latent.sum()))
    if latent.any():
        level, sd, rho = autoregression(years, values, se)
        unknown = wanted[latent]
        gain, covariance = conditional(
            wanted=sd**2 * ar1_correlation(rho, unknown),
            across=sd**2 * ar1_correlation(rho, years, unknown),
            seen=sd**2 * ar1_correlation(rho, years) + np.diag(se**2),
        )
        mean[latent] = level + (values - level) @ gain
        root[latent] = np.linalg.cholesky(covariance + 1e-12 * sd**2 * np.eye(len(unknown)))
    return mean, root
