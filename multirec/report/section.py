"""What a part of multirec offers the report: sections of charts and tables."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Chart:
    """`name` is an identifier, unique in its section. A chart of one stock gives that `stock`."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]
    stock: str | None = None


@dataclass(frozen=True)
class Section:
    """`findings` are plain sentences, and `worries` those that belong in the opening verdict."""

    title: str
    findings: list[str] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    worries: list[str] = field(default_factory=list)
