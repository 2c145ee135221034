"""The factor model's side of screening covariates: the index with none, and with each in turn.

Like the tests of sharing, this uses the approximations of the single-stock fits, so it takes
seconds after any link.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import scipy
from scipy import linalg

from multirec.arrays import Matrix, Vector
from multirec.environment.index_prior import Drivers
from multirec.environment.index_slopes import FittedEffects, slope_table
from multirec.environment.screening import require_screenable, screening_tables
from multirec.frames import Tables
from multirec.linking.lending import RegionalIndex
from multirec.linking.marginal import loadings
from multirec.linking.marginal.factors import FactorModel
from multirec.linking.marginal.inference import by_year
from multirec.linking.marginal.loadings import Estimate
from multirec.linking.marginal.structure import Structure
from multirec.numerics.gaussian import ar1_correlation
from multirec.spec.covariates import Covariate


def screen(
    index: RegionalIndex,
    candidates: Sequence[Covariate],
    lags: Sequence[int] = (0,),
    replicates: int = 999,
    seed: int = 0,
) -> Tables:
    years, lags = index.sharing.years, sorted(set(lags))
    require_screenable(candidates, lags, years, replicates, seed)
    return screening_tables(
        NullIndex.of(index), years, candidates, lags, replicates=replicates, seed=seed
    )


@dataclass(frozen=True)
class NullIndex:
    """The linked model with no covariate, and the score test that follows from it."""

    model: FactorModel
    structure: Structure
    estimate: Estimate
    table: pd.DataFrame  # of its index, turned as the run's is
    slope: Matrix  # (factor, year): of the log likelihood, in the index's prior mean
    information: Matrix  # (factor, year, factor, year)

    @classmethod
    def of(cls, index: RegionalIndex) -> Self:
        years, structure = index.sharing.years, replace(index.sharing.structure, drivers=None)
        model = FactorModel(index.sharing.evidence, years)
        estimate = loadings.search(model, structure)
        posterior = loadings.posterior_at(model, structure, estimate)
        shape, moves = posterior.index.shape, loadings.uncertainty(model, structure, estimate).index
        in_time = ar1_correlation(estimate.autocorrelation or 0.0, years)
        precision = linalg.block_diag(*[np.linalg.inv(in_time)] * shape[0])
        information = precision - precision @ posterior.covariance @ precision
        slope = (precision @ posterior.index.ravel()).reshape(shape)
        variances = np.diag(posterior.covariance) + np.sum(moves**2, axis=0)
        turned = posterior.index * _signs(posterior.index, index.table())[:, None]
        table = by_year(years, turned, variances, structure)
        return cls(model, structure, estimate, table, slope, information.reshape(shape * 2))

    def standardised(self, covariate: Covariate) -> Drivers:
        return Drivers.of([covariate], self.model.years, 0, self.structure.common > 0)

    def scores(self, series: Matrix) -> Vector:
        """For each row, the likelihood ratio to second order about a slope of 0."""
        gradient = series @ self.slope.T
        curvature = np.einsum(
            "rkyl,ry->rkl", np.tensordot(series, self.information, (1, 3)), series
        )
        curvature += 1e-12 * np.eye(len(self.slope))
        return np.vecdot(gradient, np.linalg.solve(curvature, gradient[..., None])[..., 0])

    def fit(self, drivers: Drivers) -> pd.DataFrame:
        """With the loadings and any autocorrelation estimated again."""
        structure = replace(self.structure, drivers=drivers)
        best = loadings.climb(self.model, structure, self.estimate)
        assert best.effects is not None
        signs = _signs(loadings.posterior_at(self.model, structure, best).index, self.table)
        errors = loadings.uncertainty(self.model, structure, best)
        table = slope_table(
            FittedEffects(drivers, structure.labels, best.effects * signs, errors.effects)
        )
        ratio = max(2 * (best.log_ratio - self.estimate.log_ratio), 0.0)
        return table.assign(
            explained=table["slope"] ** 2,
            likelihood_ratio=ratio,
            p_nominal=scipy.stats.chi2.sf(ratio, len(table)),
        )


def _signs(index: Matrix, like: pd.DataFrame) -> Vector:
    return np.where(np.vecdot(index, like["index"].to_numpy().reshape(index.shape)) < 0, -1, 1)
