"""The control file's lines for retention and discard mortality."""

import math

from multirec.formats.ss3_input.parameters import Book, Line
from multirec.formats.ss3_input.selectivity_row import Curve
from multirec.formats.ss3_input.tokens import Content


def read_retention(curve: Curve) -> None:
    file, fleet, code = curve.book.file, curve.fleet, curve.discard
    if "retention" in fleet:
        file.fail("a fleet cannot have retention by both length and age.", curve.line)
    if curve.axis == "age" and (fleet["by_length"] or code == 4):
        file.refuse(
            "retention by age with a dome, or with selectivity by length",
            curve.line,
            "Stock Synthesis does not apply it to the catch. Give retention by length.",
        )
    retention = fleet["retention"] = {"by": curve.axis}
    curve.book.frame.lines[fleet["name"], "retention"] = curve.line
    if code < 0:
        retention |= _mirror(curve, curve.earlier(-code))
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


def _mirror(curve: Curve, source: Content) -> Content:
    file, name = curve.book.file, curve.fleet["name"]
    if source.get("retention", {}).get("by") != curve.axis:
        problem = f'"{source["name"]}" has no retention by {curve.axis} to mirror.'
        file.fail(f"{problem} Correct the discard option.", curve.line)
    if curve.axis == "age" and "fleet" in source["retention"]:
        cure = f'Stock Synthesis gives it no catch. Mirror "{source["retention"]["fleet"]}".'
        file.refuse("a mirror of mirrored retention by age", curve.line, cure)
    mortal = "discard_mortality" in source
    if mortal and curve.axis == "length":
        file.warn(
            f'as in Stock Synthesis, "{name}" mirrors retention by length but not discard '
            "mortality, so all its discards die. To spare some, give it parameters of its own.",
            curve.line,
            f'"{name}"',
        )
    with_mortality = mortal and curve.axis == "age"
    return {"form": "mirror", "fleet": source["name"], "with_mortality": with_mortality}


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
