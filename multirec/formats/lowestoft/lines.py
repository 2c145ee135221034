"""A Lowestoft file: a title, a line of codes, and lines of numbers."""

import math
import re
import warnings
from collections import deque
from pathlib import Path
from typing import NoReturn

import numpy as np

from multirec.arrays import Matrix
from multirec.errors import FitWarning, InputError
from multirec.formats.text import read_text
from multirec.spec.base import MAX_AGE, MAX_YEARS

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|na|nan", re.IGNORECASE | re.ASCII)
_COMMA_INSIDE, _OTHER_SEPARATOR = re.compile(r"\d,\d"), re.compile(r"\d[\s;]+[-\d]")
_NUMBERS_ONLY = re.compile(r"(?:[-+\d\s.,;e]|na)*", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"(?<![\d,])(?![1-9]\d{0,2},\d{3}(?!\d))\d+,\d+(?![\d,])")
_ATTRIBUTE = re.compile(r"\s*#+'\s*@")
_USE_POINTS = "write decimals with a point, and thousands with no separator."


def warn(path: Path, problem: str) -> None:
    warnings.warn(str(InputError.at(path, problem)), FitWarning, stacklevel=2)


def words(text: str) -> list[str]:
    return re.findall(r'[^\s,;"]+', text.partition("#")[0])


def leading_numbers(text: str) -> list[float]:
    """The numbers before any other word. NA is NaN."""
    found = []
    for word in map(str.lower, words(text)):
        if len(word) > 100 or not _NUMBER.fullmatch(word):
            break
        if math.isinf(value := math.nan if word == "na" else float(word.replace("d", "e"))):
            break
        found.append(value)
    return found


def _is_mixed(text: str) -> bool:
    """Whether a line has commas within its values."""
    return bool(_COMMA_INSIDE.search(text) and _OTHER_SEPARATOR.search(text))


def _with_decimal_points(texts: list[str]) -> list[str]:
    """Commas are decimal if other marks part the values, no value has a point, and some value
    cannot be thousands."""
    bare = [text.partition("#")[0].replace('"', "") for text in texts]
    numeric = {i: text for i, text in enumerate(bare) if i > 1 and _NUMBERS_ONLY.fullmatch(text)}
    whole = "\n".join(numeric.values())
    if not any(map(_is_mixed, numeric.values())) or not _DECIMAL_COMMA.search(whole):
        return texts
    if re.search(r"\.|,\d+,|,(?!\d)", whole):
        return texts
    return [numeric[i].replace(",", ".") if i in numeric else t for i, t in enumerate(texts)]


class Lines:
    """`codes` are the numbers on the second line. `line` is the number of the last line taken."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 0
        texts = _with_decimal_points(read_text(path).split("\n"))
        self.codes = leading_numbers(texts[1]) if len(texts) > 1 else []
        self._left = deque((n, t) for n, t in enumerate(texts[2:], start=3) if t.strip(' \t,;"'))
        for number, text in self._left:
            if _ATTRIBUTE.match(text):
                self.fail("multirec does not support SAM's #' attributes. Remove them.", number)

    def fail(self, problem: str, line: int | None = None) -> NoReturn:
        raise InputError.at(self.path, problem, line=line or self.line)

    def ahead(self) -> list[str]:
        """The lines that are left."""
        return [text for _, text in self._left]

    def text(self, what: str, comment: bool = False) -> str:
        """The next line, which is a comment only if that is allowed."""
        while self._left and not (comment or words(self._left[0][1])):
            self._left.popleft()
        if not self._left:
            self.fail(f"the file ends before {what}. Compare its rows with the header's years.")
        self.line, text = self._left.popleft()
        return text

    def numbers(self, count: int, what: str) -> list[float]:
        text = self.text(what)
        found = leading_numbers(text)
        if _is_mixed(text.partition("#")[0]):
            self.fail(_USE_POINTS)
        if len(found) < count or np.isnan(found[:count]).any():
            self.fail(
                f'expected {what}, but found "{text.strip()[:40]}". Look for a missing or extra '
                "line at or before this one."
            )
        return found[:count]

    def span(self, what: str) -> range:
        """A line with the first and last "year" or "age". A biomass index has the age -1."""
        first, last = self.numbers(2, f"the first and last {what}s")
        low, high = (1000, 9999) if what == "year" else (-1, MAX_AGE)
        if first % 1 or last % 1 or not low <= first <= last <= min(high, first + MAX_YEARS - 2):
            self.fail(
                f"{first:g} to {last:g} is no range of {what}s. Give the first and last in full, "
                "and look for a missing or extra line before this one."
            )
        return range(int(first), int(last) + 1)

    def has_row(self) -> bool:
        """Whether the next line is all numbers."""
        text = next((text for _, text in self._left if words(text)), "")
        return 0 < len(leading_numbers(text)) == len(words(text))

    def rows(self, years: range, width: int, what: str) -> Matrix:
        """One row for each year, with NaN for NA and for negative values."""
        rows: list[list[float]] = []
        for year in years:
            rows.append(self._row(width, f"the row for {year}" if len(years) > 1 else "the row"))
            if len(rows[-1]) != len(rows[0]):
                self.fail(
                    f"this row has {len(rows[-1])} values, but the first has {len(rows[0])}. "
                    "Give every row the same ages, with -1 for what is missing."
                )
        values = np.array(rows)
        if values.shape[1] > width and np.array_equal(values[:, 0], years):
            self.fail(f"the rows of {what} start with their years. Remove that column.")
        if (values[:, width:] > 0).any():
            warn(
                self.path,
                f"the rows of {what} have {values.shape[1]} values where the header asks for "
                f"{width}. The rest are not read.",
            )
        return np.where(values < 0, np.nan, values)[:, :width]

    def _row(self, width: int, what: str) -> list[float]:
        """A row may go on over several lines."""
        found, first = self._values(width, what), self.line
        given = len(found)
        while len(found) < width and self.has_row():
            found += self._values(width, what)
        if given < width != len(found):
            self.fail(
                f"{what} has {given} values, but needs {width}. Write -1 for a missing value, and "
                "check the years and ages in the header.",
                first,
            )
        return found

    def _values(self, width: int, what: str) -> list[float]:
        text = self.text(what).partition("#")[0].replace('"', "")
        found, every = leading_numbers(text), words(text)
        if _is_mixed(text) or (_COMMA_INSIDE.search(text) and len(found) > width):
            self.fail(_USE_POINTS)
        if len(found) < min(width, len(every)):
            self.fail(
                f'expected a number in {what}, but found "{every[len(found)][:40]}". Correct it, '
                "or check the years and ages in the header."
            )
        return found
