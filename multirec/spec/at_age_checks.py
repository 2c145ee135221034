"""Checks of numbers at age, of drift, and of the table at age."""

from collections.abc import Iterator
from itertools import product
from typing import TYPE_CHECKING

from multirec.spec.fleets import Fleet
from multirec.spec.tables import AtAgeRow, NumbersAtAgeRow

if TYPE_CHECKING:
    from multirec.spec.stock import Specification


def problems(spec: "Specification") -> Iterator[str]:
    yield from _table(spec)
    yield from _rates(spec)
    observed = {row.fleet for row in spec.data.numbers_at_age}
    for fleet in spec.fleets:
        yield from (f'fleet "{fleet.name}": {p}' for p in _fleet(spec, fleet, observed))
    seen: set[tuple[int, int, str, float | None, int]] = set()
    for i, row in enumerate(spec.data.numbers_at_age):
        ages = range(row.age, min(row.last_age or row.age, spec.max_age) + 1) if row.fit else ()
        cells = {(row.year, row.season, row.fleet, row.month, age) for age in ages}
        if cells & seen:
            yield f"numbers_at_age, row {i + 1}: an earlier row has this year and age. Keep one."
        seen |= cells


def _table(spec: "Specification") -> Iterator[str]:
    rows, names = spec.data.at_age, [fleet.name for fleet in spec.fleets]
    series: dict[tuple[str, str | None, str], list[AtAgeRow]] = {}
    counts = spec.n_seasons, spec.n_patterns, len(spec.settlement_times)
    seen = set()
    for i, row in enumerate(rows):
        key, own = (row.quantity, row.fleet, row.sex), (row.season, row.pattern, row.settlement)
        series.setdefault(key, []).append(row)
        if len(row.values) != spec.max_age + 1:
            yield f"at_age, row {i + 1}: give {spec.max_age + 1} values, for ages from 0."
        if row.fleet and row.fleet not in names:
            yield f'at_age, row {i + 1}: no fleet is named "{row.fleet}".'
        if (key, own, row.year) in seen:
            yield f"at_age, row {i + 1}: it repeats an earlier row's year. Keep one."
        if row.sex == "male" and (spec.sexes == 1 or "spawning" in row.quantity):
            yield f"at_age, row {i + 1}: the model has no use for this row of males. Remove it."
        if any((number or 1) > count for number, count in zip(own, counts, strict=True)):
            yield f"at_age, row {i + 1}: the model has no such season, pattern or settlement."
        if row.quantity.endswith("before_spawning") and (any(own) or spec.seasons != [12]):
            yield f"at_age, row {i + 1}: shares before spawning hold for a whole year and stock."
        seen.add((key, own, row.year))
    if not rows:
        return
    for (quantity, _, sex), given in series.items():
        if (year := min(row.year for row in given)) > spec.years[0]:
            yield f"at_age: {quantity} starts in {year}. Give a row for {spec.years[0]}."
        elif sex == "female" and (gap := _gap(spec, given)):
            yield f"at_age: {quantity} has no row in {spec.years[0]} for {gap}. Add one."
    for quantity in ("weight", "spawning_output"):
        if (quantity, None, "female") not in series:
            yield f'at_age: there is no row of "{quantity}". Add one.'
    for name in names:
        if not {("fleet_weight", name, "female"), ("fleet_weight", None, "female")} & set(series):
            yield f'at_age: there is no "fleet_weight" for "{name}". Add one.'


def _gap(spec: "Specification", rows: list[AtAgeRow]) -> str | None:
    """A season and group for which one quantity's rows have no values in the first year."""
    first = [row for row in rows if row.year <= spec.years[0]]
    spawning = rows[0].quantity == "spawning_output"
    seasons = [spec.spawning.season] if spawning else range(spec.n_seasons)
    for season, group in product(seasons, spec.groups):
        if not any(row.holds_for(group) and row.season in (None, season + 1) for row in first):
            return (
                f"season {season + 1}, pattern {group.pattern + 1} and settlement "
                f"{group.settlement + 1}"
            )
    return None


def _rates(spec: "Specification") -> Iterator[str]:
    rows = spec.data.at_age
    given = {row.quantity for row in rows if row.sex == "female"}
    if (spec.natural_mortality.form == "empirical") != ("natural_mortality" in given):
        yield 'natural_mortality: the form "empirical" and rows of it in at_age go together.'
    if any(row.quantity == "natural_mortality" and not any(row.values[-1:]) for row in rows):
        yield "at_age: the plus group needs a natural_mortality above 0."
    shares = given & {"m_before_spawning", "f_before_spawning"}
    if len(shares) == 1:
        yield "at_age: give both m_before_spawning and f_before_spawning, or neither."
    if shares and spec.spawning_month > 1:
        yield "at_age: the shares before spawning replace spawning_month. Remove one of the two."
    if shares and not spec.recruitment_lag:
        if any(row.quantity == "spawning_output" and any(row.values[:1]) for row in rows):
            yield "at_age: recruits cannot spawn in the year of their birth. Give age 0 no output."
        if not all(fleet.log_f for fleet in spec.fleets if fleet.kind != "survey"):
            yield "at_age: with shares before spawning and recruits of age 0, fisheries need log_f."


def _fleet(spec: "Specification", fleet: Fleet, observed: set[str]) -> Iterator[str]:
    drift, index = fleet.age_selectivity.drift, fleet.index
    if fleet.length_selectivity.drift:
        yield "only selectivity by age can drift. Use deviations."
    if drift and drift.first_age + len(drift.sd) - 1 > spec.max_age:
        yield "its drift goes beyond max_age. Give fewer values of sd."
    if fleet.log_f and spec.fishing.method == "pope":
        yield "log_f does not go with Pope's method."
    landed = {row.fleet for row in spec.data.at_age if row.quantity.startswith("retained")}
    if fleet.retention and landed & {fleet.name, None}:
        yield "it has a retention curve, and retained fish in at_age. Keep one of the two."
    if fleet.name not in observed:
        return
    if not fleet.numbers_at_age:
        yield "it has rows of numbers at age. Give their sd in its table numbers_at_age."
    if fleet.catch_multiplier:
        yield "a catch_multiplier does not go with numbers at age. Scale the rows."
    plain = index.error == "lognormal" and not (index.mirror or index.power or index.offset)
    if fleet.kind == "survey" and (index.floats or not plain):
        yield "its numbers at age need index.q, a log q with no float, mirror, power or offset."


def row_problems(spec: "Specification", fleet: Fleet, row: NumbersAtAgeRow) -> Iterator[str]:
    last = row.age if row.last_age is None else row.last_age
    first = min(time.age for time in spec.settlement_times)
    if not first <= row.age <= last <= spec.max_age:
        yield f"its ages must rise, within {first} to {spec.max_age}."
    if fleet.kind != "survey" and row.month is not None:
        whole = "season" if spec.n_seasons > 1 else "year"
        yield f"a fishery's catch is that of the whole {whole}. Leave the month empty."
