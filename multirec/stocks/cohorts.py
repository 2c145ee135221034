"""A model's cohort strengths: one for each year's spawning, and one for each calendar year."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from multirec.model.compiled import Model
from multirec.spec import Specification
from multirec.spec.dating import Dating, dating_of
from multirec.spec.edits import validated_edit
from multirec.stocks.protocol import Deviations, Series

# Series that count what happens during a year. The others say how things stand at its start.
_FLOWS = ("recruits", "f")


def model_deviations(model: Model) -> Deviations:
    plan, spec = model.plan.population.recruitment, model.spec
    matrix = (plan.deviations.slots[:, None] == model.plan.free).astype(float)
    estimated = matrix.any(axis=1)
    if (given := spec.recruitment.deviations) and not given.link_early:
        estimated[: given.main.years[0] - spec.years[0] + spec.max_age] = False
    if plan.centred:
        main = slice(*plan.centred)
        matrix[main] -= matrix[main].mean(axis=0)
    sigma_r, scaled = spec.recruitment.sigma_r.value, plan.driven and plan.driven.scaling == "all"
    return Deviations(
        np.flatnonzero(estimated) + spec.years[0] - spec.max_age,
        sigma_r=sigma_r if sigma_r > 0 else 1.0,  # only a stock without deviations can have none
        matrix=matrix[estimated],
        bias_adjustment=None if scaled else plan.bias_adjustment[estimated],
    )


def with_calendar(spec: Specification, calendar: Mapping[str, Any]) -> Specification:
    content = spec.model_dump()
    content["recruitment"]["calendar"] = calendar
    return validated_edit(content, "calendar")


def by_calendar_year(own: Deviations, n_parameters: int, dating: Dating | None) -> Deviations:
    """The mean of the n deviations of each calendar year that has all of them.

    If each is N(0, sigma_r^2), their mean is N(0, sigma_r^2 / n), and is independent of how they
    differ within the year. So a link on the mean leaves the rest of their penalty as it is.
    """
    if dating is None:
        return own
    years, totals = dating.totals(own.years)
    mean = totals / dating.per_year
    return Deviations(
        years,
        sigma_r=own.sigma_r / dating.per_year**0.5,
        matrix=mean @ own.jacobian(n_parameters),
        bias_adjustment=None if own.bias_adjustment is None else mean @ own.bias_adjustment,
    )


def series_by_calendar_year(series: dict[str, Series], spec: Specification) -> dict[str, Series]:
    """Each series of the model's years, for the calendar's, if the model is dated."""
    if not (dating := dating_of(spec)):
        return series
    dated = {}
    for name, own in series.items():
        years, weights = (dating.totals if name in _FLOWS else dating.starts)(own.years)
        dated[name] = Series(years, weights @ own.values, weights @ own.jacobian)
    return dated
