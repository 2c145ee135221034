"""Sample the posterior of a finished run, and say whether the draws can be relied on."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from multirec.errors import InputError
from multirec.inference.mcmc import summary
from multirec.inference.mcmc.chains import ChainSettings
from multirec.inference.mcmc.draws import failures
from multirec.inference.mcmc.sampling import Sampling
from multirec.linking.marginal.sampling import sample_region
from multirec.parallel.executor import Executor
from multirec.store.finished import FinishedRun

# The settings of a marginal index that are sampled, or that only guide its fit
_KNOWN = {"years", "method", "factors", "ar1", "forecast_years", "max_rounds"}


def add_posterior(
    run: FinishedRun,
    settings: ChainSettings,
    executor: Executor,
    progress: Callable[[str], None],
    *,
    thin: int,
    seed: int,
) -> tuple[Any, list[str]]:
    """Add the posterior's tables to the run. Return all the draws for ArviZ, and any warnings."""
    sampling, state = (
        Sampling(settings, np.random.default_rng(seed), executor, progress),
        run.record.state,
    )
    if run.linked:
        sample_region(sampling, list(map(run.member, run.stocks.found)), run.index, state)
    else:
        stock = run.stocks.found[0].stock
        sampling.draw(stock.name, [stock], [state.singles[stock.name].fit])
    run.tables |= summary.tables(sampling.sample, settings, thin)
    checks = run.tables["posterior_checks"]
    run.summary["mcmc_converged"] = bool(checks["passed"].all())
    return summary.inference_data(sampling.sample, checks), run.replace_warnings(
        "MCMC", _doubts(run)
    )


def require_sampleable(run: FinishedRun) -> None:
    stocks = run.stocks
    if run.linked and stocks.settings.method != "marginal":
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


def _doubts(run: FinishedRun) -> Iterator[str]:
    if failed := failures(run.tables):
        yield " ".join(["the chains FAILED their checks. Do not rely on these draws.", *failed])
    chains = run.tables["posterior_chains"]
    if not failed and (count := chains["divergences"].sum()):
        yield (
            f"{count} of {chains['draws'].sum()} transitions diverged. That is few, but a far tail "
            "may be missed. If the tails matter, raise the target acceptance to 0.99."
        )
    if (share := chains["at_max_depth"].sum() / chains["draws"].sum()) > 0.05:
        yield f"{share:.0%} of iterations were cut short, which slows mixing. Raise the max depth."
    if not run.converged:
        yield "the chains started from a fit that did not converge, and may miss a better mode."
