"""Checks that span several parts of a specification. Each problem names its place."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING

from multirec.spec import at_age_checks, sample_checks
from multirec.spec.biology_checks import biology_problems
from multirec.spec.cpue import cpue_problems
from multirec.spec.environment import environment_problems
from multirec.spec.fleet_checks import fleet_problems
from multirec.spec.fleets import Fleet
from multirec.spec.parameters import Parameter, named_parameters
from multirec.spec.settlements import settlement_problems
from multirec.spec.tables import (
    DATA_TYPES,
    OBSERVATION_TABLES,
    DiscardRow,
    IndexRow,
    MeanSizeRow,
    NumbersAtAgeRow,
    Observation,
    options_of,
)
from multirec.spec.tags import tag_problems
from multirec.spec.timing import WHOLE_YEAR

if TYPE_CHECKING:
    from multirec.spec.stock import Specification

Problems = Iterator[str]


def problems(spec: "Specification") -> Problems:
    yield from _structure(spec)
    yield from biology_problems(spec)
    yield from _reporting(spec)
    yield from _recruitment(spec)
    yield from _parameters(spec)
    yield from environment_problems(spec)
    for i, fleet in enumerate(spec.fleets):
        earlier = {other.name: other for other in spec.fleets[:i]}
        yield from (f'fleet "{fleet.name}": {p}' for p in _fleet(spec, fleet, earlier))
    yield from _catch(spec)
    yield from at_age_checks.problems(spec)
    yield from sample_checks.problems(spec)
    yield from tag_problems(spec)
    yield from cpue_problems(spec)
    for table in OBSERVATION_TABLES:
        for i, row in enumerate(getattr(spec.data, table)):
            yield from (f"{table}, row {i + 1}: {p}" for p in row_problems(spec, row))


def _structure(spec: "Specification") -> Problems:
    if spec.calendar.seasons_as_years and spec.n_seasons > 1:
        yield f"seasons: their months add up to {sum(spec.seasons):g}. Make that 12."
    if sum(spec.seasons) > 24 - WHOLE_YEAR:
        yield f"seasons: their months add up to {sum(spec.seasons):g}. Make that 12."
    if spec.spawning_month - 1 >= 12 * spec.calendar.year_length:
        yield "spawning_month is after the end of the season. Lower it."
    for i, event in enumerate(spec.settlements):
        if event.area > spec.areas or event.pattern > spec.n_patterns:
            yield f"settlements, entry {i + 1}: the model has no such area or growth pattern."


def _reporting(spec: "Specification") -> Problems:
    low, high = spec.reporting.f_ages or (0, 0)
    if not low <= high <= spec.max_age or spec.reporting.summary_age > spec.max_age:
        yield "reporting: f_ages must rise, and neither they nor summary_age can exceed max_age."


def _recruitment(spec: "Specification") -> Problems:
    recruitment, (first, last) = spec.recruitment, spec.years
    yield from settlement_problems(spec)
    if deviations := recruitment.deviations:
        start, end = deviations.periods[0].years[0], deviations.periods[-1].years[1]
        if start < first - spec.max_age or end > last:
            yield (
                f"recruitment: deviations from {start} to {end} go beyond the model's cohorts, "
                f"{first - spec.max_age} to {last}. Shorten them."
            )
    if recruitment.late and recruitment.late.mean_years and recruitment.late.mean_years[0] < first:
        yield f"recruitment: mean_years cannot start before {first}."
    if (ballpark := spec.fishing.ballpark) and not first <= ballpark.year <= last:
        yield f"fishing: the ballpark year must lie in {first} to {last}."


def _parameters(spec: "Specification") -> Problems:
    covariates = Counter((row.name, row.year) for row in spec.data.covariates)
    for (name, year), count in covariates.items():
        if count > 1:
            yield f'covariates: "{name}" has {count} rows for {year}. Keep one.'
    names = {name for name, _ in covariates}
    for name, parameter in named_parameters(spec):
        if not isinstance(parameter, Parameter):
            continue
        if parameter.covariate and parameter.covariate.covariate not in names:
            yield f'{name}: the covariates table has no "{parameter.covariate.covariate}".'
        if parameter.deviations and parameter.deviations.years[0] < spec.years[0]:
            yield f"{name}: deviations cannot start before {spec.years[0]}."


def _fleet(spec: "Specification", fleet: Fleet, earlier: dict[str, Fleet]) -> Problems:
    if fleet.name in earlier:
        yield "two fleets have this name. Rename one."
    if fleet.area > spec.areas:
        yield f"its area is {fleet.area}, but there are {spec.areas}."
    yield from fleet_problems(spec, fleet, earlier)
    for table in DATA_TYPES:
        multiplier = getattr(options_of(fleet, table), "sd_multiplier", None)
        if multiplier and multiplier.phase and not spec.log_sd_terms:
            yield f"an estimated sd_multiplier of its {table} needs log_sd_terms. Set that to true."


def _catch(spec: "Specification") -> Problems:
    kinds, seen = {fleet.name: fleet.kind for fleet in spec.fleets}, set()
    given = {fleet.name for fleet in spec.fleets if fleet.log_f}
    if "predator" in kinds.values() and spec.fishing.method == "pope":
        yield "fishing: predators do not go with Pope's method. Choose another."
    for i, row in enumerate(spec.data.catch):
        place, method = f"catch, row {i + 1}", row.f_method or spec.fishing.method
        if row.fleet in given and (row.f_method or row.f is not None):
            yield f'{place}: "{row.fleet}" has log_f. Remove f_method and f.'
        if kinds.get(row.fleet, "survey") in ("survey", "predator"):
            yield f'{place}: no fishery is named "{row.fleet}".'
        if not spec.years[0] <= row.year <= spec.years[1]:
            yield f"{place}: {row.year} is outside the model's years."
        if row.season > spec.n_seasons:
            yield f"{place}: its season is {row.season}, but there are {spec.n_seasons}."
        if (key := (row.year, row.season, row.fleet)) in seen:
            when = f"season {row.season} of " * (spec.n_seasons > 1) + str(row.year)
            yield f'{place}: "{row.fleet}" already has a catch in {when}. Add them up.'
        seen.add(key)
        if row.f_method and spec.fishing.method == "pope":
            yield f"{place}: f_method does not go with Pope's method."
        if (
            kinds.get(row.fleet) == "bycatch"
            and method in ("pope", "hybrid")
            and row.fleet not in given
        ):
            yield f'{place}: the F of a bycatch fleet must be "estimated" or "fixed".'


def row_problems(spec: "Specification", row: Observation) -> Problems:
    """What keeps one observation from being fitted."""
    fleet = next((fleet for fleet in spec.fleets if fleet.name == row.fleet), None)
    if fleet is None:
        yield f'no fleet is named "{row.fleet}".'
        return
    if not spec.years[0] <= row.year <= spec.years[1]:
        yield f"{row.year} is outside the model's years."
    discarded = isinstance(row, DiscardRow) or getattr(row, "part", None) == "discarded"
    if discarded and not fleet.retention:
        yield f'"{row.fleet}" has no retention curve, so it discards nothing.'
    if getattr(row, "sex", None) in ("male", "both") and spec.sexes == 1:
        yield "it has males, but the model has one sex."
    logged = (isinstance(row, IndexRow) and fleet.index.error != "normal") or (
        isinstance(row, DiscardRow) and fleet.discards.error == "lognormal"
    )
    if (
        row.fit
        and (logged or isinstance(row, MeanSizeRow | NumbersAtAgeRow))
        and getattr(row, "value", 1) <= 0
    ):
        yield "the value must be positive under this error distribution."
    if isinstance(row, NumbersAtAgeRow):
        yield from at_age_checks.row_problems(spec, fleet, row)
    yield from sample_checks.row_problems(spec, row)
