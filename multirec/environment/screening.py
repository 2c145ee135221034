"""Which of many candidates and lags drives the index, allowing for the number tried?

Each candidate is fitted alone, without the run's own covariates.
"""

from collections.abc import Sequence
from itertools import product
from typing import Protocol

import numpy as np
import pandas as pd

from multirec.arrays import Integers, Matrix, Vector
from multirec.environment.index_prior import Drivers
from multirec.environment.random_series import random_p_values, random_series
from multirec.errors import InputError
from multirec.frames import Tables, labelled, stacked
from multirec.spec.covariates import Covariate, require_usable

_PLOTTED = 6


class IndexModel(Protocol):
    """An index that was fitted with no covariate. linking/marginal/screening.py has one."""

    @property
    def table(self) -> pd.DataFrame: ...

    def standardised(self, covariate: Covariate) -> Drivers: ...

    def scores(self, series: Matrix) -> Vector: ...

    def fit(self, drivers: Drivers) -> pd.DataFrame: ...


def screening_tables(
    null: IndexModel,
    years: Integers,
    candidates: Sequence[Covariate],
    lags: Sequence[int],
    *,
    replicates: int,
    seed: int,
) -> Tables:
    """The tables `index_screening`, best first, and `index_screening_series`.

    With a lag of 1, the covariate of year t - 1 acts on the cohort of year t. `lags` rise.
    """
    tries = list(product(range(len(candidates)), lags))
    lagged = [candidates[k].lagged(lag) for k, lag in tries]
    drivers = list(map(null.standardised, lagged))

    span = np.arange(years[0] - lags[-1], years[-1] - lags[0] + 1)
    drawn = random_series(candidates, span, replicates, np.random.default_rng(seed))
    scores = [
        null.scores(np.vstack([own.values.T, _as_seen(drawn[k][:, years - lag - span[0]], own)]))
        for (k, lag), own in zip(tries, drivers, strict=True)
    ]
    # Each try's scores get a mean of 1, or the most autocorrelated would supply every maximum
    scaled = np.array(scores) / np.maximum(np.mean(scores, axis=1, keepdims=True), 1e-300)
    p_random, p_corrected = random_p_values(scaled[:, 0], scaled[:, 1:])

    parts = []
    for i, (own, (_, lag)) in enumerate(zip(lagged, tries, strict=True)):
        fit = null.fit(drivers[i]).assign(p_random=p_random[i], p_corrected=p_corrected[i])
        fit.insert(1, "years", len(own.within(years).years))
        seen = own.at(years)
        value = np.resize((seen - np.nanmean(seen)) / np.nanstd(seen), len(null.table))
        tables = {"index_screening": fit, "index_screening_series": null.table.assign(value=value)}
        parts.append(labelled(tables, covariate=own.name, lag=lag))
    order = np.lexsort(([-p["index_screening"]["likelihood_ratio"][0] for p in parts], p_corrected))
    for i in order[_PLOTTED:]:
        del parts[i]["index_screening_series"]
    return stacked(parts[i] for i in order)


def _as_seen(series: Matrix, like: Drivers) -> Matrix:
    """Random series with a covariate's missing years and standard errors, and centred as it is."""
    known = np.clip(1 - like.errors[:, 0, 0], 0, 1)
    values = series * np.sqrt(known)
    return values - known * values.sum(axis=1, keepdims=True) / known.sum()


def require_screenable(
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
