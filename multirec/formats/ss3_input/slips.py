"""Warnings about input that Stock Synthesis lets pass. Each is given once, with all its lines."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from multirec.errors import FitWarning, InputError

_MOST_NAMED = 10


@dataclass(frozen=True)
class Slip:
    """`about` is the parameter, fleet or value that `problem` names. Slips that differ only in
    that, and in their numbers, share a warning."""

    path: Path
    problem: str
    line: int | None = None
    about: str = ""

    @property
    def kind(self) -> tuple[Path, str]:
        if not self.about:
            return self.path, self.problem
        return self.path, re.sub(r"-?\d[\d.e+-]*", "", self.problem.replace(self.about, ""))


_GATHERED: ContextVar[list[Slip] | None] = ContextVar("slips", default=None)


def note(slip: Slip) -> None:
    if (slips := _GATHERED.get()) is None:
        _warn([slip])
    else:
        slips.append(slip)


@contextmanager
def gathering() -> Iterator[list[Slip]]:
    """Hold the block's warnings until it ends. They may explain an error, so come before one."""
    slips: list[Slip] = []
    earlier = _GATHERED.set(slips)
    try:
        yield slips
    finally:
        _GATHERED.reset(earlier)
        kinds = defaultdict(list)
        for slip in slips:
            kinds[slip.kind].append(slip)
        for alike in kinds.values():
            _warn(alike)


def _warn(alike: list[Slip]) -> None:
    first = alike[0]
    problem, lines = first.problem, sorted({slip.line for slip in alike if slip.line})
    if others := list(dict.fromkeys(slip.about for slip in alike))[1:]:
        problem += f" The same goes for {_listed(others)}."
    place = f"line{'s' * (len(lines) > 1)} {_listed(_ranges(lines))}" if lines else None
    warnings.warn(str(InputError.at(first.path, problem, place=place)), FitWarning, stacklevel=2)


def _ranges(lines: list[int]) -> list[str]:
    ranges = []
    for _, pairs in groupby(enumerate(lines), lambda pair: pair[1] - pair[0]):
        run = [str(line) for _, line in pairs]
        ranges += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    return ranges


def _listed(items: list[str]) -> str:
    if len(items) > _MOST_NAMED:
        items = [*items[:_MOST_NAMED], "more"]
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))
