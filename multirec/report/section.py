"""What a part of multirec offers the report: sections of charts and tables."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from multirec.report.drawing.figure import Figure

if TYPE_CHECKING:
    import matplotlib.figure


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
    """`findings` are plain sentences, and `worries` those that belong in the opening verdict."""

    title: str
    findings: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    worries: list[str] = field(default_factory=list)
