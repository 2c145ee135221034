"""The control file from its start to the seasonal effects: structure, mortality and growth."""

import numpy as np

from multirec.formats.ss3_input.ageing import read_ageing_error
from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.parameters import Book, Line
from multirec.formats.ss3_input.settlement import read_distribution, read_settlement
from multirec.formats.ss3_input.tokens import Content, Tokens

_MORTALITY = {
    0: "constant",
    1: "breakpoints",
    2: "lorenzen",
    3: "by_age",
    4: "by_age",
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
_ASYMPTOTE = 999
_CURVE = ("length_young", "length_old", "k", "shape")


def read_biology(book: Book) -> Content:
    """Fill in the biology, and return the settings of recruitment that sit among it."""
    file, frame, spec = book.file, book.frame, book.frame.spec
    empirical = frame.empirical
    if (patterns := file.integer("the number of growth patterns", 1)) > 1:
        file.refuse(f"growth morphs ({patterns} growth patterns)")
    if (platoons := file.integer("the number of platoons", 1)) > 1:
        file.refuse(f"growth morphs ({platoons} platoons)")
    events, recruitment = read_settlement(file, frame)
    if frame.areas > 1 and file.count("the number of movement definitions"):
        file.refuse("movement between areas")
    book.read_designs()
    mortality, rates = _mortality(file, frame, recruitment["month"])
    growth = _growth(file, frame)
    maturity = _maturity(file, frame, empirical)
    code = file.integer("the fecundity option", -1e9, 5)
    unused = code < 1 and (empirical or maturity["form"] == "spawning_output_by_age")
    fecundity = {"form": file.choose(1 if unused else code, _FECUNDITY, "fecundity option")}
    if file.integer("the hermaphroditism option"):
        file.refuse("hermaphroditism")
    spec["offsets"] = file.option({1: "none", 2: "male", 3: "male_and_old"}, "offset method")

    first, weight = len(book.lines), {}
    for sex in ("female", "male")[: frame.sexes]:
        _sex(book, sex, mortality, rates, growth)
        weight[sex] = {
            n: book.read("MGparm", f"{sex} weight {n}").use() for n in ("scale", "exponent")
        }
        if sex == "female":
            _reproduction(book, maturity, fecundity, empirical)
    spec |= {"natural_mortality": mortality, "growth": growth, "weight": weight}
    if not empirical:
        spec |= {"maturity": maturity, "fecundity": fecundity}
    recruitment |= read_distribution(book, events)
    _cohort_effect(book, growth)
    read_ageing_error(book)
    for fleet in frame.fleets:
        if "catch_multiplier" in fleet:
            fleet["catch_multiplier"] = book.read("MGparm", f"{fleet['name']} multiplier").use()
    fraction = book.read("MGparm", "fraction female")
    if frame.sexes == 2 or frame.females_only:
        spec["fraction_female"] = fraction.use()
    book.read_variation(book.lines[first:])
    _check_growth_variation(file, book.lines[first:], growth, mortality)
    if sum(file.integer("a seasonal effect") for _ in range(10)) > 0:
        file.refuse("seasonal effects on biology")
    return recruitment


def _check_growth_variation(
    file: Tokens, lines: list[Line], growth: Content, mortality: Content
) -> None:
    varying = [line for line in lines if line.used and line.varies]
    for line in (line for line in varying if line.label.endswith(("growth", *_CURVE))):
        if growth["form"] != "von_bertalanffy":
            file.refuse(f"variation in time of {growth['form']} growth", line.line)
        if "lorenzen" in mortality["form"] and any("mortality" in v.label for v in varying):
            file.refuse("Lorenzen mortality and growth that both vary in time", line.line)


def _mortality(file: Tokens, frame: Frame, month: float) -> tuple[Content, int]:
    code = file.integer("the natural mortality option")
    if code == 5:
        file.refuse("natural mortality linked to maturity (option 5)")
    form = file.choose(code, _MORTALITY, "natural mortality option")
    mortality: Content = {"form": form}
    frame.lines["natural_mortality",] = file.line
    if form == "by_age":
        ages = np.arange(frame.max_age + 1)
        for sex in ("female", "male")[: frame.sexes]:
            rates = np.array(file.numbers(len(ages), "natural mortality at age"))
            if code == 4:
                rates[:-1] -= np.diff(rates) * (month - 1) / 12
            mortality[sex] = rates.tolist()
        return mortality, 0
    count = file.integer("the number of breakpoints", 1, 1000) if code == 1 else 1
    size = {"breakpoints": count, "lorenzen": 1, "lorenzen_mean": 2}.get(form, 0)
    mortality["ages"] = file.numbers(size, "the ages for natural mortality")
    frame.lines["natural_mortality",] = file.line
    if form == "lorenzen":
        file.whole(mortality["ages"][0], "the Lorenzen reference age", 0)
    if form.startswith("lorenzen") and max(mortality["ages"]) > frame.max_age:
        file.refuse("Lorenzen reference ages beyond the last age")
    return mortality, count


def _growth(file: Tokens, frame: Frame) -> Content:
    code = file.integer("the growth model")
    if code in (3, 4, 5):
        file.refuse(f"age-specific growth rates (growth model {code:g})")
    form = file.choose(code, {1: "von_bertalanffy", 2: "richards", 8: "cessation"}, "growth model")
    young, old, line = file.number("the age for L1"), file.number("the age for L2"), file.line
    frame.lines["growth",] = line
    decay, _ = (file.number("the growth settings") for _ in range(2))
    young, old = (0, _ASYMPTOTE) if form == "cessation" else (young, old)
    if old != _ASYMPTOTE and not young < old <= frame.max_age:
        problem = f"the age for L2 is {old:g}, but must be above {young:g}, the age for L1,"
        file.fail(f"{problem} and at most {frame.max_age}. Write 999 for the asymptote.", line)
    growth = {
        "form": form,
        "age_young": young,
        "age_old": None if old == _ASYMPTOTE else old,
        "plus_group": "linear" if decay == -999 else "none",
        "plus_group_mixes": decay != -998,
        "added_sd": file.number("the sd added to length at age"),
        "variability": file.option(_VARIABILITY, "growth CV pattern"),
    }
    return growth | ({"plus_group": "decay", "plus_group_decay": decay} if decay > 1e-4 else {})


def _maturity(file: Tokens, frame: Frame, empirical: bool) -> Content:
    form = file.option(_MATURITY, "maturity option")
    if form == "empirical" and not empirical:
        file.fail("maturity option 5 needs wtatage.ss. Switch it on at the top of this file.")
    count = (
        len(frame.bins) if form == "by_length" else (frame.max_age + 1) * form.endswith("by_age")
    )
    values = file.numbers(count, "the maturity values")
    frame.lines["maturity",] = file.line
    return {"form": form, "values": values, "first_age": file.integer("the first mature age", 0)}


def _sex(book: Book, sex: str, mortality: Content, rates: int, growth: Content) -> None:
    """Without offsets, a male value that is fixed at zero stands for the female's."""
    direct = sex == "male" and book.frame.spec["offsets"] == "none"

    def is_female(line: Line) -> bool:
        return direct and line.given == 0 and not line.estimated

    lines = [book.read("MGparm", f"{sex} natural mortality {i + 1}") for i in range(rates)]
    if lines:
        mortality[sex] = [
            "female" if is_female(line) or (direct and line.value < 0) else line.use()
            for line in lines
        ]
    curve = growth[sex] = {}
    for name in _CURVE[: 4 - (growth["form"] == "von_bertalanffy")]:
        if not is_female(line := book.read("MGparm", f"{sex} {name}")):
            curve[name] = line.use()
    for name in ("spread_young", "spread_old"):
        line = book.constant(book.read("MGparm", f"{sex} {name}"))
        if not (direct and line.value <= 0):
            curve[name] = line.use()


def _reproduction(book: Book, maturity: Content, fecundity: Content, empirical: bool) -> None:
    for name in ("midpoint", "slope"):
        line = book.read("MGparm", f"maturity {name}")
        if maturity["form"].endswith("logistic") and not empirical:
            maturity[name] = line.use()
    for name in ("a", "b"):
        line = book.read("MGparm", f"fecundity {name}")
        if maturity["form"] != "spawning_output_by_age" and not empirical:
            fecundity[name] = line.use()


def _cohort_effect(book: Book, growth: Content) -> None:
    line = book.read("MGparm", "cohort growth")
    if line.given == 0 or line.numbers[0] == line.numbers[1]:
        line.numbers[:7] = [0.1, 10, 1, 1, 1, 0, -1]
        line.content.pop("prior", None)
        line.content |= {"lower": 0.1, "upper": 10, "phase": None}
        line.content["value"] = line.value if book.par else 1.0
    if line.varies:
        growth["cohort_effect"] = line.use()
