"""report.html: one page that needs no other file."""

import base64
import io
from collections.abc import Iterator, Mapping

import pandas as pd
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from multirec.linking.results import Results
from multirec.report.figures import index_figure, stock_figure

_MOST_PANELS = 20
_TABLES = {
    "links": "How each stock is tied to the index",
    "optima": "The best optimum and its runners-up",
    "monitoring": "Sigma and bias adjustment",
    "sharing_test": "Is anything shared?",
    "factors": "How many factors?",
    "left_out": "Each stock left out",
}


def render(name: str, results: Results) -> str:
    template = Environment(loader=PackageLoader("multirec.report"), autoescape=True)
    tables = {
        title: results.tables[key].to_html(index=False, border=0, na_rep="", float_format="%.3f")
        for key, title in _TABLES.items()
        if key in results.tables
    }
    return template.get_template("report.html").render(
        name=name,
        results=results,
        figures={title: _embedded(figure) for title, figure in _figures(results.tables)},
        tables=tables,
    )


def _figures(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, Figure]]:
    if "index" in tables:
        yield "The shared index", index_figure(tables["index"])
    stocks = tables["likelihood"]["stock"].unique()
    deviations, series = (
        tables[name][tables[name]["stock"].isin(stocks[:_MOST_PANELS])]
        for name in ("deviations", "series")
    )
    which = f", for the first {_MOST_PANELS} stocks" if len(stocks) > _MOST_PANELS else ""
    if len(deviations):
        shown = deviations.query("in_index") if "in_index" in deviations else deviations
        columns = {"linked": "Linked", "single": "Alone", "calibrated": "Linked, calibrated"}
        yield f"Recruitment deviations{which}", stock_figure(shown, columns, "Log deviation")
    if series.filter(regex="ssb$").notna().any(axis=None):
        columns = {"ssb": "Linked", "single_ssb": "Alone", "calibrated_ssb": "Linked, calibrated"}
        yield f"Spawning output{which}", stock_figure(series, columns, "In each stock's own units")


def _embedded(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
