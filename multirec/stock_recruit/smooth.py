"""The semiparametric Ricker curve (Chen and Irvine 2001), with its smoothness chosen by REML."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize

from multirec.arrays import Integers, Matrix, Vector
from multirec.errors import InputError
from multirec.numerics.gaussian import inverse
from multirec.stock_recruit.curves import CURVES
from multirec.stock_recruit.fitting import CurveFit, checked_series, design_matrix
from multirec.stock_recruit.terms import CovariateTerm

BASIS_SIZE = 10
# Log penalties, relative to the sum of squares of a smooth's largest wiggle
_GRID = np.linspace(-20, 16, 37)
_NULL_DRAWS = 9999


def fit_semiparametric(
    spawners: ArrayLike,
    recruits: ArrayLike,
    covariates: Mapping[str, ArrayLike],
    basis_size: int = BASIS_SIZE,
) -> CurveFit:
    """ln(R / S) = a - b S + a smooth of each covariate.

    The bases shrink, if need be, to leave a third of the year classes for the residuals. The
    covariance is the Bayesian one of Wood (2017), given the smoothness.
    """
    s, y, values = checked_series(spawners, recruits, covariates, 2)
    if basis_size < 3 or not values:
        raise InputError("a smooth needs a covariate, and a basis size of at least 3.")
    size = min(basis_size, (2 * len(y) // 3 - 2) // len(values) + 1)
    if size < 3:
        raise InputError(
            f"{len(y)} year classes are too few for smooths of {len(values)} covariates. "
            f"Give at least {3 * len(values) + 3}, or fewer covariates."
        )
    terms = tuple(CovariateTerm.of(name, z, size) for name, z in values.items())
    reference = float(np.exp(np.log(s).mean()))
    design, response = _regression(terms, s / reference, values), y - np.log(s / reference)
    owners = np.concatenate([[-1, -1], *([-1] + [j] * (t.size - 1) for j, t in enumerate(terms))])
    products = design.T @ design
    spread = inverse(products + np.diag(_penalties(design, response, owners)))[0]
    parameters, edf = spread @ design.T @ response, np.vecdot(spread, products)
    residuals = response - design @ parameters
    sigma = float(np.sqrt(residuals @ residuals / (len(y) - edf.sum())))
    covariance = sigma**2 * spread
    return CurveFit("ricker", reference, terms, parameters, covariance, edf, residuals, sigma)


def linearity_test(
    fit: CurveFit,
    term: CovariateTerm,
    spawners: Vector,
    recruits: Vector,
    values: Mapping[str, Vector],
) -> tuple[float, float]:
    """The restricted likelihood ratio for one smooth against a line, and its p-value.

    The other covariates are lines on both sides. The ratio is not chi-square, so its exact null
    distribution is simulated (Crainiceanu and Ruppert 2004).
    """
    s = spawners / fit.reference
    lines = _regression(tuple(CovariateTerm.of(name, z) for name, z in values.items()), s, values)
    contrasts = linalg.null_space(lines.T)
    left, singular, _ = np.linalg.svd(contrasts.T @ term.basis(values[term.name])[:, 1:])
    gains = np.outer((singular / singular[0]) ** 2, np.exp(-_GRID[0] - np.arange(0, 30, 0.2)))
    observed = left.T @ contrasts.T @ np.log(recruits / s)
    df, size, rng = len(observed), len(singular), np.random.default_rng(0)
    squares = np.vstack([observed[:size] ** 2, rng.chisquare(1, (_NULL_DRAWS, size))])
    rest = np.append(observed[size:] @ observed[size:], rng.chisquare(df - size, _NULL_DRAWS))
    kept = (squares @ (1 / (1 + gains)) + rest[:, None]) / (squares.sum(axis=1) + rest)[:, None]
    ratios = np.maximum((-df * np.log(kept) - np.log1p(gains).sum(axis=0)).max(axis=1), 0)
    return float(ratios[0]), float(np.mean(ratios >= ratios[0]))


def _regression(
    terms: tuple[CovariateTerm, ...], s: Vector, values: Mapping[str, Vector]
) -> Matrix:
    ricker = CURVES["ricker"].jacobian(np.zeros(2), s)
    return np.hstack([ricker, design_matrix(terms, values, len(s))])


def _penalties(design: Matrix, response: Vector, owners: Integers) -> Vector:
    """Each coefficient's penalty. `owners` gives its smooth, or -1 if it has no penalty."""
    members = (owners == np.unique(owners[owners >= 0])[:, None]).astype(float)
    if not len(members):
        return np.zeros(len(owners))
    products, df = design.T @ design, len(response) - np.sum(owners < 0)
    weights = members * (members * np.diag(products)).max(axis=1, keepdims=True)

    def criterion(logs: Vector) -> tuple[float, Vector]:
        """Minus twice the restricted log-likelihood, at the best sigma, and its gradient."""
        penalty = np.exp(logs) @ weights
        spread, log_determinant = inverse(products + np.diag(penalty))
        beta = spread @ design.T @ response
        squares = max(np.sum((response - design @ beta) ** 2) + penalty @ beta**2, 1e-300)
        value = df * np.log(squares) + log_determinant - logs @ members.sum(axis=1)
        return float(value), members @ (penalty * (df * beta**2 / squares + np.diag(spread)) - 1)

    # The criterion is flat towards a line and may have several minima, so a grid comes first
    logs = np.zeros(len(members))
    for j in [*range(len(logs))] * min(len(logs), 3):
        trials = np.where(np.arange(len(logs)) == j, _GRID[:, None], logs)
        logs = min(trials, key=lambda trial: criterion(trial)[0])
    bounds, options = [(_GRID[0], _GRID[-1])] * len(logs), {"ftol": 1e-14, "gtol": 1e-8}
    end = optimize.minimize(criterion, logs, jac=True, bounds=bounds, options=options)
    return np.exp(end.x) @ weights
