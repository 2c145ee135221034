"""The control file's section on selectivity."""

from collections.abc import Callable

from multirec.formats.ss3_input import splines
from multirec.formats.ss3_input.parameters import Book, Line
from multirec.formats.ss3_input.retention import read_retention
from multirec.formats.ss3_input.selectivity_row import NIL, OFF, Curve
from multirec.formats.ss3_input.semi_parametric import read_semi_parametric
from multirec.formats.ss3_input.tokens import Content
from multirec.spec.selectivity import DOGLEG, SELECTIVITY_FORMS

Values = list[Content | str | float]


def _mirror(curve: Curve) -> Content:
    content: Content = {"form": "mirror", "fleet": curve.earlier(curve.special)["name"]}
    return content | (_range(curve) if curve.pattern == 5 else {})


def _range(curve: Curve) -> Content:
    book, lines = curve.book, curve.read(["range start", "range end"])
    for line in lines:
        line.numbers[5:7] = [0, -1]
        book.detach_variation(line).content = {"value": line.given, "phase": None}
    low, high = (book.file.whole(line.given, "an end of the selected range") for line in lines)
    ends = (
        curve.size(low),
        curve.sizes[-1] if high <= 0 and curve.pattern == 5 else curve.size(high),
    )
    return {} if ends == (curve.sizes[0], curve.sizes[-1]) else {"range": ends}


def _double_normal(curve: Curve) -> Content:
    form = "double_normal_final" if curve.pattern == 23 else "double_normal"
    required, ends, marks = SELECTIVITY_FORMS[form]
    content: Content = {"form": form, "parameters": curve.named(*required)}
    for name, mark, line in zip(ends, marks, curve.read(ends), strict=True):
        curve.codes.append((line, NIL - 1))
        if line.value < NIL:
            content[mark] = curve.size(NIL - int(line.value))
        if not curve.is_off(line, name):
            content["parameters"][name] = line.use()
    return content


def _peaked(curve: Curve) -> Content:
    return _named("peaked_double_logistic")(curve) | {
        "sharp_joins": curve.pattern == 13,
        "level_when_grown": curve.pattern == 8 and curve.special != 0,
    }


def _double_logistic(curve: Curve) -> Content:
    parameters = curve.named("inflection", "slope", "descent_inflection", "descent_slope")
    first, relative = curve.settings("first size", "offset switch")
    if relative not in (0, 1):
        curve.book.file.fail("the double logistic's offset switch must be 0 or 1.")
    content = {"form": "double_logistic", "parameters": parameters, "rises_from": curve.size(first)}
    if relative:
        parameters["descent_gap"] = parameters.pop("descent_inflection")
    return content


def _repeating(curve: Curve, lines: list[Line]) -> Values:
    values: Values = [
        "previous" if curve.is_off(line, f"values.{i}") else line.use()
        for i, line in enumerate(lines, start=1)
    ]
    return [0.0, *values[1:]] if values[0] == "previous" else values


def _random_walk(curve: Curve) -> Content:
    content = curve.reference() if curve.pattern == 41 else {}
    oldest = len(curve.sizes) - 1
    last = curve.book.file.whole(abs(curve.special) or oldest, "the walk's last age", 1, oldest)
    if content and content["reference"][1] > last:
        curve.book.file.fail("the reference ages go beyond the walk's last age.")
    lines = curve.read(f"step to age {age}" for age in range(last + 1))
    first = next((age for age, line in enumerate(lines) if line.value != NIL), last)
    curve.codes += [(line, NIL) for line in lines[: first + 1]]
    ends = (first, last if curve.special < 0 else oldest)
    content |= {} if ends == (0, oldest) else {"range": ends}
    return content | {"form": "random_walk", "values": _repeating(curve, lines[1:])}


def _logits(curve: Curve) -> Content:
    lines = curve.read(f"logit at age {age:g}" for age in curve.sizes)
    if lines[0].value <= OFF:
        curve.book.file.fail("the first age has no earlier value to repeat.", lines[0].line)
    return {"form": "logits", "values": _repeating(curve, lines)}


