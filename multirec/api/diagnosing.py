"""`multirec.diagnose` and `multirec.compare`."""

import math
import shutil
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from multirec.api.common import job_count, silent
from multirec.api.run import Progress, Run, extended, folder_of, load, unwrapped
from multirec.diagnostics.case_fitter import CaseFitter
from multirec.diagnostics.checks import Checks, run_checks
from multirec.diagnostics.comparison import comparison
from multirec.diagnostics.weights import METHODS
from multirec.errors import InputError
from multirec.parallel.executor import executor

UNFINISHED = ".unfinished_diagnostics"
_USUAL_WEIGHTS = 0.0, 0.25
_MOST_REFITS = 10_000

Profiles = str | Iterable[str] | Mapping[str, Sequence[float] | None]


def diagnose(
    run: Run | Path | str,
    *,
    retro: int = 0,
    jitter: int = 0,
    profile: Profiles = (),
    sensitivity: bool | Sequence[float] = False,
    bootstrap: int = 0,
    reweight: str | None = None,
    stocks: str | Iterable[str] | None = None,
    cohorts: int = 5,
    spread: float = 0.1,
    seed: int = 0,
    out: Path | str | None = None,
    overwrite: bool = False,
    jobs: int | Literal["auto"] | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Run:
    """Run the checks that reviewers ask for, and add their tables to a run.

    With no check named, or if the run has not had them, the quick ones run: residuals, runs tests,
    sample sizes and confounding. `run.diagnostics` has the verdicts.

    Args:
        run: a run, or its folder, which is then saved again.
        retro: how many years to peel, for Mohn's rho, hindcasts and the linked retrospective.
        jitter: how many jittered starts to fit from.
        profile: parameters to profile, or the values to try for each.
        sensitivity: the weights to give each data source in turn. True stands for 0 and 0.25.
        bootstrap: how many data sets to simulate from the fit, and refit.
        reweight: "francis" or "mcallister_ianelli".
        stocks: the stocks to check. By default, all.
        cohorts: how many of each peel's latest cohorts the linked retrospective scores.
        spread: how far jitter moves a parameter, as a share of its range.
        seed: of every random draw.
        out: the folder for the reweighted model. By default, `reweighted` in the run's folder.
            A run in memory has none, and then the model is not written.
        overwrite: replace a reweighted model that is there.
        jobs: how many worker processes refit. "auto" uses the machine's cores for long checks.
        scheduler: the address of a Dask scheduler, whose workers then refit.
        progress: called with a line of text after each step.
    """
    _require_counts(retro=retro, jitter=jitter, bootstrap=bootstrap, cohorts=cohorts, seed=seed)
    if not (isinstance(spread, Real) and 0 < spread <= 1):
        raise InputError(f"spread is {spread!r}. Give a number above 0, and at most 1.")
    grids, weights, method = _grids(profile), _weights(sensitivity), _method(reweight)
    checks = Checks(
        peels=retro,
        jitters=jitter,
        profiles=grids,
        weights=weights,
        bootstraps=bootstrap,
        reweighting=method,
        cohorts=cohorts,
        spread=spread,
        seed=seed,
    )
    folder = None if isinstance(run, Run) else folder_of(run)
    model = _model_folder(method, out, folder, overwrite)
    kept = folder and folder / UNFINISHED

    with extended(run) as run:
        finished = unwrapped(run)
        wanted = [stocks] if isinstance(stocks, str) else list(stocks or finished.kinds)
        finished.require_stocks(wanted)
        chosen = [name for name in finished.kinds if name in wanted]
        useful = len(chosen) if finished.linked else max(retro, jitter, bootstrap, 9)
        with executor(job_count(jobs, scheduler, useful * checks.long), scheduler) as workers:
            fitter = CaseFitter(finished, chosen, workers, progress or silent, kept)
            run_checks(fitter, checks, model, overwrite)
    if kept and checks.long:
        shutil.rmtree(kept, ignore_errors=True)
    return run


def compare(runs: Iterable[Run | Path | str] | Mapping[str, Run | Path | str]) -> pd.DataFrame:
    """AIC, AICc and BIC of runs, best first. Fits to different data are refused.

    Args:
        runs: runs or their folders, or a mapping to them from the names to show.
    """
    if isinstance(runs, str | Path | Run):
        runs = [runs]
    if not isinstance(runs, Mapping):
        runs = list(runs)
        names = [run.name if isinstance(run, Run) else str(run) for run in runs]
        runs = {
            name if names.count(name) == 1 else f"{name} ({i})": run
            for i, (name, run) in enumerate(zip(names, runs, strict=True), 1)
        }
    if len(runs) < 2:
        raise InputError(f"compare needs two or more runs, and has {len(runs)}. Give another.")
    loaded = {name: run if isinstance(run, Run) else load(run) for name, run in runs.items()}
    return comparison({name: unwrapped(run) for name, run in loaded.items()})


def _require_counts(**counts: Any) -> None:
    for name, count in counts.items():
        least, most = int(name == "cohorts"), math.inf if name == "seed" else _MOST_REFITS
        if (
            isinstance(count, bool)
            or not isinstance(count, Integral)
            or not least <= int(count) <= most
        ):
            upper = f" to {most}" if math.isfinite(most) else " up"
            raise InputError(f"{name} is {count!r}. Give a whole number from {least}{upper}.")


def _numbers(given: Any, what: str) -> list[float]:
    try:
        values = sorted({float(value) for value in ([given] if isinstance(given, Real) else given)})
    except (TypeError, ValueError):
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise InputError(f"{what} is {given!r}. Give a list of finite numbers.")
    return values


def _grids(profile: Profiles) -> dict[str, list[float] | None]:
    if not isinstance(profile, Mapping):
        return dict.fromkeys([profile] if isinstance(profile, str) else profile)
    grids = {n: v if v is None else _numbers(v, f"the profile of {n}") for n, v in profile.items()}
    for name in (name for name, values in grids.items() if values is not None and len(values) < 3):
        raise InputError(f"the profile of {name} has fewer than 3 values. Give more, or none.")
    return grids


def _weights(sensitivity: bool | Sequence[float]) -> list[float]:
    if isinstance(sensitivity, bool):
        return list(_USUAL_WEIGHTS) if sensitivity else []
    weights = _numbers(sensitivity, "sensitivity")
    if any(weight < 0 or weight == 1 for weight in weights):
        raise InputError(f"the weights are {weights}. Give weights of 0 or more, other than 1.")
    return weights


def _method(reweight: str | None) -> str | None:
    method = None if reweight is None else str(reweight).lower().replace("-", "_")
    if method not in (None, *METHODS):
        raise InputError(f'reweight is "{reweight}". Choose {" or ".join(METHODS)}.')
    return method


def _model_folder(
    method: str | None, out: Path | str | None, run: Path | None, overwrite: bool
) -> Path | None:
    if not method:
        if out is not None or overwrite:
            raise InputError("out and overwrite are for the reweighted model. Add reweight.")
        return None
    if out is None and run is None:
        return None
    folder = Path(out) if out is not None else Path(run or "") / "reweighted"
    if folder.is_file() or (folder.exists() and any(folder.iterdir()) and not overwrite):
        problem = "this exists already. Choose another --out, or add --overwrite to replace it."
        raise InputError.at(folder, problem)
    return folder
