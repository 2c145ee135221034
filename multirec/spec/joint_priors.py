"""A multivariate normal prior, which carries in the results of an earlier analysis."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from multirec.arrays import Matrix
from multirec.spec.base import Part, Positive, require

# Printed matrices are rounded, so their two halves may differ by this share of a correlation.
_ASYMMETRY = 1e-3
_LEAST_EIGENVALUE = 1e-10


class JointPrior(Part):
    """Maunder and Punt (2013), Eq. 10. Give `covariance`, or else `sds` and `correlation`.

    For the parameters in `logged`, the means and the covariance are those of their logs.
    """

    parameters: Annotated[list[str], Field(min_length=1)]
    means: list[float]
    covariance: list[list[float]] | None = None
    sds: list[Positive] | None = None
    correlation: list[list[float]] | None = None
    logged: list[str] = []

    @property
    def matrix(self) -> Matrix:
        """The covariance, however it was given."""
        given = np.array(self.covariance or self.correlation)
        return (given + given.T) / 2 * (np.outer(self.sds, self.sds) if self.sds else 1.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        names, count = self.parameters, len(self.parameters)
        for name in names:
            require(names.count(name) == 1, f'"{name}" is listed twice. Keep one.')
        for name in self.logged:
            require(name in names, f'logged has "{name}", which is not one of the parameters.')
        require(
            (self.covariance is None) == (self.sds is not None) == (self.correlation is not None),
            "give a covariance, or else both sds and a correlation.",
        )
        require(len(self.means) == count, f"give {count} means, one for each parameter.")
        require(self.sds is None or len(self.sds) == count, f"give {count} sds.")
        rows = self.covariance or self.correlation or []
        what = "correlation" if self.sds else "covariance"
        require([len(row) for row in rows] == [count] * count, f"give a {count} by {count} {what}.")
        self._check_matrix(np.array(rows), what)
        return self

    def _check_matrix(self, given: Matrix, what: str) -> None:
        names, variances = self.parameters, np.diag(given)
        for name, variance in zip(names, variances, strict=True):
            require(variance > 0, f"the {what} of {name} with itself must be above 0.")
            unit = what == "covariance" or abs(variance - 1) < _ASYMMETRY
            require(unit, f"the correlation of {name} with itself must be 1. Is it a covariance?")
        correlation = given / np.sqrt(np.outer(variances, variances))
        for i, j in np.argwhere(np.abs(correlation - correlation.T) > _ASYMMETRY)[:1]:
            problem = f"{names[i]} and {names[j]} have both {given[i, j]:g} and {given[j, i]:g}"
            require(False, f"the {what} is not symmetric: {problem}. Give both halves alike.")
        values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
        most = ", ".join(names[i] for i in np.argsort(-np.abs(vectors[:, 0]))[:3])
        require(
            values[0] > _LEAST_EIGENVALUE,
            f"the {what} is not positive definite, mainly in {most}. Check it, give more digits, "
            "or leave one of them out.",
        )
