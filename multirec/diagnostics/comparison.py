"""AIC, AICc and BIC, for fits to the same data."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multirec.diagnostics.findings import first_few
from multirec.diagnostics.sources import INPUTS
from multirec.errors import FitWarning, InputError
from multirec.spec import Specification, named_parameters
from multirec.spec.peel import tables_of
from multirec.spec.tables import DATA_TYPES, options_of
from multirec.spec.weights import is_used, source_weights
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.stock_recruit import StockRecruitStock
from multirec.stocks.summary import SummaryStock
from multirec.store.finished import FinishedRun
from multirec.store.restore import Restored
from multirec.store.tree import digest, plain

# The options that say how a table is distributed, and not how it is predicted
_FORM = {"error", "degrees_of_freedom", "robust", "units", "likelihood", "tail", "pooled_bins"}
_FORM |= {"unsexed_bins", "added", "minimum_sample_size", "least_sd"}


@dataclass(frozen=True)
class _Fitted:
    """`data` must agree between two fits, key by key. `penalties` should."""

    data: dict[str, Any]
    penalties: Any
    observations: int
    parameters: int


def comparison(runs: Mapping[str, FinishedRun]) -> pd.DataFrame:
    """A row for each run, the best by AIC first. One that did not converge is not ranked."""
    fits, rows = {name: _of_run(name, run) for name, run in runs.items()}, []
    first, base = next(iter(fits.items()))
    for name, fit in fits.items():
        if differing := [k for k in base.data | fit.data if base.data.get(k) != fit.data.get(k)]:
            raise InputError(
                f"{first} and {name} differ in {first_few(differing)}. Information criteria "
                "compare fits to the same data, with the same weights and forms of likelihood. "
                "Fit both models to one set of data."
            )
        summary = runs[name].summary
        rows.append(
            (name, summary["converged"], summary["objective"], fit.parameters, fit.observations)
        )
        if fit.penalties != base.penalties:
            doubt = "differ in their priors or penalties, which count in the objective without"
            warnings.warn(f"{first} and {name} {doubt} their constants.", FitWarning, stacklevel=3)
        if not summary["converged"]:
            warnings.warn(
                f"{name} did not converge, so it is not ranked.", FitWarning, stacklevel=3
            )
    table = pd.DataFrame(
        rows, columns=["run", "converged", "objective", "parameters", "observations"]
    )
    k, n = table["parameters"], table["observations"]
    table["aic"] = 2 * table["objective"] + 2 * k
    table["aicc"] = table["aic"] + 2 * k * (k + 1) / (n - k - 1).where(n > k + 1)
    table["bic"] = 2 * table["objective"] + k * np.log(n)
    for name in ("aic", "aicc", "bic"):
        ranked = table[name].where(table["converged"])
        table[f"delta_{name}"] = ranked - ranked.min()
    support = np.exp(-table["delta_aic"] / 2)
    table["aic_weight"] = support / support.sum()
    return table.sort_values("delta_aic", kind="stable", ignore_index=True)


def _of_run(name: str, run: FinishedRun) -> _Fitted:
    """Focal stocks are no part of a region's objective, so they are left out."""
    stocks = run.stocks
    if run.command == "borrow" or any(own.single is None for own in stocks.found):
        raise InputError.at(name, "this is no fit by assess or fit. Compare only those.")
    if stocks.settings.shared:
        problem = "its stocks share parameters, so its objective compares with no other run's."
        raise InputError.at(name, f"{problem} Leave it out.")
    if stocks.settings.method == "averaged" and run.linked:
        problem = "an average of links has no count of parameters, and so no AIC."
        raise InputError.at(name, f"{problem} Compare the links in its skill.csv.")
    for stock, why in stocks.lost.items():
        raise InputError.at(name, f'the data of "{stock}" cannot be checked: {why}')
    shaping = [own for own in stocks.found if own.membership.role == "auxiliary"]
    each = {own.stock.name: _of_stock(name, own) for own in shaping}
    parameters = sum(fit.parameters for fit in each.values())
    observations = sum(fit.observations for fit in each.values())
    if not run.linked:
        (only,) = each.values()
        return _Fitted(
            {"the kind of link": None} | only.data, only.penalties, observations, parameters
        )
    index = run.index
    data = {"the kind of link": stocks.settings.method, "their stocks": sorted(each)}
    data |= {f"{key} of {stock}": v for stock, fit in each.items() for key, v in fit.data.items()}
    if index.penalized:  # its term is a density of the index, with a set scale
        years = index.sharing.years.tolist()
        data |= {"tau_bar": round(index.penalized.tau_bar, 4), "the index's years": years}  # type: ignore[dict-item]
        parameters += len(years) - 1 + sum(2 + own.membership.estimate_q2 for own in shaping)
    else:
        parameters += index.sharing.structure.n_parameters
    return _Fitted(
        data, {stock: fit.penalties for stock, fit in each.items()}, observations, parameters
    )


