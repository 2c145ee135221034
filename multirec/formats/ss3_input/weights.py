"""wtatage.ss: empirical weights and spawning output at age."""

from pathlib import Path

from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.settings import required_file
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.spec.base import MAX_AGE, span

_SPAWNING_OUTPUT, _MID_YEAR, _START_OF_YEAR = -2, -1, 0


def read_weights(folder: Path, frame: Frame) -> list[Content]:
    """A negative year fills the later years, and a negative season the later fleets."""
    file = Tokens(required_file(folder, "wtatage.ss"))
    ages, (first, last), fleets = frame.max_age + 1, frame.years, len(frame.fleets)
    width = file.integer("the last age", 0, 10 * MAX_AGE) + 1
    rows = [
        [*file.wholes(row[:6], "a year, season, sex, pattern or fleet"), *row[6:]]
        for row in file.rows(6 + width, "the weights at age")
    ]
    latest = {row[5]: abs(row[0]) for row in sorted(rows, key=lambda row: abs(row[0]))}
    filled = {row[5] for row in rows if row[0] < 0}
    table = {}
    for year, season, sex, pattern, birth_season, fleet, *values in rows:
        if max(abs(season), pattern, birth_season) > 1 or sex > frame.sexes or fleet > fleets:
            continue
        start = max(int(abs(year)), first)
        fills = year < 0 or (start == latest[fleet] and fleet not in filled)
        for number in range(max(int(fleet), -2), (fleets if season < 0 else int(fleet)) + 1):
            for each in range(start, min(last + 1 if fills else start, last + 1) + 1):
                table[number, int(sex), each] = (values + values[-1:] * ages)[:ages]

    result: list[Content] = []
    with_rows = {row["fleet"] for name, _, row in frame.rows if name == "indices" and row["fit"]}
    for number in (_SPAWNING_OUTPUT, _START_OF_YEAR, *range(1, fleets + 1)):
        fleet_content = frame.fleets[number - 1] if number > 0 else {}
        name = fleet_content.get("name")
        weighs = name in with_rows and fleet_content["index"]["quantity"] == "biomass"
        needed = fleet_content.get("kind") != "survey" or weighs
        quantity = {_SPAWNING_OUTPUT: "spawning_output", _START_OF_YEAR: "weight"}.get(number)
        for sex in (1,) if number == _SPAWNING_OUTPUT else range(1, frame.sexes + 1):
            previous = None
            for year in span(frame.years):
                found = table.get((number, sex, year))
                if found is None and not needed:
                    found = table.get((_MID_YEAR, sex, year), table.get((0, sex, year)))
                if found is None or min(found) < 0:
                    file.fail(
                        f"fleet {number}, sex {sex} has no weights, or negative ones, in {year}."
                    )
                if found != previous:
                    result.append(
                        {
                            "year": year,
                            "quantity": quantity or "fleet_weight",
                            "fleet": name,
                            "sex": "female" if sex == 1 else "male",
                            "values": found,
                        }
                    )
                previous = found
    # The first year of the forecast, for which the stock's status is given
    ahead = table.get((_SPAWNING_OUTPUT, 1, last + 1))
    if ahead and min(ahead) >= 0 and ahead != table[_SPAWNING_OUTPUT, 1, last]:
        result.append({"year": last + 1, "quantity": "spawning_output", "values": ahead})
    return result
