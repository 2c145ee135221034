"""A Stock Synthesis file as a stream of values that remember their lines."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from pydantic import BaseModel, ValidationError

from multirec.errors import FitWarning, InputError
from multirec.formats.text import read_text
from multirec.model.spec import describe

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)
Content = dict[str, Any]
END_OF_LIST = -9999
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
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


def parse_number(word: str) -> float | None:
    value = float(word) if len(word) < 400 and _NUMBER.fullmatch(word) else math.inf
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
            (word, number)
            for number, text in enumerate(read_text(path).split("\n"), start=1)
            for word in text.partition("#")[0].split()
        )

    def fail(self, problem: str, line: int | None = None) -> NoReturn:
        raise InputError.at(self.path, problem, line=line or self.line)

    def refuse(self, feature: str, line: int | None = None, cure: str = "") -> NoReturn:
        cure = cure or "To link this assessment, give its output folder as ss3_output instead."
        self.fail(f"multirec does not support {feature}. {cure}", line)

    def warn(self, problem: str, line: int | None = None) -> None:
        message = str(InputError.at(self.path, problem, line=line or self.line))
        warnings.warn(message, FitWarning, stacklevel=2)

    def word(self, what: str) -> str:
        word, self.line = next(self._words, ("", self.line))
        if not word:
            self.fail(f"the file ends before {what}. Look for a missing value or end-of-list row.")
        self.trail.append(what)
        return word

    def rest(self) -> list[str]:
        return [word for word, _ in self._words]

    def number(self, what: str) -> float:
        word = self.word(what)
        value = parse_number(word)
        if value is None:
            cure = "Look for a missing # or value at or before this line."
            if "," in word or ";" in word:
                cure = "Separate values with spaces, and write decimals with a point."
            self.fail(f'expected a number for {what}, but found "{word[:40]}". {cure}')
        return value

    def whole(self, value: float, what: str, low: float = -1e9, high: float = 1e9) -> int:
        if value % 1 or not low <= value <= high:
            limits = f" from {low:g} to {high:g}" if (low, high) != (-1e9, 1e9) else ""
            self.fail(
                f"{what} is {value:g}, but must be a whole number{limits}. "
                "Look for a wrong, missing or extra value at or before this line."
            )
        return int(value)

    def integer(self, what: str, low: float = -1e9, high: float = 1e9) -> int:
        return self.whole(self.number(what), what, low, high)

    def numbers(self, count: int, what: str) -> list[float]:
        values = [self.number(what) for _ in range(min(count, 1))]
        first = self.line
        values += [self.number(what) for _ in range(count - 1)]
        self.line = first
        return values

    def rows(self, width: int, what: str) -> Iterator[list[float]]:
        """The rows of a list, up to the row that starts with -9999."""
        while (row := self.numbers(width, what))[0] != END_OF_LIST:
            if END_OF_LIST in row[1:]:
                self.fail(f"{what}: a row at or before this line does not have {width} values.")
            yield row

    def choose(self, code: float, options: Mapping[int, T], what: str) -> T:
        """The meaning of a numeric code. Any other code is refused."""
        if code not in options:
            known = ", ".join(str(option) for option in options)
            self.refuse(f"{what} {code:g}", cure=f"It supports {known}.")
        return options[int(code)]

    def option(self, options: Mapping[int, T], what: str) -> T:
        return self.choose(self.number(f"the {what}"), options, what)

    def valid(self, model: type[M], content: Content, what: str, line: int | None = None) -> M:
        try:
            return model.model_validate(content)
        except ValidationError as error:
            self.fail(f"{what}: {describe(error)}", line)

    def end(self) -> None:
        if (value := self.number("the closing 999")) != 999:
            self.fail(
                f"expected the closing 999, but found {value:g}. "
                "A value is missing or extra somewhere before this line."
            )
