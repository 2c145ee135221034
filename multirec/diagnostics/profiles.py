"""Likelihood profiles: hold one parameter at each of several values, and refit the rest."""

from collections.abc import Sequence
from difflib import get_close_matches
from functools import partial
from itertools import zip_longest

import numpy as np
import pandas as pd
from scipy import stats

from multirec.diagnostics.case_fitter import CaseFitter
from multirec.diagnostics.case_tables import converged_only, last_year, without_errors
from multirec.diagnostics.cases import DiagnosticCase
from multirec.diagnostics.findings import LEVEL, REGION, Checked, first_few
from multirec.diagnostics.sources import data_terms, described, sources, with_weights
from multirec.errors import InputError
from multirec.frames import Tables, labelled, stacked
from multirec.inference.fit import StockFit, components_of
from multirec.inference.held import HeldStock
from multirec.inference.profile import RISE, first_grid, held_at, spline_interval
from multirec.inference.warm_start import NO_WEIGHT
from multirec.model.compiled import Model
from multirec.spec import named_parameters
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import Assessment

TABLES = ("profile", "profile_series", "profile_intervals")
_MOST_WIDENINGS = 3


def require_parameter(fitter: CaseFitter, name: str, values: Sequence[float] | None) -> None:
    """Refuse a profile that cannot be made, before any work is done."""
    stocks = [own.stock for own in fitter.usable(Checked())]
    known = list(dict.fromkeys(n for stock in stocks for n in _names(stock)))
    if stocks and name not in known:
        near = get_close_matches(name, known, n=5, cutoff=0.4) or known[:5]
        cure = f"Try {', '.join(near)}." if near else "A summary has none."
        raise InputError(f'profile: no stock has a parameter "{name}". {cure}')
    if name == "sigma_r":
        raise InputError(
            "profile: the objective maximises over the deviations, so its profile falls toward a "
            'sigma_r of 0 whatever the truth. Estimate it with tune = ["sigma_r"].'
        )
    for stock in (_freed(stock, name) for stock in stocks if name in _names(stock)):
        if name not in stock.parameters.names:
            raise InputError(f'profile: nothing in "{stock.name}" depends on {name}.')
        lower, upper = _bounds(stock, name)
        for value in (value for value in values or () if not lower <= value <= upper):
            raise InputError(
                f'profile: {value:g} is outside the bounds of {name} in "{stock.name}", {lower:g} '
                f"to {upper:g}. Choose values within them, or widen them and fit again."
            )


def profile(fitter: CaseFitter, name: str, values: Sequence[float] | None) -> Checked:
    """Without `values`, they span the estimate, and widen until they hold the 95% interval."""
    checked, parts = Checked(), []
    if fitter.run.settings.shared:
        why = "With shared parameters, one linked objective does not compare with another."
        checked.say(REGION, "skipped", f"{why} Each stock is profiled alone.")
    for own in fitter.usable(checked):
        stock = own.stock
        if name not in _names(stock):
            checked.say(stock.name, "skipped", f"It has no parameter {name}.")
            continue
        tables = _profiled(fitter, stock, name, values, checked)
        if "likelihood" not in tables:
            continue
        curves = _curves(tables)
        totals = curves.query("component == 'total'").groupby("fit", sort=False)
        limits = pd.DataFrame(
            [
                {"fit": fit} | spline_interval(*rows[["value", "change"]].to_numpy().T)
                for fit, rows in totals
            ]
        )
        if limits.empty:
            continue
        fixed = np.nan if name in stock.parameters.names else _value_in_model(stock, name)
        found = {"profile": curves, "profile_intervals": limits.assign(fixed_at=fixed)}
        if "series" in tables:
            ends = last_year(converged_only(tables, "series", ["at"]), ["at"])
            ends = without_errors(ends.query("fit != 'calibrated'"))
            found["profile_series"] = ends.rename(columns={"at": "value"}).sort_values(
                ["fit", "value"]
            )
        _judge(stock.name, name, found, checked)
        parts.append(labelled(found, stock=stock.name, parameter=name))
    checked.tables = stacked(parts)
    return checked


def _profiled(
    fitter: CaseFitter,
    stock: Assessment,
    name: str,
    values: Sequence[float] | None,
    checked: Checked,
) -> Tables:
    def at(grid: Sequence[float]) -> list[Tables]:
        cases = [
            DiagnosticCase(
                f"{name} = {value:.6g}",
                {stock.name: partial(_held_at, name=name, value=value)},
                key=repr(value),
                link=not fitter.run.settings.shared,
                approximate=True,
                settings=fitter.same_objective,
            )
            for value in grid
        ]
        results = fitter.fit(f"Profile of {stock.name}", cases, checked, by_source)
        return [labelled(tables, at=v) for v, tables in zip(grid, results, strict=True)]

    if values is not None:
        return stacked(at(sorted(set(values))))
    free = DiagnosticCase(f"{name} free", {stock.name: partial(_freed, name=name)}, link=False)
    (start,) = fitter.fit(f"Profile of {stock.name}", [free], checked)
    if not start:
        return {}
    best, se = start["parameters"].set_index("parameter").loc[name, ["value", "se"]]
    lower, upper = _bounds(_freed(stock, name), name)
    grid = first_grid(best, se, lower, upper)
    parts = at(grid.tolist())
    for _ in range(_MOST_WIDENINGS):
        if "status" not in (tables := stacked(parts)):
            break
        status = tables["status"].query("converged and fit != 'calibrated'")
        low = status["objective"] < status.groupby("fit")["objective"].transform("min") + RISE
        reach = (grid[-1] - grid[0]) * np.array([0.15, 0.35])
        more = [
            e + s * reach for e, s in ((grid[0], -1), (grid[-1], 1)) if e in set(status["at"][low])
        ]
        if not len(new := np.setdiff1d(np.clip(more, lower, upper), grid)):
            break
        parts, grid = parts + at(new.tolist()), np.union1d(grid, new)
    return stacked(parts)


