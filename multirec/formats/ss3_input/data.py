"""The data file, apart from its length and age sections."""

from multirec.formats.ss3_input.compositions import PARTS, read_ages, read_lengths
from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.tags import read_tags
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.model.spec.base import MAX_AGE, MAX_AREAS, MAX_FLEETS, MAX_YEARS

_EQUILIBRIUM_YEAR = -999
_QUANTITIES = {
    0: "numbers",
    1: "biomass",
    2: "f",
    30: "spawning_output",
    31: "exp_recruitment_deviation",
    32: "spawning_output_times_deviation",
    33: "recruits",
    34: "depletion",
    36: "recruitment_deviation",
}
_INDEX_ERRORS = {-1: "normal", 0: "lognormal", 1: "lognormal_mean"}
_DISCARD_ERRORS = {-3: "truncated_normal", -2: "lognormal", -1: "normal", 0: "normal_cv"}


def read_data(file: Tokens, retrospective: int) -> Frame:
    frame = _dimensions(file, retrospective)
    _fleets(file, frame)
    _catch(file, frame)
    _indices(file, frame)
    _discards(file, frame)
    _mean_sizes(file, frame)
    read_lengths(file, frame)
    read_ages(file, frame)
    if file.integer("the number of environmental variables", 0):
        frame.covariates = list(file.rows(3, "the environmental data"))
    if file.integer("the switch for generalized size compositions"):
        file.refuse("generalized size compositions")
    read_tags(file, frame)
    if file.integer("the switch for morph compositions"):
        file.refuse("morph compositions")
    if file.integer("the switch for selectivity priors"):
        file.refuse("selectivity data")
    file.end()
    for (table, _), number in frame.open_periods.items():
        file.fail(
            f"this super-period of {table} has no end (a negative month).",
            frame.rows[number - 1][1],
        )
    return frame


def _dimensions(file: Tokens, retrospective: int) -> Frame:
    first = file.integer("the first year")
    last = file.integer("the last year", first - retrospective, first + MAX_YEARS - 1)
    if (seasons := file.integer("the number of seasons", 1)) > 1:
        file.refuse(f"several seasons ({seasons})")
    if file.number("the months in a season") < 11.9:
        file.refuse("seasons as years (a season under 12 months)")
    subseasons = file.integer("the number of subseasons", 2, 48)
    spawning_month = file.number("the spawning month")
    if not 0 <= spawning_month < 13:
        file.fail(f"the spawning month is {spawning_month:g}, but must be below 13.")
    sexes = file.option({1: 1, 2: 2, -1: -1}, "number of sexes")
    max_age = file.integer("the last age", 2, MAX_AGE)
    areas = file.integer("the number of areas", 1, MAX_AREAS)
    spec = {
        "years": (first, last),
        "max_age": max_age,
        "sexes": abs(sexes),
        "areas": areas,
        "subseasons": subseasons,
        "spawning_month": spawning_month,
    }
    years = (first, last)
    return Frame(
        years, last + retrospective, max_age, abs(sexes), areas, subseasons, sexes < 0, spec
    )


def _fleets(file: Tokens, frame: Frame) -> None:
    for _ in range(file.integer("the number of fleets", 1, MAX_FLEETS)):
        code, timing, area, units, multiplied = file.numbers(5, "the fleet definitions")
        name = file.word("the fleet's name")
        if code == 4:
            file.refuse(f"predator fleets ({name})")
        if any(name == fleet["name"] for fleet in frame.fleets):
            file.fail(f'two fleets are named "{name}". Rename one.')
        kind = file.choose(code, {1: "fishery", 2: "bycatch", 3: "survey"}, "fleet type")
        fleet: Content = {
            "name": name,
            "kind": kind,
            "area": file.whole(area, "the fleet's area", 1, frame.areas),
            "adjustments": {},
            "weights": {},
        }
        if kind != "survey":
            fleet["catch_units"] = file.choose(units, {1: "weight", 2: "numbers"}, "catch unit")
        if multiplied:
            if kind != "fishery" or multiplied != 1:
                file.fail("the catch multiplier switch must be 0, or 1 for a fishery.")
            fleet["catch_multiplier"] = 1.0
        if timing < 0 and kind != "survey":
            frame.year_round.add(name)
        frame.fleets.append(fleet)
    for _ in range(sum(fleet["kind"] == "bycatch" for fleet in frame.fleets)):
        number, *settings, _ = file.numbers(6, "the bycatch settings")
        if (fleet := frame.fleet(file, number))["kind"] != "bycatch":
            file.fail("these bycatch settings are for a fleet of another type.")
        fleet["bycatch"] = settings


def _catch(file: Tokens, frame: Frame) -> None:
    for year, season, number, catch, se in file.rows(5, "the catch"):
        year = file.whole(year, "the year")
        if not catch or not (year == _EQUILIBRIUM_YEAR or frame.years[0] <= year <= frame.years[1]):
            continue
        fleet = frame.fleet(file, number)
        if catch < 0:
            file.fail(f"the catch is {catch:g}. It cannot be negative.")
        if fleet["kind"] == "survey":
            file.warn(f'"{fleet["name"]}" is a survey, so its catch removes no fish.')
            continue
        se = abs(se) if season > 0 else 0.01
        if year == _EQUILIBRIUM_YEAR:
            fleet["initial_catch"] = fleet.get("initial_catch", 0.0) + catch
            fleet["initial_catch_se"] = se or 0.01
            continue
        row = frame.catch.setdefault((fleet["name"], year), {"year": year, "fleet": fleet["name"]})
        row |= {"catch": row.get("catch", 0.0) + catch, "se": se, "line": file.line}


def _indices(file: Tokens, frame: Frame) -> None:
    settings = [(file.numbers(4, "the index units"), file.line) for _ in frame.fleets]
    for row in file.rows(5, "the indices"):
        if head := frame.observation(file, row, "indices"):
            frame.add(file, "indices", head | {"value": row[3], "se": row[4]})
    resume = file.line
    for fleet, ((_, units, error, _), file.line) in zip(frame.fleets, settings, strict=True):
        if fleet["name"] in frame.with_index:
            if units == 35:
                file.refuse("an index of parameter deviations (units 35)")
            fleet["index"] = {"quantity": file.choose(units, _QUANTITIES, "index unit")}
            fleet["index"] |= _error(file, error, _INDEX_ERRORS, "index error type")
        fleet["indexes_population"] = units >= 30
    file.line = resume


def _error(file: Tokens, code: float, named: dict[int, str], what: str) -> Content:
    if code > max(named):
        return {"error": "student_t", "degrees_of_freedom": int(code)}
    return {"error": file.choose(code, named, what)}


def _discards(file: Tokens, frame: Frame) -> None:
    count = file.integer("the number of fleets with discards", 0, len(frame.fleets))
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
    if not file.integer("the switch for mean body size", 0):
        return
    frame.data["mean_size_degrees_of_freedom"] = file.number("the degrees of freedom")
    for row in file.rows(7, "the mean body sizes"):
        if head := frame.observation(file, row, "mean_sizes"):
            head["part"] = file.choose(row[3], PARTS, "partition")
            head["quantity"] = file.choose(row[4], {1: "length", 2: "weight"}, "mean size type")
            frame.add(file, "mean_sizes", head | {"value": row[5], "cv": row[6]})
