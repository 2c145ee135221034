"""A parametric bootstrap, which is also a self-test: can the model recover its own fit?"""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from multirec.arrays import Vector
from multirec.diagnostics.case_fitter import CaseFitter
from multirec.diagnostics.case_tables import converged_only, likelihood, model_years
from multirec.diagnostics.cases import DiagnosticCase
from multirec.diagnostics.findings import Z95, Checked, first_few, stock_seed
from multirec.diagnostics.sources import data_terms, sources
from multirec.errors import FitWarning
from multirec.frames import Tables, labelled, stacked
from multirec.simulation.observations import simulate_observations
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import Assessment

TABLES = ("bootstrap_series", "bootstrap_parameters", "bootstrap_fit")
_FEWEST_TO_JUDGE = 10
_BIASED, _RARE = 0.1, 0.005


def bootstrap(fitter: CaseFitter, replicates: int, seed: int) -> Checked:
    """The truth is the fit that the run reports, with its recruitment deviations as estimated."""
    checked = Checked()
    stocks = {own.stock.name: own for own in fitter.usable(checked, needs_model=True)}
    if not stocks:
        return checked
    truths = {name: (own.linked or own.alone).x for name, own in stocks.items()}
    cases = [
        DiagnosticCase(
            f"replicate {i}",
            {n: partial(_simulated, x=x, seed=stock_seed(seed, i, n)) for n, x in truths.items()},
            key=str(seed),
        )
        for i in range(1, replicates + 1)
    ]
    results = fitter.fit("Bootstrap", cases, checked, likelihood)
    drawn = stacked(labelled(tables, replicate=i) for i, tables in enumerate(results))
    if not drawn or not drawn["status"]["converged"].any():
        return checked
    reported = "linked" if fitter.run.linked else "single"
    fitted = fitter.as_fitted(list(stocks), likelihood)
    truth = {
        name: table[table["fit"] == reported].drop(columns="fit") for name, table in fitted.items()
    }
    own = {
        n: converged_only(drawn, n, ["replicate"]) for n in ("series", "parameters", "likelihood")
    }
    checked.tables = {
        "bootstrap_series": _summary(
            _long(own["series"]), _long(truth["series"]), ["quantity", "year"]
        ),
        "bootstrap_parameters": _summary(own["parameters"], truth["parameters"], ["parameter"]),
    }
    terms = pd.DataFrame(
        [(n, term) for n, each in stocks.items() for term in data_terms(each.stock.spec)],  # type: ignore[attr-defined]
        columns=["stock", "component"],
    )
    checked.tables["bootstrap_fit"] = _fit(own["likelihood"].merge(terms), fitted["likelihood"])
    for name in stocks:
        mine = {
            k: t[(t["stock"] == name) & (t["fit"] == reported)] for k, t in checked.tables.items()
        }
        _judge(name, mine, checked)
    return checked


def _simulated(stock: Assessment, x: Vector, seed: list[int]) -> Assessment:
    assert isinstance(stock, AgeStructuredStock)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        spec = simulate_observations(stock.spec, x, seed=np.random.default_rng(seed))[0]
    for table in {table for table, _ in sources(spec)}:
        # Drawn rows are new objects, and whole counts can repeat by noise
        rows, given = getattr(spec.data, table), getattr(stock.spec.data, table)
        if rows == given and table not in stock.model.predictions(x):
            raise ValueError(f"the table {table} cannot be simulated")
    return AgeStructuredStock(spec, stock.name)


def _long(series: pd.DataFrame) -> pd.DataFrame:
    keys, series = [key for key in ("stock", "fit", "year") if key in series], model_years(series)
    return pd.concat(
        series[keys].assign(quantity=name, value=series[name], se=series[f"{name}_se"])
        for name in series
        if f"{name}_se" in series
    )


def _summary(drawn: pd.DataFrame, truth: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """`coverage` is the share of the replicates' own 95% intervals that hold the truth."""
    rows = drawn.merge(truth[["stock", *keys, "value"]].rename(columns={"value": "truth"}))
    rows["held"] = abs(rows["value"] - rows["truth"]) <= Z95 * rows["se"] + 1e-9 * abs(
        rows["truth"]
    )
    groups = rows.groupby(["stock", "fit", *keys], sort=False)
    table = groups.agg(
        truth=("truth", "first"),
        median=("value", "median"),
        mean=("value", "mean"),
        sd=("value", "std"),
        mean_se=("se", "mean"),
        coverage=("held", "mean"),
        replicates=("value", "count"),
    )
    table.insert(2, "lower", groups["value"].quantile(0.025))
    table.insert(3, "upper", groups["value"].quantile(0.975))
    return table.reset_index()


def _fit(drawn: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """Each kind of data's likelihood, beside those of data that the model itself produced."""
    rows = drawn.merge(fitted.rename(columns={"value": "observed"}))
    rows["worse"] = rows["value"] >= rows["observed"]
    table = rows.groupby(["stock", "fit", "component"], sort=False).agg(
        observed=("observed", "first"),
        mean=("value", "mean"),
        sd=("value", "std"),
        p=("worse", lambda worse: (worse.sum() + 1) / (len(worse) + 1)),
    )
    return table.reset_index()


def _judge(name: str, tables: Tables, checked: Checked) -> None:
    ssb = tables["bootstrap_series"].query("quantity == 'ssb'")
    if ssb.empty or (count := int((last := ssb.iloc[-1])["replicates"])) < _FEWEST_TO_JUDGE:
        checked.say(name, "note", f"A verdict needs {_FEWEST_TO_JUDGE} replicates that converge.")
        return
    error = last["median"] / last["truth"] - 1
    noise = stats.t.isf(_RARE, count - 1) * last["sd"] * np.sqrt(np.pi / 2 / count) / last["truth"]
    narrow = stats.binom.cdf(round(last["coverage"] * count), count, 0.95) < _RARE
    doubts = ["The estimate is biased."] * bool(abs(error) > max(_BIASED, noise))
    doubts += ["The intervals hold it too seldom."] * bool(narrow and last["coverage"] < 0.85)
    checked.judge(
        name,
        doubts,
        f"In {count} simulations from the fit, the last year's spawning output has a median error "
        f"of {error:+.1%}, and its 95% intervals hold the truth in {last['coverage']:.0%}.",
        " ".join(doubts),
    )
    fit = tables["bootstrap_fit"]
    bar = stats.t.isf(_RARE / 5, count - 1) * np.sqrt(1 + 1 / count)
    poor = fit[fit["observed"] > fit["mean"] + bar * fit["sd"] + 1]
    checked.judge(
        name,
        len(poor),
        f"{len(poor)} of {len(fit)} kinds of data fit far worse than simulated data do.",
        f"The model or its errors are wrong for: {first_few(poor['component'])}.",
    )
