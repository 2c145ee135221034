"""A finished run: its tables, and what can be done with it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from multirec.api.common import silent, warn
from multirec.api.output import Output, opened
from multirec.diagnostics.skill import held_out_skill
from multirec.errors import InputError
from multirec.formats.region import Membership
from multirec.formats.toml import validated
from multirec.formats.traits import read_traits
from multirec.linking.region import focal_member
from multirec.linking.regional_fit import FocalState, RegionState, borrow, fit_singles
from multirec.parallel.executor import Executor, executor
from multirec.report.model_fits import MODEL_TABLES, add_fits
from multirec.stocks.protocol import Assessment
from multirec.stocks.sources import checked, open_stock
from multirec.store.finished import FinishedRun
from multirec.store.folder import RUN_FILE
from multirec.store.inputs import record_inputs
from multirec.store.runfile import Record, read_record

Progress = Callable[[str], None]


class Run:
    """The result of `fit`, `assess`, `load` or `borrow`.

    Each CSV file of the output folder is a DataFrame here: `run.index`, `run.links`,
    `run.deviations`, `run.series`, and the others in `run.tables`. A model's own tables, such as
    `run.catches`, are made when one is first asked for, if the run has not been written.
    """

    def __init__(self, record: Record, stocks: Iterable[Assessment] = ()) -> None:
        assert record.results is not None
        self._record = record
        self._live = {stock.name: stock for stock in stocks}
        self.name = record.name
        self.summary: dict[str, Any] = record.results.summary
        self.tables: dict[str, pd.DataFrame] = record.results.tables
        self.warnings: list[str] = record.results.warnings

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = vars(self).get("tables", {})
        if name not in tables and name in MODEL_TABLES:
            add_fits(self._record, self._live)
        if name not in tables:
            raise AttributeError(f"this run has no {name}. Its tables are {', '.join(tables)}.")
        return tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        verdict = "converged" if self.converged else "NOT converged"
        return f"<Run {self.name!r}: {verdict}, {len(self.warnings)} warnings>"

    def _repr_html_(self) -> str:
        from multirec.report.page import notebook

        return notebook(self._record)

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    def save(self, out: Path | str, *, overwrite: bool = False) -> None:
        """Write the output folder."""
        with opened(out, overwrite) as output:
            output.finish(self._record, self._live.values())

    def borrow(
        self,
        stock: Assessment | Path | str,
        *,
        sign: int | None = None,
        group: str | None = None,
        loading_prior: tuple[float, float] | None = None,
        tune: Sequence[str] | None = None,
        shared: Mapping[str, str] | None = None,
        traits: Mapping[str, float | str] | None = None,
        out: Path | str | None = None,
        overwrite: bool = False,
        progress: Progress | None = None,
    ) -> "Run":
        """Fit a further stock to this run's index, which stays as it is.

        `stock` is a stock, or the path of one. The result holds that stock alone. An
        averaged run looks the stock up in its traits table, unless `traits` are given here.
        """
        index = unwrapped(self).index
        if isinstance(stock, str | Path):
            stock, membership = open_stock(Path(stock))
        else:
            stock, membership = checked(stock), Membership()
        given: dict[str, Any] = {
            "sign": sign,
            "group": group,
            "loading_prior": loading_prior,
            "tune": tune,
            "shared": shared,
            "traits": traits,
        }
        given = membership.model_dump() | {k: v for k, v in given.items() if v is not None}
        where = index.sharing.years, index.sharing.structure, index.settings
        member = focal_member(stock, validated(Membership, given, "borrow"), *where)
        doubts = index.doubts_about_lending(stock.name, member.membership)
        if not self.converged:
            doubts.append("The run that lends its index did not converge. Mend that run first.")
        inputs = record_inputs([(stock, member.membership)], index.settings)
        record = Record(self.name, "borrow", inputs, RegionState(focal=[FocalState()]), index)

        def observe(message: str, _: bool) -> None:
            (progress or silent)(message)

        with opened(out, overwrite) as output, executor() as here:
            (member,), pool, (single,) = fit_singles([member], here, record.state, observe)
            results = borrow(member, pool, single, index, record.state.focal[0], observe)
            results.tables["index"] = index.table()
            results.warnings += doubts
            results.summary["converged"] &= self.converged
            record.results = results
            return finished(record, output, [stock])

    def test_sharing(self, replicates: int = 999, seed: int = 0) -> dict[str, float]:
        """Test whether the auxiliary stocks share anything, with a parametric-bootstrap null."""
        if replicates < 19:
            raise InputError("fewer than 19 replicates cannot test at the 5% level. Give more.")
        with executor():
            return unwrapped(self).index.sharing.test(replicates, seed)

    def compare_factors(self, most: int = 3) -> pd.DataFrame:
        """AIC and BIC for each number of factors, from none up to `most`."""
        with executor():
            return unwrapped(self).index.sharing.factor_table(most)

    def leave_one_out(self) -> pd.DataFrame:
        """How well the others predict each auxiliary stock, and how far it moves the index."""
        with executor():
            return unwrapped(self).index.leave_one_out()

    def held_out_skill(self, traits: pd.DataFrame | Path | str | None = None) -> pd.DataFrame:
        """How well each link predicts each stock's hidden years, as in skill.csv.

        `traits` are for the averaged link, in place of any that the run has.
        """
        given = None if traits is None else read_traits(traits)
        with executor():
            return held_out_skill(unwrapped(self), given)


def unwrapped(run: Run) -> FinishedRun:
    """What the inner layers work on. Their changes to its results show in `run`."""
    return FinishedRun(run._record, run._live)


def finished(
    record: Record, output: Output, stocks: Sequence[Assessment], workers: Executor | None = None
) -> Run:
    """Write a run out, and raise its warnings."""
    output.finish(record, stocks, workers)
    run = Run(record, stocks)
    warn(run.warnings, stacklevel=3)
    return run


def load(path: Path | str) -> Run:
    """Open an output folder, or its run.h5."""
    path = Path(path)
    file = path if path.is_file() or path.name == RUN_FILE else path / RUN_FILE
    record = read_record(file)
    if record.results is None:
        raise InputError.at(file, "this run has not finished. Run its fit again with --resume.")
    return Run(record)


def folder_of(path: Path | str) -> Path:
    """A run is given by its folder, or by its run.h5."""
    return Path(path).parent if Path(path).name == RUN_FILE else Path(path)


@contextmanager
def extended(source: Run | Path | str) -> Iterator[Run]:
    """A run for the block to add tables to. One that is given by its folder is saved again."""
    if isinstance(source, Run):
        yield source
        return
    folder = folder_of(source)
    load(folder / RUN_FILE)  # before any folder is made
    with opened(folder, may_replace=True) as output:
        run = load(folder)
        yield run
        output.finish(run._record)
