"""A stock fitted alone, with its sigma_r and bias ramp tuned if asked (Methot and Taylor 2011)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Self

import numpy as np
from scipy import optimize

from multirec.arrays import Integers, Vector
from multirec.errors import InputError
from multirec.inference.fit import Estimated, StockFit, fit_alone, fit_from, series_of, with_errors
from multirec.inference.laplace import Directions
from multirec.stocks.latent import Information, informed, pilot_information
from multirec.stocks.protocol import Assessment, Tunable, by_model_year

_SIGMA_RANGE = 0.05, 3.0
_SIGMA_TOLERANCE, _RAMP_TOLERANCE = 0.002, 0.01
_MOST_TUNINGS = 15


@dataclass(frozen=True)
class Tuning:
    """`ramp` is the four years at which the bias adjustment bends, then its maximum."""

    sigma_r: float | None = None
    ramp: list[float] | None = None
    information: Information | None = field(default=None, compare=False)  # on latent covariates

    def applied_to(self, stock: Assessment) -> Assessment:
        stock = informed(stock, self.information)
        if self == Tuning():
            return stock
        assert isinstance(stock, Tunable)
        return stock.retuned(self.sigma_r, self.ramp)


@dataclass(frozen=True)
class Single:
    """A stock's fit alone, with its derived series."""

    fit: StockFit
    series: dict[str, Estimated]
    tuning: Tuning = Tuning()
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, stock: Assessment, fit: StockFit) -> Self:
        series = with_errors(series_of(stock, fit), fit.curvature.known_variances)
        return cls(fit, series)


def require_tunable(stock: Assessment, tune: Sequence[str]) -> None:
    for what in tune:
        if not isinstance(stock, Tunable) or what not in stock.tunable:
            raise InputError(
                f'stock "{stock.name}": its {what} cannot be tuned, since that needs its model and '
                "its deviations. Remove it from tune, or give the stock's input files."
            )


def fit_single(stock: Assessment, tune: Sequence[str]) -> Single:
    tune = tuple(dict.fromkeys((*tune, *getattr(stock, "always_tuned", ()))))
    sigma_r, warnings = by_model_year(stock).sigma_r if "sigma_r" in tune else None, []
    tuning = Tuning(sigma_r, information=pilot_information(stock))
    tuned = tuning.applied_to(stock)
    if np.asarray(tuned.objective(tuned.parameters.start)[1]).dtype == np.float32:
        warnings.append(
            "its objective computes in float32, which is too coarse for a fit. If it uses JAX, "
            'call jax.config.update("jax_enable_x64", True) before you build it.'
        )
    fit = fit_alone(tuned)
    for tunings_left in range(_MOST_TUNINGS if tune else -1, -1, -1):
        proposal = replace(_proposal(tuned, fit, tune), information=tuning.information)
        if _stands(tuned, proposal):
            break
        if not tunings_left:
            warnings.append(f"the tuning of {' and '.join(tune)} did not settle. Fix it by hand.")
            break
        tuning, tuned = proposal, proposal.applied_to(stock)
        fit = fit_from(tuned, fit.x)
    if tuning.sigma_r and np.isclose(tuning.sigma_r, _SIGMA_RANGE, rtol=0.01).any():
        warnings.append(f"its data cannot estimate sigma_r, which ran to {tuning.sigma_r:.2f}.")
    return replace(Single.of(tuned, fit), tuning=tuning, warnings=warnings)


def _proposal(stock: Assessment, fit: StockFit, tune: Sequence[str]) -> Tuning:
    """sigma_r by marginal likelihood, where its square is the mean of r^2 + SE^2. The ramp by
    least squares on 1 - SE^2 / sigma_r^2."""
    own = by_model_year(stock)
    years, sigma = own.years, own.sigma_r
    evidence = Directions.near(fit, own.values(fit.x), own.jacobian(len(fit.x)), sigma)
    mean, variance = evidence.mean, evidence.variance

    def cost(log_sigma: float) -> float:
        ratio = np.exp(2 * log_sigma) / sigma**2
        divisor = variance + ratio * (1 - variance)
        return float(evidence.observed @ (np.log(divisor) + (1 - ratio) * mean**2 / divisor))

    new_sigma, ramp = None, None
    if "sigma_r" in tune:
        bounds, options = np.log(_SIGMA_RANGE), {"xatol": 1e-8}
        new_sigma = float(np.exp(optimize.minimize_scalar(cost, bounds=bounds, options=options).x))
    if "bias_ramp" in tune:
        ratio = ((new_sigma or sigma) / sigma) ** 2
        left = variance / (variance + ratio * (1 - variance))
        ramp = fit_ramp(years, 1 - evidence.vectors**2 @ left)
    return Tuning(new_sigma, ramp)


def _stands(stock: Assessment, proposal: Tuning) -> bool:
    now = by_model_year(stock)
    if abs((proposal.sigma_r or now.sigma_r) / now.sigma_r - 1) > _SIGMA_TOLERANCE:
        return False
    if proposal.ramp is None or now.bias_adjustment is None:
        return proposal.ramp is None
    return abs(_ramp_at(now.years, proposal.ramp) - now.bias_adjustment).max() < _RAMP_TOLERANCE


def fit_ramp(years: Integers, shares: Vector) -> list[float]:
    """The ramp nearest to each year's share of sigma_r^2 that the data resolve."""
    length = float(years[-1] - years[0] + 1)

    def ramp(steps: Vector) -> list[float]:
        return [*np.cumsum(steps[:4]).tolist(), float(steps[4])]

    lower = [years[0] - 3 * length, 0.5, 0, 0.5, 0]
    upper = [years[-1], 5 * length, 5 * length, 5 * length, 1]
    ends = [
        optimize.least_squares(
            lambda steps: _ramp_at(years, ramp(steps)) - shares,
            [years[0] + start * length, rise * length, (0.9 - start - rise) * length, 5, 0.7],
            bounds=(lower, upper),
            x_scale=[10, 10, 10, 10, 1],
        )
        for start, rise in product((-0.1, 0.2, 0.55), (0.12, 0.3))
    ]
    return ramp(min(ends, key=lambda end: end.cost).x)


def _ramp_at(years: Integers, ramp: Sequence[float]) -> Vector:
    return np.interp(years, ramp[:4], [0, ramp[4], ramp[4], 0])
