"""A Stock Synthesis file as a stream of values that remember their lines."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from pydantic import BaseModel, ValidationError

from multirec.errors import InputError
from multirec.formats.ss3_input.slips import Slip, note
from multirec.formats.ss3_input.wording import in_words
from multirec.formats.text import read_text

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)
Content = dict[str, Any]
END_OF_LIST = -9999
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_DIGITS = re.compile(r"[+-]?[0-9]*")
_HARMLESS_ENDING = re.compile(r"_\D*|[,;]?")
# A # opens a comment at the start of a word. Inside one it only ends the value, and Stock Synthesis
# reads on. If other words than numbers follow, that program fails, and they are a comment here.
_NUMBERS_ONLY = r"(?:[^\S\n]++[+-]?\.?[0-9][^\s#]*+)*+[^\S\n]*+(?:#|$)"
_WORD_OR_COMMENT = re.compile(rf"(?<=\S)#\S*+(?={_NUMBERS_ONLY})|#.*|([^\s#]+)(?=(#\S*)?)", re.M)
_TRAILS: ContextVar[dict[Path, list[str]] | None] = ContextVar("trails", default=None)


@contextmanager
def recording() -> Iterator[dict[Path, list[str]]]:
    """For each file that the block reads, what each of its values was read as."""
    trails: dict[Path, list[str]] = {}
    earlier = _TRAILS.set(trails)
    try:
        yield trails
    finally:
        _TRAILS.reset(earlier)


def find_words(text: str) -> Iterator[re.Match[str]]:
    """The words outside comments. Group 2 is what is attached to a word, from a # on."""
    return (match for match in _WORD_OR_COMMENT.finditer(text) if match[1])


def parse_number(word: str) -> float | None:
    """The number that a word starts with. Stock Synthesis passes over the rest."""
    start = _NUMBER.match(word) if len(word) < 400 else None
    value = float(start[0]) if start else math.inf
    return value if math.isfinite(value) else None