def _of_stock(run: str, own: Restored) -> _Fitted:
    stock, size = own.stock, len(own.stock.parameters)
    assert own.single
    size += own.single.tuning.sigma_r is not None
    if isinstance(stock, AgeStructuredStock):
        return _of_model(stock.spec, size)
    years = len(stock.deviations.years)
    if isinstance(stock, SummaryStock):
        given = {k: stock.inputs().get(k) for k in ("years", "deviations", "covariance", "se")}
        return _Fitted({"the summary": digest(plain(given))}, None, years, size)
    if isinstance(stock, StockRecruitStock):
        data = {"the series": digest(plain(stock.data)), "the treatment of errors": size > years}
        return _Fitted(data, None, years, size + ("sigma_r" not in stock.inputs()))
    problem = f'multirec cannot see the data of "{stock.name}", a {type(stock).__name__}.'
    raise InputError.at(run, f"{problem} Compare its objectives yourself.")


def _of_model(spec: Specification, size: int) -> _Fitted:
    data: dict[str, Any] = {"log_sd_terms": spec.log_sd_terms}
    observations = 0
    for table, rows in tables_of(spec.data).items():
        if table in INPUTS:
            continue
        used = [row for row in rows if is_used(spec, table, row)]
        observations += sum(map(_count, used))
        if not (kept := [row for row in rows if row.catch] if table == "catch" else used):
            continue
        unseen = {"f", "f_method", "ageing_error"}
        data[f"the table {table}"] = sorted(row.model_dump_json(exclude=unseen) for row in kept)
        fleets = {getattr(row, "fleet", "") for row in kept}
        data[f"the weights or likelihood of {table}"] = {
            f: _options(spec, table, f) for f in fleets
        }
        if bins := spec.data.bins(table):
            data[f"the bins of {table}"] = bins
        if table == "size_compositions":
            methods = {row.method: spec.data.size_methods[row.method] for row in kept}
            data["the size methods"] = {
                n: _form(each, "bins", "unit", "of", "small_fish", "weights")
                for n, each in methods.items()
            }
    priors = {
        n: s.prior
        for n, s in named_parameters(spec)
        if s.prior and (s.phase or spec.priors_on_fixed)
    }
    deviations = spec.recruitment.deviations and spec.recruitment.sigma_r.value
    return _Fitted(data, (priors, spec.joint_priors, deviations, spec.weights), observations, size)


def _form(options: Any, *more: str) -> list[dict[str, Any]]:
    """What decides the form of a likelihood, in each part of the catch that has options."""
    return [
        each.model_dump(include={*_FORM, *more}) for each in getattr(options, "parts", [options])
    ]


def _options(spec: Specification, table: str, name: str) -> list[Any]:
    if table not in DATA_TYPES:
        return []
    found: list[Any] = [source_weights(spec, table, name)]
    if name and (options := options_of(spec.fleet(name), table)):
        found.append(_form(options))
    if adjustment := DATA_TYPES[table].adjustment:
        found.append(getattr(spec.fleet(name).adjustments, adjustment))
    tags = spec.tags and spec.tags.model_dump(
        include={"mixing_years", "mixing_seasons", "pooled_from", "last_year"}
    )
    common = {
        "mean_sizes": spec.data.mean_size_degrees_of_freedom,
        "tag_releases": tags,
        "tag_increments": spec.tag_growth and (spec.tag_growth.form, spec.tag_growth.robust),
    }
    return [*found, common.get(table)]


def _count(row: Any) -> int:
    """A composition counts one less than its bins, as in Helu et al. (2000)."""
    if hasattr(row, "counts"):
        return int(np.count_nonzero(np.multiply(row.values, row.counts)))
    return len(row.values) - 1 if hasattr(row, "sample_size") else 1
