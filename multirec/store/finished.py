"""A finished run, as the commands that work on one see it."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import pandas as pd

from multirec.errors import InputError
from multirec.formats.region import IndexSettings
from multirec.linking.lending import RegionalIndex
from multirec.linking.member import Member
from multirec.stocks.protocol import Assessment
from multirec.store.restore import Restored, Stocks, restore
from multirec.store.runfile import Record


class FinishedRun:
    """A record, with its stocks rebuilt and its index. Changes to its results reach the record.

    `live` holds stocks that are still in memory, as a user's own kind must be.
    """

    def __init__(self, record: Record, live: dict[str, Assessment]) -> None:
        assert record.results is not None
        self.record, self.live, self.results = record, live, record.results
        self.name, self.command, self.linked = record.name, record.command, record.index is not None
        self.summary, self.tables = record.results.summary, record.results.tables
        self.kinds: dict[str, str] = {s["name"]: s["kind"] for s in record.inputs["stocks"]}

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @property
    def index(self) -> RegionalIndex:
        if self.record.index is None:
            raise InputError(f'"{self.name}" has no index. Use the output of a linked fit.')
        return self.record.index

    @cached_property
    def stocks(self) -> Stocks:
        return restore(self.record, self.live)

    @property
    def settings(self) -> IndexSettings:
        return self.stocks.settings

    def require_stocks(self, names: Iterable[str]) -> None:
        for name in (name for name in names if name not in self.kinds):
            raise InputError(f'there is no stock "{name}". Choose from {", ".join(self.kinds)}.')

    def stock(self, name: str) -> Restored:
        self.require_stocks([name])
        if name in self.stocks.lost:
            raise InputError(f'stock "{name}": {self.stocks.lost[name]}')
        return next(own for own in self.stocks.found if own.stock.name == name)

    def member(self, own: Restored) -> Member:
        return Member.of(own.stock, own.membership, self.index.sharing.years)

    def replace_rows(self, name: str, new: pd.DataFrame | None, where: Mapping[str, list]) -> None:
        """Put `new` in place of the table's rows that have one of these values in each column.

        A column that the table lacks is no condition. A table with no rows left is removed.
        """
        if (old := self.tables.pop(name, None)) is not None:
            old = old[~old.isin(where)[[c for c in where if c in old]].all(axis="columns")]
        if parts := [part for part in (old, new) if part is not None and len(part)]:
            self.tables[name] = pd.concat(parts, ignore_index=True)

    def replace_warnings(self, topic: str, doubts: Iterable[str]) -> list[str]:
        """A later command's warnings take the place of those that it gave before."""
        kept, warnings = [f"{topic}: {doubt}" for doubt in doubts], self.results.warnings
        warnings[:] = [*(w for w in warnings if not w.startswith(f"{topic}: ")), *kept]
        return kept
