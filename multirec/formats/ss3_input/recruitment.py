"""The control file's spawner-recruit section."""

from dataclasses import dataclass

import numpy as np

from multirec.formats.ss3_input.forecast import ForecastFile
from multirec.formats.ss3_input.parameters import Book, Line
from multirec.formats.ss3_input.tokens import Content
from multirec.spec import BiasRamp
from multirec.spec.base import MAX_YEARS, span

_CURVES = {
    2: ("ricker", ["shape"]),
    3: ("beverton_holt", ["steepness"]),
    4: ("constant", ["unused steepness"]),
    5: ("hockey_stick", ["inflection", "minimum"]),
    6: ("flat_topped_beverton_holt", ["steepness"]),
    7: ("survival", ["z_fraction", "shape"]),
    8: ("shepherd", ["steepness", "shape"]),
    9: ("ricker_power", ["steepness", "shape"]),
    10: ("alpha_beta", ["steepness", "log_alpha", "log_beta"]),
}
_NO_PENALTY = 1e-8
_WHOLE_OPTIONS = {
    0: "the first year of early deviations",
    1: "the phase of early deviations",
    2: "the phase of forecast deviations",
    9: "the period of recruitment cycles",
    12: "the number of deviations to read",
}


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
    if "settlements" in book.frame.spec:
        del recruitment["month"], recruitment["age"]
    recruitment["form"], names = file.option(_CURVES, "spawner-recruit option")
    book.frame.lines["recruitment",] = file.line
    recruitment["initial_on_curve"] = bool(file.integer("the equilibrium steepness switch"))
    file.number("the unused spawner-recruit option")
    names = ["log_r0", *names, "sigma_r", "regime", "autocorrelation"]
    lines = {name: book.read("SRparm", name) for name in names}
    book.ignore_variation(lines["sigma_r"])
    book.ignore_variation(lines["autocorrelation"])
    if recruitment["form"] == "alpha_beta":
        recruitment["derived_priors"] = _derived_priors(book, [lines.pop(n) for n in names[:2]])
    book.read_variation(list(lines.values()))
    for name, line in lines.items():
        optional = name in ("regime", "autocorrelation")
        idle = optional and not (line.value or line.estimated or line.varies)
        if name == "regime" and recruitment["form"] == "survival":
            idle = not line.varies
            if line.varies:
                file.warn(
                    "under the survival curve a regime shifts only the initial equilibrium, as in "
                    "Stock Synthesis.",
                    line.line,
                )
        if not idle and not name.startswith("unused"):
            recruitment[name] = line.use()
    varying = [line for name, line in lines.items() if name != "regime" and line.varies]
    life = any(line.group == "MGparm" and line.used and line.varies for line in book.lines)
    if len(varying) > 1 or (varying and (life or book.frame.empirical)):
        recruitment["update_years"] = _update_years(book, varying)
    return _deviations(book, recruitment, forecast)


def _derived_priors(book: Book, lines: list[Line]) -> Content:
    """Under the alpha-beta curve, the lines of log R0 and steepness give only their priors."""
    priors = {}
    for line in lines:
        book.constant(line)
        prior = line.content.pop("prior", None)
        if prior and (line.estimated or book.starter.priors_on_fixed):
            priors[line.label] = prior | {"bounds": line.numbers[:2]}
    return priors


def _changes(book: Book, line: Line) -> set[int]:
    """The years in which Stock Synthesis takes a parameter to have changed."""
    content, first, last = line.content, book.frame.years[0], book.horizon
    years = set(span((first - 1, last))) if "trend" in content else set[int]()
    for block in content.get("blocks", {}).get("periods", []):
        years |= {block["years"][0], block["years"][1] + 1}
    if "deviations" in content:
        start, end = content["deviations"]["years"]
        years.update(span((start, end + 1)))
    if "covariate" in content:
        variable = int(line.numbers[7]) % 100
        own = [int(y) for y, v, _ in book.frame.covariates if v == variable and y >= first - 1]
        years.update(span((min(own), max(own) + 1)) if own else ())
    return years


def _update_years(book: Book, lines: list[Line]) -> list[int]:
    """The years in which R0 and S0 are set anew. From its first change on, each parameter's years
    take the place of those of the parameters before it."""
    first, last, years = book.frame.years[0], book.horizon, set[int]()
    for changes in filter(None, (_changes(book, line) for line in lines)):
        years = {year for year in years if year < min(changes)} | changes
    return sorted({max(year, first) for year in years if year <= last})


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


def _ahead(
    forecast: ForecastFile, recruitment: Content, deviations: Content, last: int
) -> Content | None:
    """The forecast's deviations, if they add to the objective at the start or at an optimum.

    Those that are estimated add nothing once each is what the one before leads one to expect.
    """
    given = forecast.benchmarks["forecast"]["deviations"]
    rho = recruitment.get("autocorrelation")
    values = given["values"] or [0.0] * forecast.years
    latest = (deviations["late" if "late" in deviations else "main"]["values"] or [0.0])[-1]
    innovations = np.array(values) - (rho["value"] if rho else 0) * np.array([latest, *values[:-1]])
    pulls = rho and given["fixed"] and ("late" not in deviations or any(values))
    if not pulls and np.sum(innovations**2) < _NO_PENALTY:
        return None
    phase = None if given["fixed"] else 1
    return {"years": (last + 1, last + forecast.years), "values": values, "phase": phase}


def _cycle(book: Book, period: int) -> Content:
    """Stock Synthesis balances the effects whose lines have a prior's sd above 0."""
    lines = [book.read("recdev_cycle_parm", f"recruitment cycle {i + 1}") for i in range(period)]
    counted = [line for line in lines if line.estimated or book.starter.priors_on_fixed]
    balanced = {line.numbers[4] > 0 for line in counted}
    if len(balanced) > 1:
        cure = "Give all of its lines an sd above 0, or none."
        book.file.refuse("a recruitment cycle of which only a part is balanced", cure=cure)
    effects = [book.ignore_variation(line).use() for line in lines]
    return {"effects": effects, "balanced": True in balanced}


def _deviations(book: Book, recruitment: Content, forecast: ForecastFile) -> LatePhase:
    file, frame, (first, last) = book.file, book.frame, book.frame.years
    method = file.option({code: code for code in range(5)}, "recruitment deviation option")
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
            if i == 11 and method and not options[10] < 0 < options[11]:
                file.fail("the bounds of recruitment deviations must lie either side of 0.")
        file.numbers(13 * (sets - 1), "the further advanced recruitment options")
    early, early_phase, late_phase, late_weight, *ramp_years, most, cycle, low, high, count = (
        options
    )
    if cycle > 0:
        recruitment["cycle"] = _cycle(book, file.whole(cycle, _WHOLE_OPTIONS[9], 1, MAX_YEARS))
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
    deviations |= {"from_unfished": method >= 3, "sum_penalty": method == 4}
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
    forecast.read_deviations(book, given, late_phase)
    if forecast.years and (ahead := _ahead(forecast, recruitment, deviations, last)):
        deviations["forecast"] = ahead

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
