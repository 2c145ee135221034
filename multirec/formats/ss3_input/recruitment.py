"""The control file's spawner-recruit section."""

from dataclasses import dataclass

import numpy as np

from multirec.formats.ss3_input.forecast import ForecastFile
from multirec.formats.ss3_input.parameters import Book
from multirec.formats.ss3_input.tokens import Content
from multirec.spec import BiasRamp
from multirec.spec.base import span

_CURVES = {
    2: ("ricker", ["shape"]),
    3: ("beverton_holt", ["steepness"]),
    4: ("constant", ["unused steepness"]),
    6: ("flat_topped_beverton_holt", ["steepness"]),
    7: ("survival", ["z_fraction", "shape"]),
    8: ("shepherd", ["steepness", "shape"]),
}
_WHOLE_OPTIONS = {
    0: "the first year of early deviations",
    1: "the phase of early deviations",
    2: "the phase of forecast deviations",
    9: "the period of recruitment cycles",
    12: "the number of deviations to read",
}
_OTHER_CURVES = {5: "hockey stick", 9: "Ricker power", 10: "alpha-beta"}


@dataclass
class LatePhase:
    """The phase of late and forecast deviations, where 0 is after every other phase."""

    code: int
    period: Content | None
    adjusted: list[tuple[Content, list[float], list[float]]]

    def settle(self, book: Book, last: int, delay: int) -> int:
        """Give the late period its phase, and return the last phase of the fit."""
        limit = book.starter.last_phase
        phase = self.code + delay if self.code else last + 1
        active = self.code >= 0 and limit > 0 and (not self.code or phase <= limit)
        if self.period is not None:
            self.period["phase"] = phase if active else None
        for period, applied, ramp in self.adjusted:
            if applied != (ramp if period["phase"] else [0.0] * len(ramp)):
                period["bias_adjustment"] = applied
        return max(last, phase) if active else last


def read_recruitment(book: Book, recruitment: Content, forecast: ForecastFile) -> LatePhase:
    file = book.file
    code = file.integer("the spawner-recruit option")
    if code in _OTHER_CURVES:
        file.refuse(f"the {_OTHER_CURVES[code]} spawner-recruit curve (option {code:g})")
    recruitment["form"], names = file.choose(code, _CURVES, "spawner-recruit option")
    book.frame.lines["recruitment",] = file.line
    recruitment["initial_on_curve"] = bool(file.integer("the equilibrium steepness switch"))
    file.number("the unused spawner-recruit option")
    names = ["log_r0", *names, "sigma_r", "regime", "autocorrelation"]
    lines = {name: book.read("SRparm", name) for name in names}
    book.ignore_variation(lines["sigma_r"])
    book.ignore_variation(lines["autocorrelation"])
    book.read_variation(list(lines.values()))
    life = [line for line in book.lines if line.group == "MGparm" and line.used and line.varies]
    for name, line in lines.items():
        if name != "regime" and line.varies and (life or book.frame.empirical):
            file.refuse(f"variation in time of {name} together with that of biology", line.line)
        optional = name in ("regime", "autocorrelation")
        idle = optional and not (line.value or line.estimated or line.varies)
        if name == "regime" and recruitment["form"] == "survival":
            if line.varies:
                file.refuse("regimes with the survival spawner-recruit curve", line.line)
        elif not idle and not name.startswith("unused"):
            recruitment[name] = line.use()
    return _deviations(book, recruitment, forecast)


def _late(forecast: ForecastFile, first_year: int) -> Content:
    """How recruitment is expected after the main deviations."""
    late = forecast.late or {}
    if late["mean_years"] and late["mean_years"][1] >= first_year:
        forecast.file.fail(
            f"recruitment is averaged up to {late['mean_years'][1]}, but the main deviations end "
            f"in {first_year - 1}, after any retrospective years are left out. Stock Synthesis "
            f"stops here too. End the averaging in {first_year - 1} or earlier.",
            forecast.mean_line,
        )
    if late["multiplier"] <= 0:
        problem = "the recruitment multiplier must be above 0, since it also applies from"
        forecast.file.fail(f"{problem} {first_year} to the last year.", forecast.multiplier_line)
    return late | {"first_year": first_year}


