"""A series of spawners and recruits as a stock."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from multirec.arrays import Matrix, Vector
from multirec.errors import InputError
from multirec.formats.tables import read_table
from multirec.stock_recruit import CurveFit, fit_curve
from multirec.stock_recruit.series import SpawnerSeries, YearClasses, column_names, read_series
from multirec.stocks.protocol import Deviations, Parameters, Series
from multirec.stored import as_stored
from multirec.years import lone_years

# The smallest error of log recruits where deviations are parameters. A link needs deviations that
# are linear in the parameters, so exact recruits about a nonlinear curve are given the second.
_LEAST_ERROR, _LEAST_ERROR_IF_NONLINEAR = 0.001, 0.01
_SIGMA_RANGE = 0.05, 5.0


class StockRecruitStock:
    """Recruits about a curve: ln R = ln f(S) + r + e, with r ~ N(0, sigma_r^2).

    `recruits` are by calendar year, and were born `recruit_age` years before. NaN marks a missing
    value. `recruits_log_se` and `spawners_log_se` are standard errors of the logarithms, and set
    the variance of e. Without them the series is exact, and the deviations r are the curve's
    residuals. `sigma_r` is estimated by restricted maximum likelihood unless it is given.
    """

    tunable = ("sigma_r",)

    def __init__(
        self,
        name: str,
        *,
        years: ArrayLike,
        spawners: ArrayLike,
        recruits: ArrayLike,
        recruit_age: int = 0,
        curve: str = "ricker",
        sigma_r: float | None = None,
        recruits_log_se: ArrayLike = 0.0,
        spawners_log_se: ArrayLike = 0.0,
        warnings: Sequence[str] = (),
    ) -> None:
        self.name, self.warnings = name, list(warnings)
        try:
            errors = spawners_log_se, recruits_log_se
            self.data = SpawnerSeries.of(years, spawners, recruits, *errors, recruit_age)
            self.classes = classes = self._with_known_errors(self.data.year_classes())
            fit = fit_curve(classes.spawners, classes.recruits, curve)
            self.recruit_age, self.curve = self.data.recruit_age, fit.curve
            self._s, self._y = classes.spawners / fit.reference, np.log(classes.recruits)
            self._errors = _errors(classes, fit)
            self._place(fit, self._restricted_sigma(fit) if sigma_r is None else sigma_r)
        except InputError as error:
            raise InputError(f'stock "{name}": {error}') from None
        self.warnings += [f"in its {fit.curve.title} curve, {doubt}." for doubt in fit.warnings]
        self.warnings += lone_years(self.data.years, self.warnings)
        self._inputs = asdict(self.data) | {"curve": fit.curve_name, "warnings": list(warnings)}
        if sigma_r is not None:
            self._inputs["sigma_r"] = float(sigma_r)

    @classmethod
    def from_csv(
        cls,
        path: Path | str,
        name: str | None = None,
        *,
        columns: Mapping[str, str] | None = None,
        recruit_age: int = 0,
        curve: str = "ricker",
        sigma_r: float | None = None,
    ) -> Self:
        """Read a table with a row a year. `columns` names those that are spelled otherwise."""
        path, names = Path(path), column_names(columns)
        data, warnings = read_series(read_table(path, list(names.values())), names, recruit_age)
        options: dict[str, Any] = {"curve": curve, "sigma_r": sigma_r, "warnings": warnings}
        try:
            return cls(name or path.stem, **asdict(data), **options)
        except InputError as error:
            raise InputError(f"{path}, {error}") from None

    @classmethod
    @as_stored()
    def from_inputs(cls, name: str, inputs: Mapping[str, Any]) -> Self:
        return cls(name, **inputs)

    def inputs(self) -> Mapping[str, Any]:
        return deepcopy(self._inputs)

    def retuned(self, sigma_r: float | None, ramp: Sequence[float] | None) -> Self:
        return self.from_inputs(self.name, self._inputs | {"sigma_r": sigma_r})

    def objective(self, x: Vector) -> tuple[float, Vector]:
        gradient = self.deviations.values(x) @ self._to_deviations / self.deviations.sigma_r**2
        if self._errors is not None:
            fitted, slope = self._log_recruits(x)
            gradient += (fitted - self._y) / self._errors**2 @ slope
        return sum(self.components(x).values()), gradient

    def components(self, x: Vector) -> dict[str, float]:
        terms = {"recruitment": _normal(self.deviations.values(x), self.deviations.sigma_r)}
        if self._errors is not None:
            terms["recruit_estimates"] = _normal(self._log_recruits(x)[0] - self._y, self._errors)
        return terms

    def hessian(self, x: Vector) -> Matrix:
        hessian = self._to_deviations.T @ self._to_deviations / self.deviations.sigma_r**2
        if self._errors is not None:
            (fitted, slope), size = self._log_recruits(x), len(self.curve.names)
            hessian += (slope.T / self._errors**2) @ slope
            weights = (fitted - self._y) / self._errors**2
            hessian[:size, :size] += self.curve.curvature(x[:size], self._s, weights)
        return hessian

    def series(self, x: Vector) -> dict[str, Series]:
        """Spawners are as given. So are recruits, but for those that have an error and a curve."""
        data, series = self.data, {}
        for name, values, log_se in (
            ("ssb", data.spawners, data.spawners_log_se),
            ("recruits", data.recruits, data.recruits_log_se),
        ):
            known = np.isfinite(values)
            years, values, log_se = data.years[known], values[known], log_se[known]
            slope, extra = np.zeros((len(years), len(x))), values**2 * np.expm1(log_se**2)
            if name == "recruits" and self._errors is not None:
                rows = np.searchsorted(years, self.classes.years + self.recruit_age)
                latent = self.classes.recruits_log_se > 0
                fitted, change = (part[latent] for part in self._log_recruits(x))
                values[rows[latent]], extra[rows[latent]] = np.exp(fitted), 0.0
                slope[rows[latent]] = np.exp(fitted)[:, None] * change
            series[name] = Series(years, values, slope, extra)
        return series

    def _log_recruits(self, x: Vector) -> tuple[Vector, Matrix]:
        """With their derivative, where the deviations are parameters."""
        theta, r = np.split(x, [len(self.curve.names)])
        slope = np.hstack([self.curve.jacobian(theta, self._s), np.eye(len(r))])
        return self.curve.log_recruits(theta, self._s) + r, slope

    def _with_known_errors(self, classes: YearClasses) -> YearClasses:
        """A value with no error in a series that has them is usually an assumption."""
        known = np.isfinite(classes.recruits_log_se + classes.spawners_log_se)
        if len(known) and not known.any():
            raise InputError("no year class has its errors. Fill them in, or leave them all out.")
        if not known.all():
            years = ", ".join(map(str, classes.years[~known]))
            self.warnings.append(f"these year classes lack an error, and are left out: {years}.")
        return classes[known]

    def _place(self, fit: CurveFit, sigma_r: float) -> None:
        """The parameters are the curve's, then any latent deviations."""
        years, size, (lower, upper) = self.classes.years, len(fit.parameters), fit.bounds
        if self._errors is None:
            matrix = -self.curve.jacobian(fit.parameters, self._s)
            offset = self._y - self.curve.log_recruits(np.zeros(size), self._s)
            self.deviations = Deviations(years, sigma_r=sigma_r, matrix=matrix, offset=offset)
            self.parameters = Parameters(fit.parameters, names=self.curve.names)
        else:
            positions, free = size + np.arange(len(years)), np.full(len(years), np.inf)
            self.deviations = Deviations(years, sigma_r=sigma_r, positions=positions)
            self.parameters = Parameters(
                np.r_[fit.parameters, fit.residuals / (1 + (self._errors / sigma_r) ** 2)],
                lower=np.r_[lower, -free],
                upper=np.r_[upper, free],
                names=[*self.curve.names, *(f"deviation.{year}" for year in years)],
            )
        self._to_deviations = self.deviations.jacobian(len(self.parameters))

    def _restricted_sigma(self, fit: CurveFit) -> float:
        """A nonlinear curve is taken as linear about its least-squares fit."""
        design = self.curve.jacobian(fit.parameters, self._s)[:, ~fit.on_bound]
        design = np.linalg.qr(design)[0]

        def cost(log_sigma: float) -> float:
            sd = np.hypot(np.exp(log_sigma), self._errors)  # type: ignore[arg-type]
            basis, triangle = np.linalg.qr(design / sd[:, None])
            left = fit.residuals / sd - basis @ (fit.residuals / sd @ basis)
            return left @ left / 2 + np.log(sd).sum() + np.log(abs(np.diag(triangle))).sum()

        sigma = fit.sigma
        if self._errors is not None:
            bounds, options = np.log(_SIGMA_RANGE), {"xatol": 1e-9}
            sigma = float(np.exp(optimize.minimize_scalar(cost, bounds=bounds, options=options).x))
        if sigma < 1.001 * _SIGMA_RANGE[0]:
            self.warnings.append(
                "its recruits scatter about the curve no more than their errors explain, so "
                f"sigma_r is set to {_SIGMA_RANGE[0]}. Check the errors, or give sigma_r."
            )
        return round(max(sigma, _SIGMA_RANGE[0]), 6)  # the same on every machine


def _errors(classes: YearClasses, fit: CurveFit) -> Vector | None:
    """Of log recruits about the curve. That of spawners enters through the curve's slope."""
    rise = fit.log_predict(classes.spawners * np.exp([[1e-4], [-1e-4]]))
    errors = np.hypot(classes.recruits_log_se, (rise[0] - rise[1]) / 2e-4 * classes.spawners_log_se)
    if fit.curve.linear and not errors.any():
        return None
    return np.maximum(errors, _LEAST_ERROR if fit.curve.linear else _LEAST_ERROR_IF_NONLINEAR)


def _normal(misfit: Vector, sd: Vector | float) -> float:
    return float(np.sum((misfit / sd) ** 2 / 2 + np.log(sd)))
