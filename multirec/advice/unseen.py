"""Cohorts that a stock's model has no deviation for, and that its neighbours have seen."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from multirec.arrays import Integers, Matrix, Vector
from multirec.linking.draws import Spread
from multirec.spec import Specification
from multirec.spec.dating import dating_of, per_calendar_year
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import by_model_year

MOST_UNKNOWN = 10  # year classes, before the first projected year


@dataclass(frozen=True)
class Unseen:
    """The link gives the deviations of these birth years a mean m and a `covariance`.

    With their variance v, mean recruitment is the curve's times exp(m + v / 2 - sigma_r^2 / 2).
    `log_strengths` is that exponent, which is 0 where nothing is borrowed.
    """

    years: Integers
    log_strengths: Vector
    covariance: Matrix

    @classmethod
    def of(cls, stock: AgeStructuredStock, spread: Spread) -> Self | None:
        """Those after the stock's last deviation, whether that is estimated or given."""
        cohorts, spec, own = spread.unseen, stock.spec, stock.deviations
        if cohorts is None or not spec.recruitment.deviations:
            return None
        given = [p.years[1] for p in spec.recruitment.deviations.periods if np.any(p.values or 0)]
        last = max([by_model_year(stock).years[-1], *given, spec.years[1] - oldest_unknown(spec)])
        count = per_calendar_year(spec)
        ahead = cohorts.years.max(initial=0) + 1 - calendar_years(spec, np.array([last]))[0]
        years = np.arange(last + 1, last + 1 + count * ahead)
        years = years[np.isin(calendar_years(spec, years), cohorts.years)]
        rows = np.searchsorted(cohorts.years, calendar_years(spec, years))
        # The link predicts the mean of a calendar year's deviations, if the model has several
        within = own.sigma_r**2 * (count * np.eye(len(rows)) - (rows[:, None] == rows))
        logs = cohorts.mean + (cohorts.covariance.diagonal() - own.sigma_r**2) / 2
        covariance = cohorts.covariance[np.ix_(rows, rows)] + within
        return cls(years, logs[rows], covariance) if len(years) else None

    def at(self, years: Integers) -> Vector:
        """The log strengths of any birth years, with 0 for the others."""
        return (np.asarray(years)[..., None] == self.years) @ self.log_strengths

    def by_age(self, spec: Specification, origin: int) -> Matrix:
        """The multiplier (group, age) of the numbers that start the year after `origin`."""
        return np.exp(self.at(birth_years(spec, origin + 1)))


def calendar_years(spec: Specification, years: Integers) -> Integers:
    """Those of the model's years, which may be quarters."""
    dating = dating_of(spec)
    return dating.calendar_years(years) if dating else years


def oldest_unknown(spec: Specification) -> int:
    """How many of the last year classes can still be told apart from the plus group."""
    apart = min(spec.max_age - time.age - 1 + time.lag for time in spec.settlement_times)
    return min(apart, MOST_UNKNOWN)


def birth_years(spec: Specification, year: int) -> Integers:
    """Of the fish (group, age) at the start of `year`. The plus group has that of its youngest."""
    times = [spec.settlement_times[group.settlement] for group in spec.groups]
    return year - np.arange(spec.max_age + 1) + np.array([[t.age - t.lag] for t in times])