def _deviations(book: Book, recruitment: Content, forecast: ForecastFile) -> LatePhase:
    file, frame, (first, last) = book.file, book.frame, book.frame.years
    method = file.integer("the recruitment deviation option")
    if method in (3, 4):
        file.refuse(f"deviations from R0 in place of the curve (option {method:g})")
    file.choose(method, {0: 0, 1: 1, 2: 2}, "recruitment deviation option")
    start, end = file.integer("the first main deviation year"), file.integer("the last")
    years_line, phase = file.line, file.integer("the phase of the main deviations")
    options = [0, -4, 0, 1, first - 1000, first - frame.max_age, end, last + 1, 1, 0, -5, 5, 0.0]
    if sets := file.count("the switch for advanced recruitment options", 100):
        for i in range(13):
            options[i] = file.number("the advanced recruitment options")
            if i in _WHOLE_OPTIONS:
                options[i] = file.whole(options[i], _WHOLE_OPTIONS[i])
            if i == 3 and method and options[i] < 0:
                file.refuse("negative lambdas", cure="Write 0 to leave a component out.")
            if i == 9 and options[i] > 0:
                file.refuse("cycles in recruitment")
            if i == 11 and method and not options[10] < 0 < options[11]:
                file.fail("the bounds of recruitment deviations must lie either side of 0.")
        file.numbers(13 * (sets - 1), "the further advanced recruitment options")
    early, early_phase, late_phase, late_weight, *ramp_years, most, _, low, high, count = options
    given = {}
    for _ in range(file.whole(max(count, 0), "the number of deviations to read", 0, 10_000)):
        year, value = file.numbers(2, "the given deviations")
        given[file.whole(year, "the year")] = value

    if method and min(end, last + frame.years_ahead) > last:
        cure = "Set the retrospective year in starter.ss to 0, or end the deviations earlier."
        file.refuse("main deviations after the last year", years_line, cure)
    start, end = max(start, first - frame.max_age), min(end, frame.last_fitted_year)
    early = max(int(early + start * (early < 0)), first - frame.max_age) if early else start
    if method and not early <= start <= end:
        file.fail("the early and main deviation years are out of order.", years_line)
    if forecast.late and end < last and recruitment["form"] != "survival":
        recruitment["late"] = _late(forecast, max(end + 1, first))

    def period(group: str, years: tuple[int, int], phase: float) -> Content:
        values = book.values(group, [given.get(year, 0.0) for year in span(years)])
        if method and 0 <= phase <= book.starter.last_phase > 0:
            inside = [min(max(value, low), high) for value in values]
            if not np.allclose(inside, values, rtol=1e-9, atol=0):
                problem = f"a recruitment deviation starts outside the bounds {low:g} to {high:g}."
                file.warn(f"{problem} It starts at the bound instead.", years_line)
            values = inside
        return {"years": years, "values": values if any(values) else None}

    deviations: Content = {"sum_to_zero": method == 1, "bounds": (low, high)}
    if early < start:
        deviations["early"] = period("recdev_early", (early, start - 1), early_phase)
    if not method:
        if deviations.get("early", {}).get("values"):
            file.refuse("early deviations without main deviations", years_line)
        return LatePhase(-1, None, [])
    deviations["main"] = book.set_phase(period("recdev", (start, end), phase), phase)
    if early < start:
        book.set_phase(deviations["early"], early_phase)
    if forecast.years and end < last:
        deviations["late"] = period("Fcast_recruitments", (end + 1, last), late_phase)
    book.sizes["Fcast_recruitments"] = book.horizon - end

    ramp = None
    if most not in (-1, -2) or recruitment["form"] == "constant":
        none = most == -3 or recruitment["form"] == "constant"
        content = {"years": ramp_years, "maximum": 0.0 if none else most}
        ramp = deviations["bias_ramp"] = file.valid(BiasRamp, content, "the bias ramp")
    elif most == -1 and late_phase >= 0:
        deviations["forecast_years_adjusted"] = forecast.years
    adjusted = []
    for name, code in (("early", early_phase), ("main", phase), ("late", late_phase)):
        if name in deviations:
            full = {
                year: ramp.at(year) if ramp else 1.0 for year in span(deviations[name]["years"])
            }
            applied = [share if code >= 0 or y in given else 0.0 for y, share in full.items()]
            adjusted.append((deviations[name], applied, list(full.values())))
    recruitment["deviations"] = deviations
    frame.spec["weights"]["late_recruitment"] = late_weight
    return LatePhase(int(late_phase) if forecast.years else -1, deviations.get("late"), adjusted)
