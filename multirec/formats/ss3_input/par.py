"""A par file: the values of every parameter, in groups that are usually labelled."""

import re
from collections.abc import Mapping
from pathlib import Path

from multirec.errors import InputError
from multirec.formats.ss3_input.slips import Slip, note
from multirec.formats.ss3_input.tokens import Tokens
from multirec.formats.text import read_text

_LABEL = re.compile(r"\s*#\s*(\w+)(\[\d+\])?:\s*$")
_SYNONYMS = {"SR_parm": "SRparm", "recdev1": "recdev", "recdev2": "recdev"}
_ORDER = (
    "dummy_parm",
    "MGparm",
    "SRparm",
    "recdev_cycle_parm",
    "recdev_early",
    "recdev",
    "Fcast_recruitments",
    "Fcast_impl_error",
    "init_F",
    "F_rate",
    "Q_parm",
    "selparm",
    "TG_parm",
    "parm_dev",
)
_NOT_NEEDED = {"dummy_parm", "Fcast_impl_error", "checksum999", "Fcast_recruitments"}
_CURE = "Give the par file from a fit of this model."


class LabelError(InputError):
    """The par file's labels do not divide its values as the control file does."""


class Par:
    """Hands out each group's values in order."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._groups: dict[str, list[float]] = {}
        self._taken: dict[str, int] = {}
        self._values: list[float] = []
        labels = [
            (number, _SYNONYMS.get(label[1], label[1]))
            for number, text in enumerate(read_text(path).split("\n"), start=1)
            if (label := _LABEL.match(text))
        ][::-1]
        self._labelled = any(label in _ORDER for _, label in labels)
        file, group = Tokens(path), ""
        for value in file.remaining("a parameter", "Give a par file."):
            while labels and labels[-1][0] < file.line:
                _, group = labels.pop()
            self._groups.setdefault(group, []).append(value)
            self._values.append(value)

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

    def divide(self, sizes: Mapping[str, int], forecast_years: int, error: LabelError) -> None:
        """Group the values by position, as Stock Synthesis does. A 999 must follow the last.

        Implementation errors take a value for each forecast year, if they are there at all.
        """
        sizes = {"dummy_parm": 1, **sizes}
        needed = sum(sizes.values())
        ends = [n for n in (needed, needed + forecast_years) if self._values[n : n + 1] == [999]]
        if not ends and self._labelled:
            raise error from None
        if not ends:
            problem = f"it has {len(self._values)} values, but the model needs {needed} and a 999."
            raise InputError.at(self.path, f"{problem} {_CURE}") from None
        if self._labelled:
            problem = "its labels do not match the control file's parameters."
            note(Slip(self.path, f"{problem} As in Stock Synthesis, it is read by position."))
        sizes["Fcast_impl_error"] = ends[-1] - needed
        values = iter(self._values)
        self._groups = {name: [next(values) for _ in range(sizes.get(name, 0))] for name in _ORDER}
        self._taken = {}

    def _mismatch(self, group: str, needed: str) -> InputError:
        found = f"{len(self._groups.get(group, []))} values of {group or 'no label'}"
        problem = f"it has {found}, but the control file defines {needed}."
        return LabelError.at(self.path, f"{problem} {_CURE}")
