"""A Stock Synthesis file as text, changed at chosen values and nowhere else."""

import re
from collections.abc import Iterable
from pathlib import Path

from multirec.formats.ss3_input.tokens import find_words, parse_number
from multirec.formats.text import read_decoded


def row(*values: object, note: str = "") -> str:
    words = " ".join(f"{v:.12g}" if isinstance(v, float) else str(v) for v in values)
    return f"{words} # {note}" if note else words


class EditableFile:
    """Values are counted from 0, as `Tokens` reads them. Edits leave those positions as they are.

    The copy keeps the encoding and line endings, but for those that Stock Synthesis cannot read:
    a byte-order mark, UTF-16 and carriage returns alone.
    """

    def __init__(self, path: Path) -> None:
        text, encoding = read_decoded(path)
        self.path = path
        self.text = re.sub(r"\r(?!\r?\n)", "\n", text)
        self._encoding = "utf-8" if encoding.startswith("utf") else encoding
        self._newline = "\r\n" if "\r\n" in text else "\n"
        self.words = list(find_words(self.text))
        self._edits: list[tuple[int, int, str]] = []

    def number(self, position: int) -> float:
        """NaN for a word, or beyond the end."""
        value = parse_number(self.words[position][0]) if position < len(self.words) else None
        return float("nan") if value is None else value

    def set(self, position: int, value: float | str) -> None:
        if value != self.number(position):
            self.change(*self.words[position].span(), row(value))

    def change(self, start: int, end: int, text: str) -> None:
        """Replace a range of characters."""
        self._edits.append((start, end, text.replace("\n", self._newline)))

    def add_before(self, position: int, lines: Iterable[str]) -> None:
        start = self.words[position].start()
        margin = self.text.rfind("\n", 0, start) + 1
        shared = bool(self.text[margin:start].strip())
        self._insert(start if shared else margin, lines, shared)

    def add_after(self, position: int, lines: Iterable[str]) -> None:
        """A comment on the value's line stays with the value."""
        end = self.words[position].end()
        margin = self.text.find("\n", end) + 1
        shared = not margin or bool(self.text[end:margin].partition("#")[0].strip())
        self._insert(end if shared else margin, lines, shared)

    def _insert(self, place: int, lines: Iterable[str], inside_a_line: bool) -> None:
        self.change(place, place, "\n" * inside_a_line + "".join(f"{line}\n" for line in lines))

    def content(self) -> bytes:
        parts, done = [], 0
        for start, end, text in sorted(self._edits, key=lambda edit: edit[:2]):
            parts += [self.text[done:start], text]
            done = end
        return "".join([*parts, self.text[done:]]).encode(self._encoding)
