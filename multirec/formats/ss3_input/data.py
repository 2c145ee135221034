"""The data file, apart from its compositions and tags."""

from collections import Counter

from multirec.formats.ss3_input.compositions import PARTS, read_ages, read_lengths
from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.settings import Starter
from multirec.formats.ss3_input.size_compositions import read_morphs, read_size_compositions
from multirec.formats.ss3_input.tags import read_tags
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.spec.base import MAX_AGE, MAX_AREAS, MAX_FLEETS, MAX_SEASONS, MAX_YEARS
from multirec.spec.timing import WHOLE_YEAR

_EQUILIBRIUM_YEAR = -999
_KINDS = {1: "fishery", 2: "bycatch", 3: "survey", 4: "predator"}
_CATCHING = ("fishery", "bycatch")
_QUANTITIES = {
    0: "numbers",
    1: "biomass",
    2: "f",
    30: "spawning_output",
    31: "exp_recruitment_deviation",
    32: "spawning_output_times_deviation",
    33: "recruits",
    34: "depletion",
    35: "parameter_deviation",
    36: "recruitment_deviation",
}
_INDEX_ERRORS = {-1: "normal", 0: "lognormal", 1: "lognormal_mean"}
_DISCARD_ERRORS = {-3: "truncated_normal", -2: "lognormal", -1: "normal", 0: "normal_cv"}


def read_data(file: Tokens, starter: Starter) -> Frame:
    frame = _dimensions(file, starter)
    _catch(file, frame, _fleets(file, frame))
    _indices(file, frame)
    _discards(file, frame)
    _mean_sizes(file, frame)
    read_lengths(file, frame)
    read_ages(file, frame)
    if file.count("the number of environmental variables"):
        frame.covariates = [
            [*file.wholes(row[:2], "an environmental year or variable"), row[2]]
            for row in file.rows(3, "the environmental data")
        ]
    read_size_compositions(file, frame)
    read_tags(file, frame)
    read_morphs(file, frame)
    if file.integer("the switch for selectivity priors"):
        file.warn("the switch for selectivity priors has no effect, as in Stock Synthesis.")
    file.end()
    for (table, _), (_, line) in frame.open_periods.items():
        file.fail(f"this super-period of {table} has no end (a negative month).", line)
    return frame


def _dimensions(file: Tokens, starter: Starter) -> Frame:
    first = file.integer("the first year")
    last = file.integer("the last year", first, first + MAX_YEARS - 1)
    if (fitted := last + starter.retrospective) < first:
        problem = f"the retrospective year leaves none of the years {first} to {last}."
        starter.file.fail(f"{problem} Bring it nearer to 0.", starter.lines["retrospective"])
    count = file.integer("the number of seasons", 1, MAX_SEASONS)
    seasons = _seasons(file, file.numbers(count, "the months in a season"))
    subseasons = file.integer("the number of subseasons", 2, 48)
    spawning_month = file.number("the spawning month")
    if not 0 <= spawning_month < 13:
        file.fail(f"the spawning month is {spawning_month:g}, but must be below 13.")
    if sum(seasons) < WHOLE_YEAR:  # Stock Synthesis takes the share of the season for years
        spawning_month = 1 + max(spawning_month - 1, 0) * 12 / sum(seasons)
        if spawning_month > 1 + sum(seasons) - 1e-6:
            problem = "spawning is after the end of the season, as Stock Synthesis counts it."
            file.fail(f"{problem} Set the month to 1.")
    sexes = file.option({1: 1, 2: 2, -1: -1, -2: 2}, "number of sexes")
    max_age = file.integer("the last age", 2, MAX_AGE)
    areas = file.integer("the number of areas", 1, MAX_AREAS)
    spec = {
        "years": (first, last),
        "max_age": max_age,
        "sexes": abs(sexes),
        "areas": areas,
        "seasons": list(seasons),
        "subseasons": subseasons,
        "spawning_month": spawning_month,
    }
    years = (first, last)
    structure = max_age, abs(sexes), areas, subseasons, sexes < 0
    return Frame(years, fitted, *structure, spec, starter.years_ahead, seasons=seasons)