def _by_sex(curve: Curve) -> Content:
    """Patterns 44 and 45: a random walk or logits from a first age, with values for each sex."""
    file, walks, oldest = curve.book.file, curve.pattern == 44, len(curve.sizes) - 1
    first = file.whole(curve.settings("first age")[0], "the first selected age", 0, oldest)
    content: Content = curve.reference() | {"form": "random_walk" if walks else "logits"}
    count = file.whole(curve.special, "the number of ages", 1, oldest - first + (not walks))
    if walks and content["reference"][1] > first + count:
        file.fail("the reference ages go beyond the walk's last age. Lower them.")
    ratio = curve.named("log_scale") if curve.book.frame.sexes == 2 else None
    ages = range(first + walks, first + walks + count)
    by_sex = [
        curve.read(f"{sex} value at age {age}" for age in ages)
        for sex in ("female", "male")[: curve.book.frame.sexes]
    ]
    curve.codes += [(line, OFF) for lines in by_sex for line in lines]

    def padded(values: Values) -> Values:
        return [0.0] * first + [0.0 if values[0] == "previous" else values[0], *values[1:]]

    content["values"] = padded(
        [each.use() if each.value > OFF else "previous" for each in by_sex[0]]
    )
    if ratio:
        males = padded([_male_value(curve, *pair) for pair in zip(*by_sex, strict=True)])
        content["offset"] = {"form": "values", "parameters": ratio, "values": males}
    return content | ({"range": (first, oldest)} if first else {})


def _male_value(curve: Curve, female: Line, male: Line) -> Content | str | float:
    if male.value != NIL:
        return male.use() if male.value > OFF else "previous"
    if female.value > OFF:
        return "same"
    curve.book.file.warn(
        f"as in Stock Synthesis, {male.label} takes the females' code {female.value:g} as a "
        f"value, so those males are not selected. Write {OFF} to repeat the males' last value.",
        male.line,
        male.label,
    )
    return female.value


def _named(form: str) -> Callable[[Curve], Content]:
    return lambda curve: {
        "form": form,
        "parameters": curve.named(*SELECTIVITY_FORMS[form].required),
    }


_SHARED: dict[int, Callable[[Curve], Content]] = {
    0: _named("flat"),
    11: _range,
    15: _mirror,
    27: splines.spline,
    42: splines.spline,
}
_PATTERNS = {
    "length": _SHARED
    | {1: _named("logistic"), 2: _double_normal, 5: _mirror, 6: splines.log_linear, 8: _peaked}
    | {9: _double_logistic, 21: splines.linear, 22: _named("normal_plateau"), 23: _double_normal}
    | {24: _double_normal, 25: _named("exponential_logistic"), 43: splines.log_linear},
    "age": _SHARED
    | {10: lambda curve: {"range": (1, curve.sizes[-1])}, 12: _named("logistic"), 13: _peaked}
    | {14: _logits, 16: _named("half_normal"), 17: _random_walk, 18: _peaked, 19: _double_logistic}
    | {20: _double_normal, 26: _named("exponential_logistic"), 41: _random_walk}
    | {44: _by_sex, 45: _by_sex},
}
_TAKES_FIRST_AGE = (12, 13, 14, 16, 18, 20, 26, 27, 42)


def read_selectivity(book: Book) -> None:
    file, frame = book.file, book.frame
    curves = []
    for axis, sizes in (("length", frame.bins), ("age", list(range(frame.max_age + 1)))):
        for fleet in frame.fleets:
            row = file.numbers(4, f"the {axis} selectivity types")
            pattern, discard, male, special = (file.whole(n, "a selectivity type") for n in row)
            curves.append(
                Curve(book, fleet, axis, list(sizes), pattern, discard, male, special, file.line)
            )
    first = len(book.lines)
    for curve in curves:
        _read_curve(curve)
    frame.spec["overdispersion"] = {
        name: book.detach_variation(book.read("selparm", name)).use()
        for name in frame.overdispersion
    }
    book.read_variation(book.lines[first:])
    for curve in curves:
        curve.settle_blocks()
    read_semi_parametric(book)
    for curve in curves[: len(frame.fleets)]:
        _bypass(curve)


