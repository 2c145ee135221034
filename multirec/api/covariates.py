"""`multirec.covariates`."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from multirec.api.run import Progress, Run, extended
from multirec.errors import FitWarning, InputError
from multirec.formats.covariates import Covariate, Source, read_covariates, require_usable
from multirec.formats.toml import validated
from multirec.linking.marginal.screening import screen
from multirec.parallel.executor import Executor, cores, executor
from multirec.store.restore import Restored

_OF_A_STOCK = ("models", "slopes", "effects")


def covariates(
    run: Run | Path | str,
    table: Source | None = None,
    *,
    columns: Sequence[str] | None = None,
    se: str | None = None,
    months: Sequence[int] | None = None,
    lags: Iterable[int] = (0,),
    stock: str | None = None,
    together: bool = False,
    replicates: int | None = None,
    seed: int = 0,
    jobs: int | Literal["auto"] | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **placement: Any,
) -> Run:
    """Screen covariates against a run's index, or test them inside one of its stocks.

    The run's own estimates stay as they are. The results are its tables `index_screening`, or
    `covariate_models` and `covariate_slopes`.

    Args:
        run: a run, or its folder, to which the results are then written.
        table: the candidates. Without it, a stock's own covariates are tested.
        columns: the candidates' columns. The default is all.
        se: the column of standard errors, for one candidate.
        months: the season over which a monthly table is averaged.
        lags: each is tried. With a lag of 1, the value of year t - 1 acts in year t.
        stock: test inside this stock, fitted alone. A run of one stock needs no name.
        together: put all candidates into one model of the stock, not each into its own.
        replicates: how many random series make the null: 999 for an index, 99 for a stock.
        seed: of the random series.
        jobs, scheduler, progress: as for `fit`.
        **placement: for a stock, the keys `on`, `fleet`, `form`, `degree`, `sd`, `scaling` and
            `years` of a region file's covariates.
    """
    lags = sorted(set(lags))
    placement = {key: value for key, value in placement.items() if value is not None}
    columns = [columns] if isinstance(columns, str) else columns
    if table is None and (columns or se or months or lags != [0] or placement or together):
        raise InputError("these options describe a table of covariates. Give one, or drop them.")
    if not lags or seed < 0 or not all(int(lag) == lag for lag in lags):
        raise InputError("give one or more whole numbers as lags, and a seed of 0 or more.")
    series = [] if table is None else read_covariates(table, columns, se=se, months=months)
    with extended(run) as run:
        index, doubts = run._record.index, []
        if index and stock is None and run._record.command == "fit":
            if placement or together or not series:
                raise InputError(
                    "the index is screened against a table, one straight line at a time. To test "
                    "other forms or a model's own covariates, name a stock."
                )
            with executor():
                found = screen(index, series, lags, 999 if replicates is None else replicates, seed)
            run.tables |= found
            topic = "Covariates of the index"
        else:
            chosen = _chosen(run, stock)
            with executor(
                cores() if jobs == "auto" and not scheduler else _given(jobs), scheduler
            ) as workers:
                options = lags, placement, together, 99 if replicates is None else replicates, seed
                found = _inside(chosen, series, *options, workers, progress or (lambda line: None))
            _replace_stock(run, chosen.stock.name, found)
            doubts = _doubts(found["covariate_models"])
            topic = f'Covariates inside "{chosen.stock.name}"'
        if not run.converged:
            doubts.append(
                "The covariates were tested on a run that has not converged. Mend it first."
            )
        run._keep_warnings(topic, doubts)
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return run


def _given(jobs: int | Literal["auto"] | None) -> int | None:
    return None if jobs == "auto" else jobs


def _chosen(run: Run, name: str | None) -> Restored:
    stocks = run._stocks()
    names = [*(each.stock.name for each in stocks.found), *stocks.lost]
    name = names[0] if name is None else name
    if name not in names:
        raise InputError(f'the run has no stock "{name}". Choose from {", ".join(names)}.')
    if name in stocks.lost:
        raise InputError(f'stock "{name}": {stocks.lost[name]}')
    return stocks.found[names.index(name)]


def _inside(
    chosen: Restored,
    series: Sequence[Covariate],
    lags: Sequence[int],
    placement: Mapping[str, Any],
    together: bool,
    replicates: int,
    seed: int,
    workers: Executor,
    progress: Progress,
) -> dict[str, pd.DataFrame]:
    from multirec.environment import trials  # JAX is slow to import
    from multirec.stocks.age_structured import AgeStructuredStock
    from multirec.stocks.drivers import Placement, driver_name, driver_years

    stock = chosen.stock
    if not isinstance(stock, AgeStructuredStock):
        raise InputError(
            f'stock "{stock.name}" is no age-structured model, so covariates cannot go inside it. '
            "Use multirec stock-recruit on its spawners and recruits."
        )
    if replicates and replicates < 19:
        raise InputError("fewer than 19 replicates cannot test at the 5% level. Give more, or 0.")
    if "process_error" in placement:
        raise InputError("the models with and without process error are both fitted. Remove it.")
    if series:
        place = validated(Placement, placement, "covariates")
        first, last = place.years or driver_years(stock.spec, driver_name(stock.spec, place))
        lagged = [each.lagged(lags[0]) for each in series]
        require_usable(lagged, range(first, last + 1), stock.name, together)
        tried = trials.new_trials(stock.spec, series, lags, place, together)
    else:
        tried, series = trials.own_trials(stock)
    fitted = chosen.single.fit.x if chosen.single else ()
    known = dict(zip(stock.parameters.names, fitted, strict=False))
    return trials.run_trials(stock.name, tried, series, known, replicates, seed, workers, progress)


def _replace_stock(run: Run, name: str, found: Mapping[str, pd.DataFrame]) -> None:
    """Other stocks' results stay."""
    for key in (f"covariate_{part}" for part in _OF_A_STOCK):
        old = run.tables.pop(key, None)
        parts = [old[old["stock"] != name] if old is not None else (), found.get(key, ())]
        if parts := [part for part in parts if len(part)]:
            run.tables[key] = pd.concat(parts, ignore_index=True)


def _doubts(models: pd.DataFrame) -> list[str]:
    doubts = [
        f'{row.stock}: the {row.model} model of "{row.trial}" did not converge, so its test is '
        "unreliable. Try a simpler form."
        for row in models[~models["converged"]].itertuples()
    ]
    if failed := models["failed"].sum():
        doubts.append(f"{failed} fits to random series failed, and count against the covariate.")
    doubts.append(
        "Judge by the process_error model. The environmental model's p_value finds an effect in "
        "about half of the cases that have none (type I error), and its intervals are too narrow."
    )
    return doubts
