"""Gather the sections of a run's report, and give each figure its name and its place."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import pandas as pd

from multirec.report import (
    advice,
    catches,
    compositions,
    convergence,
    covariates,
    coverage,
    diagnostics,
    failure,
    gains,
    index,
    index_covariates,
    latest,
    lending,
    life_history,
    observations,
    parameters,
    projection,
    reference_points,
    sampling,
    selectivity,
    shared,
    skill,
    status,
    stock_recruit,
    synchrony,
    trajectories,
)
from multirec.report.drawing.figure import Figure
from multirec.report.section import Chart, Section
from multirec.report.units import Quantities
from multirec.report.view import View
from multirec.store.runfile import Record

Source = Callable[[View], Iterable[Section]]


def _of_tables(sections: Callable[[Mapping[str, pd.DataFrame]], Iterable[Section]]) -> Source:
    return lambda view: sections(view.tables)


# In the order of the page. The figures of a later command take its name as a prefix.
_FIT: dict[str, Source] = {
    "advice": advice.sections,
    "index": index.sections,
    "skill": skill.sections,
    "lending": lending.sections,
    "latest": latest.sections,
    "synchrony": synchrony.sections,
    "gains": gains.sections,
    "convergence": convergence.sections,
    "series": trajectories.sections,
    "catches": catches.sections,
    "status": status.sections,
    "reference_points": reference_points.sections,
    "coverage": coverage.sections,
    "life_history": life_history.sections,
    "selectivity": selectivity.sections,
    "observations": observations.sections,
    "compositions": compositions.sections,
    "parameters": parameters.sections,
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
                if (stock := chart.stock) is not None:
                    if _counts_seasons(contents.view.quantities(stock), chart):
                        chart = replace(chart, describe=partial(_in_seasons, chart.describe))
                    number = numbers.setdefault(stock, len(numbers) + 1)
                    stem = f"stock{number:02}_{_slug(stock)[:40]}_{name}"
                    name = f"{stock}/{name}"
                entries.append(Entry(chart, name, stem))
            contents.sections.append((section, entries))
    return contents


def _counts_seasons(about: Quantities, chart: Chart) -> bool:
    """The series of a dated model go by calendar year."""
    return about.seasons_as_years and not (about.is_dated and chart.name in ("series", "phase"))


def _in_seasons(describe: Callable[[], Figure]) -> Figure:
    """For a model whose years, and years of age, are seasons."""

    def reworded(label: str) -> str:
        label = label.replace("(years)", "(seasons)")
        return {"Year": "Season", "Birth year": "Season of birth"}.get(label, label)

    figure = describe()
    for text in figure.texts:
        text.text = reworded(text.text)
    for axis in (axis for axes in figure.axes for axis in (axes.x, axes.y)):
        axis.label = reworded(axis.label)
    return figure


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