def _seasons(file: Tokens, months: list[float]) -> tuple[float, ...]:
    """Seasons that fill a year are scaled to 12 months. A shorter one is counted as a year."""
    if min(months) <= 0:
        file.fail("a season must last more than 0 months. Check them, and their number.")
    if (total := sum(months)) < WHOLE_YEAR:
        if len(months) > 1:
            file.fail(f"the seasons add up to {total:g} months. Make that 12, or give one season.")
        return tuple(months)
    if abs(total - 12) > 12 - WHOLE_YEAR:
        problem = f"the seasons add up to {total:g} months."
        file.warn(f"{problem} As in Stock Synthesis, they are scaled to 12.")
    return tuple(each * 12 / total for each in months)


def _fleet_rows(file: Tokens) -> list[tuple[str, list[float], int]]:
    """Each fleet's name, settings and line. A name ends at a #, unless two would then be alike."""
    rows = []
    for _ in range(file.integer("the number of fleets", 1, MAX_FLEETS)):
        row = file.numbers(5, "the fleet definitions")
        rows.append((file.word("the fleet's name"), file.attached, row, file.line))
    uses = Counter(name for name, *_ in rows)
    return [(name + ending * (uses[name] > 1), row, line) for name, ending, row, line in rows]


def _fleets(file: Tokens, frame: Frame) -> dict[str, tuple[str, int]]:
    """Return the fleets that may have no catch, with the setting that forbids it and its line."""
    catchless = {}
    for name, row, line in _fleet_rows(file):
        file.line = line
        code, timing, area, units, multiplied = row
        code = file.whole(code, "the fleet type")
        if any(name == fleet["name"] for fleet in frame.fleets):
            file.fail(f'two fleets are named "{name}". Rename one.')
        kind = _KINDS.get(max(code, 1), "survey")
        if code not in _KINDS:
            problem = f'"{name}" has the fleet type {code}, which is none of 1 to 4.'
            file.warn(
                f"{problem} As in Stock Synthesis, it is read as a {kind}.", about=f'"{name}"'
            )
        fleet: Content = {
            "name": name,
            "kind": kind,
            "area": file.whole(area, "the fleet's area", 1, frame.areas),
            "adjustments": {},
            "weights": {},
        }
        if kind in _CATCHING:
            units = file.whole(units, "the catch unit")
            fleet["catch_units"] = "weight" if units == 1 else "numbers"
            if code < 1 or (code == 1 and units not in (1, 2)):
                catchless[name] = f"fleet type {code} and catch unit {units}", file.line
            elif units not in (1, 2):
                file.warn(f"the catch unit {units} is read as numbers, as in Stock Synthesis.")
        multiplied = file.whole(multiplied, "the catch multiplier switch")
        if multiplied > 0 and code > 1:
            file.fail(f'"{name}" is no fishery, so it has no catch multiplier. Set that to 0.')
        if multiplied == 1:
            fleet["catch_multiplier"] = 1.0
        elif multiplied:
            file.warn("as in Stock Synthesis, only a switch of 1 gives a catch multiplier.")
        if (timing < 0 and code != 3) or kind == "predator":
            frame.year_round.add(name)
        frame.fleets.append(fleet)
    for _ in range(sum(fleet["kind"] == "bycatch" for fleet in frame.fleets)):
        number, *settings, _ = file.numbers(6, "the bycatch settings")
        if (fleet := frame.fleet(file, number))["kind"] != "bycatch":
            file.fail("these bycatch settings are for a fleet of another type.")
        fleet["bycatch"] = settings
    return catchless


