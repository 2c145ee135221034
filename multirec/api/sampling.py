"""`multirec.sample`."""

import warnings
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import pandas as pd
from pydantic import BaseModel, Field

from multirec.api.run import Progress, Run, extended
from multirec.diagnostics.mcmc.draws import failures
from multirec.errors import FitWarning, InputError
from multirec.formats.toml import validated
from multirec.parallel.executor import cores, executor
from multirec.stocks.stock_recruit import StockRecruitStock
from multirec.stocks.summary import SummaryStock
from multirec.store.restore import Stocks

if TYPE_CHECKING:
    from arviz import InferenceData

# The settings of a marginal index that are sampled, or that only guide its fit
_KNOWN = {"years", "method", "factors", "ar1", "forecast_years", "max_rounds"}


class _Options(BaseModel):
    chains: Annotated[int, Field(ge=2)]
    draws: Annotated[int, Field(ge=20)]
    warmup: Annotated[int, Field(ge=20)]
    target_accept: Annotated[float, Field(gt=0, lt=1)]
    max_depth: Annotated[int, Field(ge=1, le=15)]
    thin: Annotated[int, Field(ge=1)]
    seed: Annotated[int, Field(ge=0)]


def sample(
    run: Run | Path | str,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    target_accept: float = 0.9,
    max_depth: int = 10,
    thin: int = 1,
    seed: int = 0,
    jobs: int | Literal["auto"] | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> "InferenceData":
    """Draw from the posterior of a stock, or of a region under the marginal link, by NUTS.

    The run gains the tables `posterior`, `posterior_checks`, `posterior_chains` and
    `posterior_draws`. The result's `posterior.attrs` hold `max_r_hat`, `min_ess`, `divergences`
    and `converged`.

    Args:
        run: a finished run, or its folder, which is then saved again.
        chains, draws, warmup: how many chains, and the iterations of each.
        target_accept: the acceptance rate that steps are tuned to. Raise it after divergences.
        max_depth: an iteration takes fewer than 2^max_depth steps.
        thin: store one draw in this many with the run. The result and the checks have them all.
        seed: the same seed gives the same draws, whatever the number of jobs.
        jobs: how many worker processes run the chains. "auto" uses the machine's cores, unless
            every stock is quick.
        scheduler: the address of a Dask scheduler, whose workers then run the chains.
        progress: called with a line of text as the chains advance.
    """
    given: dict[str, Any] = {"chains": chains, "draws": draws, "warmup": warmup, "thin": thin}
    given |= {"target_accept": target_accept, "max_depth": max_depth, "seed": seed}
    options = validated(_Options, given, "sample")
    if missing := [name for name in ("numpyro", "arviz") if find_spec(name) is None]:
        raise InputError(
            f"sampling needs {' and '.join(missing)}. Install the extra: "
            'pip install ".[mcmc]" in a clone of multirec.'
        )
    with extended(run) as run:
        stocks = _checked_stocks(run)
        from multirec.diagnostics.mcmc import summary  # JAX, NumPyro and ArviZ are slow to import
        from multirec.diagnostics.mcmc.chains import Settings
        from multirec.diagnostics.mcmc.sampling import Sampling

        if jobs == "auto":
            quick = all(type(s.stock) in (SummaryStock, StockRecruitStock) for s in stocks.found)
            jobs = None if quick or scheduler else min(cores(), options.chains)
        settings = Settings(**options.model_dump(exclude={"thin", "seed"}))
        with executor(jobs, scheduler) as workers:
            sampling = Sampling(settings, options.seed, workers, progress or (lambda line: None))
            found = sampling.of(run._record, stocks.found)
        tables = summary.tables(found, settings, options.thin)
        doubts = run._keep_warnings("MCMC", _doubts(run, tables))
        run.tables |= tables
        run.summary["mcmc_converged"] = bool(tables["posterior_checks"]["passed"].all())
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return summary.inference_data(found, tables["posterior_checks"])


def _checked_stocks(run: Run) -> Stocks:
    stocks, linked = run._stocks(), run._record.index is not None
    if linked and stocks.settings.method != "marginal":
        kinds = {"penalized": "a penalty and not a", "averaged": "an average and not one"}
        raise InputError(
            f'"{run.name}" has the {stocks.settings.method} link, which is '
            f"{kinds[stocks.settings.method]} probability model. "
            "Fit it with the marginal method, or assess one stock alone, and sample that."
        )
    if stocks.lost:
        raise InputError.joined(InputError(f'stock "{n}": {why}') for n, why in stocks.lost.items())
    unknown = [
        key for key, value in stocks.settings.model_dump(exclude_defaults=True).items() if value
    ]
    unknown += ["shared" for each in stocks.found if getattr(each.membership, "shared", None)]
    for key in sorted(set(unknown) - _KNOWN):
        raise InputError(
            f'"{run.name}" was fitted with the setting "{key}", which cannot be sampled. Fit the '
            "region without it, and sample that."
        )
    if any(each.single is None for each in stocks.found):
        raise InputError(f'"{run.name}" was evaluated and not fitted. Fit it, then sample it.')
    return stocks


def _doubts(run: Run, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    if failed := failures(tables):
        yield " ".join(["the chains FAILED their checks. Do not rely on these draws.", *failed])
    chains = tables["posterior_chains"]
    if not failed and (count := chains["divergences"].sum()):
        yield (
            f"{count} of {chains['draws'].sum()} transitions diverged. That is few, but a far tail "
            "may be missed. If the tails matter, raise the target acceptance to 0.99."
        )
    if (share := chains["at_max_depth"].sum() / chains["draws"].sum()) > 0.05:
        yield f"{share:.0%} of iterations were cut short, which slows mixing. Raise the max depth."
    if not run.converged:
        yield "the chains started from a fit that did not converge, and may miss a better mode."
