"""Cohorts that a stock's model has no deviation for, and that its neighbours have seen."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from multirec.arrays import Integers, Matrix, Vector
from multirec.linking.draws import Spread
from multirec.spec import Specification
from multirec.stocks.age_structured import AgeStructuredStock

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
        kept = cohorts.years > max([own.years[-1], *given, spec.years[1] - oldest_unknown(spec)])
        covariance = cohorts.covariance[np.ix_(kept, kept)]
        logs = cohorts.mean[kept] + (covariance.diagonal() - own.sigma_r**2) / 2
        return cls(cohorts.years[kept], logs, covariance) if kept.any() else None

    def at(self, years: Integers) -> Vector:
        """The log strengths of any birth years, with 0 for the others."""
        return (np.asarray(years)[..., None] == self.years) @ self.log_strengths

    def by_age(self, spec: Specification, origin: int) -> Matrix:
        """The multiplier (group, age) of the numbers that start the year after `origin`."""
        return np.exp(self.at(birth_years(spec, origin + 1)))


def oldest_unknown(spec: Specification) -> int:
    """How many of the last year classes can still be told apart from the plus group."""
    apart = min(spec.max_age - time.age - 1 + time.lag for time in spec.settlement_times)
    return min(apart, MOST_UNKNOWN)


def birth_years(spec: Specification, year: int) -> Integers:
    """Of the fish (group, age) at the start of `year`. The plus group has that of its youngest."""
    times = [spec.settlement_times[group.settlement] for group in spec.groups]
    return year - np.arange(spec.max_age + 1) + np.array([[t.age - t.lag] for t in times])
