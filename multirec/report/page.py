"""report.html: one page that needs no other file."""

import base64
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from multirec.report import failure
from multirec.report.contents import Contents, Entry, gather
from multirec.report.drawing.figure import WIDTH
from multirec.report.drawing.svg import as_svg
from multirec.report.model_fits import without_fits
from multirec.report.section import STOCK_SECTIONS, Section
from multirec.report.trajectories import last_values
from multirec.report.verdict import describe, verdict
from multirec.report.view import View
from multirec.report.words import TextTable
from multirec.store.runfile import Record
from multirec.version import __version__

# The most stocks that get every figure of their own. Further ones get their series only.
_MOST_IN_FULL = 20
_LONG = "compositions_by_year"  # a region's page has these figures only on request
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
    within: list["PageSection"] = field(default_factory=list)


Own = list[tuple[Section, list[Entry]]]  # what the page shows of one stock


def render(
    record: Record,
    stocks: Sequence[str] = (),
    all_stocks: bool = False,
) -> str:
    """The page, with parts for `stocks` if any are named."""
    contents = gather(record, stocks, all_stocks)
    view = contents.view
    own = _by_stock(contents)
    shown = {e.name for sections in own.values() for _, entries in sections for e in entries}
    parts = []
    for section, entries in (each for each in contents.sections if each[0].stock is None):
        here, away = (
            [e for e in entries if _stays(e, view)],
            [e for e in entries if e.name in shown],
        )
        elsewhere = {str(entry.chart.stock): entry.stem for entry in reversed(away)}
        parts.append(replace(_page_section(section, here), elsewhere=elsewhere))
        shown |= {entry.name for entry in here}
    of_stocks = list(_stock_parts(view, own, [*contents.worries, *view.warnings]))
    if not view.linked:
        parts, of_stocks = [*(one for part in of_stocks for one in _spread(part)), *parts], []
    parts = [replace(part, anchor=f"section-{k}") for k, part in enumerate(parts, 1)]
    return (
        _templates()
        .get_template("report.html")
        .render(
            name=record.name,
            about=describe(view),
            verdict=verdict(view, [*contents.failures, *contents.worries]),
            most_worries=_MOST_WORRIES,
            parts=parts,
            stocks=of_stocks,
            left_out=len(contents.entries) - len(shown),
            version=__version__,
        )
    )


def notebook(record: Record) -> str:
    """The verdict, the first figure and the links, to show in a notebook's cell."""
    contents = gather(record)
    view = contents.view
    first = next((e for e in contents.entries if e.chart.name in ("index", "series")), None)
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


def _by_stock(contents: Contents) -> dict[str, Own]:
    """Each stock's own sections, and then its charts from the sections of the whole run."""
    view, own, later = contents.view, dict[str, Own](), dict[str, Own]()
    for section, entries in contents.sections:
        if section.stock is not None:
            own.setdefault(section.stock, []).append((section, entries))
            continue
        for stock in dict.fromkeys(str(e.chart.stock) for e in entries if not _stays(e, view)):
            charts = [entry for entry in entries if entry.chart.stock == stock]
            later.setdefault(stock, []).append((Section(section.title), charts))
    names = [name for name in dict.fromkeys([*view.stocks, *later]) if name in own or name in later]
    own = {name: [*_joined(own.get(name, [])), *later.get(name, [])] for name in names}
    if view.chosen or view.every or len(view.stocks) == 1:
        return {name: own[name] for name in own if not view.chosen or name in view.chosen}
    brief = {
        name: [
            (Section(""), [e]) for _, some in own[name] for e in some if e.chart.name == "series"
        ]
        for name in view.pick(names)
    }
    full = view.pick([name for name in brief if len(own[name]) > len(brief[name])], _MOST_IN_FULL)
    for name in full:
        brief[name] = [
            (section, [entry for entry in entries if not entry.chart.name.startswith(_LONG)])
            for section, entries in own[name]
        ]
    return {name: sections for name, sections in brief.items() if sections}


def _joined(sections: Own) -> Iterator[tuple[Section, list[Entry]]]:
    for title in STOCK_SECTIONS:
        if same := [each for each in sections if each[0].title == title]:
            findings = [finding for section, _ in same for finding in section.findings]
            tables = {name: table for section, _ in same for name, table in section.tables.items()}
            yield Section(title, findings, tables=tables), [e for _, some in same for e in some]


def _page_section(section: Section, entries: list[Entry]) -> PageSection:
    tables = (TextTable.of(*item) for item in section.tables.items())
    return PageSection(
        "",
        section.title,
        section.findings,
        [_picture(entry) for entry in entries],
        [table for table in tables if table.rows],
    )


def _spread(stock: PageSection) -> list[PageSection]:
    """A lone stock's sections are the page's. The first takes what is said of the whole stock."""
    first, *rest = stock.within
    findings, tables = [*stock.findings, *first.findings], [*stock.tables, *first.tables]
    return [replace(first, findings=findings, tables=tables), *rest]


def _stock_parts(view: View, own: dict[str, Own], worries: Sequence[str]) -> Iterator[PageSection]:
    lacking = without_fits(view.record)
    for number, (name, sections) in enumerate(own.items(), 1):
        findings, about = [], view.quantities(name)
        if name in view.focal:
            findings.append("A focal stock: it borrows from the index, and did not shape it.")
        if name in lacking:
            findings.append("Run multirec report to add its catches, biology and fits to the data.")
        elif view.linked and about.spec and len(sections) > 1:
            findings.append(
                "Its catches, biology and fits to the data are those of the linked fit."
            )
        if about.seasons_as_years:
            findings.append(
                "This model counts each season as a year, and as a year of age. So the years and "
                "ages of its tables are seasons"
                + (", except in its series and its last ten years." if about.is_dated else ".")
            )
        title = "The last year" + ", with 95% intervals" * view.fitted
        title += ' (the penalized link\'s "linked" ones are too narrow)' * view.penalized
        tables = []
        if view.linked or not len(view.of("summary_years", name)):
            last = last_values(view.of("series", name), view.linked, about)
            tables = [TextTable.of(title, last)] if len(last) else []
        yield PageSection(
            f"stock-{number}",
            name,
            findings,
            [],
            tables,
            [w for w in dict.fromkeys(worries) if w.startswith(f"{name}: ")] if view.linked else [],
            within=[_page_section(*each) for each in sections],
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
    environment = Environment(
        loader=PackageLoader("multirec.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["lines"] = _lines
    return environment


def _lines(text: str) -> str:
    first, _, second = text.partition("\n")
    return Markup(f"{escape(first)} <small>{escape(second)}</small>") if second else text
