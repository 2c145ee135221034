"""The years of the settings, and of the tables whose rows may lie outside the model's years."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from multirec.spec.base import Part
from multirec.spec.parameters import Block, Parameter, named_parameters
from multirec.spec.plausibility.finding import Implausibility, mistake, oddity
from multirec.spec.stock import Specification
from multirec.spec.tables import AtAgeRow, tables_with
from multirec.years import FAR, LAST_YEAR, ODD_GAP, stray_years


def findings(spec: Specification) -> Iterator[Implausibility]:
    yield from _model(spec)
    yield from _ramp(spec)
    yield from _tables(spec)
    for place, years, open_ended in _settings(spec):
        far = [year for year in years if _is_far(spec, year)]
        if far:
            overlaps = years[0] <= spec.years[1] and years[-1] >= spec.years[0]
            kind = oddity if open_ended and overlaps else mistake
            yield kind(place, _far(spec, far[0]))


def _is_far(spec: Specification, year: float) -> bool:
    return not spec.years[0] - spec.max_age - FAR <= year <= spec.years[1] + FAR


def _far(spec: Specification, year: float) -> str:
    first, last = spec.years
    return f"{year:.10g} is far from the model's years, {first} to {last}. Correct the year."


def _model(spec: Specification) -> Iterator[Implausibility]:
    (first, last), tables = spec.years, tables_with("fleet")
    seen = [row.year for table in tables for row in getattr(spec.data, table)]
    if max(abs(first), abs(last)) > LAST_YEAR:
        yield mistake("years", "a year has at most four digits. Correct the year.")
    elif seen and (min(seen) - first > FAR or last - max(seen) > ODD_GAP):
        problem = f"the data cover only {min(seen)} to {max(seen)}. Check {first} and {last}."
        yield oddity("years", problem)


def _settings(spec: Specification) -> Iterator[tuple[str, Sequence[float], bool]]:
    """Each setting's place and years, and whether a distant end could stand for "always"."""
    for name, scalar in named_parameters(spec):
        if isinstance(scalar, Block):
            yield name, scalar.years, True
        if isinstance(scalar, Parameter) and scalar.deviations:
            yield f"{name}.deviations.years", scalar.deviations.years, False
        if isinstance(scalar, Parameter) and (trend := scalar.trend):
            if trend.scale == "direct":
                yield f"{name}.trend.midpoint", [trend.midpoint.value], False
            if trend.last_year is not None:
                yield f"{name}.trend.last_year", [trend.last_year], False
    for fleet in spec.fleets:
        for key in ("length_selectivity", "age_selectivity"):
            if changes := getattr(fleet, key).deviations:
                yield f"{fleet.name}.{key}.deviations.years", changes.years, False
    for name, driver in spec.environment.items():
        yield f"environment.{name}.years", driver.years, True
    if spec.tags and spec.tags.last_year is not None:
        yield "tags.last_year", (spec.years[0], spec.tags.last_year), True
    benchmarks = spec.benchmarks
    forecast = benchmarks and benchmarks.forecast
    lates = {"recruitment.late": spec.recruitment.late}
    lates["benchmarks.forecast.recruitment"] = forecast.recruitment if forecast else None
    for place, late in lates.items():
        if late:
            yield place, [*(late.mean_years or ()), late.first_year], False
    parts: dict[str, Part | None] = {"benchmarks": benchmarks, "benchmarks.forecast": forecast}
    for name, bycatch in benchmarks.bycatch.items() if benchmarks else ():
        parts[f"benchmarks.bycatch.{name}"] = bycatch
    for place, part in parts.items():
        for key, period in part or ():
            if key.endswith("_years") and period:  # a year of 0 or below counts back from the last
                yield f"{place}.{key}", [year for year in period if year > 0], False


def _ramp(spec: Specification) -> Iterator[Implausibility]:
    deviations, place = spec.recruitment.deviations, "recruitment.deviations.bias_ramp"
    if not deviations or not (ramp := deviations.bias_ramp) or not ramp.maximum:
        return
    first, last = deviations.periods[0].years[0], deviations.periods[-1].years[1]
    start, full, last_full, end = ramp.years
    # A distant year does no harm where the ramp is level over all the deviations
    sloping = [(start, full)] * (full > first) + [(last_full, end)] * (last_full < last)
    if far := [year for pair in sloping for year in pair if _is_far(spec, year)]:
        yield mistake(place, _far(spec, far[0]))
    elif list(ramp.years) != sorted(ramp.years):
        far = [year for year in ramp.years if _is_far(spec, year)]
        kind = mistake if far and max(far) > last else oddity
        yield kind(place, "its four years do not rise. Correct them.")
    elif end < first or start > last:
        yield oddity(place, f"it is 0 for all the deviations, {first} to {last}. Check its years.")


def _series(row: AtAgeRow) -> tuple:
    return row.quantity, row.fleet, row.sex, row.season, row.pattern, row.settlement


def _tables(spec: Specification) -> Iterator[Implausibility]:
    data, (first, last) = spec.data, spec.years
    for i, fish in enumerate(data.tag_increments):
        if _is_far(spec, fish.year):
            yield mistake(f"tag_increments, row {i + 1}", _far(spec, fish.year))
    # A row holds until the next of its kind, so the one that holds in the first year may be old
    starts: dict[tuple, int] = {}
    for row in sorted((row for row in data.at_age if row.year <= first), key=lambda row: row.year):
        starts[_series(row)] = row.year
    for i, row in enumerate(data.at_age):
        if _is_far(spec, row.year) and starts.get(_series(row)) != row.year:
            yield mistake(f"at_age, row {i + 1}", _far(spec, row.year))
    years = np.array([row.year for row in data.covariates], dtype=float)
    rows = defaultdict(list)
    for i, each in enumerate(data.covariates):
        rows[each.name].append(i)
    for name, own in rows.items():
        strays, cure = stray_years(years[own])
        for i in np.array(own)[strays]:
            yield mistake(f"covariates, row {i + 1}", f"{years[i]:.10g} is not allowed. {cure}")
        if not ((years[own] >= first - spec.max_age) & (years[own] <= last)).any():
            problem = (
                f'"{name}" has no row in {first} to {last}, so it has no effect. Check its years.'
            )
            yield oddity("covariates", problem)
