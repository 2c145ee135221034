"""A stock as it would have been assessed some years earlier."""

from itertools import compress
from typing import Any, TypeVar

from pydantic import ValidationError

from multirec.errors import InputError
from multirec.spec.base import Part, span
from multirec.spec.edits import describe
from multirec.spec.fleets import Fleet, Selectivity
from multirec.spec.parameters import Blocks, Parameter, Scalar, map_parameters
from multirec.spec.recruitment import Recruitment
from multirec.spec.stock import Specification
from multirec.spec.tables import ROW_CLASSES, Data

P = TypeVar("P", bound=Part)
FEWEST_YEARS = 3


def peeled(spec: Specification, years: int) -> Specification:
    """Drop the last `years` years. The parameters that are left keep their names.

    As in a Stock Synthesis retrospective, the main deviations end no later than the new last year,
    a ballpark year moves back to it, and the bias ramp and trends stay where they were. Blocks
    that start later are removed. So is a pooled sample that holds fish from a dropped year.
    """
    first, last = spec.years[0], spec.years[1] - years
    most = len(span(spec.years)) - FEWEST_YEARS
    if not 0 <= years <= most:
        raise InputError(f"{years} years cannot be peeled from this model. Give 0 to {most}.")
    if not years:
        return spec
    ballpark = spec.fishing.ballpark
    short = _with(
        map_parameters(spec, lambda _, scalar: _parameter(scalar, last, spec.years[1])),
        years=(first, last),
        fishing=_with(
            spec.fishing, ballpark=ballpark and _with(ballpark, year=min(ballpark.year, last))
        ),
        data=_data(spec, last),
        benchmarks=spec.benchmarks and _moved_back(spec.benchmarks, last),
    )
    fleets = [_fleet(fleet, last) for fleet in short.fleets]
    try:
        return _with(
            short, recruitment=_recruitment(short.recruitment, last), fleets=fleets
        ).checked()
    except ValidationError as error:
        raise InputError(f"the model cannot end in {last}: {describe(error)}") from None


def known_by(spec: Specification, table: str, last: int) -> list[bool]:
    """Whether each row of a table was to be had by an assessment whose last year is `last`."""
    rows, late = getattr(spec.data, table), a_year_behind(spec, table)
    periods = [getattr(row, "period", None) and (row.fleet, row.period) for row in rows]
    unfinished = {p for p, row in zip(periods, rows, strict=True) if p and row.year > last}
    return [
        row.year <= last - (getattr(row, "fleet", "") in late) and period not in unfinished
        for period, row in zip(periods, rows, strict=True)
    ]


def a_year_behind(spec: Specification, table: str) -> set[str]:
    """An ICES assessment's last year has a survey but no catch yet, and so must each peel's."""
    rows: list[Any] = spec.data.numbers_at_age if table == "numbers_at_age" else []
    if table == "catch":  # only a fleet whose F is a parameter can do without one
        rows = [row for row in spec.data.catch if spec.fleet(row.fleet).log_f]
    current = {row.fleet for row in rows if row.year == spec.years[1]}
    return {row.fleet for row in rows if row.year == spec.years[1] - 1} - current


def tables_of(data: Data) -> dict[str, list[Any]]:
    """The tables that have rows."""
    return {table: rows for table in ROW_CLASSES if (rows := getattr(data, table))}


def _with(part: P, **changes: Any) -> P:
    return part.model_copy(update=changes)


def _data(spec: Specification, last: int) -> Data:
    data, tables = spec.data, {}
    for name, rows in tables_of(data).items():
        if not hasattr(rows[0], "year"):
            raise InputError(f"the table {name} has no years, so it cannot be peeled. Remove it.")
        tables[name] = list(compress(rows, known_by(spec, name, last)))
    # A driver's gaps are filled from the years around them. Other covariates act in their own year.
    driving = {name for driver in spec.environment.values() for name in driver.effects}
    tables["covariates"] = [r for r in data.covariates if r.year <= last or r.name not in driving]
    return _with(data, **tables)


def _moved_back(settings: P, last: int) -> P:
    """Each period that reference points average over keeps its length, and ends by `last`."""

    def moved(name: str, value: Any) -> Any:
        if isinstance(value, Part):
            return _moved_back(value, last)
        if isinstance(value, dict):
            return {key: moved(key, item) for key, item in value.items()}
        if name.endswith("_years") and value and (excess := max(value) - last) > 0:
            return tuple(year - excess if year > 0 else year for year in value)
        return value

    return _with(settings, **{name: moved(name, value) for name, value in settings})


def _until(part: P | None, last: int, *by_year: str) -> P | None:
    """A part that has `years`, cut short together with its lists by year."""
    if part is None:
        return None
    given = dict(part)
    start, end = given["years"]
    lists = {name: given[name] and given[name][: last + 1 - start] for name in by_year}
    return _with(part, years=(start, min(end, last)), **lists) if start <= last else None


def _parameter(scalar: Scalar, last: int, old_last: int) -> Scalar:
    if not isinstance(scalar, Parameter) or not scalar.varies:
        return scalar
    blocks, trend = scalar.blocks, scalar.trend
    if blocks:
        begun = [block.years[0] <= last for block in blocks.periods]
        # A cumulative block adds to those listed before it, whatever their years
        kept = [
            block
            for i, block in enumerate(blocks.periods)
            if begun[i] or (blocks.form == "cumulative" and any(begun[i:]))
        ]
        blocks = _with(blocks, periods=kept)
    short = _with(
        scalar,
        blocks=blocks,
        trend=trend and _with(trend, last_year=trend.last_year or old_last),
        deviations=_until(scalar.deviations, last, "values"),
    )
    # Growth and the regime are modelled differently once they vary, so they must stay varying
    return short if short.varies else _with(short, blocks=Blocks(periods=[]))


def _fleet(fleet: Fleet, last: int) -> Fleet:
    def curve(given: Selectivity) -> Selectivity:
        return _with(given, deviations=_until(given.deviations, last, "values"))

    return _with(
        fleet,
        length_selectivity=curve(fleet.length_selectivity),
        age_selectivity=curve(fleet.age_selectivity),
    )


def _recruitment(recruitment: Recruitment, last: int) -> Recruitment:
    if deviations := recruitment.deviations:
        deviations = _with(deviations, forecast=None)
        early, main, late = (
            _until(period, last, "values", "bias_adjustment")
            for period in (deviations.early, deviations.main, deviations.late)
        )
        if main:
            deviations = _with(deviations, early=early, main=main, late=late)
        elif early:
            deviations = _with(deviations, early=None, main=early, late=None, sum_to_zero=False)
        else:
            deviations = None
    after = recruitment.late
    return _with(
        recruitment,
        deviations=deviations,
        update_years=recruitment.update_years
        and [y for y in recruitment.update_years if y <= last],
        late=after if after and after.first_year <= last else None,
    )