def _bypass(curve: Curve) -> None:
    """A survey whose index has units of 30 or more samples the fish without regard to length."""
    frame, fleet, name = curve.book.frame, curve.fleet, curve.fleet["name"]
    if not (fleet["indexes_population"] and fleet["by_length"] and fleet["kind"] == "survey"):
        return
    tables = {table for table, _, row in frame.rows if row["fleet"] == name}
    mirrored = any(other["length_selectivity"].get("fleet") == name for other in frame.fleets)
    needed = mirrored or "retention" in fleet or "deviations" in fleet["length_selectivity"]
    if needed or tables <= {"indices", "discards"}:
        return
    curve.book.file.warn(
        f'the index units of "{name}" are 30 or more. As in Stock Synthesis, its selectivity by '
        "length has no effect on its samples.",
        curve.line,
        f'"{name}"',
    )
    fleet |= {"by_length": False, "length_selectivity": {}}
    for line in curve.lines:
        line.used = False


def _read_curve(curve: Curve) -> None:
    file, fleet = curve.book.file, curve.fleet
    file.line = curve.line
    first_age, curve.pattern = (
        divmod(curve.pattern, 100) if curve.pattern > 0 else (0, curve.pattern)
    )
    patterns = dict(sorted(_PATTERNS[curve.axis].items()))
    content = file.choose(curve.pattern, patterns, f"{curve.axis} selectivity pattern")(curve)
    if first_age and curve.axis == "age" and curve.pattern in _TAKES_FIRST_AGE:
        content["range"] = (first_age, curve.sizes[-1])
    if curve.axis == "length":
        fleet["by_length"] = curve.pattern != 0
    if curve.discard:
        read_retention(curve)
    if curve.male < 0:
        file.warn("a negative male option is read as 0, as in Stock Synthesis.", curve.line)
    elif curve.male:
        content |= _offset(curve, content)
    fleet[f"{curve.axis}_selectivity"] = content
    curve.book.frame.lines[fleet["name"], f"{curve.axis}_selectivity"] = curve.line
    own = curve.lines
    yearly = any(line.numbers[8] for line in own)
    if (content.get("form") == "mirror" and any(line.varies for line in own)) or (
        curve.axis == "age" and curve.discard and curve.book.frame.empirical and not yearly
    ):
        file.warn(
            f'Stock Synthesis does not update the discards of "{fleet["name"]}" in every year '
            "while it fits. multirec does, so their estimates can differ.",
            curve.line,
            f'"{fleet["name"]}"',
        )


def _offset(curve: Curve, content: Content) -> Content:
    file, form = curve.book.file, content.get("form")
    kind, sex = file.choose(
        curve.male,
        {1: ("dogleg", "male"), 2: ("dogleg", "female"), 3: ("add", "male"), 4: ("add", "female")},
        "male selectivity option",
    )
    addable = curve.pattern in ((1, 2, 24) if curve.axis == "length" else (20,))
    if "offset" in content or (kind == "add" and not addable) or curve.book.frame.sexes == 1:
        feature = f"male option {curve.male} with this selectivity or one sex"
        file.refuse(feature, curve.line, "Set it to 0.")
    if kind == "dogleg" and form == "mirror" and curve.axis == "length":
        file.warn("as in Stock Synthesis, a mirror by length has no male option.", curve.line)
        curve.read(DOGLEG)
        return {}
    if kind == "dogleg":
        return {"offset": {"form": "dogleg", "sex": sex, "parameters": curve.named(*DOGLEG)}}
    names = ["inflection", "width"] if form == "logistic" else ["peak", "ascent", "descent", "end"]
    lines = zip([*names, "scale"], curve.read(f"{sex} {n}" for n in [*names, "scale"]), strict=True)
    parameters = {n: line.use() for n, line in lines if n in (*content["parameters"], "scale")}
    return {"offset": {"sex": sex, "parameters": parameters, "scales_end": curve.pattern != 2}}
