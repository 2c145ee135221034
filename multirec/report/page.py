"""report.html: one page that needs no other file."""

import base64
import io

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from multirec.linking.results import Results
from multirec.report.figures import index_figure

_TABLES = {
    "links": "How each stock is tied to the index",
    "optima": "The best optimum and its runners-up",
    "monitoring": "Sigma and bias adjustment",
}


def render(name: str, results: Results) -> str:
    template = Environment(loader=PackageLoader("multirec.report"), autoescape=True)
    index = results.tables.get("index")
    tables = {
        title: results.tables[key].to_html(index=False, border=0, na_rep="", float_format="%.3f")
        for key, title in _TABLES.items()
        if key in results.tables
    }
    return template.get_template("report.html").render(
        name=name,
        results=results,
        index=None if index is None else _embedded(index_figure(index)),
        tables=tables,
    )


def _embedded(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
