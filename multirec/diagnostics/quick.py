"""The checks that need no refit: residuals, runs tests, sample sizes and confounding."""

from functools import partial
from math import comb

import numpy as np
import pandas as pd
import scipy

from multirec.arrays import Vector
from multirec.diagnostics.case_fitter import CaseFitter
from multirec.diagnostics.findings import LEVEL, Checked, first_few
from multirec.diagnostics.residuals import observation_tables
from multirec.diagnostics.sources import described
from multirec.diagnostics.weights import suggested_weights
from multirec.frames import Tables, labelled, stacked
from multirec.inference.fit import StockFit
from multirec.linking.pool import StockPool
from multirec.model.parameters.roles import roles_of
from multirec.numerics.curvature import unidentified
from multirec.spec.tables import COMPOSITION_TABLES
from multirec.stocks.age_structured import AgeStructuredStock

_STORED_AS = {
    "fits": "residuals",
    "composition_fits": "composition_residuals",
    "composition_means": "mean_residuals",
}
RESIDUAL_TABLES = (*_STORED_AS.values(), "residual_tests", "sample_sizes")
_FEWEST_RESIDUALS = 5
_OVERSTATED = 0.7
_PAIRS, _CONFOUNDED = 10, 0.95


def residuals(fitter: CaseFitter, seed: int) -> Checked:
    """At the fit that the run reports: the linked one, if there is one."""
    checked = Checked()
    stocks = fitter.usable(checked, needs_model=True)
    pool = StockPool.of([own.stock for own in stocks], fitter.executor)
    fits, parts = [own.linked or own.alone for own in stocks], {}
    for i, tables in pool.as_finished(partial(_residual_tables, seed=seed), fits):
        parts[i] = labelled(tables, stock=pool.names[i])
        fitter.progress(f"Residuals of {len(parts)} of {len(stocks)} stocks")
    for i, own in enumerate(stocks):
        assert isinstance(own.stock, AgeStructuredStock)
        if own.stock.spec.data.tag_recaptures:
            step = "season" if own.stock.spec.n_seasons > 1 else "year"
            checked.say(pool.names[i], "note", f"Tags have residuals by {step}, but not by fleet.")
        _judge_residuals(pool.names[i], parts[i], checked)
    checked.tables = stacked(parts[i] for i in range(len(stocks)))
    return checked


def _residual_tables(stock: AgeStructuredStock, fit: StockFit, seed: int) -> Tables:
    found = observation_tables(stock, fit.x, seed)
    tables = {_STORED_AS[name]: table for name, table in found.items()}
    tables["residual_tests"] = residual_tests(found)
    if "composition_means" in found:
        tables["sample_sizes"] = suggested_weights(stock.spec, found["composition_means"])
    return tables


def residual_tests(tables: Tables) -> pd.DataFrame:
    """A row for each time series of residuals. A composition's series is that of its mean."""
    parts = []
    if "fits" in tables:
        fits = tables["fits"]
        ages = fits["age"].map("age {:g}".format).where(fits["age"].notna(), "")
        group = (fits["group"] + ", " + ages).str.strip(", ")
        group = group.mask(fits["data"] == "tag_releases", "")  # each release is too short
        parts.append(fits.assign(group=group, residual=fits["osa"]))
    if "composition_means" in tables:
        means = tables["composition_means"]
        group = (means["part"] + ", " + means["sex"] + ", " + means["method"]).str.strip(", ")
        parts.append(means.assign(group=group))
    keys, rows = ["data", "fleet", "group"], []
    for part in parts:
        used = part[part["used"] & part["residual"].notna()].sort_values(["year", "month"])
        for key, own in used.groupby(keys):
            # Residuals of one season are no sequence, so the runs test takes their mean
            z = own["residual"]
            yearly = z.groupby([own["year"], own["season"]]).mean().to_numpy()
            if len(yearly) >= _FEWEST_RESIDUALS:
                wider = scipy.stats.chi2.sf((len(z) - 1) * z.var(), len(z) - 1)
                rows.append((*key, len(z), z.mean(), z.std(), wider, *runs_test(yearly)))
    return pd.DataFrame(rows, columns=[*keys, "n", "mean", "sdnr", "sdnr_p", "runs", "runs_p"])


