"""From a finished run to its projections: which stocks, from which fit, with which draws."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multirec.advice.bases import bases, require_named
from multirec.advice.conditions import Unprojectable
from multirec.advice.projector import SampledStock
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.region import Linked, project_region
from multirec.advice.stock import Subject
from multirec.diagnostics.peel import Peel
from multirec.errors import InputError, reason
from multirec.formats.scenarios import Scenarios
from multirec.inference.fit import StockFit
from multirec.inference.mcmc.draws import as_sampled, stored_draws
from multirec.inference.warm_start import warm_fit
from multirec.linking.draws import Spread
from multirec.parallel.executor import Executor
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.store.finished import FinishedRun

Notes = list[tuple[str, str]]


def project_run(
    run: FinishedRun, settings: Scenarios, executor: Executor, progress: Callable[[str], None]
) -> dict[str, pd.DataFrame]:
    """The tables of reference points and projections."""
    subjects, skipped = subjects_of(run, settings)
    linked, notes = None, _doubts(run, subjects, settings)
    if run.linked:
        phi = run.summary.get("autocorrelation") or 0.0
        linked = Linked(run.index, phi, run.tables.get("index_forecast"))
    if settings.mcmc:
        subjects, linked = _sampled(run, subjects, linked, settings, notes)
    tables = project_region(subjects, skipped, linked, settings, executor, progress)
    notes += tables["projection_notes"].itertuples(index=False, name=None)
    return tables | {"projection_notes": pd.DataFrame(notes, columns=["stock", "note"], dtype=str)}


def subjects_of(run: FinishedRun, settings: Scenarios) -> tuple[dict[str, Subject], dict[str, str]]:
    """The stocks to project, and the reason for each that cannot be."""
    require_named(run, settings.named_stocks())
    every, skipped = bases(run, settings.stocks)
    subjects = {}
    for name, own in every.items():
        subject, single, refit = own.get("linked") or own["single"], run.stock(name).single, None
        if settings.hindcast.back and settings.hindcast.refit:
            if not single:
                raise InputError(
                    f'"{name}" was not fitted, so a hindcast cannot refit it. Fit it, or set '
                    "refit = false under [hindcast]."
                )
            refit = partial(_refitted, subject.stock, single.fit)
        subjects[name] = replace(subject, refit=refit)
    return subjects, skipped


def _refitted(
    stock: AgeStructuredStock, whole: StockFit, back: int
) -> tuple[AgeStructuredStock, Spread]:
    try:
        with np.errstate(all="ignore"):
            peel = Peel(stock.spec, back, stock.name)
            fit = warm_fit(peel, stock.parameters.names, whole)[1]
    except ValueError as error:
        raise Unprojectable(reason(error)) from None
    if not fit.converged:
        raise Unprojectable("the fit without those years did not converge")
    return peel, Spread.alone(fit)


def _doubts(run: FinishedRun, subjects: Mapping[str, Subject], settings: Scenarios) -> Notes:
    notes = []
    if run.summary.get("fitted", True) and not run.converged:
        notes.append((run.name, "the fit did not converge, so do not rely on these projections."))
    for name, subject in subjects.items():
        if not subject.spread.known:
            unfitted = subject.basis == "not fitted"
            cause = "it was not fitted" if unfitted else "its Hessian is not positive definite"
            also = "" if settings.mcmc else ", and its projections no parameter uncertainty"
            notes.append((name, f"{cause}, so its reference points have no standard errors{also}."))
    return notes


def _sampled(
    run: FinishedRun,
    subjects: dict[str, Subject],
    linked: Linked | None,
    settings: Scenarios,
    notes: Notes,
) -> tuple[dict[str, Subject], Linked | None]:
    """Give each run one joint MCMC draw."""
    draws = stored_draws(run.tables)
    if draws is None:
        raise InputError(f'"{run.name}" has no MCMC draws. Run multirec sample first.')
    if not draws.converged:
        notes.append((run.name, "the MCMC chains did not converge, so do not rely on their draws."))
    count = len(next(iter(draws.parameters.values())))
    order = RandomNumbers.of(settings.seed, settings.runs).stream("mcmc").permutation(count)
    rows, sampled = np.resize(order, settings.runs), dict(subjects)
    for name, subject in subjects.items():
        if name not in draws.parameters:
            notes.append((name, "it was not sampled, so its draws come from its covariance."))
            continue
        loadings = draws.loadings[name][rows] if name in draws.loadings else None
        stock: Any = as_sampled(subject.stock)
        own = SampledStock(stock, draws.parameters[name][rows], loadings)
        sampled[name] = replace(subject, sampled=own)
    if linked and draws.index is not None:
        linked = replace(linked, draws=draws.index[rows])
    return sampled, linked
