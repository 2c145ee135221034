"""forecast.ss: what bears on the fit, and the settings of reference points and advice.

A setting that cannot be followed never stops the reading. It is named in `unsupported`.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from multirec.errors import InputError
from multirec.formats.ss3_input.forecast_catches import read_catches, read_rule
from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.par import LabelError
from multirec.formats.ss3_input.parameters import Book
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.spec.benchmarks import Forecast

Period = tuple[int, int]
_BENCHMARK_YEARS = ("biology", "selectivity", "allocation", "distribution", "curve")
_FACTORS = {
    1: "biology",
    4: "distribution",
    5: "movement",
    10: "selectivity",
    11: "allocation",
    12: "recruitment",
}
# What follows its parameters into the forecast, unless the file gives these years to average over
_CONTINUED = {
    "size": None,
    "mortality": "biology",
    "selectivity": "selectivity",
    "distribution": "distribution",
    "curve": None,
}
_WHOLE_RANGE = -999
_F01_STEP = 0.001
_SPAWNS_AT_START = 1e-4  # of a year


@dataclass(frozen=True)
class ForecastFile:
    """`late` is how recruitment is expected after the main deviations, when not from the curve.

    The lines are those of the years that it is averaged over, and of its multiplier.
    """

    file: Tokens
    years: int
    late: Content | None
    mean_line: int
    multiplier_line: int
    benchmarks: Content

    def read_deviations(self, book: Book, given: Mapping[int, float], phase: float) -> None:
        """Those of the forecast's years. Call it after the late deviations have been taken."""
        first, limit = book.frame.years[1] + 1, book.starter.last_phase
        values = [given.get(year, 0.0) for year in range(first, first + self.years)]
        with suppress(LabelError):  # the fit does not need them
            values = book.par.take("Fcast_recruitments", self.years) if book.par else values
        future, fixed = self.benchmarks["forecast"], not 0 <= phase <= limit > 0
        future["deviations"] |= {"values": values if any(values) else [], "fixed": fixed}
        if fixed:  # implementation errors have the same phase
            future.pop("implementation_sd", None)


def read_forecast(path: Path, frame: Frame) -> ForecastFile:
    """Nothing after the recruitment setting changes the fit, so the file may end there."""
    file, unsupported = Tokens(path), list[str]()
    benchmarks = _targets(file, frame, unsupported)
    codes = [file.integer("a benchmark year") for _ in range(10)]
    basis = file.integer("the benchmark F basis")
    for name, start, end in zip(_BENCHMARK_YEARS, codes[::2], codes[1::2], strict=True):
        first, last = _year(start, frame), _year(end, frame)
        if _absolute(first, frame) > _absolute(last, frame):
            unsupported.append(f"the {name} years run backwards, so the last year is used")
            first = last = 0
        benchmarks[f"{name}_years"] = first, last
    benchmarks["curve_years"] = 0, 0  # Stock Synthesis reads these, and takes the last year

    option = file.integer("the forecast option")
    count, late, mean_line, multiplier_line = int(option == 0), None, 0, 0
    future: Content = {f"{name}_years": (0, 0) for name in _BENCHMARK_YEARS}
    future |= {"deviations": {}, "unsupported": [], "smooth_cap": option >= 0}
    # Stock Synthesis sets catches under the movement that its benchmarks leave behind
    future["movement_years"] = benchmarks["distribution_years"]
    if option == 0:
        future |= {"years": 1, "f": "recent", "continued": list(_CONTINUED)}
        future["deviations"]["act_on"] = "catches"
    if option > 0:
        count = future["years"] = file.integer("the number of forecast years", 1, 10_000)
        proxy = "f01" if benchmarks.get("f01_step") else "depletion"
        options = {1: "spr", 2: "msy", 3: proxy, 4: "recent", 5: file.number("the F multiplier")}
        future["f"] = options.get(option, -1)
        periods, mean_line = _forecast_years(file, frame)
        future["continued"] = [name for name, years in _CONTINUED.items() if years not in periods]
        rule = read_rule(file, frame, count)
        loops = file.numbers(2, "the forecast loops")
        late = _late(file, periods.pop("recruitment"), frame)
        multiplier_line = file.line
        future |= {f"{name}_years": years for name, years in periods.items()}
        if not _advice(file, frame, future, rule, loops) and basis != 1:
            unsupported.append("the fleets' relative F cannot be read, so their mean F is used")
    if late and late["multiplier"] <= 0:
        unsupported.append("a recruitment multiplier of 0 or less, so projections ignore it")
        future["unsupported"].append("a recruitment multiplier of 0 or less")
    elif late:
        future["recruitment"] = late | {"first_year": frame.years[1] + 1}
    if basis != 1:
        benchmarks |= {key: value for key, value in future.items() if key.startswith("allocation")}
    benchmarks["bycatch"] = _bycatch(frame, unsupported)
    benchmarks |= {"forecast": future, "unsupported": unsupported}
    return ForecastFile(file, count, late, mean_line, multiplier_line, benchmarks)


def _advice(file: Tokens, frame: Frame, future: Content, rule: Content, loops: list[float]) -> bool:
    """Add what sets the catches to `future`. The result is whether the relative F was read."""
    found, problems = dict(rule), future["unsupported"]
    problems += found.pop("unsupported")
    if not isinstance(future["f"], str) and future["f"] < 0:
        problems.append("a forecast option above 5, or a negative F multiplier")
        future["f"] = 0.0
    count, first_random = map(int, loops)
    if not 1 <= count <= 3:
        problems.append(f"{count} forecast loops (write 1, 2 or 3)")
    early = frame.calendar.moment(frame.spec["spawning_month"]).time < _SPAWNS_AT_START
    if not early or first_random <= min(count, 2):
        future["deviations"]["act_on"] = "catches"
    elif first_random > count:
        future["deviations"]["act_on"] = "nothing"
    try:
        read_catches(file, frame, future["years"], found, problems)
        file.valid(Forecast, found, "the forecast")
    except InputError as error:
        problems.append(str(error).replace(str(file.path), file.path.name).rstrip("."))
        found = {key: found[key] for key in ("allocation",) if key in found}
    if count == 1:  # the first loop fishes at the limit, and heeds nothing else
        found = {key: found[key] for key in ("allocation",) if key in found}
    if count == 2:
        found.pop("implementation_sd", None)
    future |= found
    return "allocation" in found


