"""Simulated regions of finished assessments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from multirec.arrays import Integers, Matrix, Vector
from multirec.errors import InputError
from multirec.numerics.process import Process
from multirec.stocks.summary import SummaryStock


@dataclass(frozen=True)
class SimulatedRegion:
    """Stocks with the truth behind them.

    `deviations` has axes (stock, year). With several factors, `index` has axes (factor, year).
    """

    years: Integers
    index: Vector
    deviations: Matrix
    stocks: list[SummaryStock]


def simulate_summaries(
    loadings: ArrayLike,
    *,
    years: tuple[int, int] = (1978, 2007),
    sigma_r: ArrayLike = 0.6,
    noise: ArrayLike = 0.2,
    autocorrelation: float = 0.0,
    names: Sequence[str] | None = None,
    seed: int = 0,
) -> SimulatedRegion:
    """Draw an index, deviations that load on it, and an assessment of each stock.

    r / sigma_r = loading s + sqrt(1 - loading^2) e, with s and e standard normal. `noise` is the
    standard deviation with which a stock's data see a well-sampled cohort. `loadings` has a
    value for each stock, or a row of them for several factors. The index is AR(1).
    """
    rng = np.random.default_rng(seed)
    every_year = np.arange(years[0], years[1] + 1)
    loading = np.array(loadings, dtype=float, ndmin=1)
    loading = loading.reshape(len(loading), -1)
    unshared = 1 - np.sum(loading**2, axis=1, keepdims=True)
    if not ((unshared >= 0).all() and abs(autocorrelation) < 1 and np.min(noise) > 0):
        raise InputError(
            "a stock's squared loadings must sum to at most 1, the autocorrelation must lie "
            "between -1 and 1, and the noise must be above 0."
        )
    sigmas, noises = (np.broadcast_to(value, len(loading)) for value in (sigma_r, noise))
    normals = rng.normal(size=(loading.shape[1], len(every_year)))
    index = Process("ar1", autocorrelation=autocorrelation).simulate(normals)
    own = rng.normal(size=(len(loading), len(every_year)))
    truth = sigmas[:, None] * (loading @ index + np.sqrt(unshared) * own)
    names = names or [f"simulated_{i + 1}" for i in range(len(loading))]
    stocks = [
        _assess(name, every_year, r, sigma, error, rng)
        for name, r, sigma, error in zip(names, truth, sigmas, noises, strict=True)
    ]
    return SimulatedRegion(every_year, index[0] if len(index) == 1 else index, truth, stocks)


def _assess(
    name: str, years: Integers, r: Vector, sigma: float, noise: float, rng: np.random.Generator
) -> SummaryStock:
    """The exact posterior, from data that blur neighbouring cohorts and barely see the latest."""
    n = len(years)
    blur = 0.7 * np.eye(n) + 0.15 * (np.eye(n, k=1) + np.eye(n, k=-1))
    seen = blur / (noise * (1 + 3 * np.exp(-(years[-1] - years) / 2)))[:, None]
    covariance = np.linalg.inv(seen.T @ seen + np.eye(n) / sigma**2)
    estimate = covariance @ seen.T @ (seen @ r + rng.normal(size=n))
    return SummaryStock(
        name, years=years, deviations=estimate, covariance=covariance, sigma_r=sigma
    )
