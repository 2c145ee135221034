"""Which of many candidates and lags drives the index, allowing for the number tried?

Like the tests of sharing, this uses the approximations of the single-stock fits, so it takes
seconds after either link. Each candidate is fitted alone, without the run's own covariates.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import linalg, stats

from multirec.arrays import Integers, Matrix, Vector
from multirec.errors import InputError
from multirec.formats.covariates import Covariate, require_usable
from multirec.linking.lending import RegionalIndex
from multirec.linking.marginal import loadings
from multirec.linking.marginal.drivers import Drivers
from multirec.linking.marginal.factors import FactorModel
from multirec.linking.marginal.inference import by_year
from multirec.linking.marginal.loadings import Estimate
from multirec.linking.marginal.random_series import random_series
from multirec.linking.marginal.slopes import slope_table
from multirec.linking.marginal.structure import Structure
from multirec.numerics.gaussian import ar1_correlation

_PLOTTED = 6


def screen(
    index: RegionalIndex,
    candidates: Sequence[Covariate],
    lags: Sequence[int] = (0,),
    replicates: int = 999,
    seed: int = 0,
) -> dict[str, pd.DataFrame]:
    """The tables `index_screening`, best first, and `index_screening_series`.

    With a lag of 1, the covariate of year t - 1 acts on the cohort of year t.
    """
    years, lags = index.sharing.years, sorted(set(lags))
    _require_screenable(candidates, lags, years, replicates, seed)
    null = _Null.of(index)
    tries = list(product(range(len(candidates)), lags))
    lagged = [candidates[k].lagged(lag) for k, lag in tries]
    drivers = [Drivers.of([each], years, 0, null.structure.common > 0) for each in lagged]

    span = np.arange(years[0] - lags[-1], years[-1] - lags[0] + 1)
    drawn = random_series(candidates, span, replicates, np.random.default_rng(seed))
    scores = [
        null.scores(np.vstack([own.values.T, _as_seen(drawn[k][:, years - lag - span[0]], own)]))
        for (k, lag), own in zip(tries, drivers, strict=True)
    ]
    p_random, p_corrected = _p_values(np.array(scores))

    fits = []
    for i, (_, lag) in enumerate(tries):
        fit = null.fit(drivers[i]).assign(p_random=p_random[i], p_corrected=p_corrected[i])
        fit.insert(1, "lag", lag)
        fit.insert(2, "years", len(lagged[i].within(years).years))
        fits.append(fit)
    order = np.lexsort(([-fit["likelihood_ratio"][0] for fit in fits], p_corrected))
    series = []
    for i in order[:_PLOTTED]:
        seen = lagged[i].at(years)
        value = (seen - np.nanmean(seen)) / np.nanstd(seen)
        shown = null.table.assign(value=np.resize(value, len(null.table)))
        shown.insert(0, "lag", tries[i][1])
        shown.insert(0, "covariate", lagged[i].name)
        series.append(shown)
    return {
        "index_screening": pd.concat([fits[i] for i in order], ignore_index=True),
        "index_screening_series": pd.concat(series, ignore_index=True),
    }


@dataclass(frozen=True)
class _Null:
    """The linked model with no covariate, and the score test that follows from it."""

    model: FactorModel
    structure: Structure
    estimate: Estimate
    table: pd.DataFrame  # of its index, turned as the run's is
    slope: Matrix  # (factor, year): of the log likelihood, in the index's prior mean
    information: Matrix  # (factor, year, factor, year)

    @classmethod
    def of(cls, index: RegionalIndex) -> "_Null":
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
        table = slope_table(structure, replace(best, effects=best.effects * signs), errors)
        ratio = max(2 * (best.log_ratio - self.estimate.log_ratio), 0.0)
        return table.assign(
            explained=table["slope"] ** 2,
            likelihood_ratio=ratio,
            p_nominal=stats.chi2.sf(ratio, len(table)),
        )


def _signs(index: Matrix, like: pd.DataFrame) -> Vector:
    return np.where(np.vecdot(index, like["index"].to_numpy().reshape(index.shape)) < 0, -1, 1)


def _as_seen(series: Matrix, like: Drivers) -> Matrix:
    """Random series with a covariate's missing years and standard errors, and centred as it is."""
    known = np.clip(1 - like.errors[:, 0, 0], 0, 1)
    values = series * np.sqrt(known)
    return values - known * values.sum(axis=1, keepdims=True) / known.sum()


def _p_values(scores: Matrix) -> tuple[Vector, Vector]:
    """`scores` has axes (try, draw), and draw 0 is the real one. Each try's are scaled to a mean
    of 1, or the most autocorrelated would supply every maximum."""
    scaled = scores / np.maximum(scores.mean(axis=1, keepdims=True), 1e-300)
    real = scaled[:, :1]
    return np.mean(scaled >= real, axis=1), np.mean(scaled.max(axis=0) >= real, axis=1)


def _require_screenable(
    candidates: Sequence[Covariate], lags: list[int], years: Integers, replicates: int, seed: int
) -> None:
    if not candidates or not lags:
        raise InputError("there is nothing to screen. Give at least one covariate and one lag.")
    if replicates < 19:
        raise InputError("fewer than 19 replicates cannot test at the 5% level. Give more.")
    if seed < 0:
        raise InputError(f"the seed is {seed}. Give a whole number of 0 or more.")
    names = [candidate.name for candidate in candidates]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f'two covariates are named "{name}". Give each a name of its own.')
    for lag in lags:
        require_usable([c.lagged(lag) for c in candidates], years, "the index", together=False)
