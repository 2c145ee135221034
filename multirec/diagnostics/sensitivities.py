"""How the estimates move when each data source is dropped or down-weighted."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from multirec.diagnostics.case_fitter import CaseFitter
from multirec.diagnostics.case_tables import converged_only, last_year, without_errors
from multirec.diagnostics.cases import DiagnosticCase
from multirec.diagnostics.findings import LEVEL, Checked, first_few
from multirec.diagnostics.sources import described, sources, with_weights
from multirec.frames import labelled, stacked
from multirec.inference.warm_start import NO_WEIGHT
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import Assessment

TABLES = ("sensitivity", "sensitivity_series")
_CASE = ["data", "fleet", "weight"]
_WORTH_A_WORRY = 0.1


def sensitivity(fitter: CaseFitter, weights: Sequence[float]) -> Checked:
    """Each of `weights` multiplies one source's likelihood at a time, and 0 drops it."""
    checked, parts = Checked(), []
    for own in fitter.usable(checked, needs_model=True):
        assert isinstance(own.stock, AgeStructuredStock)
        name, spec = own.stock.name, own.stock.spec
        trials = [("none", "", 1.0)]
        trials += [(*source, weight) for source in sources(spec) for weight in weights]
        cases = [
            DiagnosticCase(
                f"{described(table, fleet)} x {weight:g}",
                {name: partial(_weighted, factors={(table, fleet): weight} if i else {})},
                key=repr(weight),
                approximate=True,
            )
            for i, (table, fleet, weight) in enumerate(trials)
        ]
        results = fitter.fit(f"Sensitivity of {name}", cases, checked)
        tables = stacked(
            labelled(each, **dict(zip(_CASE, trial, strict=True)))
            for trial, each in zip(trials, results, strict=True)
        )
        series = converged_only(tables, "series", _CASE) if tables else pd.DataFrame()
        if len(series) and len(changes := _changes(last_year(series, _CASE))):
            _judge(name, changes, checked)
            found = {"sensitivity": changes, "sensitivity_series": without_errors(series)}
            parts.append(labelled(found, stock=name))
    checked.tables = stacked(parts)
    return checked


def _weighted(stock: Assessment, factors: dict[tuple[str, str], float]) -> Assessment:
    assert isinstance(stock, AgeStructuredStock)
    factors = {source: max(factor, NO_WEIGHT) for source, factor in factors.items()}
    return AgeStructuredStock(with_weights(stock.spec, factors), stock.name)


def _changes(ends: pd.DataFrame) -> pd.DataFrame:
    """`z` is Hausman's (1978) statistic for the last year's log spawning output.

    If the sources agree, the change has the variance that the estimate gains. That gain is taken
    to be at least a quarter of the run's own variance, since it is only roughly known.
    """
    base = ends.query("data == 'none'").drop(columns=[*_CASE, "year"])
    rows = ends.query("data != 'none'").merge(base, on=["stock", "fit"], suffixes=("", "_base"))
    for name in (name for name in base if f"{name}_se" in base):
        rows[f"{name}_change"] = rows[name] / rows[f"{name}_base"] - 1
    new, old = ((rows[f"ssb_se{end}"] / rows[f"ssb{end}"]) ** 2 for end in ("", "_base"))
    rows["z"] = np.log1p(rows["ssb_change"]) / np.sqrt(np.maximum(new - old, old / 4))
    return rows.filter(regex="^(?!.*_base$)")


def _judge(name: str, changes: pd.DataFrame, checked: Checked) -> None:
    own = changes.query("fit == 'linked'") if "linked" in set(changes["fit"]) else changes
    own = own.sort_values("ssb_change", key=abs, ascending=False)
    bar = stats.norm.isf(LEVEL / 2 / len(own.drop_duplicates(["data", "fleet"])))
    conflicts = own[(abs(own["z"]) > bar) & (abs(own["ssb_change"]) > _WORTH_A_WORRY)]
    listed = first_few(
        f"{described(row.data, row.fleet)} ({row.ssb_change:+.0%})"
        for row in conflicts.drop_duplicates(["data", "fleet"]).itertuples()
    )
    most = own.iloc[0]
    checked.judge(
        name,
        len(conflicts),
        f"The last year's spawning output moves most, by {most['ssb_change']:+.0%}, when "
        f"{described(most['data'], most['fleet'])} have the weight {most['weight']:g}.",
        f"The data conflict. These move it by more than chance would: {listed}.",
    )
