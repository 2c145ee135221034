"""The algebra of normal distributions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from multirec.arrays import Matrix, Vector


def ar1_correlation(phi: Any, years: ArrayLike, others: ArrayLike | None = None) -> Any:
    """phi^|t - t'|, between each of `years` and each of `others`, by default the same.

    `phi` is a number, or an array of NumPy or JAX that broadcasts against the result.
    """
    return phi ** abs(np.subtract.outer(years, years if others is None else others))


def ar1_correlation_slope(phi: float, years: ArrayLike) -> Matrix:
    """The derivative of `ar1_correlation` in phi."""
    lags = abs(np.subtract.outer(years, years))
    return lags * phi ** np.maximum(lags - 1, 0)


def conditional(wanted: Matrix, across: Matrix, seen: Matrix) -> tuple[Matrix, Matrix]:
    """The gain K = seen^-1 across, and the covariance of what is wanted given what is seen.

    The arguments are covariances, and `across` has axes (..., seen, wanted). Residuals r of what
    is seen move the mean by r K, and the covariance is wanted - across' K.
    """
    gain: Any = np.linalg.solve(seen, across)
    return gain, wanted - across.mT @ gain


def map_eigenvalues(matrix: Matrix, function: Callable[[Vector], Vector]) -> Matrix:
    """V f(D) V' for a symmetric matrix V D V'. It does not depend on the eigenvectors' signs."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * function(values)) @ vectors.T


def symmetric_root(covariance: Matrix) -> Matrix:
    """The symmetric R with R R = covariance. Negative eigenvalues count as 0."""
    return map_eigenvalues(covariance, lambda values: np.sqrt(np.maximum(values, 0)))


def inverse_root(covariance: Matrix) -> Matrix:
    """The symmetric W with W covariance W = I."""
    return map_eigenvalues(covariance, lambda values: values**-0.5)


def inverse(matrix: Matrix) -> tuple[Matrix, float]:
    """The inverse and log determinant of a positive definite matrix."""
    root, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("a covariance or precision is not positive definite")
    log_determinant = 2 * float(np.log(root.diagonal()).sum())
    lower = lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    whole = lower + lower.T
    np.fill_diagonal(whole, lower.diagonal())
    return whole, log_determinant