class Tokens:
    """Values are separated by white space, line breaks included, and # starts a comment.

    `line` is where the last value, or the last row, began. `trail` names the values read so far.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.line = 0
        self.trail: list[str] = []
        if (trails := _TRAILS.get()) is not None:
            trails[path] = self.trail
        self._words = (
            (match[1], match[2] or "", number)
            for number, text in enumerate(read_text(path).split("\n"), start=1)
            for match in find_words(text)
        )
        self._last = ("", "", 0)

    def fail(self, problem: str, line: int | None = None) -> NoReturn:
        raise InputError.at(self.path, problem, line=line or self.line)

    def refuse(self, feature: str, line: int | None = None, cure: str = "") -> NoReturn:
        cure = cure or "To link this assessment, give its output folder as ss3_output instead."
        self.fail(f"multirec does not support {feature}. {cure}", line)

    def warn(self, problem: str, line: int | None = None, about: str = "") -> None:
        note(Slip(self.path, problem, line or self.line, about))

    def _advance(self) -> str:
        """The next word, which is empty at the end of the file."""
        before, attached, line = self._last
        word, _, self.line = self._last = next(self._words, ("", "", self.line))
        if word and attached and line == self.line:
            self.warn(
                f'the # after "{before}" has no space before it, so it starts no comment. '
                "As in Stock Synthesis, the rest of the line is read.",
                about=f'"{before}"',
            )
        return word

    def word(self, what: str) -> str:
        if not (word := self._advance()):
            self.fail(f"the file ends before {what}. Look for a missing value or end-of-list row.")
        self.trail.append(what)
        return word

    @property
    def attached(self) -> str:
        """What follows the last word without a space, from a # on."""
        return self._last[1]

    def rest(self) -> list[str]:
        return [word for word, *_ in self._words]

    def remaining(self, what: str, cure: str) -> Iterator[float]:
        while word := self._advance():
            yield self._parse(word, what, cure)

    def _parse(self, word: str, what: str, cure: str) -> float:
        value = parse_number(word)
        if value is None:
            self.fail(f'expected a number for {what}, but found "{word[:40]}". {cure}')
        if not _HARMLESS_ENDING.fullmatch(ending := _NUMBER.sub("", word, count=1)):
            cure = "Correct it."
            if "," in ending or ";" in ending:
                cure = "Separate values with spaces, and write decimals with a point."
            about = f'"{word[:40]}"'
            self.warn(f"{about} is read as {value:g}, as in Stock Synthesis. {cure}", about=about)
        return value

    def number(self, what: str) -> float:
        cure = "Look for a missing # or value at or before this line."
        return self._parse(self.word(what), what, cure)

    def whole(self, value: float, what: str, low: float = -1e9, high: float = 1e9) -> int:
        """A number without its fraction, which Stock Synthesis drops."""
        if not low <= int(value) <= high:
            limits = f"from {low:g} to {high:g}" if high < 1e9 else f"of {low:g} or more"
            limits = "of at most nine digits" if abs(value) > 1e9 and high == 1e9 else limits
            self.fail(
                f"{what} is {value:g}, but must be a whole number {limits}. "
                "Look for a wrong, missing or extra value at or before this line."
            )
        if value % 1:
            self._cut_short(what, f"{value:.10g}", int(value))
        return int(value)

    def _cut_short(self, what: str, given: str, taken: int) -> None:
        problem = f"{what} is {given}, but Stock Synthesis takes a whole number here."
        self.warn(f"{problem} It is read as {taken}.", about=given)

    def wholes(self, values: Iterable[float], what: str) -> list[int]:
        return [self.whole(value, what) for value in values]

    def integer(self, what: str, low: float = -1e9, high: float = 1e9) -> int:
        """A value that Stock Synthesis reads digit by digit, so that an exponent is lost too."""
        value, word = self.number(what), self._last[0]
        digits = int(_DIGITS.findall(word)[0].rstrip("+-") or 0)
        if digits != int(value):
            self._cut_short(what, word, digits)
            value = digits
        return self.whole(value, what, low, high)

    def switch(self, what: str) -> bool:
        """Any value above 0 is on."""
        if (value := self.integer(what)) not in (0, 1):
            self.warn(f"{what} is {value}. As in Stock Synthesis, it is read as {int(value > 0)}.")
        return value > 0

    def count(self, what: str, most: float = 1e9) -> int:
        """A negative number of items is none."""
        return self.whole(max(self.integer(what), 0), what, 0, most)

    def _row(self, count: int, what: str) -> tuple[list[float], list[int]]:
        values, lines = [], []
        for _ in range(count):
            values.append(self.number(what))
            lines.append(self.line)
        self.line = lines[0] if lines else self.line
        return values, lines

    def numbers(self, count: int, what: str) -> list[float]:
        return self._row(count, what)[0]

    def rows(self, width: int, what: str) -> Iterator[list[float]]:
        """The rows of a list, up to the row that starts with -9999."""
        while True:
            row, lines = self._row(width, what)
            if row[0] == END_OF_LIST:
                return
            if END_OF_LIST in row:
                if lines[(i := row.index(END_OF_LIST))] > lines[i - 1]:
                    self.fail(f"{what}: a row at or before this line does not have {width} values.")
                self.warn(f"{what}: inside a row, {END_OF_LIST} is read as a value like any other.")
            yield row

    def choose(self, code: float, options: Mapping[int, T], what: str) -> T:
        """The meaning of a numeric code. Any other code is refused."""
        if int(code) not in options:
            known = ", ".join(str(option) for option in options)
            self.refuse(f"{what} {code:g}", cure=f"It supports {known}.")
        return options[self.whole(code, f"the {what}")]

    def option(self, options: Mapping[int, T], what: str) -> T:
        return self.choose(self.integer(f"the {what}"), options, what)

    def valid(self, model: type[M], content: Content, what: str, line: int | None = None) -> M:
        try:
            return model.model_validate(content)
        except ValidationError as error:
            self.fail(f"{what}: {in_words(error)}", line)

    def end(self) -> None:
        if int(value := self.number("the closing 999")) != 999:
            self.fail(
                f"expected the closing 999, but found {value:g}. "
                "A value is missing or extra somewhere before this line."
            )