def _catch(file: Tokens, frame: Frame, catchless: dict[str, tuple[str, int]]) -> None:
    """A fleet's rows for one season add up, and the last of them gives the standard error."""
    totals: dict[tuple[str, int, int], Content] = {}
    for year, season, number, catch, se in file.rows(5, "the catch"):
        year = file.whole(year, "the year")
        inside = year == _EQUILIBRIUM_YEAR or frame.years[0] <= year <= frame.years[1]
        if not inside or not (catch or 1 <= number <= len(frame.fleets)):
            continue
        name = (fleet := frame.fleet(file, number))["name"]
        if fleet["kind"] not in _CATCHING:
            if catch:
                problem = f'"{name}" is a {fleet["kind"]}, so its catch removes no fish.'
                file.warn(problem, about=f'"{name}"')
            continue
        if catch < 0:
            file.warn(
                f"the catch is {catch:g}. As in Stock Synthesis, a season whose total is negative "
                "has no catch.",
                about=f"{catch:g}",
            )
        if catch > 0 and name in catchless:
            cure = "Give a fishery the type 1, and the unit 1 (weight) or 2 (numbers)."
            file.refuse(f"catch by a fleet with {catchless[name][0]}", catchless[name][1], cure)
        season = file.whole(season, "the season")
        for each in (shared := _seasons_of_catch(file, frame, season)):
            new = {"year": year, "season": each, "fleet": name, "catch": 0.0, "se": 0.01}
            row = totals.setdefault((name, year, each), new)
            row["catch"] += catch / len(shared)
            row |= {"line": file.line} | ({"se": abs(se)} if season > 0 else {})
    for (name, year, season), row in totals.items():
        if year == _EQUILIBRIUM_YEAR and row["catch"]:
            frame.initial_catch[name, season] = {"catch": row["catch"], "se": row["se"] or 0.01}
        elif row["catch"] > 0:
            frame.catch[name, year, season] = row


def _seasons_of_catch(file: Tokens, frame: Frame, season: int) -> list[int]:
    """A catch for season 0 is shared equally among all seasons."""
    if season > frame.n_seasons > 1:
        problem = (
            f"there is no season {season}. As in Stock Synthesis, this catch goes to the last."
        )
        file.warn(problem, about=f"season {season}")
    return [min(season, frame.n_seasons)] if season > 0 else [*range(1, frame.n_seasons + 1)]


def _indices(file: Tokens, frame: Frame) -> None:
    settings = [(file.numbers(4, "the index units"), file.line) for _ in frame.fleets]
    for row in file.rows(5, "the indices"):
        if head := frame.observation(file, row, "indices"):
            frame.add(file, "indices", head | {"value": row[3], "se": row[4]})
    resume = file.line
    for fleet, ((_, units, error, _), file.line) in zip(frame.fleets, settings, strict=True):
        if fleet["name"] in frame.with_index:
            units = file.whole(units, "the index unit")
            fleet["index"] = {"quantity": file.choose(units, _QUANTITIES, "index unit")}
            fleet["index"] |= _error(file, error, _INDEX_ERRORS, "index error type")
        fleet["indexes_population"] = units >= 30
    file.line = resume


def _error(file: Tokens, code: float, named: dict[int, str], what: str) -> Content:
    if int(code) > max(named):
        return {"error": "student_t", "degrees_of_freedom": file.whole(code, f"the {what}")}
    return {"error": file.choose(code, named, what)}


def _discards(file: Tokens, frame: Frame) -> None:
    count = file.count("the number of fleets with discards", MAX_FLEETS)
    for _ in range(count):
        number, units, error = file.numbers(3, "the discard units")
        frame.fleet(file, number)["discards"] = {
            "units": file.choose(units, {1: "catch", 2: "fraction", 3: "numbers"}, "discard unit"),
            **_error(file, error, _DISCARD_ERRORS, "discard error type"),
        }
    for row in file.rows(5, "the discards") if count else ():
        if head := frame.observation(file, row, "discards"):
            head |= {"fit": head["fit"] and row[3] >= 0, "value": abs(row[3]), "se": row[4]}
            if head["fit"] and "discards" not in frame.fleet(file, row[2]):
                file.fail(f'"{head["fleet"]}" has no discard units. Add it to the list above.')
            frame.add(file, "discards", head)


def _mean_sizes(file: Tokens, frame: Frame) -> None:
    if not file.switch("the switch for mean body size"):
        return
    degrees, line = file.number("the degrees of freedom"), file.line
    if degrees > 0:
        frame.data["mean_size_degrees_of_freedom"] = degrees
    for row in file.rows(7, "the mean body sizes"):
        if head := frame.observation(file, row, "mean_sizes"):
            if head["fit"] and degrees <= 0:
                file.fail("the degrees of freedom of mean body size must be above 0.", line)
            head["part"] = file.choose(row[3], PARTS, "partition")
            head["quantity"] = file.choose(row[4], {1: "length", 2: "weight"}, "mean size type")
            frame.add(file, "mean_sizes", head | {"value": row[5], "cv": row[6]})
