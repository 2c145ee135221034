"""`multirec.sample`."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, Field

from multirec.api.common import job_count, silent, warn
from multirec.api.run import Progress, Run, extended, unwrapped
from multirec.errors import InputError
from multirec.formats.toml import validated
from multirec.parallel.executor import executor

if TYPE_CHECKING:
    from arviz import InferenceData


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
        from multirec.diagnostics import posterior  # JAX, NumPyro and ArviZ are slow to import
        from multirec.inference.mcmc.chains import ChainSettings

        finished = unwrapped(run)
        posterior.require_sampleable(finished)
        quick = set(finished.kinds.values()) <= {"SummaryStock", "StockRecruitStock"}
        settings = ChainSettings(**options.model_dump(exclude={"thin", "seed"}))
        with executor(
            job_count(jobs, scheduler, 0 if quick else options.chains), scheduler
        ) as workers:
            data, doubts = posterior.add_posterior(
                finished,
                settings,
                workers,
                progress or silent,
                thin=options.thin,
                seed=options.seed,
            )
    warn(doubts)
    return data
