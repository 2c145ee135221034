"""Recruitment's deviations from the curve, as a process. Years are birth years."""

import numpy as np

from multirec.arrays import Integers, Mask, Vector
from multirec.model.parameters.processes import Departures, ProcessPlan
from multirec.model.parameters.roles import Role
from multirec.model.parameters.table import ParameterTable
from multirec.model.plans import Lookup, floats
from multirec.spec import Specification
from multirec.spec.base import span

_ROLE = Role("deviation", part="recruitment", owner="recruitment", process="recruitment")


def years_from_unfished(spec: Specification, as_held: bool = False) -> Mask:
    """Which of the model's years have deviations from R0: all such, or those `as_held` in the
    parameters. The survival curve's are always deviations in survival."""
    years, given = np.array(span(spec.years)), spec.recruitment.deviations
    chosen = np.zeros(len(years), dtype=bool)
    if given and given.from_unfished and spec.recruitment.form != "survival":
        for period in (given.early, given.main):
            if period and not (as_held and period.from_curve):
                chosen |= np.isin(years, span(period.years))
    return chosen


def add_recruitment_deviations(
    spec: Specification, table: ParameterTable
) -> tuple[Integers, Vector, tuple[int, int] | None]:
    """Each year's slot and bias adjustment, and the range of years that sums to zero.

    The years start `max_age` years before the model. docs/model.md, Eq. 49 to 51.
    """
    given, origin = spec.recruitment, spec.years[0] - spec.max_age
    slots = np.full(spec.years[1] + 1 - origin, table.slot(None))
    bias = np.zeros(len(slots))
    if not (deviations := given.deviations):
        return slots, bias, None
    main, periods = deviations.main, deviations.periods
    sums_to_zero = deviations.sum_to_zero and main.phase and _ROLE.process not in table.proper
    for period in periods:
        years, start = span(period.years), floats(period.values or 0.0)
        if period is main and sums_to_zero:
            start = np.clip(start - start.mean(), *deviations.bounds)
        own = np.array(years) - origin
        slots[own] = table.add(
            [f"recruitment_deviation_{year}" for year in years],
            start,
            deviations.bounds,
            period.phase,
            roles=[_ROLE._replace(year=year) for year in years],
        )
        bias[own] = deviations.bias_adjustment(period)

    def main_years(since: int) -> tuple[int, int]:
        return main.years[0] - since, main.years[1] + 1 - since

    first, rho = periods[0].years[0], given.autocorrelation
    departures = Departures(
        log_sd_years=floats((bias.sum() + deviations.forecast_years_adjusted) * spec.log_sd_terms),
        centred=main_years(first) if sums_to_zero else None,
        late=main_years(first)[1],
        late_weight=floats(spec.weights.late_recruitment),
        late_twice=spec.like_stock_synthesis and given.correlates_late,
    )
    own = slots[first - origin : periods[-1].years[1] + 1 - origin]
    # Even fixed values from R0 deviate from a curve that moves
    parameters = table.lookup(own, live=deviations.from_unfished)
    if deviations.from_unfished:
        bias[: spec.max_age] = 0
    process = ProcessPlan(
        term="recruitment",
        parameters=parameters,
        sd=table.lookup(table.slot(given.sigma_r)),
        form="ar1" if rho else "independent",
        autocorrelation=table.lookup(table.slot(rho)) if rho else None,
        departures=departures,
    )
    table.add_process("recruitment", process)
    return slots, bias, main_years(origin) if sums_to_zero else None


def add_forecast_deviations(spec: Specification, table: ParameterTable) -> Lookup | None:
    given = spec.recruitment.deviations
    if not (given and (period := given.forecast)):
        return None
    names = [f"forecast_deviation_{year}" for year in span(period.years)]
    start = np.clip(period.values or 0.0, *given.bounds) if period.phase else period.values or 0.0
    return table.lookup(table.add(names, start, given.bounds, period.phase))
