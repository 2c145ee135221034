"""What a part of multirec offers the report: sections of charts and tables."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from multirec.report.drawing.figure import Figure

if TYPE_CHECKING:
    import matplotlib.figure

# The sections of one stock, in their order
STOCK_SECTIONS = (
    ADVICE := "Catch advice",
    CATCHES := "Catches",
    STATUS := "Biomass, recruitment and exploitation",
    REFERENCE_POINTS := "Reference points",
    DATA := "Data",
    BIOLOGY := "Biology and recruitment",
    SELECTIVITY := "Selectivity",
    FITS := "Fits to the data",
    PARAMETERS := "Parameters and likelihood",
)


@dataclass(frozen=True)
class Table:
    """Text under headings in words. The first columns are `labels`, and the rest hold numbers.

    A second line in a heading or a cell is shown smaller. A table that comes `first` stands
    before its section's figures.
    """

    cells: pd.DataFrame
    labels: int
    most: int = 200
    first: bool = False


@dataclass(frozen=True)
class Chart:
    """`name` is an identifier, unique in its section. A chart of one stock gives that `stock`."""

    name: str
    title: str
    caption: str
    describe: Callable[[], Figure]
    stock: str | None = None

    def draw(self) -> "matplotlib.figure.Figure":
        from multirec.report.drawing.plotted import plotted  # matplotlib is slow to import

        return plotted(self.describe())


@dataclass(frozen=True)
class Section:
    """`findings` are plain sentences, and `worries` those that belong in the opening verdict.

    A section of one `stock` has one of the titles above, and is joined with its namesakes.
    """

    title: str
    findings: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    tables: Mapping[str, pd.DataFrame | Table] = field(default_factory=dict)
    worries: list[str] = field(default_factory=list)
    stock: str | None = None
