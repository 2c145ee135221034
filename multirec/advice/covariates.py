"""Covariates of recruitment in the years to come: resampled from a period, or given."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from multirec.advice.random_numbers import RandomNumbers
from multirec.arrays import Integers, Matrix
from multirec.errors import InputError
from multirec.formats.covariates import Covariate
from multirec.formats.scenarios import FutureCovariate, ScenarioRecruitment
from multirec.spec import Specification
from multirec.spec.base import span


@dataclass(frozen=True)
class Driving:
    covariate: Covariate
    future: FutureCovariate


def read_driving(given: ScenarioRecruitment, spec: Specification, stock: str) -> list[Driving]:
    """The covariates of a fitted curve, or else every one of the assessment's own."""
    if given.curve != "assessment":
        return [Driving(future.read(), future) for future in given.covariates]
    driver = spec.recruitment.driver
    names = list(spec.environment[driver].effects) if driver else []
    futures = {future.name: future for future in given.covariates}
    for name in (name for name in futures if name not in names):
        raise InputError(
            f'stock "{stock}": its recruitment has no covariate "{name}" (it has '
            f"{', '.join(names) or 'none'}). Correct the name, or fit a curve to it from a file."
        )
    found = []
    for name in names:
        rows = sorted((row.year, row.value) for row in spec.data.covariates if row.name == name)
        years, values = np.array(rows).T
        covariate = Covariate(name, years.astype(np.int64), values, np.zeros(len(years)))
        found.append(Driving(covariate, futures.get(name, FutureCovariate(name=name))))
    return found


def covariate_paths(
    driving: Sequence[Driving],
    years: Integers,
    origin: int,
    usual: Integers,
    random: RandomNumbers | None,
) -> dict[str, Matrix]:
    """Values (run, birth year). With no `random`, a resampled covariate is at its mean.

    Those already measured by the end of `origin` are used as they are. Every stock and covariate
    draws the same year from one period, which by default is the `usual` years.
    """
    paths = {}
    for each in driving:
        covariate, future = each.covariate, each.future
        if future.values:
            path = np.array(future.values)[np.clip(years - origin - 1, 0, len(future.values) - 1)]
            path = path[None]
        else:
            pool = covariate.at(_pool(driving, each, usual))
            path = np.full((1, len(years)), pool.mean())
            if random:
                place = ndtr(random.normals(years, "covariates")) * len(pool)
                path = pool[np.minimum(place.astype(int), len(pool) - 1)]
        seen = covariate.at(years)
        known = np.isfinite(seen) & (years <= origin + (0 if future.values else max(future.lag, 0)))
        paths[covariate.name] = np.where(known, seen, path)
    return paths


def _pool(driving: Sequence[Driving], own: Driving, usual: Integers) -> Integers:
    period = own.future.resample
    years = np.array(span(period)) if period else usual
    for other in driving:
        if not other.future.values and other.future.resample == period:
            years = np.intersect1d(years, other.covariate.years)
    if not len(years):
        has = own.covariate.years
        raise InputError(
            f'covariate "{own.covariate.name}": there is no year to resample. It has values for '
            f"{has[0]}-{has[-1]}, after any lag. Give resample years that every covariate has."
        )
    return years
