"""Reweight the compositions until their residuals agree with their sample sizes."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from multirec.diagnostics.case_fitter import CaseFitter
from multirec.diagnostics.case_tables import last_year
from multirec.diagnostics.cases import DiagnosticCase
from multirec.diagnostics.findings import Checked, first_few
from multirec.diagnostics.residuals import observation_tables
from multirec.diagnostics.sources import described, sources
from multirec.diagnostics.weights import FEWEST_SAMPLES, METHODS, suggested_weights
from multirec.formats.native.reader import STOCK_FILE
from multirec.formats.native.writer import config_files
from multirec.frames import Tables, labelled, stacked
from multirec.inference.fit import StockFit
from multirec.inference.laplace import Approximation
from multirec.spec import Specification
from multirec.spec.tables import COMPOSITION_TABLES, DATA_TYPES
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import Assessment
from multirec.store.restore import Restored

TABLES = ("reweighting", "reweighted_series")
# The multiplier of the sample sizes, by (table, fleet)
Adjustments = Mapping[tuple[str, str], float]

_SETTLED = 0.02
_MOST_ITERATIONS = 15


def reweighting(fitter: CaseFitter, method: str) -> tuple[Checked, dict[str, str]]:
    """The check, and the text of each file of the reweighted model.

    The weights first settle with each stock alone, which is cheap, and then under the link.
    """
    checked = Checked()
    names = [own.stock.name for own in fitter.usable(checked, needs_model=True)]
    before = fitter.as_fitted(names, _suggestions) if names else {}
    start = before.get("weights", pd.DataFrame(columns=["stock", "fit", "data", "fleet"]))
    for name in names:
        _name_the_unweighted(fitter.stocks[name], start[start["stock"] == name], checked)
    if start.empty:
        return checked, {}
    latest = {name: _of(before, name, "single") for name in start["stock"].unique()}
    found: dict[str, Adjustments] = {name: {} for name in latest}
    history = [labelled(tables, iteration=0) for tables in latest.values()]
    iteration, broken = 0, set[str]()
    for fit in ("single", "linked")[: 1 + fitter.run.linked]:
        for step in range(_MOST_ITERATIONS):
            moving = [n for n in latest if n not in broken and not _settled(latest[n], method)]
            if not moving and (fit == "single" or step):
                break
            trial = found | {name: _next(latest[name], method) for name in moving}
            changed, iteration = list(latest) if fit == "linked" else moving, iteration + 1
            changes = {name: partial(_adjusted_stock, adjustments=trial[name]) for name in changed}
            case = DiagnosticCase(
                f"iteration {iteration}", changes, repr(trial), link=fit == "linked"
            )
            (tables,) = fitter.fit("Reweighting", [case], checked, _suggestions)
            for name in changed:
                own = _of(tables, name, fit)
                if "weights" in own and own["status"]["converged"].all():
                    latest[name], found[name] = own, trial[name]
                    history.append(labelled(own, iteration=iteration))
                else:
                    broken.add(name)
            if broken >= set(changed):
                break
    for name, own in latest.items():
        old = _of(before, name, own["status"]["fit"].item())
        _judge(name, old, own, method, name in broken, checked)
    ends = [_of(before, n, own["status"]["fit"].item()) for n, own in latest.items()]
    series = [labelled(t, weights="given") for t in ends]
    series += [labelled(t, weights="reweighted") for t in latest.values()]
    steps = stacked(history)["weights"].assign(method=method)
    checked.tables = {"reweighting": steps, "reweighted_series": stacked(series)["series"]}
    return checked, _files(fitter, found, method, checked)


def _suggestions(stock: Assessment, fit: StockFit) -> Tables:
    assert isinstance(stock, AgeStructuredStock)
    means = observation_tables(stock, fit.x, None).get("composition_means")
    return {} if means is None else {"weights": suggested_weights(stock.spec, means)}


def _of(tables: Tables, name: str, fit: str) -> Tables:
    own = {k: t for k, t in tables.items() if k in ("weights", "series", "status")}
    return stacked([{k: t[(t["stock"] == name) & (t["fit"] == fit)] for k, t in own.items()}])


def _settled(tables: Tables, method: str) -> bool:
    return bool((abs(np.log(tables["weights"][method])) < _SETTLED).all())


def _next(tables: Tables, method: str) -> Adjustments:
    rows = tables["weights"].to_dict("records")
    return {(r["data"], r["fleet"]): float(f"{r['adjustment'] * r[method]:.4g}") for r in rows}


def adjusted(spec: Specification, adjustments: Adjustments) -> Specification:
    fleets = []
    for fleet in spec.fleets:
        own = {
            DATA_TYPES[t].adjustment: value
            for (t, name), value in adjustments.items()
            if name == fleet.name
        }
        fleets.append(
            fleet.model_copy(update={"adjustments": fleet.adjustments.model_copy(update=own)})
        )
    return spec.model_copy(update={"fleets": fleets})


def _adjusted_stock(stock: Assessment, adjustments: Adjustments) -> Assessment:
    assert isinstance(stock, AgeStructuredStock)
    return AgeStructuredStock(adjusted(stock.spec, adjustments), stock.name)


def _name_the_unweighted(own: Restored, weights: pd.DataFrame, checked: Checked) -> None:
    assert isinstance(own.stock, AgeStructuredStock)
    every = [source for source in sources(own.stock.spec) if source[0] in COMPOSITION_TABLES]
    tuned = set(zip(weights["data"], weights["fleet"], strict=True))
    if not every:
        checked.say(own.stock.name, "skipped", "It has no compositions to reweight.")
    elif left := [described(*source) for source in every if source not in tuned]:
        why = f"a Dirichlet likelihood, or fewer than {FEWEST_SAMPLES} samples"
        checked.say(own.stock.name, "skipped", f"These have {why}: {first_few(left, 8)}.")


def _judge(
    name: str, old: Tables, new: Tables, method: str, broken: bool, checked: Checked
) -> None:
    weights = new["weights"].merge(old["weights"], on=["data", "fleet"], suffixes=("", "_old"))
    weights["factor"] = weights["adjustment"] / weights["adjustment_old"]
    factors = first_few(
        f"{described(row.data, row.fleet)} by {row.factor:.2f}"
        for row in weights.sort_values("factor").itertuples()
    )
    change = last_year(new["series"])["ssb"].item() / last_year(old["series"])["ssb"].item() - 1
    checked.judge(
        name,
        broken or not _settled(new, method),
        f"{METHODS[method]} reweighting multiplies the sample sizes of {factors}. The last year's "
        f"spawning output changes by {change:+.0%}.",
        "The weights did not settle. These are the last at which the fit converged.",
    )


def _files(
    fitter: CaseFitter, found: Mapping[str, Adjustments], method: str, checked: Checked
) -> dict[str, str]:
    """A stock's own files, or a region file with a folder for each stock."""
    comment = (
        f"Sample sizes reweighted by the {METHODS[method]} method, in the fleets' adjustments."
    )
    files, entries = dict[str, str](), []
    for (name, own), folder in zip(fitter.stocks.items(), _folders(fitter.stocks), strict=True):
        entry: dict[str, Any] = {"name": name}
        if isinstance(own.stock, AgeStructuredStock):
            spec = adjusted(own.stock.spec, found.get(name, {}))
            texts = config_files(spec, comment if name in found else "")
            entry["config"] = f"{folder}/{STOCK_FILE}"
        else:
            texts = _as_summary(own)
            entry |= {key: f"{folder}/{key}.csv" for key in ("summary", "covariance")}
            entry["sigma_r"] = own.stock.deviations.sigma_r
            checked.say(name, "note", "The reweighted region has only a summary of its deviations.")
        if fitter.run.command != "fit":
            return texts
        files |= {f"{folder}/{file}": text for file, text in texts.items()}
        entries.append(entry | own.membership.model_dump(exclude_defaults=True, exclude={"tune"}))
    index = fitter.run.settings.model_dump(exclude_defaults=True)
    shared = {"shared": index.pop("shared")} if "shared" in index else {}
    region = tomli_w.dumps({"name": fitter.run.name, "index": index, "stock": entries} | shared)
    return files | {"region.toml": f"# {comment}\n\n{region}"}


def _folders(names: Iterable[str]) -> list[str]:
    """Safe on any file system, and all different."""
    safe = [re.sub(r"[^a-z0-9]+", "_", name.lower())[:40] for name in names]
    return safe if len(set(safe)) == len(safe) else [f"{i}_{s}" for i, s in enumerate(safe, 1)]


def _as_summary(own: Restored) -> dict[str, str]:
    fit, deviations = own.alone, own.stock.deviations
    near = Approximation.near(fit, deviations.values(fit.x), deviations.jacobian(len(fit.x)))
    years = pd.Index(deviations.years, name="year")
    summary = pd.DataFrame({"deviation": deviations.values(fit.x)}, years)
    if deviations.bias_adjustment is not None:
        summary["bias_adjustment"] = deviations.bias_adjustment
    tables = {"summary.csv": summary, "covariance.csv": pd.DataFrame(near.covariance, years, years)}
    return {name: table.to_csv(lineterminator="\n") for name, table in tables.items()}
