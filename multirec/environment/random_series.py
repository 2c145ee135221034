"""Random series like some covariates, but unrelated to any stock (Maunder and Watters 2003).

Each is an AR(1) plus white noise, which also mimics a noisy trend. A short series says little of
its autocorrelation, and understates it, so every draw takes its own from their posterior.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special, stats

from multirec.arrays import Integers, Matrix, Vector
from multirec.numerics.gaussian import ar1_correlation, symmetric_root
from multirec.numerics.process import Process
from multirec.spec.covariates import Covariate

# Even steps in the arcsine are Jeffreys's prior for an autocorrelation
_PHI = np.sin(np.pi * ((np.arange(40) + 0.5) / 40 - 0.5))
_NOISE = np.linspace(0, 0.8, 9)  # its share of the variance
_NOISE_PRIOR = np.append(0.5, np.full(8, 0.5 / 8))
_LONGEST = 100  # years of a record, nearest to those wanted


def random_series(
    covariates: Sequence[Covariate], years: Integers, count: int, rng: np.random.Generator
) -> Matrix:
    """Axes (covariate, draw, year), with variance 1, for consecutive `years`.

    Their shocks are correlated as the covariates' are, so near-copies count as nearly one try.
    """
    records = [
        c.within(c.years[np.argsort(abs(c.years - years.mean()))[:_LONGEST]]) for c in covariates
    ]
    chosen = np.array([rng.choice(len(p), count, p=p) for p in map(_posterior, records)])
    phi, noise = _PHI[chosen // len(_NOISE)], _NOISE[chosen % len(_NOISE)]
    # The first year's state, and then each year's white noise and the next year's shock
    normals = _mixing(records) @ rng.normal(size=(2 * len(years) + 1, *phi.shape))
    shocks, white = (np.moveaxis(normals[start:-1:2], 0, -1) for start in (0, 1))
    state = Process("ar1", autocorrelation=phi[..., None]).simulate(shocks)
    return np.sqrt(1 - noise[..., None]) * state + np.sqrt(noise[..., None]) * white


def series_like(
    covariates: Sequence[Covariate], count: int, rng: np.random.Generator
) -> list[list[Covariate]]:
    """Sets of random series that also have the covariates' years, means and variances."""
    first, last = min(c.years[0] for c in covariates), max(c.years[-1] for c in covariates)
    draws = random_series(covariates, np.arange(first, last + 1), count, rng).swapaxes(0, 1)

    def like(own: Covariate, path: Vector) -> Covariate:
        standard = stats.zscore(path[own.years - first])
        return replace(own, values=own.values.mean() + own.values.std() * standard)

    return [list(map(like, covariates, paths)) for paths in draws]


def random_p_values(observed: Vector, drawn: Matrix) -> tuple[Vector, Vector]:
    """p = (1 + the draws that score as high) / (1 + draws), for `drawn` with axes (try, draw).

    The second p allows for the number tried, by taking each draw's highest score over the tries.
    """
    own, highest = (
        (1 + np.sum(null >= observed[:, None], axis=1)) / (1 + drawn.shape[1])
        for null in (drawn, drawn.max(axis=0))
    )
    return own, highest


def _posterior(record: Covariate) -> Matrix:
    """Over (phi, noise), flattened, with the mean and the variance integrated out."""
    sizes, vectors = _spectra(tuple(record.years - record.years[0]))
    values = (record.values - record.values.mean()) / record.values.std()
    y, one = (values @ vectors)[:, None], vectors.sum(axis=1)[:, None]
    variances = (1 - _NOISE[:, None]) * sizes[:, None] + _NOISE[:, None]
    yy, y1, ones = (np.sum(part / variances, axis=2) for part in (y * y, y * one, one * one))
    deviance = np.log(variances).sum(axis=2) + np.log(ones)
    deviance += (len(values) - 1) * np.log(yy - y1**2 / ones)
    return special.softmax((np.log(_NOISE_PRIOR) - deviance / 2).ravel())


@lru_cache(maxsize=4)
def _spectra(years: tuple[int, ...]) -> tuple[Matrix, Matrix]:
    return np.linalg.eigh(ar1_correlation(_PHI[:, None, None], years))


def _mixing(records: Sequence[Covariate]) -> Matrix:
    """A square root of the correlation between the covariates' yearly shocks."""
    shocks = []
    for record in records:
        now, before = record.values, record.lagged(1).at(record.years)
        paired = ~np.isnan(before)
        slope = 0.0
        if paired.sum() > 2 and before[paired].std():
            slope = np.cov(now[paired], before[paired])[0, 1] / before[paired].var(ddof=1)
        shocks.append(pd.Series(now - slope * before, record.years))
    correlation = pd.concat(shocks, axis=1).corr(min_periods=10).fillna(0).to_numpy(copy=True)
    np.fill_diagonal(correlation, 1)
    root = symmetric_root(correlation)
    return root / np.linalg.norm(root, axis=1, keepdims=True)