def runs_test(residuals: Vector) -> tuple[int, float]:
    """The number of runs of one sign, and the exact chance of so few (Swed and Eisenhart 1943)."""
    signs = residuals[residuals != 0] > 0
    runs, up, down = 1 + int(np.sum(signs[1:] != signs[:-1])), int(signs.sum()), int((~signs).sum())
    if not (up and down):
        return runs, min(2.0 ** (1 - len(signs)), 1.0)
    orders = sum(
        comb(up - 1, (r - 1) // 2) * comb(down - 1, r // 2 - 1)
        + comb(down - 1, (r - 1) // 2) * comb(up - 1, r // 2 - 1)
        for r in range(2, runs + 1)
    )
    return runs, orders / comb(up + down, up)


def _judge_residuals(name: str, tables: Tables, checked: Checked) -> None:
    """A stock has many series, so each is tested at 5% over their number."""
    if (tests := tables["residual_tests"]).empty:
        checked.say(name, "skipped", f"No series has {_FEWEST_RESIDUALS} years of residuals.")
        return

    def named(rows: pd.DataFrame, column: str) -> str:
        return first_few(
            f"{described(row['data'], row['fleet'])} ({column} {row[column]:.2g})"
            for _, row in rows.drop_duplicates(["data", "fleet"]).iterrows()
        )

    patterned = tests[tests["runs_p"] < LEVEL / len(tests)].sort_values("runs_p")
    checked.judge(
        name,
        len(patterned),
        f"{(tests['runs_p'] < LEVEL).sum()} of {len(tests)} series of residuals fail the runs test "
        f"at 5%, {len(patterned)} after allowing for their number.",
        f"The model misses a pattern in {named(patterned, 'runs_p')}.",
    )
    others = tests[~tests["data"].isin([*COMPOSITION_TABLES, "conditional_ages"])]
    if len(others):
        wide = others[others["sdnr_p"] < LEVEL / len(others)].sort_values("sdnr_p")
        checked.judge(
            name,
            len(wide),
            f"{len(wide)} of {len(others)} series scatter more than their standard errors allow.",
            f"Raise the errors, or estimate an extra one: {named(wide, 'sdnr')}.",
        )
    if len(sizes := tables.get("sample_sizes", tests[:0])):
        degrees = sizes["samples"] - 1
        rare = scipy.stats.chi2.sf(degrees / sizes["francis"], degrees) < LEVEL / len(sizes)
        high = sizes[rare & (sizes["francis"] < _OVERSTATED)].sort_values("francis")
        checked.judge(
            name,
            len(high),
            f"{len(high)} of {len(sizes)} sets of compositions have overstated sample sizes.",
            f"Try --reweight francis: {named(high, 'francis')}.",
        )


def confounding(fitter: CaseFitter) -> Checked:
    """The most correlated pairs of each stock's parameters, from its own data."""
    checked, parts = Checked(), []
    for own in fitter.usable(checked):
        stock, fit, names = own.stock, own.alone, np.array(own.stock.parameters.names)
        curvature = fit.curvature
        if not getattr(stock, "reports_parameters", True):
            checked.say(stock.name, "skipped", "A summary has no parameters of its own.")
        elif not curvature.positive_definite:
            why = " ".join(unidentified(fit.hessian, fit.free, stock.parameters.names))
            checked.say(stock.name, "worry", f"Its Hessian is not positive definite. {why}")
        elif fit.free.sum() < 2:
            checked.say(stock.name, "skipped", "It has fewer than two free parameters.")
        else:
            covariance = curvature.solve(np.eye(len(names)))[np.ix_(fit.free, fit.free)]
            walks = [
                role.process if role.kind == "drift" else name
                for name, role in zip(names, roles_of(stock), strict=True)
            ]
            pairs = _most_correlated(covariance, names[fit.free], np.array(walks)[fit.free])
            parts.append(labelled({"confounding": pairs}, stock=stock.name))
            close, top = pairs[abs(pairs["correlation"]) > _CONFOUNDED], pairs.iloc[0]
            checked.judge(
                stock.name,
                len(close),
                f"The strongest correlation is {top['correlation']:.3f}, between "
                f"{top['parameter']} and {top['other']}.",
                "The data can hardly tell them apart. Fix one, or give it a prior.",
            )
    checked.tables = stacked(parts)
    return checked


def _most_correlated(covariance: np.ndarray, names: np.ndarray, walk: np.ndarray) -> pd.DataFrame:
    se, (first, second) = np.sqrt(np.diag(covariance)), np.triu_indices(len(names), 1)
    correlation = covariance[first, second] / se[first] / se[second]
    # The knots of one random walk are correlated by design, so they come last
    rank = np.where(walk[first] == walk[second], 0.0, abs(correlation))
    top = np.argsort(-rank)[:_PAIRS]
    columns = names[first[top]], names[second[top]], correlation[top]
    return pd.DataFrame(dict(zip(("parameter", "other", "correlation"), columns, strict=True)))
