"""The control file from its start to the seasonal effects: structure, mortality and growth."""

from typing import Any

from multirec.formats.ss3_input import morphs
from multirec.formats.ss3_input.ageing import read_ageing_error
from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.parameters import Book, Line
from multirec.formats.ss3_input.settlement import (
    read_distribution,
    read_settlement,
    weigh_single_sex,
)
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.spec.inheritance import SEXES, Kind

_MORTALITY = {
    0: "constant",
    1: "breakpoints",
    2: "lorenzen",
    3: "by_age",
    4: "by_age",
    5: "maturity",
    6: "lorenzen_mean",
}
_VARIABILITY = {
    0: "cv_by_length",
    1: "cv_by_age",
    2: "sd_by_length",
    3: "sd_by_age",
    4: "lognormal",
}
_MATURITY = {
    1: "length_logistic",
    2: "age_logistic",
    3: "by_age",
    4: "spawning_output_by_age",
    5: "empirical",
    6: "by_length",
}
_FECUNDITY = {
    1: "per_weight",
    2: "length_power",
    3: "weight_power",
    4: "length_linear",
    5: "weight_linear",
}
_GROWTH = {
    1: ("von_bertalanffy", None),
    2: ("richards", None),
    3: ("von_bertalanffy", "older"),
    4: ("von_bertalanffy", "younger"),
    5: ("von_bertalanffy", "alone"),
    8: ("cessation", None),
}
_BY_MATURITY = ("immature", "exponent", "length", "mature", "midpoint", "slope")
_SINGLE_SETTLEMENT = 4
_ASYMPTOTE = 999
_CURVE = ("length_young", "length_old", "k", "shape")


def read_biology(book: Book) -> Content:
    """Fill in the biology, and return the settings of recruitment that sit among it."""
    file, frame, spec = book.file, book.frame, book.frame.spec
    morphs.read_morphs(file, frame)
    method, recruitment = read_settlement(file, frame)
    morphs.read_movement(file, frame)
    book.read_designs()
    keys = ("natural_mortality", "growth", "weight", "maturity", "fecundity")
    patterns: list[Content] = [{key: {} for key in keys} for _ in range(frame.patterns)]
    rates = _mortality(file, frame, patterns)
    k_ages = _growth(file, frame, patterns[0]["growth"])
    _maturity(file, frame, patterns)
    morphs.read_sex_change(file, frame)
    spec["offsets"] = file.option({1: "none", 2: "male", 3: "male_and_old"}, "offset method")

    first = len(book.lines)
    for kind in (Kind(s, p) for s in range(frame.sexes) for p in range(frame.patterns)):
        lines = _Lines(book, kind, patterns)
        lines.mortality(rates)
        lines.growth(k_ages)
        lines.weight_and_reproduction()
    for pattern in patterns if frame.empirical else ():
        del pattern["maturity"], pattern["fecundity"]
    spec |= patterns[0] | {"growth_patterns": patterns[1:]}
    for line in morphs.read_sex_change_curve(book):
        if line.varies and method != _SINGLE_SETTLEMENT:
            feature = "variation in time of sex change, with parameters that share out recruits"
            file.refuse(feature, line.line, "Stock Synthesis does not apply it there. Remove it.")
    recruitment |= read_distribution(book, method)
    _cohort_effect(book, spec["growth"])
    morphs.read_movement_rates(book)
    morphs.read_platoon_ratio(book)
    read_ageing_error(book)
    for fleet in frame.fleets:
        if "catch_multiplier" in fleet:
            fleet["catch_multiplier"] = book.read("MGparm", f"{fleet['name']} multiplier").use()
    for index, content in enumerate([spec, *patterns[1:]]):
        fraction = book.read("MGparm", _label(index, "fraction female"))
        if frame.sexes == 2 or (frame.females_only and not index):
            content["fraction_female"] = fraction.use()
    weigh_single_sex(book, recruitment)
    _predation(book)
    book.read_variation(book.lines[first:])
    _lengths_for_mortality(book.lines[first:], spec["natural_mortality"])
    morphs.read_seasonal_effects(book)
    return recruitment


def _label(pattern: int, label: str) -> str:
    return f"pattern {pattern + 1} {label}" if pattern else label


