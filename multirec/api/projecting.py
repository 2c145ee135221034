"""Reference points and projections: `multirec.project`."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from multirec.advice.subjects import project_run
from multirec.api.advising import shared_lines
from multirec.api.common import silent
from multirec.api.run import Progress, Run, extended, unwrapped
from multirec.errors import FitWarning
from multirec.formats.scenarios import read_scenarios
from multirec.parallel.executor import executor

_TABLES = ("reference_points", "yield_curve", "projection")


def project(
    run: Run | Path | str,
    scenarios: Path | str | Mapping[str, Any] | None = None,
    *,
    years: int | None = None,
    runs: int | None = None,
    seed: int | None = None,
    stocks: Sequence[str] | None = None,
    uncertainty: bool | None = None,
    mcmc: bool | None = None,
    risk: float | None = None,
    hindcast: Sequence[int] | int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Add reference points and projections to a run, in place of any that it has.

    With no scenarios, each stock is projected for ten years at its recent F.

    Args:
        run: a run, or its folder, to which the tables are then written.
        scenarios: a TOML file, or a dictionary with its keys. The other arguments override it.
        years: how many years to project.
        runs: how many random runs to make.
        seed: the seed of the random numbers.
        stocks: which stocks to project.
        uncertainty: whether to draw the parameters and the starting numbers.
        mcmc: take those draws from `multirec.sample`, and not from the covariance.
        risk: the probability of being below the limit, for which F is sought.
        hindcast: also start this many years back, or each of several, and score the projection.
        jobs: worker processes. By default there are none.
        scheduler: the address of a Dask scheduler.
        progress: called with a line on where the work stands.
    """
    settings = read_scenarios(
        scenarios,
        years=years,
        runs=runs,
        seed=seed,
        stocks=stocks,
        uncertainty=uncertainty,
        mcmc=mcmc,
        profile=None if risk is None else {"risk": risk},
        hindcast=None if hindcast is None else {"back": hindcast},
    )
    with extended(run) as run, executor(jobs, scheduler) as workers:
        finished = unwrapped(run)
        tables = project_run(finished, settings, workers, progress or silent)
        for name in [n for n in run.tables if n in _TABLES or n.startswith("projection_")]:
            del run.tables[name]
        run.tables |= tables
        finished.replace_warnings("Projections", note_lines(run))
    for line in note_lines(run):
        warnings.warn(line, FitWarning, stacklevel=2)
    return run


def note_lines(run: Run) -> list[str]:
    """The notes of a projected run."""
    return shared_lines(run.tables["projection_notes"])
