"""A par file. Stock Synthesis reads it by position, so each new value must take its own place."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from multirec.errors import InputError
from multirec.formats.ss3_export.document import EditableFile, row

_LABEL = re.compile(r"^[ \t]*#[ \t]*(\w+)(?:\[(\d+)\])?:[ \t\r]*$", re.MULTILINE)
_DEVIATIONS = ("recdev_early", "recdev1", "recdev2", "Fcast_recruitments")
_AFTER_Q = ("selparm", "TG_parm", "parm_dev", "checksum999")
_AFTER_DEVIATIONS = ("Fcast_impl_error", "init_F", "F_rate", "Q_parm", *_AFTER_Q)


class ParFile(EditableFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._labels = list(_LABEL.finditer(self.text))

    def add_catchability(self, earlier: int, values: Sequence[float]) -> None:
        """The new values follow the `earlier` long lines, and precede those that vary in time."""
        labels = self._group("Q_parm")
        if len(labels) < earlier or not self._labels:
            raise self._mismatch("Q_parm")
        for number, label in enumerate(labels[earlier:], earlier + len(values) + 1):
            if label[2]:
                self.change(*label.span(2), str(number))
        text = "".join(f"# Q_parm[{i}]:\n{row(v)}\n" for i, v in enumerate(values, earlier + 1))
        self._put_before([*labels[earlier:], *self._group(*_AFTER_Q)], text)

    def set_recruitment(self, number: int, value: float) -> None:
        """Set the spawner-recruit parameter of this number, counted from 0."""
        labels = self._group("SRparm", "SR_parm")[number : number + 1]
        after = [
            i for i, word in enumerate(self.words) if labels and word.start() > labels[0].end()
        ]
        if not after:
            raise self._mismatch("SRparm")
        self.set(after[0], value)

    def set_deviations(self, groups: Mapping[str, Sequence[float]]) -> None:
        ends = [label.start() for label in self._labels[1:]] + [len(self.text)]
        for label, end in zip(self._labels, ends, strict=True):
            if label[1] in _DEVIATIONS:
                self.change(label.start(), end, "")
        text = "".join(f"# {name}:\n {row(*values)}\n" for name, values in groups.items() if values)
        self._put_before(self._group(*_AFTER_DEVIATIONS), text)

    def _group(self, *names: str) -> list[re.Match[str]]:
        return [label for label in self._labels if label[1] in names]

    def _put_before(self, labels: list[re.Match[str]], text: str) -> None:
        place = labels[0].start() if labels else len(self.text)
        self.change(place, place, text if self.text[:place].endswith("\n") else f"\n{text}")

    def _mismatch(self, group: str) -> InputError:
        problem = f"it has too few values of {group}. Give the par file from a fit of this model."
        return InputError.at(self.path, problem)