def _lengths_for_mortality(lines: list[Line], mortality: Content) -> None:
    """Stock Synthesis works M out again in the years when its parameters change."""
    varying = [line.label for line in lines if line.used and line.varies]
    if mortality["form"] == "maturity" and "midpoint" not in mortality["female_shape"]:
        mortality["lengths"] = "yearly"
    elif mortality["form"] in ("lorenzen", "lorenzen_mean", "maturity"):
        grows = any("growth" in label or label.endswith(_CURVE) for label in varying)
        if grows and any("mortality" in label for label in varying):
            mortality["lengths"] = "with_parameters"


def _mortality(file: Tokens, frame: Frame, patterns: list[Content]) -> list[str]:
    """The settings, and the names of each sex's parameters."""
    code, mortality = file.integer("the natural mortality option"), patterns[0]["natural_mortality"]
    form = mortality["form"] = file.choose(code, _MORTALITY, "natural mortality option")
    frame.lines["natural_mortality",] = file.line
    if form == "by_age":
        mortality["interpolated"] = code == 4
        for sex, pattern in ((s, p) for s in SEXES[: frame.sexes] for p in patterns):
            rates = file.numbers(frame.max_age + 1, "natural mortality at age")
            pattern["natural_mortality"][sex] = rates
        return []
    if form == "maturity":
        if frame.empirical:
            file.refuse("natural mortality linked to maturity (option 5) with wtatage.ss")
        count = file.option({1: 4, 2: 4, 3: 6}, "suboption of natural mortality")
        return list(_BY_MATURITY[:count])
    count = file.integer("the number of breakpoints", 1, 1000) if code == 1 else 1
    size = {"breakpoints": count, "lorenzen": 1, "lorenzen_mean": 2}.get(form, 0)
    mortality["ages"] = file.numbers(size, "the ages for natural mortality")
    frame.lines["natural_mortality",] = file.line
    if form == "lorenzen":
        file.whole(mortality["ages"][0], "the Lorenzen reference age", 0)
    return [str(i + 1) for i in range(count)]


def _growth(file: Tokens, frame: Frame, growth: Content) -> list[int]:
    """The settings, and the ages that have a multiplier of k, with or without an effect."""
    form, applies = file.option(_GROWTH, "growth model")
    young, old, line = file.number("the age for L1"), file.number("the age for L2"), file.line
    frame.lines["growth",] = line
    decay, _ = (file.number("the growth settings") for _ in range(2))
    young, old = (0, _ASYMPTOTE) if form == "cessation" else (young, old)
    if old != _ASYMPTOTE and not young < old <= frame.max_age:
        problem = f"the age for L2 is {old:g}, but must be above {young:g}, the age for L1,"
        file.fail(f"{problem} and at most {frame.max_age}. Write 999 for the asymptote.", line)
    ages = []
    if applies:
        count = file.whole(file.number("the number of ages for K"), "the ages for K", 1, 1000)
        ages = [file.integer("an age for K") for _ in range(count)]
        growth |= {"k_applies": applies, "k_ages": _reached(file, frame, applies, ages)}
    growth |= {
        "form": form,
        "age_young": young,
        "age_old": None if old == _ASYMPTOTE else old,
        "plus_group": "linear" if decay == -999 else "none",
        "plus_group_mixes": decay != -998,
        "added_sd": file.number("the sd added to length at age"),
        "variability": file.option(_VARIABILITY, "growth CV pattern"),
    }
    growth |= {"plus_group": "decay", "plus_group_decay": decay} if decay > 1e-4 else {}
    return ages


def _reached(file: Tokens, frame: Frame, applies: str, ages: list[int]) -> list[int]:
    """Stock Synthesis passes through the ages in order, and stops at one that it never meets."""
    if ages != sorted(set(ages), reverse=applies != "older"):
        file.fail(f"the ages for K must {'rise' if applies == 'older' else 'fall'}. Sort them.")
    first, last = int(applies == "older"), frame.max_age - (applies == "younger")
    count = next((i for i, age in enumerate(ages) if not first <= age <= last), len(ages))
    if count < len(ages):
        file.warn(
            f"as in Stock Synthesis, the multipliers of K from that of age {ages[count]} on have "
            f"no effect. Give ages from {first} to {last}."
        )
    return ages[:count]


def _maturity(file: Tokens, frame: Frame, patterns: list[Content]) -> None:
    form = file.option(_MATURITY, "maturity option")
    if form == "empirical" and not frame.empirical:
        file.fail("maturity option 5 needs wtatage.ss. Switch it on at the top of this file.")
    count = (
        len(frame.bins) if form == "by_length" else (frame.max_age + 1) * form.endswith("by_age")
    )
    for pattern in patterns:
        pattern["maturity"]["values"] = file.numbers(count, "the maturity values")
    frame.lines["maturity",] = file.line
    patterns[0]["maturity"] |= {"form": form, "first_age": file.integer("the first mature age", 0)}
    code = file.integer("the fecundity option", -1e9, 5)
    code = 1 if code < 1 and (frame.empirical or form == "spawning_output_by_age") else code
    patterns[0]["fecundity"]["form"] = file.choose(code, _FECUNDITY, "fecundity option")


