"""From a stock's benchmark settings to weights on its years, fleets and gears."""

import numpy as np

from multirec.advice.conditions import Unprojectable
from multirec.arrays import Matrix, Vector
from multirec.model.fleets.fishing import FishingPlan
from multirec.model.plans import Data, Plan
from multirec.spec import Specification
from multirec.spec.base import span
from multirec.spec.benchmarks import Averages, Benchmarks, Period


class Averaging(Plan):
    """Weights on the years sum to 1. Arrays by fleet have axes (area, place).

    A fleet's share of the intensity is `allocation` plus its mean F under `allocation_years`, where
    it `scales`. Otherwise its F is `held_f` plus its mean under `held_years`. `biology_gears` give
    the weight of a caught fish, when that differs from its weight in the selectivity years.
    """

    biology: Data
    distribution: Data
    curve: Data
    selectivity_gears: Data
    biology_gears: Data | None
    allocation: Data
    allocation_years: Data
    scales: Data
    held_f: Data
    held_years: Data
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


def plan_averaging(
    spec: Specification, fishing: FishingPlan, given: Averages, origin: int, notes: list[str]
) -> Averaging:
    settings, shape = spec.benchmarks or Benchmarks(), fishing.catch.shape
    years = {
        key: year_weights(spec, period, origin, key)
        for key, period in given
        if key.endswith("_years")
    }

    def place(fleet: str) -> int:
        if (found := fishing.column(fleet)) is not None:
            return found
        raise Unprojectable(
            f'its benchmarks name "{fleet}", which is no fishing fleet. Correct that'
        )

    scales, in_yield, allocation, held_f = np.zeros((4, *shape[1:]))
    held_years, fished = np.zeros(shape), np.zeros(shape, dtype=bool)
    for at, name in enumerate(fishing.fleets):
        scales[at] = in_yield[at] = 1
        fished[:, at] = spec.fleet(name).log_f is not None
    fished |= fishing.catch > 0
    for name, bycatch in settings.bycatch.items():
        in_yield[place(name)], held_f[place(name)] = bycatch.in_yield, bycatch.f or 0
        scales[place(name)] = bycatch.f is None and bycatch.f_years is None
        if bycatch.f_years:
            held_years[:, place(name)] = year_weights(spec, bycatch.f_years, origin, "f_years")
    for name, share in given.allocation.items():
        allocation[place(name)] = share
    if not scales.any():
        raise Unprojectable("it has no fishery whose F can be changed")

    by_year = years["allocation_years"]
    active = (fished * scales).any(axis=1) & (np.array(span(spec.years)) <= origin)
    if (allocation * scales).any():
        by_year = 0 * by_year
    elif not by_year @ active:
        by_year = np.eye(len(active))[np.flatnonzero(active)[-1]] if active.any() else 0 * by_year
        allocation = scales * (not active.any())
        source = "that of the last year with a catch" if active.any() else "equal"
        notes.append(f"nothing was caught in its allocation years, so relative F is {source}.")

    def on_gears(weights: Vector) -> Matrix:
        found = np.zeros((*shape[1:], len(fishing.at_age.age_state)))
        np.add.at(found, (*np.indices(shape)[1:], fishing.at_age.curve), weights[:, None])
        return found

    varies = spec.data.at_age or np.ptp(fishing.at_age.epoch.index)
    differs = varies and not np.array_equal(years["biology_years"], years["selectivity_years"])
    return Averaging(
        years["biology_years"],
        years["distribution_years"],
        years["curve_years"],
        on_gears(years["selectivity_years"]),
        on_gears(years["biology_years"]) if differs else None,
        allocation,
        by_year,
        scales,
        held_f,
        held_years,
        in_yield,
        settings.msy == "retained",
        isinstance(given, Benchmarks) and given.rescale_curve,
    )
