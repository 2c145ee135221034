"""From a stock's benchmark settings to weights on its years and fleets."""

import numpy as np

from multirec.advice.conditions import Unprojectable
from multirec.arrays import Vector
from multirec.model.fleets.fishing import FishingPlan
from multirec.model.plans import Data, Plan
from multirec.spec import Specification
from multirec.spec.base import span
from multirec.spec.benchmarks import Averages, Benchmarks, Period


class YearWeights(Plan):
    """Weights on the years sum to 1.

    A fleet's F is `given_f` plus its mean under `f_years` (year, fleet). That is relative to the
    other fleets, unless it is `held`. `size` gives the weight of a caught fish, when that differs
    from its weight in the years of `selectivity`.
    """

    biology: Data
    distribution: Data
    curve: Data
    selectivity: Data
    size: Data | None
    area: tuple[int, ...]
    held: tuple[bool, ...]
    given_f: Data
    f_years: Data
    in_yield: Data
    yield_is_retained: bool
    rescale_curve: bool


def year_weights(spec: Specification, period: Period, origin: int, key: str) -> Vector:
    """Years count back from `origin`. A period that ends after it moves back to end there."""
    first, last = spec.years
    start, end = (year + origin * (year <= 0) for year in period)
    if origin < end <= last:
        start, end = start - (end - origin), origin
    if start > end or not first <= end <= last or 0 < period[0] < first:
        raise Unprojectable(
            f"its benchmarks' {key}, {period[0]} to {period[1]}, are not rising years within "
            f"{first} to {last}. Correct them"
        )
    chosen = np.isin(span(spec.years), span((start, end)))
    return chosen / chosen.sum()


def plan_year_weights(
    spec: Specification, fishing: FishingPlan, given: Averages, origin: int, notes: list[str]
) -> YearWeights:
    settings, shape = spec.benchmarks or Benchmarks(), fishing.catch.shape
    years = {
        key: year_weights(spec, period, origin, key)
        for key, period in given
        if key.endswith("_years")
    }

    def column(fleet: str) -> int:
        if fleet in fishing.fleets:
            return fishing.fleets.index(fleet)
        raise Unprojectable(
            f'its benchmarks name "{fleet}", which is no fishing fleet. Correct that'
        )

    held, in_yield = np.zeros(shape[1], dtype=bool), np.ones(shape[1])
    allocation, held_f, held_years = np.zeros(shape[1]), np.zeros(shape[1]), np.zeros(shape)
    for name, bycatch in settings.bycatch.items():
        i = column(name)
        in_yield[i], held_f[i] = bycatch.in_yield, bycatch.f or 0
        held[i] = bycatch.f is not None or bycatch.f_years is not None
        if bycatch.f_years:
            held_years[:, i] = year_weights(spec, bycatch.f_years, origin, "f_years")
    for name, share in given.allocation.items():
        allocation[column(name)] = share
    if held.all() or not fishing.fleets:
        raise Unprojectable("it has no fishery whose F can be changed")

    fished = (fishing.catch > 0) | [spec.fleet(name).log_f is not None for name in fishing.fleets]
    active = fished[:, ~held].any(axis=1) & (np.array(span(spec.years)) <= origin)
    by_year = years["allocation_years"]
    if allocation[~held].any():
        by_year = 0 * by_year
    elif not by_year @ active:
        by_year = np.eye(len(active))[np.flatnonzero(active)[-1]] if active.any() else 0 * by_year
        allocation[:] = not active.any()
        source = "that of the last year with a catch" if active.any() else "equal"
        notes.append(f"nothing was caught in its allocation years, so relative F is {source}.")

    varies = spec.data.at_age or np.ptp(fishing.at_age.epoch.index)
    differs = varies and not np.array_equal(years["biology_years"], years["selectivity_years"])
    return YearWeights(
        biology=years["biology_years"],
        distribution=years["distribution_years"],
        curve=years["curve_years"],
        selectivity=years["selectivity_years"],
        size=years["biology_years"] if differs else None,
        area=tuple(spec.fleet(name).area - 1 for name in fishing.fleets),
        held=tuple(held.tolist()),
        given_f=np.where(held, held_f, allocation),
        f_years=np.where(held, held_years, by_year[:, None]),
        in_yield=in_yield,
        yield_is_retained=settings.msy == "retained",
        rescale_curve=isinstance(given, Benchmarks) and given.rescale_curve,
    )
