"""Checks of the samples, and of how they are binned, aged and pooled."""

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from multirec.spec.compositions import CompositionOptions
from multirec.spec.tables import (
    AgeRow,
    LengthRow,
    MeanSizeRow,
    MorphCompositionRow,
    SizeAtAgeRow,
    SizeCompositionRow,
    tables_with,
)

if TYPE_CHECKING:
    from multirec.spec.stock import Specification

Problems = Iterator[str]


def problems(spec: "Specification") -> Problems:
    """All but those of single rows."""
    data = spec.data
    for fleet in spec.fleets:
        for options, bins in (
            (fleet.lengths, len(data.length_bins)),
            (fleet.ages, len(data.age_bins)),
            (fleet.morph_compositions, spec.n_patterns),
        ):
            yield from (f'fleet "{fleet.name}": {p}' for p in _options(spec, options, bins))
    for name, method in data.size_methods.items():
        place = f"data.size_methods.{name}"
        yield from (f"{place}: {p}" for p in _options(spec, method, len(method.bins)))
        for fleet_name in sorted(set(method.weights) - {fleet.name for fleet in spec.fleets}):
            yield f'{place}: no fleet is named "{fleet_name}". Correct its weights.'
    yield from _ageing(spec)
    yield from _periods(spec)


def _options(spec: "Specification", given: CompositionOptions, bins: int) -> Problems:
    for options in given.parts:
        if options.overdispersion and options.overdispersion not in spec.overdispersion:
            yield f'overdispersion has no parameter "{options.overdispersion}". Add it.'
        if bins and (options.pooled_bins >= bins or options.unsexed_bins > bins):
            yield "pooled_bins or unsexed_bins goes beyond the number of bins."


def _ageing(spec: "Specification") -> Problems:
    ages = spec.max_age + 1
    for name, error in spec.ageing_errors.items():
        if len(error.sd) != ages or len(error.mean or error.sd) != ages:
            yield f'ageing error "{name}": give {ages} values, for ages 0 to {spec.max_age}.'
    for name, curve in spec.ageing_curves.items():
        place = f"ageing_curves.{name}"
        if name in spec.ageing_errors:
            yield f"{place}: the table of ageing errors has this name too. Rename one."
        if not 0 <= curve.start_age.value < spec.max_age:
            yield f"{place}.start_age: give an age from 0 to below {spec.max_age}."
        for key in ("sd_young", "sd_old"):
            if getattr(curve, key).value < 0:
                yield f"{place}.{key}: an sd cannot be negative."


def _periods(spec: "Specification") -> Problems:
    floating = {fleet.name for fleet in spec.fleets if fleet.index.floats}
    for table in tables_with("period"):
        periods = defaultdict(list)
        for row in (row for row in getattr(spec.data, table) if row.period):
            periods[row.fleet, row.period].append(row)
        for (fleet, period), rows in periods.items():
            place = f'{table}, period "{period}" of "{fleet}"'
            for column in ("sex", "method", "quantity"):
                if len({getattr(row, column, None) for row in rows}) > 1:
                    yield f"{place}: its rows must have the same {column}."
            if not any(row.period_weight for row in rows):
                yield f"{place}: give a row a period_weight above 0."
            if table == "indices" and fleet in floating:
                yield f"{place}: a floating q does not go with periods. Estimate q."


def row_problems(spec: "Specification", row: Any) -> Problems:
    """What is wrong with the time of any observation, or with the bins of a sample."""
    yield from _timing(spec, getattr(row, "month", None), getattr(row, "season", None) or 1)
    if isinstance(row, LengthRow | SizeAtAgeRow | MeanSizeRow):
        yield from _sample(spec, row)


def _timing(spec: "Specification", month: float | None, season: int) -> Problems:
    calendar = spec.calendar
    if season > spec.n_seasons:
        yield f"there is no season {season}. Seasons count from 1 to {spec.n_seasons}."
    elif month is None:
        return
    elif calendar.seasons_as_years and month >= 1 + spec.seasons[0]:
        yield f"a year of this model has {spec.seasons[0]:g} months, so no month {month:g}."
    elif season not in (1, calendar.moment(month).season + 1):
        yield f"month {month:g} is not in season {season}. Give one or the other."


def _sample(spec: "Specification", row: LengthRow | SizeAtAgeRow | MeanSizeRow) -> Problems:
    conditional = isinstance(row, AgeRow) and (row.length_from, row.length_to) != (None, None)
    if not spec.growth and (conditional or not isinstance(row, AgeRow | MorphCompositionRow)):
        yield "data on size need growth."
    if not spec.weight and getattr(row, "quantity", None) == "weight":
        yield "mean weights need a weight-length curve."
    if isinstance(row, MeanSizeRow):
        return
    if isinstance(row, SizeCompositionRow):
        if not (method := spec.data.size_methods.get(row.method)):
            yield f'no size method is named "{row.method}".'
            return
        if not spec.weight and (method.by_weight or method.of == "biomass"):
            yield "compositions by weight need a weight-length curve."
        bins = len(method.bins)
    elif isinstance(row, MorphCompositionRow):
        bins = spec.n_patterns
    else:
        bins = len(spec.data.age_bins if row.axis == "age" else spec.data.length_bins)
    count = bins * (2 if row.sex == "both" else 1)
    if len(row.values) != count or len(getattr(row, "counts", row.values)) != count:
        matched = "growth patterns" if row.axis == "pattern" else "bins"
        yield f"it needs {count} values, to match the {matched}."
    error = getattr(row, "ageing_error", None)
    if error is not None and error not in spec.ageing_errors and error not in spec.ageing_curves:
        yield f'no ageing error is named "{error}".'
    if isinstance(row, AgeRow) and conditional:
        edges = [edge for edge in (row.length_from, row.length_to) if edge is not None]
        if edges != sorted(edges) or not set(edges) <= set(spec.population_bins):
            yield "length_from and length_to must be lower edges of population bins, in order."
