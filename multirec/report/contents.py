"""Gather the sections of a run's report, and give each figure its name and its place."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from multirec.report import (
    compositions,
    convergence,
    covariates,
    diagnostics,
    failure,
    gains,
    index,
    index_covariates,
    latest,
    lending,
    observations,
    projection,
    sampling,
    selectivity,
    shared,
    skill,
    stock_recruit,
    synchrony,
    trajectories,
)
from multirec.report.section import Chart, Section
from multirec.report.view import View
from multirec.store.runfile import Record

Source = Callable[[View], Iterable[Section]]


def _of_tables(sections: Callable[[Mapping[str, pd.DataFrame]], Iterable[Section]]) -> Source:
    return lambda view: sections(view.tables)


# In the order of the page. The figures of a later command take its name as a prefix.
_FIT: dict[str, Source] = {
    "index": index.sections,
    "skill": skill.sections,
    "lending": lending.sections,
    "latest": latest.sections,
    "synchrony": synchrony.sections,
    "gains": gains.sections,
    "convergence": convergence.sections,
    "series": trajectories.sections,
    "selectivity": selectivity.sections,
    "observations": observations.sections,
    "compositions": compositions.sections,
}
_LATER: dict[str, Source] = {
    "index_covariates": _of_tables(index_covariates.sections),
    "shared": _of_tables(shared.sections),
    "covariates": _of_tables(covariates.sections),
    "stock_recruit": _of_tables(stock_recruit.sections),
    "projection": _of_tables(projection.sections),
    "diagnostics": _of_tables(diagnostics.sections),
    "sampling": _of_tables(sampling.sections),
}


@dataclass(frozen=True)
class Entry:
    """A chart with its `name` in Python, and the `stem` of its file and its anchor."""

    chart: Chart
    name: str
    stem: str


@dataclass
class Contents:
    """A section with no title has only charts of single stocks."""

    view: View
    sections: list[tuple[Section, list[Entry]]] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    @property
    def entries(self) -> list[Entry]:
        return [entry for _, entries in self.sections for entry in entries]

    @property
    def worries(self) -> list[str]:
        return [worry for section, _ in self.sections for worry in section.worries]


def gather(record: Record, stocks: Sequence[str] = (), every: bool = False) -> Contents:
    """Nothing is drawn yet. The arguments are those of `View`."""
    assert record.results is not None
    contents = Contents(View(record, record.results.tables, stocks, every))
    numbers = {name: number for number, name in enumerate(contents.view.stocks, 1)}
    taken: set[tuple[str | None, str]] = set()
    for label, source in (_FIT | _LATER).items():
        try:
            sections = list(source(contents.view))
        except Exception as error:
            contents.failures.append(failure(f'The report\'s part "{label}"', error))
            continue
        for section in sections:
            entries = []
            for chart in section.charts:
                name = _slug(chart.name)
                name = name if label in _FIT or name.startswith(label) else f"{label}_{name}"
                name = stem = _unique(name, chart.stock, taken)
                if chart.stock is not None:
                    number = numbers.setdefault(chart.stock, len(numbers) + 1)
                    stem = f"stock{number:02}_{_slug(chart.stock)[:40]}_{name}"
                    name = f"{chart.stock}/{name}"
                entries.append(Entry(chart, name, stem))
            contents.sections.append((section, entries))
    return contents


def _slug(text: str) -> str:
    """Only what is safe in a file's name on any system."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub("[^a-z0-9]+", "_", letters.lower()).strip("_")


def _unique(name: str, stock: str | None, taken: set[tuple[str | None, str]]) -> str:
    free, count = name, 1
    while (stock, free) in taken:
        count += 1
        free = f"{name}_{count}"
    taken.add((stock, free))
    return free
