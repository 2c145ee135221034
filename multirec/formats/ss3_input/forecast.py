"""forecast.ss: what bears on the fit, and the settings of reference points.

A benchmark setting that cannot be followed never stops the reading. It is named in `unsupported`.
"""

from dataclasses import dataclass
from pathlib import Path

from multirec.errors import InputError
from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.tokens import Content, Tokens

Period = tuple[int, int]
_BENCHMARK_YEARS = ("biology", "selectivity", "allocation", "distribution", "curve")
_FACTORS = {1: "biology", 4: "distribution", 10: "selectivity", 11: "allocation", 12: "recruitment"}
_WHOLE_RANGE = -999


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


def read_forecast(path: Path, frame: Frame) -> ForecastFile:
    """Nothing after the recruitment setting changes the fit, so the file may end there."""
    file, unsupported = Tokens(path), list[str]()
    benchmarks = _targets(file, unsupported)
    codes = [file.integer("a benchmark year") for _ in range(10)]
    basis = file.integer("the benchmark F basis")
    for name, start, end in zip(_BENCHMARK_YEARS, codes[::2], codes[1::2], strict=True):
        first, last = _year(start, frame), _year(end, frame)
        if _absolute(first, frame) > _absolute(last, frame):
            unsupported.append(f"the {name} years run backwards, so the last year is used")
            first = last = 0
        benchmarks[f"{name}_years"] = first, last

    option = file.integer("the forecast option")
    count, late, mean_line, multiplier_line = int(option == 0), None, 0, 0
    future: Content = {f"{name}_years": (0, 0) for name in _BENCHMARK_YEARS}
    if option > 0:
        count = file.integer("the number of forecast years", 1, 10_000)
        file.number("the F multiplier")
        periods, mean_line = _forecast_years(file, frame)
        late = _late(file, periods.pop("recruitment"), frame)
        multiplier_line = file.line
        future |= {f"{name}_years": years for name, years in periods.items()}
        try:
            future["allocation"] = _allocation(file, frame)
        except InputError:
            if basis != 1:
                unsupported.append("the fleets' relative F cannot be read, so their mean F is used")
    if late and late["multiplier"] <= 0:
        unsupported.append("a recruitment multiplier of 0 or less, so projections ignore it")
    elif late:
        future["recruitment"] = late | {"first_year": frame.years[1] + 1}
    if basis != 1:
        benchmarks |= {key: value for key, value in future.items() if key.startswith("allocation")}
    benchmarks["bycatch"] = _bycatch(frame, unsupported)
    benchmarks |= {"forecast": future, "unsupported": unsupported}
    return ForecastFile(file, count, late, mean_line, multiplier_line, benchmarks)


def _targets(file: Tokens, unsupported: list[str]) -> Content:
    kind, option = file.integer("the benchmark option"), file.integer("the MSY option")
    found: Content = {"msy": {1: "spr", 3: "f01" if kind == 2 else "depletion"}.get(option)}
    if not 0 <= kind <= 3:
        file.warn(f"the benchmark option {kind} is none of 0 to 3. It is read as 1.")
    if not 0 <= option <= 5:
        unsupported.append(f"MSY option {option}, so MSY is the greatest dead catch")
    if option == 4:
        unsupported.append("MSY option 4 (an F multiplier of 1), so MSY is the greatest dead catch")
    if option == 5:
        units = file.integer("the MEY units")
        held = [row for row in file.rows(4, "the costs and prices") if row[3] != 1]
        if units not in (1, 2, 3) or held:
            feature = "fleets held at their F" if held else "profit"
            unsupported.append(f"MSY option 5 with {feature}, so MSY is the greatest dead catch")
        elif units == 3:
            found["msy"] = "retained"
    targets = file.numbers(3 if kind == 3 else 2, "the SPR and biomass targets")
    for name, target in zip(("spr", "depletion"), targets, strict=False):
        if 0 < target < 1:
            found[name] = target
        else:
            unsupported.append(f"the {name} target {target:g}, outside 0 to 1, so 0.4 is used")
    return {key: value for key, value in found.items() if value}


def _year(code: int, frame: Frame) -> int:
    """A year of the model. One that counts back from the last stays so."""
    first, last = frame.years
    if code == _WHOLE_RANGE or _absolute(code, frame) < first:
        return first
    return min(code, last) if code > 0 else code


def _absolute(year: int, frame: Frame) -> int:
    return year + frame.years[1] * (year <= 0)


def _forecast_years(file: Tokens, frame: Frame) -> tuple[dict[str, Period], int]:
    """The periods, and the line of recruitment's.

    Selectivity that follows its parameters into the forecast stays as in the last year.
    """

    def period(start: int, end: int) -> Period:
        first, last = _year(start, frame), _year(end, frame)
        return first, last if _absolute(last, frame) >= _absolute(first, frame) else first

    if (start := file.integer("a forecast year")) != -12345:
        codes, line = [start, *(file.integer("a forecast year") for _ in range(5))], file.line
        follows = file.integer("the forecast selectivity option")
        return {
            "selectivity": (0, 0) if follows else period(*codes[:2]),
            "allocation": period(*codes[2:4]),
            "recruitment": period(*codes[4:]),
        }, line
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
    file.numbers(2, "the control rule")
    if file.number("the control rule's cutoff") < 0:
        file.number("the control rule's protection level")
    if file.number("the control rule's buffer") < 0:
        while file.numbers(2, "the buffers by year")[0] >= 0:
            pass
    file.numbers(2, "the forecast loops")
    code = file.count("the forecast recruitment option", 4)
    multiplier = file.number("the forecast recruitment multiplier")
    if code == 0 or (code == 1 and multiplier == 1):
        return None
    return {
        "base": {1: "curve", 2: "unfished"}.get(code, "mean"),
        "multiplier": 1.0 if code == 3 else multiplier,
        "mean_years": tuple(_absolute(year, frame) for year in mean_years) if code >= 3 else None,
    }


def _allocation(file: Tokens, frame: Frame) -> dict[str, float]:
    """The fleets' relative F, if the file lists it."""
    file.numbers(6, "the caps, implementation error and rebuilder settings")
    if file.integer("the relative F option", 1, 2) == 1:
        return {}
    file.number("the catch basis")
    rows = [(frame.fleet(file, number), f) for _, number, f in file.rows(3, "the relative F")]
    shares = {fleet["name"]: f for fleet, f in rows if fleet["kind"] != "survey"}
    if not shares or min(shares.values()) < 0 or not any(shares.values()):
        file.fail("the relative F must be positive.")
    return shares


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