class _Lines:
    """Reads the parameters of one sex of one growth pattern.

    Without offsets, a male value that is fixed at zero stands for that of its pattern's females.
    A negative M, or a spread that is not above zero, stands for that of the first pattern's.
    """

    def __init__(self, book: Book, kind: Kind, patterns: list[Content]) -> None:
        self.book, self.kind, self.sex = book, kind, SEXES[kind.sex]
        self.first, self.own = patterns[0], patterns[kind.pattern]
        self.direct = any(kind) and book.frame.spec["offsets"] == "none"

    def _read(self, name: str, sexed: bool = True) -> Line:
        label = f"{self.sex} {name}" if sexed else name
        return self.book.read("MGparm", _label(self.kind.pattern, label))

    def _is_female(self, line: Line) -> bool:
        return bool(self.direct and self.kind.sex and line.given == 0 and not line.estimated)

    def mortality(self, names: list[str]) -> None:
        given: dict[str, Any] = {}
        for name in names:
            line = self._read(f"natural mortality {name}")
            if self._is_female(line):
                given[name] = "female"
            elif self.direct and line.value < 0:
                given[name] = "first" if self.kind.pattern else "female"
            else:
                given[name] = line.use()
        own = self.own["natural_mortality"]
        if "immature" in given:
            if self.book.frame.spec["offsets"] == "male_and_old":
                self.book.file.refuse("natural mortality option 5 with offset method 3")
            own[self.sex] = [given.pop("immature"), given.pop("mature")]
            own[f"{self.sex}_shape"] = given
        elif given:
            own[self.sex] = list(given.values())

    def growth(self, k_ages: list[int]) -> None:
        settings = self.first["growth"]
        curve: Content = self.own["growth"].setdefault(self.sex, {})
        for name in _CURVE[: 4 - (settings["form"] == "von_bertalanffy")]:
            if not self._is_female(line := self._read(name)):
                curve[name] = line.use()
        lines = [self._read(f"growth multiplier at age {age}") for age in k_ages]
        if lines := lines[: len(settings.get("k_ages", ()))]:
            curve["k_multipliers"] = [
                "female" if self._is_female(line) else line.use() for line in lines
            ]
        for name in ("spread_young", "spread_old"):
            line = self.book.constant(self._read(name))
            if not (self.direct and line.value <= 0):
                curve[name] = line.use()
            elif self.kind.pattern:
                curve[name] = "first"

    def weight_and_reproduction(self) -> None:
        weight = {name: self._read(f"weight {name}").use() for name in ("scale", "exponent")}
        self.own["weight"][self.sex] = weight
        form = self.first["maturity"]["form"]
        for key, names, needed in (
            ("maturity", ("midpoint", "slope"), form.endswith("logistic")),
            ("fecundity", ("a", "b"), form != "spawning_output_by_age"),
        ):
            for name in names if self.sex == "female" else ():
                line = self._read(f"{key} {name}", sexed=False)
                if needed and not self.book.frame.empirical:
                    self.own[key][name] = line.use()


def _predation(book: Book) -> None:
    """Each predator's M2, and with several seasons a multiplier for each."""
    seasons = range(book.frame.n_seasons if book.frame.n_seasons > 1 else 0)
    for fleet in (fleet for fleet in book.frame.fleets if fleet["kind"] == "predator"):
        label = f"{fleet['name']} predation"
        fleet["predation"] = book.read("MGparm", label).use()
        fleet["predation_seasons"] = [
            book.read("MGparm", f"{label} in season {season + 1}").use() for season in seasons
        ]


def _cohort_effect(book: Book, growth: Content) -> None:
    line = book.read("MGparm", "cohort growth")
    if line.given == 0 or line.numbers[0] == line.numbers[1]:
        line.numbers[:7] = [0.1, 10, 1, 1, 1, 0, -1]
        line.content.pop("prior", None)
        line.content |= {"lower": 0.1, "upper": 10, "phase": None}
        line.content["value"] = line.value if book.par else 1.0
    if line.varies:
        growth["cohort_effect"] = line.use()
