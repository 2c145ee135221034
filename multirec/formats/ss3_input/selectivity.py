"""The control file's section on selectivity, retention and discard mortality."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from multirec.formats.ss3_input.parameters import Book, Line
from multirec.formats.ss3_input.tokens import Content
from multirec.spec.selectivity import DOGLEG

_OFF = -999
_DOUBLE_NORMAL = ("peak", "top", "ascent", "descent", "start", "end")


@dataclass
class _Curve:
    """One fleet's row of settings on one axis. `sizes` are ages, or the bins' lower edges."""

    book: Book
    fleet: Content
    axis: str
    sizes: list[float]
    pattern: int
    discard: int
    male: int
    special: int
    line: int
    switchable: list[Line] = field(default_factory=list)

    def read(self, names: Iterable[str]) -> list[Line]:
        return [self.book.read("selparm", f"{self.fleet['name']} {self.axis} {n}") for n in names]

    def named(self, *names: str) -> Content:
        return {name: line.use() for name, line in zip(names, self.read(names), strict=True)}

    def settings(self, *names: str) -> list[float]:
        """Values that are written as parameters, but only set options."""
        return [self.book.constant(line).value for line in self.read(names)]

    def size(self, number: float) -> float:
        """An age, or the lower edge of a length bin that is counted from 1."""
        return self.sizes[min(max(int(number) - (self.axis == "length"), 0), len(self.sizes) - 1)]

    def reference(self) -> Content:
        low, high = self.settings("reference start", "reference end")
        return {"reference": (self.size(low), self.size(max(low, high)))}

    def is_off(self, line: Line) -> bool:
        """Whether a special value stands in for the parameter. That must hold in every year."""
        self.switchable.append(line)
        return _special(line) is not None

    def earlier(self, number: int) -> Content:
        fleets = self.book.frame.fleets
        if not 1 <= number <= fleets.index(self.fleet):
            self.book.file.fail(f"fleet {number} is not an earlier fleet to mirror.", self.line)
        return fleets[number - 1]


def _special(line: Line) -> int | None:
    """-999 or -1000 switches a parameter off, and a lower code also names a bin."""
    return None if line.value > _OFF else min(int(line.value), -1000)


def _mirror(curve: _Curve) -> Content:
    content: Content = {"form": "mirror", "fleet": curve.earlier(curve.special)["name"]}
    return content | (_range(curve) if curve.pattern == 5 else {})


def _range(curve: _Curve) -> Content:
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


def _double_normal(curve: _Curve) -> Content:
    lines = dict(zip(_DOUBLE_NORMAL, curve.read(_DOUBLE_NORMAL), strict=True))
    content: Content = {"form": "double_normal"}
    start, end = lines["start"].value, lines["end"].value
    if start < -1000:
        content["rises_from"] = curve.size(-1000 - int(start))
    if end < -1000:
        content["level_from"] = curve.size(-1000 - int(end))
    for name in ("start", "end"):
        if curve.is_off(lines[name]):
            del lines[name]
    return content | {"parameters": {name: line.use() for name, line in lines.items()}}


def _double_logistic(curve: _Curve) -> Content:
    parameters = curve.named("inflection", "slope", "descent_inflection", "descent_slope")
    first, relative = curve.settings("first size", "offset switch")
    if relative not in (0, 1):
        curve.book.file.fail("the double logistic's offset switch must be 0 or 1.")
    content = {"form": "double_logistic", "parameters": parameters, "rises_from": curve.size(first)}
    if relative:
        parameters["descent_gap"] = parameters.pop("descent_inflection")
    return content


def _spline(curve: _Curve) -> Content:
    file = curve.book.file
    count = file.whole(curve.special, "the number of knots", 2, 200)
    content = curve.reference() if curve.pattern == 42 else {}
    code = file.whole(curve.settings("spline setup")[0], "the spline's setup code")
    if code not in (0, 10):
        file.refuse(
            f"generated spline knots (setup code {code:g})",
            cure="Copy the knots from control.ss_new, and set the code to 0.",
        )
    slopes = zip(
        ("first_slope", "last_slope"), curve.read(["first slope", "last slope"]), strict=True
    )
    return content | {
        "form": "spline",
        "cut": code == 10,
        "parameters": {n: line.use() for n, line in slopes if line.value < 0.99e30},
        "knots": curve.settings(*(f"knot {i + 1}" for i in range(count))),
        "values": [line.use() for line in curve.read(f"value {i + 1}" for i in range(count))],
    }


def _log_linear(curve: _Curve) -> Content:
    count = curve.book.file.whole(curve.special, "the number of knots", 2, 200)
    content = curve.reference() if curve.pattern == 43 else {}
    first, last = curve.settings("first knot", "last knot")
    if (last - first) / (count - 1) < max(
        b - a for a, b in zip(curve.sizes, curve.sizes[1:], strict=False)
    ):
        curve.book.file.refuse("selectivity knots that are closer than the length bins")
    return content | {
        "form": "log_linear",
        "knots": [first + (last - first) * i / (count - 1) for i in range(count)],
        "values": [line.use() for line in curve.read(f"value {i + 1}" for i in range(count))],
    }


def _repeating(curve: _Curve, lines: list[Line]) -> list[Content | str | float]:
    values: list[Content | str | float] = [
        "previous" if curve.is_off(line) else line.use() for line in lines
    ]
    return [0.0, *values[1:]] if values[0] == "previous" else values


def _random_walk(curve: _Curve) -> Content:
    content = curve.reference() if curve.pattern == 41 else {}
    oldest = len(curve.sizes) - 1
    last = curve.book.file.whole(abs(curve.special) or oldest, "the walk's last age", 1, oldest)
    if content and content["reference"][1] > last:
        curve.book.file.fail("the reference ages go beyond the walk's last age.")
    lines = curve.read(f"step to age {age}" for age in range(last + 1))
    first = next((age for age, line in enumerate(lines) if line.value != -1000), last)
    ends = (first, last if curve.special < 0 else oldest)
    content |= {} if ends == (0, oldest) else {"range": ends}
    return content | {"form": "random_walk", "values": _repeating(curve, lines[1:])}


def _logits(curve: _Curve) -> Content:
    lines = curve.read(f"logit at age {age:g}" for age in curve.sizes)
    if lines[0].value <= _OFF:
        curve.book.file.fail("the first age has no earlier value to repeat.", lines[0].line)
    return {"form": "logits", "values": _repeating(curve, lines)}


def _named(form: str, *names: str) -> Callable[[_Curve], Content]:
    return lambda curve: {"form": form, "parameters": curve.named(*names)}


_logistic = _named("logistic", "inflection", "width")
_exponential_logistic = _named("exponential_logistic", "rate", "peak", "dome")
_SHARED: dict[int, Callable[[_Curve], Content]] = {
    0: _named("flat"),
    11: _range,
    15: _mirror,
    27: _spline,
    42: _spline,
}
_PATTERNS = {
    "length": _SHARED
    | {1: _logistic, 2: _double_normal, 5: _mirror, 6: _log_linear, 9: _double_logistic}
    | {24: _double_normal, 25: _exponential_logistic, 43: _log_linear},
    "age": _SHARED
    | {10: lambda curve: {"range": (1, curve.sizes[-1])}, 12: _logistic, 14: _logits}
    | {17: _random_walk, 19: _double_logistic, 20: _double_normal, 26: _exponential_logistic}
    | {41: _random_walk},
}
_TAKES_FIRST_AGE = (12, 14, 20, 26, 27, 42)


def read_selectivity(book: Book) -> None:
    file, frame = book.file, book.frame
    curves = []
    for axis, sizes in (("length", frame.bins), ("age", list(range(frame.max_age + 1)))):
        for fleet in frame.fleets:
            row = file.numbers(4, f"the {axis} selectivity types")
            pattern, discard, male, special = (file.whole(n, "a selectivity type") for n in row)
            curves.append(
                _Curve(book, fleet, axis, list(sizes), pattern, discard, male, special, file.line)
            )
    first = len(book.lines)
    for curve in curves:
        _read_curve(curve)
    frame.spec["overdispersion"] = {
        name: book.detach_variation(book.read("selparm", name)).use()
        for name in frame.overdispersion
    }
    book.read_variation(book.lines[first:])
    for line in (line for curve in curves for line in curve.switchable):
        replaced = line.content.get("blocks", {}).get("form") == "replace"
        blocks = [child for child in line.children if replaced and "years" in child.content]
        if any(_special(block) != _special(line) for block in blocks):
            file.refuse(f"a special value of {line.label} in only some blocks", line.line)
    if file.switch("the switch for semi-parametric selectivity"):
        while (row := file.numbers(11, "the semi-parametric selectivity settings"))[0] >= 0:
            _semi_parametric(book, file.wholes(row, "a semi-parametric selectivity setting"))


def _semi_parametric(book: Book, row: list[int]) -> None:
    file, frame = book.file, book.frame
    fleet, axis = (
        frame.fleet(file, row[0]),
        file.choose(row[7], {1: "length", 2: "age"}, "2D AR axis"),
    )
    curve, sizes = (
        fleet[f"{axis}_selectivity"],
        frame.bins if axis == "length" else range(frame.max_age + 1),
    )
    first = file.whole(row[1], "the first year", frame.years[0], book.horizon)
    years = range(first, file.whole(row[2], "the last year", first, book.horizon) + 1)
    shift = int(axis == "length")
    low = file.whole(row[3], "the first age or bin", shift, len(sizes) - 1 + shift)
    count = file.whole(row[4], "the last age or bin", low, len(sizes) - 1 + shift) - low + 1
    if "deviations" in curve or curve.get("form") == "mirror":
        file.refuse("semi-parametric (2D AR) selectivity on a mirror, or twice for one fleet")
    before, after = (file.choose(code, {0: False, 1: True}, "2D AR extension") for code in row[9:])
    given = min(max(row[5] - low + 1, 1), count)
    sds = [book.read("selparm", f"{fleet['name']} {axis} sigma {i + 1}", 7) for i in range(given)]
    for sd in sds:
        if sd.estimated or sd.value <= 0:
            file.refuse(
                "a sigma of semi-parametric selectivity that is estimated, or not positive", sd.line
            )
    rho = [
        book.read("selparm", f"{fleet['name']} {axis} rho {i}", 7) for i in (1, 2) if row[6] == 1
    ]
    for line in rho:
        line.content["phase"] = None
        line.content.pop("soft_bounds", None)
        if line.value and given > 1:
            file.refuse("autocorrelation with several sigmas in semi-parametric selectivity")
    values = [book.values("parm_dev", [0.0] * count) for _ in years]
    sampled = {r["year"] for table, _, r in frame.rows if table in ("indices", "lengths", "ages")}
    content = {
        "years": (first, years[-1]),
        "first_size": sizes[low - shift],
        "sd": [sds[min(i, given - 1)].value for i in range(count)],
        "values": values if any(map(any, values)) else None,
        "autocorrelation": [line.value for line in rho] or (0, 0),
        "before": before,
        "after": after,
        "counted_years": len(sampled.intersection(years)),
    }
    curve["deviations"] = book.set_phase(content, row[8])


def _read_curve(curve: _Curve) -> None:
    file, fleet = curve.book.file, curve.fleet
    file.line, first = curve.line, len(curve.book.lines)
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
        _retention(curve)
    if curve.male < 0:
        file.warn("a negative male option is read as 0, as in Stock Synthesis.", curve.line)
    elif curve.male:
        content["offset"] = _offset(curve, content)
    fleet[f"{curve.axis}_selectivity"] = content
    curve.book.frame.lines[fleet["name"], f"{curve.axis}_selectivity"] = curve.line
    own = curve.book.lines[first:]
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


def _offset(curve: _Curve, content: Content) -> Content:
    file, form = curve.book.file, content.get("form")
    kind, sex = file.choose(
        curve.male,
        {1: ("dogleg", "male"), 2: ("dogleg", "female"), 3: ("add", "male"), 4: ("add", "female")},
        "male selectivity option",
    )
    addable = curve.pattern in ((1, 24) if curve.axis == "length" else (20,))
    if form == "mirror" or (kind == "add" and not addable) or curve.book.frame.sexes == 1:
        file.refuse(f"male option {curve.male} with this selectivity or one sex", curve.line)
    if kind == "dogleg":
        return {"form": "dogleg", "sex": sex, "parameters": curve.named(*DOGLEG)}
    names = ["inflection", "width"] if form == "logistic" else ["peak", "ascent", "descent", "end"]
    lines = zip([*names, "scale"], curve.read(f"{sex} {n}" for n in [*names, "scale"]), strict=True)
    known = (*content["parameters"], "scale")
    return {"sex": sex, "parameters": {n: line.use() for n, line in lines if n in known}}


def _retention(curve: _Curve) -> None:
    file, fleet, code = curve.book.file, curve.fleet, curve.discard
    if "retention" in fleet:
        file.fail("a fleet cannot have retention by both length and age.", curve.line)
    if curve.axis == "age" and (fleet["by_length"] or code == 4):
        file.refuse("retention by age with a dome, or with selectivity by length", curve.line)
    retention = fleet["retention"] = {"by": curve.axis}
    curve.book.frame.lines[fleet["name"], "retention"] = curve.line
    if code < 0:
        source = curve.earlier(-code)
        if source.get("retention", {}).get("by") != curve.axis:
            problem = f'"{source["name"]}" has no retention by {curve.axis} to mirror.'
            file.fail(f"{problem} Correct the discard option.", curve.line)
        retention |= {"form": "mirror", "fleet": source["name"]}
        if "discard_mortality" in source:
            file.refuse(
                "mirrored retention with discard mortality",
                curve.line,
                "Give this fleet its own retention and discard mortality parameters.",
            )
        return
    if file.choose(code, {1: 1, 2: 2, 3: 3, 4: 4}, "discard option") == 3:
        retention["form"] = "none"
        return
    names = ["inflection", "width", "asymptote", "male_offset"]
    names += ["dome_inflection", "dome_width", "dome_male_offset"] * (code == 4)
    lines = dict(zip(names, curve.read(f"retention {name}" for name in names), strict=True))
    if curve.axis == "length" and lines["asymptote"].numbers[0] >= 0:
        _to_logit(curve.book, lines["asymptote"])
    retention |= {name: line.use() for name, line in lines.items()}
    if code != 1:
        names = ["inflection", "width", "level", "male_offset"]
        read = curve.read(f"discard mortality {name}" for name in names)
        fleet["discard_mortality"] = {n: line.use() for n, line in zip(names, read, strict=True)}


def _to_logit(book: Book, line: Line) -> None:
    """An asymptote whose lower bound is not negative is an old-style proportion."""
    lower, upper = line.numbers[:2]

    def convert(share: float) -> float:
        if not lower < share < upper:
            return -10.0 if share <= lower else 10.0
        return math.log(share / (1 - share)) if share < 1 else 999.0

    line.numbers[:4] = [-10.0, 10.0, convert(line.numbers[2]), convert(line.numbers[3])]
    line.content |= {"lower": -10.0, "upper": 10.0, "value": line.value if book.par else line.given}
    if "prior" in line.content:
        line.content["prior"]["mean"] = line.numbers[3]
