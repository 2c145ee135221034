"""wtatage.ss: empirical weights and spawning output at age."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.settings import required_file
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.spec.base import MAX_AGE, span
from multirec.spec.inheritance import SEXES

_SPAWNING_OUTPUT, _MID_SEASON, _START_OF_SEASON = -2, -1, 0
_QUANTITIES = {_SPAWNING_OUTPUT: "spawning_output", _START_OF_SEASON: "weight"}

# A sex, a growth pattern and a time of settlement, each from 0
_Morph = tuple[int, int, int]
# By fleet, season from 0, morph and year
_Table = dict[tuple[int, int, _Morph, int], list[float]]


def read_weights(folder: Path, frame: Frame, horizon: int = 0) -> list[Content]:
    """A row is kept only where it differs from that of the year before. `horizon` is the
    forecast's last year."""
    file = Tokens(required_file(folder, "wtatage.ss"))
    horizon = max(horizon, frame.years[1] + 1)  # the stock's status is given for that year
    table, result = _table(file, frame, horizon), []
    with_rows = {row["fleet"] for name, _, row in frame.rows if name == "indices" and row["fit"]}
    for number in (_SPAWNING_OUTPUT, _START_OF_SEASON, *range(1, len(frame.fleets) + 1)):
        fleet = frame.fleets[number - 1] if number > 0 else {}
        weighs = fleet.get("name") in with_rows and fleet["index"]["quantity"] == "biomass"
        if weighs:
            _require_first_morphs(file, frame)
        needed = fleet.get("kind") != "survey" or weighs
        quantity = {"quantity": _QUANTITIES.get(number, "fleet_weight"), "fleet": fleet.get("name")}
        for season, morph, place in _places(frame, number == _SPAWNING_OUTPUT):
            previous = None
            for year in span(frame.years):
                sources = (number,) if needed else (number, _MID_SEASON, _START_OF_SEASON)
                rows = (table.get((source, season, morph, year)) for source in sources)
                found = next(filter(None, rows), None)
                if found is None or min(found) < 0:
                    named = "".join(f", {k} {v}" for k, v in place.items() if k != "sex")
                    problem = "has no weights, or negative ones,"
                    file.fail(f"fleet {number}, sex {morph[0] + 1}{named} {problem} in {year}.")
                if found != previous:
                    result.append({"year": year, "values": found} | quantity | place)
                previous = found
            for year in range(frame.years[1] + 1, horizon + 1):
                ahead = table.get((number, season, morph, year))
                if needed and ahead and min(ahead) >= 0 and ahead != previous:
                    result.append({"year": year, "values": (previous := ahead)} | quantity | place)
    return result


def _table(file: Tokens, frame: Frame, horizon: int) -> _Table:
    """A negative year fills the later years, and a negative season the later fleets.

    Stock Synthesis finds a row's morph by counting as if there were a settlement in each season.
    """
    ages, first, fleets = frame.max_age + 1, frame.years[0], len(frame.fleets)
    width, seasons = file.integer("the last age", 0, 10 * MAX_AGE) + 1, frame.n_seasons
    rows = [
        (file.wholes(row[:6], "a year, season, sex, pattern or fleet"), row[6:])
        for row in file.rows(6 + width, "the weights at age")
    ]
    latest = {codes[5]: abs(codes[0]) for codes, _ in sorted(rows, key=lambda row: abs(row[0][0]))}
    filled = {codes[5] for codes, _ in rows if codes[0] < 0}
    counts = frame.sexes, frame.patterns, len(frame.settlement_times)
    morphs: dict[int, _Morph] = dict(enumerate(product(*map(range, counts))))  # type: ignore[arg-type]
    table: _Table = {}
    for (year, season, sex, pattern, birth, fleet), values in rows:
        pattern, birth = max(pattern, 1), max(birth, 1)
        morph = morphs.get(((sex - 1) * frame.patterns + pattern - 1) * seasons + birth - 1)
        outside = max(abs(season), birth) > seasons or pattern > frame.patterns or fleet > fleets
        if morph is None or outside:
            continue
        start, full = max(abs(year), first), (values + values[-1:] * ages)[:ages]
        fills = year < 0 or (start == latest[fleet] and fleet not in filled)
        for number in range(max(fleet, -2), (fleets if season < 0 else fleet) + 1):
            for each in range(start, min(horizon if fills else start, horizon) + 1):
                table[number, max(abs(season), 1) - 1, morph, each] = full
    return table


def _settled(frame: Frame) -> list[tuple[int, int]]:
    """The growth patterns and times of settlement that get recruits."""
    times = [time[:2] for time in frame.settlement_times]
    return sorted({(p - 1, times.index((month, age))) for p, month, _, age in frame.settlements})


def _require_first_morphs(file: Tokens, frame: Frame) -> None:
    """Stock Synthesis weighs an index by the rows of its first two morphs, whichever they are."""
    every = product(range(frame.patterns), range(len(frame.settlement_times)))
    if not set(list(every)[: frame.sexes]) <= set(_settled(frame)):
        file.refuse(
            "a biomass index weighed by a growth pattern and settlement that get no recruits",
            cure="Let the first growth pattern settle at each time, with a tiny share if need be.",
        )


def _places(frame: Frame, spawning: bool) -> Iterator[tuple[int, _Morph, Content]]:
    """Each season and morph that needs rows, with the fields that tell it from the others."""
    seasons = list(range(frame.n_seasons))
    if spawning:
        seasons = [frame.calendar.moment(frame.spec["spawning_month"]).season]
    for sex, season, (pattern, time) in product(
        range(1 if spawning else frame.sexes), seasons, _settled(frame)
    ):
        fields = (
            ("season", season, len(seasons)),
            ("pattern", pattern, frame.patterns),
            ("settlement", time, len(frame.settlement_times)),
        )
        place: Content = {key: index + 1 for key, index, count in fields if count > 1}
        yield season, (sex, pattern, time), place | {"sex": SEXES[sex]}
