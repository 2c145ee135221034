"""A par file: the values of every parameter, in labelled groups."""

import re
from pathlib import Path

from multirec.errors import InputError
from multirec.formats.ss3_input.tokens import parse_number
from multirec.formats.text import read_text

_LABEL = re.compile(r"\s*#\s*(\w+)(\[\d+\])?:\s*$")
_SYNONYMS = {"SR_parm": "SRparm", "recdev1": "recdev", "recdev2": "recdev"}
_NOT_NEEDED = {"dummy_parm", "Fcast_impl_error", "checksum999", "Fcast_recruitments"}


class Par:
    """Hands out each group's values in order."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._groups: dict[str, list[float]] = {}
        self._taken: dict[str, int] = {}
        values = None
        for number, text in enumerate(read_text(path).split("\n"), start=1):
            if label := _LABEL.match(text):
                values = self._groups.setdefault(_SYNONYMS.get(label[1], label[1]), [])
            for word in text.partition("#")[0].split():
                value = parse_number(word)
                if value is None or values is None:
                    problem = f'expected a label or a number, but found "{word[:40]}".'
                    raise InputError.at(path, f"{problem} Give a par file.", line=number)
                values.append(value)

    def take(self, group: str, count: int) -> list[float]:
        start = self._taken.get(group, 0)
        values = self._groups.get(group, [])[start : start + count]
        if len(values) < count:
            raise self._mismatch(group, "more")
        self._taken[group] = start + count
        return values

    def check_all_taken(self) -> None:
        for group, values in self._groups.items():
            if group not in _NOT_NEEDED and len(values) > self._taken.get(group, 0):
                raise self._mismatch(group, str(self._taken.get(group, 0)))

    def _mismatch(self, group: str, needed: str) -> InputError:
        return InputError.at(
            self.path,
            f"it has {len(self._groups.get(group, []))} values of {group}, but the control file "
            f"defines {needed}. Give the par file from a fit of this model.",
        )
