"""A finished run: its tables, and what can be done with it."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from multirec.api.output import Output, opened
from multirec.errors import FitWarning, InputError
from multirec.formats.region import Membership
from multirec.formats.toml import validated
from multirec.linking import region
from multirec.linking.orchestrator import State
from multirec.linking.pool import StockPool
from multirec.stocks.protocol import Assessment
from multirec.stocks.sources import checked, open_stock
from multirec.store.folder import RUN_FILE
from multirec.store.inputs import record_inputs
from multirec.store.runfile import Record, read_record

Progress = Callable[[str], None]


class Run:
    """The result of `fit`, `load` or `borrow`.

    Each CSV file of the output folder is a DataFrame here: `run.index`, `run.links`,
    `run.deviations`, `run.series`, and the others in `run.tables`.
    """

    def __init__(self, record: Record) -> None:
        assert record.results is not None
        self._record = record
        self.name = record.name
        self.summary: dict[str, Any] = record.results.summary
        self.tables: dict[str, pd.DataFrame] = record.results.tables
        self.warnings: list[str] = record.results.warnings

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = vars(self).get("tables", {})
        if name not in tables:
            raise AttributeError(f"this run has no {name}. Its tables are {', '.join(tables)}.")
        return tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT converged"
        return f"<Run {self.name!r}: {verdict}, {len(self.warnings)} warnings>"

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    def save(self, out: Path | str, *, overwrite: bool = False) -> None:
        """Write the output folder."""
        with opened(out, overwrite) as output:
            output.finish(self._record)

    def borrow(
        self,
        stock: Assessment | Path | str,
        *,
        sign: int | None = None,
        out: Path | str | None = None,
        overwrite: bool = False,
        progress: Progress | None = None,
    ) -> "Run":
        """Fit a further stock to this run's index, which stays as it is.

        `stock` is a stock, or the path of one. The result holds that stock alone.
        """
        index = self._record.index
        if index is None:
            raise InputError(f'"{self.name}" has no index. Borrow from the output of a linked fit.')
        if isinstance(stock, str | Path):
            stock, membership = open_stock(Path(stock))
        else:
            stock, membership = checked(stock), Membership()
        if sign is not None:
            membership = validated(Membership, membership.model_dump() | {"sign": sign}, "borrow")
        member = region.focal_member(stock, membership, index.years)
        inputs = record_inputs([(stock, member.membership)], index.settings)
        record = Record(self.name, "borrow", inputs, region.RegionState(focal=[State()]), index)

        def observe(message: str, _: bool) -> None:
            if progress:
                progress(message)

        with opened(out, overwrite) as output, threadpool_limits(1, user_api="blas"):
            results = region.borrow(
                member, StockPool([stock]), index, record.state.focal[0], observe
            )
            results.tables["index"] = index.table()
            results.warnings += self._doubts_about_lending(stock.name)
            results.summary["converged"] &= self.converged
            record.results = results
            return finished(record, output)

    def _doubts_about_lending(self, name: str) -> list[str]:
        doubts = []
        if not self.converged:
            doubts.append("The run that lends its index did not converge. Mend that run first.")
        if ((self.links["stock"] == name) & (self.links["role"] == "auxiliary")).any():
            doubts.append(f"{name} helped to shape this index, so its data count twice.")
        return doubts


def finished(record: Record, output: Output) -> Run:
    """Write a run out, and raise its warnings."""
    output.finish(record)
    run = Run(record)
    for warning in run.warnings:
        warnings.warn(warning, FitWarning, stacklevel=3)
    return run


def load(path: Path | str) -> Run:
    """Open an output folder, or its run.h5."""
    file = Path(path) if Path(path).is_file() else Path(path) / RUN_FILE
    record = read_record(file)
    if record.results is None:
        raise InputError.at(file, "this run has not finished. Run its fit again with --resume.")
    return Run(record)
