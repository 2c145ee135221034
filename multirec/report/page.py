"""report.html: one page that needs no other file."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import count

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from multirec.report import failure
from multirec.report.contents import Contents, Entry, gather
from multirec.report.drawing.figure import WIDTH
from multirec.report.drawing.svg import as_svg
from multirec.report.model_fits import without_fits
from multirec.report.trajectories import last_values
from multirec.report.verdict import describe, verdict
from multirec.report.view import View
from multirec.report.words import TextTable
from multirec.store.runfile import Record
from multirec.version import __version__

# The most stocks that get every figure of their own. Further ones get their series only.
_MOST_IN_FULL = 20
_MOST_WORRIES = 12
_PIXELS = 120  # to the inch, where the page has room
_NOTEBOOK_ROWS = 20


@dataclass(frozen=True)
class Picture:
    """`image` is SVG in base 64. It is empty if drawing failed, and `caption` then says why."""

    anchor: str
    title: str
    caption: str
    image: str = ""
    size: tuple[int, int] = (0, 0)

    @property
    def alt(self) -> str:
        return f"{self.title}. {self.caption.split('. ')[0].split(' (Fig')[0].rstrip('.')}."


@dataclass(frozen=True)
class PageSection:
    """A section of the page. `elsewhere` leads to the stocks that have more of its figures."""

    anchor: str
    title: str
    findings: list[str]
    pictures: list[Picture]
    tables: list[TextTable]
    warnings: list[str] = field(default_factory=list)
    elsewhere: dict[str, str] = field(default_factory=dict)


def render(
    record: Record, stocks: Sequence[str] = (), all_stocks: bool = False, **_: object
) -> str:
    """The page, with parts for `stocks` if any are named."""
    contents = gather(record, stocks, all_stocks)
    view = contents.view
    own = _by_stock(contents)
    shown = {entry.name for entries in own.values() for entry in entries}
    wanted = [e for e in contents.entries if e.name in shown or _stays(e, view)]
    parts, numbers = [], count(1)
    for section, entries in (each for each in contents.sections if each[0].title):
        here = [e for e in entries if e.name not in shown and _stays(e, view)]
        away = [e for e in entries if e.name in shown]
        parts.append(
            PageSection(
                f"section-{next(numbers)}",
                section.title,
                section.findings,
                [_picture(entry) for entry in here],
                [TextTable.of(*item) for item in section.tables.items() if item[1].size],
                elsewhere={str(entry.chart.stock): entry.stem for entry in reversed(away)},
            )
        )
    return (
        _templates()
        .get_template("report.html")
        .render(
            name=record.name,
            about=describe(view),
            verdict=verdict(view, [*contents.failures, *contents.worries]),
            most_worries=_MOST_WORRIES,
            parts=parts,
            stocks=list(_stock_parts(view, own, [*contents.worries, *view.warnings])),
            alone=not view.linked,
            left_out=len(contents.entries) - len(wanted),
            version=__version__,
        )
    )


def notebook(record: Record) -> str:
    """The verdict, the first figure and the links, to show in a notebook's cell."""
    contents = gather(record)
    view = contents.view
    first = next((e for e in contents.entries if e.name == "index" or e.chart.stock), None)
    links = [view.tables["links"]] if view.linked else []
    return (
        _templates()
        .get_template("notebook.html")
        .render(
            name=record.name,
            about=describe(view),
            verdict=verdict(view, contents.worries),
            pictures=[_picture(first)] if first else [],
            tables=[TextTable.of("Links", table, _NOTEBOOK_ROWS) for table in links],
            names=list(view.tables),
        )
    )


def _stays(entry: Entry, view: View) -> bool:
    """A lone stock's charts stay in their sections."""
    return entry.chart.stock is None or len(view.stocks) == 1


def _by_stock(contents: Contents) -> dict[str, list[Entry]]:
    """The charts in each stock's part of the page."""
    view = contents.view
    own: dict[str, list[Entry]] = {name: [] for name in view.stocks}
    for section, entries in contents.sections:
        for entry in entries:
            if entry.chart.stock is not None and not (section.title and _stays(entry, view)):
                own.setdefault(entry.chart.stock, []).append(entry)
    own = {name: entries for name, entries in own.items() if entries}
    if view.chosen or view.every:
        return {name: own[name] for name in own if view.every or name in view.chosen}
    brief = {name: [e for e in own[name] if e.chart.name == "series"] for name in own}
    names = view.pick(list(own))
    full = view.pick([name for name in names if own[name] != brief[name]], _MOST_IN_FULL)
    kept = {name: (own if name in full else brief)[name] for name in names}
    return {name: entries for name, entries in kept.items() if entries}


def _stock_parts(
    view: View, own: dict[str, list[Entry]], worries: Sequence[str]
) -> Iterator[PageSection]:
    series, lacking = view.by_stock("series"), without_fits(view.record)
    for number, (name, entries) in enumerate(own.items(), 1):
        findings = []
        if name in view.focal:
            findings.append("A focal stock: it borrows from the index, and did not shape it.")
        if name in lacking:
            findings.append("Run multirec report to add its selectivity and its fits to the data.")
        elif view.linked and any(entry.chart.name.startswith("selectivity") for entry in entries):
            findings.append("Its selectivity and its fits to the data are those of the linked fit.")
        last = last_values(series.get(name, pd.DataFrame()), view.linked)
        title = "The last year" + ", with 95% intervals" * view.fitted
        title += ' (the penalized link\'s "linked" ones are too narrow)' * view.penalized
        yield PageSection(
            f"stock-{number}",
            name,
            findings,
            [_picture(entry) for entry in entries],
            [TextTable.of(title, last)] if len(last) else [],
            [w for w in dict.fromkeys(worries) if w.startswith(f"{name}: ")] if view.linked else [],
        )


def _picture(entry: Entry) -> Picture:
    chart = entry.chart
    named = chart.stock is None or chart.title.startswith(chart.stock)
    title = chart.title if named else f"{chart.stock}: {chart.title}"
    try:
        figure = chart.describe()
        image = base64.b64encode(as_svg(figure).encode()).decode()
    except Exception as error:
        return Picture(entry.stem, title, failure(f'The figure "{entry.name}"', error))
    size = round(_PIXELS * WIDTH), round(_PIXELS * figure.height)
    return Picture(entry.stem, title, chart.caption, image, size)


@cache
def _templates() -> Environment:
    return Environment(
        loader=PackageLoader("multirec.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