def by_source(stock: Assessment, fit: StockFit) -> Tables:
    """A `Measure`: the terms of the objective, with each table's term split among its fleets."""
    terms, rows, data = dict(components_of(stock, fit)), [], []
    if isinstance(stock, AgeStructuredStock):
        every = [(table, fleet) for table, fleet in sources(stock.spec) if table in terms]
        tables, data = dict.fromkeys(table for table, _ in every), data_terms(stock.spec)
        for chosen in zip_longest(*([s for s in every if s[0] == table] for table in tables)):
            others = {source: NO_WEIGHT for source in every if source not in chosen}
            own = Model(with_weights(stock.spec, others)).components(fit.x) if others else terms
            rows += [(table, fleet, True, own[table]) for table, fleet in filter(None, chosen)]
        terms = {term: value for term, value in terms.items() if term not in tables}
    rows += [(term, "", term in data, value) for term, value in terms.items()]
    return {
        "likelihood": pd.DataFrame(rows, columns=["component", "fleet", "is_data", "objective"])
    }


def _curves(tables: Tables) -> pd.DataFrame:
    """The component "link" is all but the stock's own terms: the other stocks', and the link's."""
    terms = converged_only(tables, "likelihood", ["at"])
    totals = tables["status"].query("converged and fit != 'calibrated'").set_index(["fit", "at"])
    rest = totals["objective"] - terms.groupby(["fit", "at"])["objective"].sum()
    parts = [
        totals["objective"].reset_index().assign(component="total"),
        terms,
        rest.reset_index().query("fit == 'linked'").assign(component="link"),
    ]
    curves = pd.concat(parts, ignore_index=True).rename(columns={"at": "value"})
    curves = curves.assign(fleet=curves["fleet"].fillna(""), is_data=curves["is_data"].eq(True))
    lowest = curves.groupby(["fit", "component", "fleet"])["objective"].transform("min")
    columns = ["fit", "component", "fleet", "is_data", "value", "objective"]
    curves = curves[columns].assign(change=curves["objective"] - lowest)
    return curves.sort_values(["fit", "value"], ascending=[False, True], kind="stable")


def _judge(stock: str, name: str, found: Tables, checked: Checked) -> None:
    limits = found["profile_intervals"].iloc[-1]
    if np.isnan(limits["estimate"]):
        checked.say(stock, "skipped", f"Fewer than 3 values of {name} converged: no interval.")
        return
    lower, upper = ("open" if np.isnan(e) else f"{e:.4g}" for e in limits[["lower", "upper"]])
    message = (
        f"The profile of {name} is lowest at {limits['estimate']:.4g} (95%: {lower} to {upper})."
    )
    doubts = []
    if limits["fixed_at"] < limits["lower"] or limits["fixed_at"] > limits["upper"]:
        doubts.append(f"The model fixes it at {limits['fixed_at']:g}, which the data reject.")
    if "open" in (lower, upper):
        doubts.append("The data do not bound it within the values tried.")
    data = found["profile"][
        found["profile"]["is_data"] & (found["profile"]["fit"] == limits["fit"])
    ]
    by_source = data.groupby(["component", "fleet"])
    bar = stats.chi2.isf(LEVEL / max(len(by_source), 1), 1) / 2
    conflicts = [
        f"{described(*source)} ({own['value'][own['change'].idxmin()]:.4g})"
        for source, own in by_source
        if np.interp(limits["estimate"], own["value"], own["change"]) > bar
    ]
    if conflicts:
        doubts.append(f"These data favour other values: {first_few(conflicts)}.")
    checked.judge(stock, doubts, message, " ".join(doubts))


def _names(stock: Assessment) -> list[str]:
    own = stock.parameters.names if getattr(stock, "reports_parameters", True) else ()
    fixed = dict(named_parameters(stock.spec)) if isinstance(stock, AgeStructuredStock) else ()
    return [*own, *fixed]


def _value_in_model(stock: Assessment, name: str) -> float:
    assert isinstance(stock, AgeStructuredStock)
    return dict(named_parameters(stock.spec))[name].value


def _bounds(stock: Assessment, name: str) -> tuple[float, float]:
    i = stock.parameters.names.index(name)
    return float(stock.parameters.lower[i]), float(stock.parameters.upper[i])


def _freed(stock: Assessment, name: str) -> Assessment:
    """A fixed parameter is freed before it is held, so that its prior counts."""
    if name in stock.parameters.names:
        return stock
    assert isinstance(stock, AgeStructuredStock)
    return AgeStructuredStock(stock.spec, stock.name, estimate=[name])


def _held_at(stock: Assessment, name: str, value: float) -> HeldStock:
    stock = _freed(stock, name)
    return held_at(stock, stock.parameters.names.index(name), value)
