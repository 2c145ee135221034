"""From a stock's benchmark settings to weights on its years and fleets."""

from dataclasses import replace

import numpy as np

from multirec.advice.conditions import Unprojectable
from multirec.arrays import Matrix, Vector
from multirec.model.fleets.fishing import FishingPlan
from multirec.model.plans import Data, Plan
from multirec.spec import Specification
from multirec.spec.base import span
from multirec.spec.benchmarks import Averages, Benchmarks, Forecast, Period


class Periods(Plan):
    """Weights on the years, which sum to 1. `size` serves weight and spawning output too."""

    size: Data
    mortality: Data
    distribution: Data
    movement: Data
    curve: Data


class YearWeights(Plan):
    """The axis of fleets is by season, as in `Fleets`.

    A fleet's F is `given_f` plus its mean under `f_years` (year, fleet). That is relative to the
    other fleets, unless it is `held`. With no `selectivity`, it is that of the years of `size`.
    A fleet's yield is its `price` times its dead or retained catch.
    """

    periods: Periods
    selectivity: Data | None
    allocation: Data
    area: tuple[int, ...]
    held: tuple[bool, ...]
    in_yield: tuple[bool, ...]
    given_f: Data
    f_years: Data
    price: Data
    cost: Data
    yield_is_retained: bool
    rescale_curve: bool
    one_year_of_size: bool = False


def year_weights(
    spec: Specification, period: Period, origin: int, key: str, ahead: int = 0
) -> Vector:
    """Years count back from `origin`. A period that ends after it moves back to end there.

    The weights go on for `ahead` years after the model's last.
    """
    first, last = spec.years
    start, end = (year + origin * (year <= 0) for year in period)
    if origin < end <= last:
        start, end = start - (end - origin), origin
    if start > end or not first <= end <= last or 0 < period[0] < first:
        raise Unprojectable(
            f"its benchmarks' {key}, {period[0]} to {period[1]}, are not rising years within "
            f"{first} to {last}. Correct them"
        )
    chosen = np.isin(span((first, last + ahead)), span((start, end)))
    return chosen / chosen.sum()


def plan_year_weights(
    spec: Specification,
    fishing: FishingPlan,
    given: Averages,
    origin: int,
    notes: list[str],
    ahead: int = 0,
) -> YearWeights:
    """`fishing` is the plan of the model with `ahead` further years."""
    settings, seasons = spec.benchmarks or Benchmarks(), spec.n_seasons
    shape = (seasons, fishing.catch.shape[-1])
    years = {
        key.removesuffix("_years"): year_weights(spec, period, origin, key, ahead)
        for key, period in given
        if key.endswith("_years") and period
    }

    def column(fleet: str) -> int:
        if fleet in fishing.fleets:
            return fishing.fleets.index(fleet)
        raise Unprojectable(
            f'its benchmarks name "{fleet}", which is no fishing fleet. Correct that'
        )

    held, in_yield = np.zeros(shape[1], dtype=bool), np.ones(shape[1], dtype=bool)
    held_f, price, cost = np.zeros(shape[1]), np.ones(shape[1]), np.zeros(shape[1])
    allocation, held_years = np.zeros(shape), np.zeros((len(years["biology"]), shape[1]))
    for i, name in enumerate(fishing.fleets):
        held[i] = spec.fleet(name).kind == "predator"  # its mortality is a part of M
        in_yield[i] = not held[i]
    for name, bycatch in settings.bycatch.items():
        i = column(name)
        in_yield[i], held_f[i] = bycatch.in_yield, bycatch.f or 0
        held[i] = bycatch.f is not None or bycatch.f_years is not None
        if bycatch.f_years:
            held_years[:, i] = year_weights(spec, bycatch.f_years, origin, "f_years", ahead)
    for name, share in given.allocation.items():
        if np.size(share) not in (1, seasons):
            raise Unprojectable(f'the allocation of "{name}" needs 1 value or {seasons}. Give them')
        allocation[:, column(name)] = share
    for values, by_name in (price, settings.prices), (cost, settings.costs):
        for name, value in by_name.items() if settings.msy == "profit" else ():
            values[column(name)] = value
    if held.all() or not fishing.fleets:
        raise Unprojectable("it has no fishery whose F can be changed")

    fished = (fishing.catch > 0) | [spec.fleet(name).log_f is not None for name in fishing.fleets]
    active = fished.reshape(-1, *shape)[..., ~held].any(axis=(1, 2))
    active &= spec.years[0] + np.arange(len(active)) <= origin
    by_year = years["allocation"]
    if allocation[:, ~held].any():
        by_year = 0 * by_year
    elif not by_year @ active:
        by_year = np.eye(len(active))[np.flatnonzero(active)[-1]] if active.any() else 0 * by_year
        allocation[:] = not active.any()
        source = "that of the last year with a catch" if active.any() else "equal"
        notes.append(f"nothing was caught in its allocation years, so relative F is {source}.")

    biology, distribution = years["biology"], years["distribution"]
    movement = years.get("movement", distribution)
    return YearWeights(
        periods=Periods(biology, biology, distribution, movement, years["curve"]),
        selectivity=years["selectivity"],
        allocation=years["allocation"],
        area=tuple(spec.fleet(name).area - 1 for name in fishing.fleets) * seasons,
        held=tuple(held.tolist()) * seasons,
        in_yield=tuple(in_yield.tolist()) * seasons,
        given_f=np.where(held, held_f, allocation).ravel(),
        f_years=np.tile(np.where(held, held_years, by_year[:, None]), seasons),
        price=np.tile(price * in_yield, seasons),
        cost=np.tile(cost * in_yield, seasons),
        yield_is_retained=settings.msy in ("retained", "profit"),
        rescale_curve=isinstance(given, Benchmarks)
        and bool(given.rescale_curve or spec.recruitment.update_years),
    )


def year_by_year(weights: YearWeights, forecast: Forecast) -> YearWeights:
    """The same for each year of a forecast, which is the first axis of its periods.

    What is `continued` has all its weight on that year itself.
    """
    count = len(weights.allocation)
    own: Matrix = np.eye(forecast.years, count, count - forecast.years)
    periods = {
        name: own if name in forecast.continued else np.tile(mean, (forecast.years, 1))
        for name, mean in vars(weights.periods).items()
    }
    selectivity = weights.selectivity
    if "selectivity" in forecast.continued:
        selectivity = None
    return replace(
        weights,
        periods=Periods(**periods),
        selectivity=selectivity,
        one_year_of_size="size" in forecast.continued,
    )
