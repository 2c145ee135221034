"""The algebra of normal distributions."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from multirec.arrays import Matrix


def ar1_correlation(phi: float, years: ArrayLike) -> Matrix:
    """phi^|t - t'|, between each pair of years."""
    return phi ** abs(np.subtract.outer(years, years))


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
