"""Catch advice: `multirec.advise`."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from multirec.advice.forecast.run import POINT_TABLES, advise_run
from multirec.api.common import silent
from multirec.api.run import Progress, Run, extended, unwrapped
from multirec.errors import FitWarning
from multirec.formats.advice import read_advice
from multirec.parallel.executor import executor

_TABLES = ("advice", "catch_options", "ices_")


def advise(
    run: Run | Path | str,
    settings: Path | str | Mapping[str, Any] | None = None,
    *,
    stocks: Sequence[str] | None = None,
    years: int | None = None,
    catches: Path | str | pd.DataFrame | None = None,
    p_star: float | None = None,
    sigma: float | None = None,
    ices: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Add catch advice to a run, in place of any that it has.

    With no options, each stock is advised on by its own forecast settings, alone and with the link.

    Args:
        run: a run, or its folder, to which the tables are then written.
        settings: a TOML file, or a dictionary with its keys. The other arguments override it.
        stocks: which stocks to advise on.
        years: how many years to forecast.
        catches: a table of the catches since the assessment, with the columns year and catch, and
            any of stock, fleet, season and basis.
        p_star: set the buffer from this accepted probability of overfishing.
        sigma: the standard deviation of the log of the OFL, for that buffer.
        ices: give ICES's advice and catch options, as Lowestoft stocks have by default.
        jobs: worker processes. By default there are none.
        scheduler: the address of a Dask scheduler.
        progress: called with a line on where the work stands.
    """
    risk = {
        key: value for key, value in (("p_star", p_star), ("sigma", sigma)) if value is not None
    }
    forecast = ({} if years is None else {"years": years}) | ({"risk": risk} if risk else {})
    given = read_advice(settings, catches=catches, stocks=stocks, ices=ices, forecast=forecast)
    with extended(run) as run, executor(jobs, scheduler) as workers:
        finished = unwrapped(run)
        tables = advise_run(finished, given, workers, progress or silent)
        for name in [name for name in run.tables if name.startswith(_TABLES)]:
            del run.tables[name]
        for name in (name for name in POINT_TABLES if name in tables):
            new = tables.pop(name)
            if name in run.tables:  # those beside a projection stay as it had them
                new = new[~new["stock"].isin(run.tables[name]["stock"])]
            finished.replace_rows(name, new, {"stock": list(new["stock"].unique())})
        run.tables |= tables
        finished.replace_warnings("Advice", note_lines(run))
    for line in note_lines(run):
        warnings.warn(line, FitWarning, stacklevel=2)
    return run


def note_lines(run: Run) -> list[str]:
    """The warnings about a run's advice. One that holds on one basis of two says which."""
    notes, counts = (
        run.tables["advice_notes"],
        run.tables["advice"].groupby("stock")["basis"].nunique(),
    )
    holds = notes.groupby(["stock", "note"])["basis"].transform("nunique")
    partly = (holds < notes["stock"].map(counts)) & notes["basis"].isin(["single", "linked"])
    names = notes["stock"].where(~partly, notes["stock"] + " (" + notes["basis"] + ")")
    return shared_lines(notes.assign(stock=names)[["stock", "note"]].drop_duplicates())


def shared_lines(notes: pd.DataFrame) -> list[str]:
    """Stocks with the same note share a line."""
    return [
        f"{', '.join(names[:8])}{f' and {len(names) - 8} more' * (len(names) > 8)}: {note}"
        for note, names in notes.groupby("note", sort=False)["stock"].agg(list).items()
    ]
