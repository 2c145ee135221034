"""One fleet's row of selectivity settings, and the parameter lines that belong to it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby, repeat

from multirec.formats.ss3_input.parameters import Book, Line
from multirec.formats.ss3_input.tokens import Content

# This value, or a lower one, switches a parameter off. One below `NIL` also names a bin.
OFF, NIL = -999, -1000
_REPLACES = 2


@dataclass
class Curve:
    """The row for one axis. `sizes` are ages, or the bins' lower edges.

    `switchable` has the lines that a block may switch on or off, by their names in the curve.
    `codes` has each line that holds a code, and the highest value that is one.
    """

    book: Book
    fleet: Content
    axis: str
    sizes: list[float]
    pattern: int
    discard: int
    male: int
    special: int
    line: int
    lines: list[Line] = field(default_factory=list)
    switchable: dict[str, Line] = field(default_factory=dict)
    codes: list[tuple[Line, float]] = field(default_factory=list)

    def read(self, names: Iterable[str], generated: Sequence[dict[int, float]] = ()) -> list[Line]:
        """`generated` has the columns to replace in each line."""
        lines = []
        for name, columns in zip(names, chain(generated, repeat(dict[int, float]())), strict=False):
            label = f"{self.fleet['name']} {self.axis} {name}"
            given = self.book.file.numbers(14, f"the parameter {label}")
            numbers = [columns.get(i, number) for i, number in enumerate(given)]
            lines.append(self.book.add("selparm", label, numbers))
        self.lines += lines
        return lines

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

    def is_off(self, line: Line, name: str) -> bool:
        """Whether a parameter is switched off for good. Its blocks are read later."""
        if _replaced_in_blocks(line):
            self.switchable[name] = line
        return line.value <= OFF and name not in self.switchable

    def settle_blocks(self) -> None:
        """Find the years in which each parameter is off, once its blocks are known."""
        years = range(self.book.frame.years[0], self.book.horizon + 1)
        for line, highest in self.codes:
            values = {line.value, *(block["value"] for block in _blocks(line))}
            if len(values) > 1 and min(values) <= highest:
                self.book.file.refuse(
                    f"a code of {min(values):g} for {line.label} in only some blocks", line.line
                )
        for name, line in self.switchable.items():
            by_year = dict.fromkeys(years, line.value)
            for block in _blocks(line):
                first, last = block["years"]
                by_year |= {year: block["value"] for year in years if first <= year <= last}
            runs = groupby(years, {year: by_year[year] <= OFF for year in years}.get)
            if spans := [list(run) for off, run in runs if off]:
                content = self.fleet[f"{self.axis}_selectivity"]
                content.setdefault("omitted", {})[name] = [(s[0], s[-1]) for s in spans]

    def earlier(self, number: int) -> Content:
        fleets = self.book.frame.fleets
        if not 1 <= number <= fleets.index(self.fleet):
            self.book.file.fail(f"fleet {number} is not an earlier fleet to mirror.", self.line)
        return fleets[number - 1]


def _replaced_in_blocks(line: Line) -> bool:
    return line.numbers[12] > 0 and line.numbers[13] == _REPLACES


def _blocks(line: Line) -> list[Content]:
    return line.content["blocks"]["periods"] if _replaced_in_blocks(line) else []