def _targets(file: Tokens, frame: Frame, unsupported: list[str]) -> Content:
    kind, option = file.integer("the benchmark option"), file.integer("the MSY option")
    proxies = {0: "spr" if kind else None, 1: "spr", 3: "f01" if kind == 2 else "depletion", 4: 1.0}
    found: Content = {"msy": proxies.get(option), "f01_step": _F01_STEP * (kind == 2)}
    if not 0 <= kind <= 3:
        file.warn(f"the benchmark option {kind} is none of 0 to 3. It is read as 1.")
    if not 0 <= option <= 5:
        unsupported.append(f"MSY option {option}, so MSY is the greatest dead catch")
    if option == 5:
        found |= _economics(file, frame, unsupported)
    targets = file.numbers(3 if kind == 3 else 2, "the SPR and biomass targets")
    for name, target in zip(("spr", "depletion"), targets, strict=False):
        if 0 < target < 1:
            found[name] = target
        elif name == "spr" or kind != 2:
            unsupported.append(f"the {name} target {target:g}, outside 0 to 1, so 0.4 is used")
    if kind == 3 and -1 < targets[2] < 0:
        found["limit"] = -targets[2]
    return {key: value for key, value in found.items() if value}


def _economics(file: Tokens, frame: Frame, unsupported: list[str]) -> Content:
    """A negative fleet stands for that one and all later ones."""
    units, rows = file.integer("the MEY units"), dict[str, list[float]]()
    fleets = {i: f["name"] for i, f in enumerate(frame.fleets, 1) if f["kind"] != "survey"}
    for number, *row in file.rows(4, "the costs and prices"):
        rows |= {name: row for i, name in fleets.items() if i == number or -i <= number < 0}
    if any(row[2] != 1 or min(row) < 0 for row in rows.values()):
        feature = "fleets held at their F, or negative prices or costs"
        unsupported.append(f"MSY option 5 with {feature}, so MSY is the greatest dead catch")
        return {}
    if units in (1, 2, 3):
        return {"msy": "retained" if units == 3 else None}
    costs, prices = ({name: rows.get(name, (0, 0))[i] for name in fleets.values()} for i in (0, 1))
    return {"msy": "profit", "costs": costs, "prices": prices}


def _year(code: int, frame: Frame) -> int:
    """A year of the model. One that counts back from the last stays so."""
    first, last = frame.years
    if code == _WHOLE_RANGE or _absolute(code, frame) < first:
        return first
    return min(code, last) if code > 0 else code


def _absolute(year: int, frame: Frame) -> int:
    return year + frame.years[1] * (year <= 0)


def _forecast_years(file: Tokens, frame: Frame) -> tuple[dict[str, Period], int]:
    """The periods that are averaged over, and the line of recruitment's."""

    def period(start: int, end: int) -> Period:
        first, last = _year(start, frame), _year(end, frame)
        return first, last if _absolute(last, frame) >= _absolute(first, frame) else first

    if (start := file.integer("a forecast year")) != -12345:
        codes, line = [start, *(file.integer("a forecast year") for _ in range(5))], file.line
        periods = {"allocation": period(*codes[2:4]), "recruitment": period(*codes[4:])}
        if not file.integer("the forecast selectivity option"):
            periods["selectivity"] = period(*codes[:2])
        return periods, line
    periods, line = {"recruitment": (0, 0)}, file.line
    for row in file.rows(4, "the forecast's year ranges"):
        factor, averaged, start, end = file.wholes(row, "a setting of the forecast's year ranges")
        if factor > 12:
            break
        if factor in _FACTORS and (averaged or factor > 10):
            periods[_FACTORS[factor]] = period(start, 0 if end == _WHOLE_RANGE else end)
        line = file.line if factor == 12 else line
    return periods, line


def _late(file: Tokens, mean_years: Period, frame: Frame) -> Content | None:
    code = file.count("the forecast recruitment option", 4)
    multiplier = file.number("the forecast recruitment multiplier")
    if code == 0 or (code == 1 and multiplier == 1):
        return None
    return {
        "base": {1: "curve", 2: "unfished"}.get(code, "mean"),
        "multiplier": 1.0 if code == 3 else multiplier,
        "mean_years": tuple(_absolute(year, frame) for year in mean_years) if code >= 3 else None,
    }


def _bycatch(frame: Frame, unsupported: list[str]) -> Content:
    """The data file's settings: whether the catch counts as yield, and how F is set."""
    found: Content = {}
    for fleet in (fleet for fleet in frame.fleets if fleet["kind"] == "bycatch"):
        counted, option, start, end = fleet.pop("bycatch", (1, 0, 0, 0))
        found[fleet["name"]] = own = dict[str, object](in_yield=counted != 2)
        if option == 2 and start >= 0:
            own["f"] = start
        elif option == 3 and max(start, frame.years[0]) <= min(end, frame.last_fitted_year):
            own["f_years"] = int(max(start, frame.years[0])), int(min(end, frame.last_fitted_year))
        elif option != 1:
            unsupported.append(f'the bycatch settings of "{fleet["name"]}", so its F is scaled too')
    return found
