"""What the public functions do alike with their arguments and warnings."""

import warnings
from collections.abc import Iterable
from typing import Literal

from multirec.errors import FitWarning
from multirec.parallel.executor import cores


def job_count(jobs: int | Literal["auto"] | None, scheduler: str | None, useful: int) -> int | None:
    """The word "auto" stands for the machine's cores, or for as many of them as are `useful`."""
    if jobs != "auto":
        return jobs
    return min(cores(), useful) if useful and not scheduler else None


def silent(line: str) -> None:
    """Stands in where no `progress` is given."""


def warn(doubts: Iterable[str], stacklevel: int = 2) -> None:
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=stacklevel + 1)
