"""`multirec.covariates`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

from multirec.api.common import job_count, silent, warn
from multirec.api.run import Progress, Run, extended, unwrapped
from multirec.errors import InputError
from multirec.formats.covariates import Source, read_covariates
from multirec.linking.marginal.screening import screen
from multirec.parallel.executor import cores, executor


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
        finished, doubts = unwrapped(run), []
        if stock is None and finished.command == "fit":
            if placement or together or not series:
                raise InputError(
                    "the index is screened against a table, one straight line at a time. To test "
                    "other forms or a model's own covariates, name a stock."
                )
            replicates, topic = 999 if replicates is None else replicates, "Covariates of the index"
            with executor():
                run.tables |= screen(finished.index, series, lags, replicates, seed)
        else:
            from multirec.environment import trials  # JAX is slow to import

            own = finished.stock(next(iter(finished.kinds)) if stock is None else stock)
            name, replicates = own.stock.name, 99 if replicates is None else replicates
            model = trials.testable(own.stock, replicates)
            if series:
                tried = trials.new_trials(model, series, lags, placement, together)
            else:
                tried, series = trials.own_trials(model)
            fitted = own.single.fit.x if own.single else ()
            with executor(job_count(jobs, scheduler, cores()), scheduler) as workers:
                found = trials.run_trials(
                    tried,
                    series,
                    known=dict(zip(model.parameters.names, fitted, strict=False)),
                    replicates=replicates,
                    seed=seed,
                    executor=workers,
                    progress=progress or silent,
                )
            for key in trials.TABLES:
                finished.replace_rows(key, found.get(key), {"stock": [name]})
            doubts = trials.trial_warnings(found["covariate_models"])
            topic = f'Covariates inside "{name}"'
        if not run.converged:
            doubts.append(
                "The covariates were tested on a run that has not converged. Mend it first."
            )
        finished.replace_warnings(topic, doubts)
    warn(doubts)
    return run
