"""One fit's forecast, with standard errors by the delta method. docs/advice.md."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from multirec.advice.assessed import AssessedStock
from multirec.advice.equilibrium import Targets
from multirec.advice.forecast.limits import limit_and_anchor
from multirec.advice.forecast.paths import Future, Paths
from multirec.advice.inputs import ProjectionInputs
from multirec.advice.stock import Subject
from multirec.arrays import Matrix
from multirec.spec.benchmarks import Forecast

WITH_ERRORS = ("ofl", "abc", "catch", "ssb", "depletion", "recruits")
_STEP = 1e-7
_RECENT_YEARS = 3


class Forecaster:
    def __init__(self, subject: Subject, settings: Forecast) -> None:
        self.subject, self.settings, self.unseen = subject, settings, subject.unseen
        self.assessed = AssessedStock(subject.stock, subject.spread, None, _RECENT_YEARS, settings)
        self.targets = Targets.of(self.assessed.estimate, self.assessed.settings)
        self.estimate = self.future(self.assessed.estimate, self.targets)
        self.years = self.estimate.years

    def future(
        self, inputs: ProjectionInputs, targets: Targets | None = None, near: Targets | None = None
    ) -> Future:
        targets = targets or Targets.of(inputs, self.assessed.settings)
        limits = limit_and_anchor(inputs, targets, self.settings, near)
        deviations = self._expected_deviations(inputs)
        return Future(self.assessed, self.settings, self.unseen, inputs, *limits, deviations)

    @cached_property
    def paths(self) -> Paths:
        return self.estimate.managed()

    def totals(self, paths: Paths, name: str) -> Matrix:
        """Axes (year, run). Catches are summed over the fleets that count as yield."""
        values = getattr(paths, name)
        return values @ self.assessed.estimate.future.fleets.counted if values.ndim == 3 else values

    @property
    def recruits_vary(self) -> bool:
        """Whether future recruitment is uncertain beyond its curve."""
        own = self.settings.deviations
        return bool(self.assessed.spec.recruitment.deviations) and not own.fixed

    def _expected_deviations(self, inputs: ProjectionInputs) -> Matrix:
        """After a fit they are rho^t times the last one. Otherwise they are as given."""
        history, count = inputs.history, self.settings.years
        if self.recruits_vary and self.subject.basis != "not fitted":
            fading = history.autocorrelation[:, None] ** np.arange(1, count + 1)
            return history.deviations[:, -1:] * fading
        return np.append(self.settings.deviations.values, np.zeros(count))[None, :count]

    @cached_property
    def parameter_errors(self) -> dict[str, Matrix]:
        """What each of the fit's independent errors does to a quantity: (error, year)."""
        assessed = self.assessed
        near = self.future(assessed.nearby[0], near=self.targets).managed()
        return {
            name: assessed.errors(self.totals(near, name).T, self.totals(self.paths, name).T)
            for name in WITH_ERRORS
        }

    def standard_errors(self) -> dict[str, Matrix]:
        """From the parameters, future recruitment and implementation error. With no covariance
        there are none."""
        if not self.assessed.spread.known:
            return {name: np.full(len(self.years), np.nan) for name in WITH_ERRORS}
        errors = self.parameter_errors
        if self.recruits_vary or self.settings.implementation_sd:
            count, known = len(self.years), len(errors["ssb"])
            root = self._root() * self.recruits_vary
            sd, estimate = self.settings.implementation_sd, self.estimate
            moving = 2 * count if sd else count
            steps = _STEP * np.eye(moving + 1, moving)  # the last run does not move
            moved = replace(
                estimate,
                deviations=estimate.deviations + steps[:, :count],
                errors=sd * steps[:, count:] if sd else None,
            ).managed()
            errors = dict(errors)
            for name in WITH_ERRORS:
                values = self.totals(moved, name).T
                slopes = (values[:-1] - values[-1]) / _STEP
                future = root.T @ slopes[:count]
                errors[name] = np.vstack(
                    [errors[name] + future[:known], future[known:], slopes[count:]]
                )
        found = {name: np.linalg.norm(each, axis=0) for name, each in errors.items()}
        return {  # a given catch has only the error of rounding
            name: se * (se > 1e-6 * self.totals(self.paths, name)[:, 0])
            for name, se in found.items()
        }

    def _root(self) -> Matrix:
        """Future deviations (year) from the fit's errors, and then from one new error a year.

        d[t] = rho d[t - 1] + sigma_r sqrt(1 - rho^2) e[t]. Where other stocks have seen the year,
        e[t] is the link's prediction.
        """
        assessed, count, spread = self.assessed, len(self.years), self.assessed.spread
        innovations = np.hstack([np.zeros((count, spread.root.shape[1])), np.eye(count)])
        if self.unseen and (cohorts := spread.unseen):
            years, own = np.intersect1d(self.years, self.unseen.years), spread.own.shape[1]
            theirs = cohorts.own[np.isin(cohorts.years, years)]
            shared = cohorts.shared[np.isin(cohorts.years, years)]
            rows = np.hstack(
                [theirs[:, :own], shared, np.zeros((len(years), count)), theirs[:, own:]]
            )
            innovations = np.pad(innovations, ((0, 0), (0, rows.shape[1] - innovations.shape[1])))
            innovations[np.isin(self.years, years)] = rows / assessed.stock.deviations.sigma_r
        rho = float(assessed.estimate.history.autocorrelation[0])
        lags = np.subtract.outer(np.arange(count), np.arange(count))
        return np.tril(rho ** abs(lags)) * assessed.sigma * np.sqrt(1 - rho**2) @ innovations
