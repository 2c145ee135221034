"""A finished run as the report's own sections see it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from multirec.linking.predicted import without_predicted
from multirec.report.units import Quantities
from multirec.store.runfile import Record

# The most stocks that a figure names, or that have a part of the page
MOST_STOCKS = 50
_NO_ROWS = pd.DataFrame()


@dataclass(frozen=True)
class View:
    """`chosen` are stocks that the user asked for, which come first where not all can be shown.

    With `every`, a figure that can be continued in further ones leaves no stock out.
    """

    record: Record
    tables: Mapping[str, pd.DataFrame]
    chosen: Sequence[str] = ()
    every: bool = False
    _split: dict[str, dict[str, pd.DataFrame]] = field(default_factory=dict, init=False)
    _quantities: dict[str, Quantities] = field(default_factory=dict, init=False)

    @property
    def summary(self) -> Mapping[str, Any]:
        assert self.record.results is not None
        return self.record.results.summary

    @property
    def warnings(self) -> list[str]:
        assert self.record.results is not None
        return self.record.results.warnings

    @property
    def linked(self) -> bool:
        return "links" in self.tables

    @property
    def penalized(self) -> bool:
        return self.summary.get("method") == "penalized"

    @property
    def averaged(self) -> bool:
        return self.summary.get("method") == "averaged"

    @property
    def too_narrow(self) -> str:
        """The end of a caption, for a figure that may show the penalized link's intervals."""
        narrow = ' "Linked" is the paper\'s link, whose intervals are too narrow.'
        return f"{narrow} Rely on calibrated ones, from the marginal link." * self.penalized

    @property
    def fitted(self) -> bool:
        return bool(self.summary.get("fitted", True))

    @cached_property
    def stocks(self) -> dict[str, Mapping[str, Any]]:
        """Each stock's stored inputs, in the run's order."""
        return {entry["name"]: entry for entry in self.record.inputs["stocks"]}

    @cached_property
    def focal(self) -> list[str]:
        if not self.linked:
            return []
        links = self.tables["links"]
        return list(dict.fromkeys(links["stock"][links["role"] == "focal"]))

    @cached_property
    def auxiliary(self) -> list[str]:
        focal = set(self.focal)
        return [name for name in self.stocks if name not in focal] if self.linked else []

    @cached_property
    def in_index(self) -> pd.DataFrame:
        """The stocks' own deviations in the years of the index, without any predicted ones."""
        deviations = without_predicted(self.tables["deviations"])
        return deviations[deviations["in_index"]]

    @cached_property
    def calibrated_index(self) -> pd.DataFrame | None:
        """Beside a penalized index, in the same columns. An older run has none."""
        return _calibrated(self.tables["index"], {"calibrated": "index", "calibrated_se": "se"})

    @cached_property
    def calibrated_links(self) -> pd.DataFrame | None:
        """Beside penalized links, in the marginal link's columns, if every stock has them."""
        names = {f"calibrated_{name}": name for name in ("loading", "loading_se")}
        return _calibrated(self.tables["links"], names)

    def pick(self, names: Sequence[str], most: int = MOST_STOCKS) -> list[str]:
        """At most `most` of `names`, in their order. Focal stocks may take half of the places."""
        among = set(names)
        focal = [name for name in self.focal if name in among][: most // 2]
        first = [name for name in self.chosen if name in among]
        kept = set(list(dict.fromkeys([*first, *focal, *names]))[:most])
        return [name for name in names if name in kept]

    def by_stock(self, table: str) -> dict[str, pd.DataFrame]:
        if table not in self.tables:
            return {}
        if table not in self._split:
            groups = self.tables[table].groupby("stock", sort=False)
            self._split[table] = {str(name): rows for name, rows in groups}
        return self._split[table]

    def of(self, table: str, stock: str) -> pd.DataFrame:
        """A stock's rows, if there are any."""
        return self.by_stock(table).get(stock, _NO_ROWS)

    def as_advised(self, table: str, stock: str) -> pd.DataFrame:
        """A stock's rows of a table of advice: the linked ones, if it has both kinds."""
        rows = self.of(table, stock)
        linked = "basis" in rows and (rows["basis"] == "linked").any()
        return rows[rows["basis"] == "linked"] if linked else rows

    def quantities(self, stock: str) -> Quantities:
        if stock not in self._quantities:
            entry = self.stocks.get(stock, {})
            is_model = entry.get("kind") == "AgeStructuredStock" and "inputs" in entry
            spec = json.loads(entry["inputs"]["specification"]) if is_model else {}
            self._quantities[stock] = Quantities(spec)
        return self._quantities[stock]


def _calibrated(table: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame | None:
    value = next(iter(names))
    if value not in table or table[value].isna().any():
        return None
    return table.filter(["stock", "role", "year", *names]).rename(columns=names)
