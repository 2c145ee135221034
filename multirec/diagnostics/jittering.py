"""Fit again from jittered starting values, to see whether the run found the best optimum."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from multirec.arrays import Vector
from multirec.diagnostics.case_fitter import CaseFitter
from multirec.diagnostics.case_tables import last_year, without_errors
from multirec.diagnostics.cases import DiagnosticCase
from multirec.diagnostics.findings import REGION, Checked, stock_seed
from multirec.frames import labelled, stacked
from multirec.inference.held import HeldStock
from multirec.stocks.protocol import Assessment

TABLES = ("jitter", "jitter_parameters")
_SAME = 0.01
_TAIL = 0.001


def jitter(fitter: CaseFitter, replicates: int, spread: float, seed: int) -> Checked:
    """Each replicate goes through every phase, and through the link's search from a new seed."""
    checked = Checked()
    stocks = {own.stock.name: own for own in fitter.usable(checked)}
    if not stocks:
        return checked
    link = fitter.reshapes(stocks)
    cases = [
        DiagnosticCase(
            f"start {i}",
            {
                name: partial(
                    jittered, x=own.alone.x, spread=spread, seed=stock_seed(seed, i, name)
                )
                for name, own in stocks.items()
            },
            key=f"{spread} {seed}",
            cold=True,
            link=link,
            settings=fitter.same_objective | {"seed": seed + fitter.run.settings.seed + i},
        )
        for i in range(1, replicates + 1)
    ]
    results = [fitter.as_fitted(list(stocks)), *fitter.fit("Jitter", cases, checked)]
    tables = stacked(labelled(each, replicate=i) for i, each in enumerate(results))
    ends = tables["status"].query("fit == 'single'")
    if "series" in tables:
        ends = ends.merge(without_errors(last_year(tables["series"], ["replicate"])), how="left")
    if link:
        linked = tables["status"].query("fit == 'linked'").drop_duplicates("replicate")
        ends = pd.concat([ends, linked.assign(stock=REGION)], ignore_index=True)
    ends["change"] = ends["objective"] - ends.groupby("stock")["objective"].transform("first")
    first = ["stock", "fit", "replicate", "objective", "change"]
    checked.tables["jitter"] = ends[[*first, *ends.drop(columns=[*first, "year"], errors="ignore")]]
    better = []
    for name, own in ends.query("replicate > 0").groupby("stock", sort=False):
        best = own.loc[own["change"].fillna(np.inf).idxmin()]
        same = (abs(own["change"]) <= _SAME).sum()
        message = f"{same} of {replicates} jittered starts reach the run's objective."
        if best["change"] < -_SAME:
            better.append(best[["replicate", "stock", "fit"]])
            advice = "Start from its values, in jitter_parameters.csv."
            if name == REGION:
                advice = "Mend the stocks' own fits, or raise starts under [index]."
            advice = f"Start {best['replicate']} ends {-best['change']:.2f} lower. {advice}"
            checked.judge(name, True, message, advice)
        else:
            checked.judge(
                name, not same, message, "None does better, but the optimum is hard to find."
            )
    if better and "parameters" in tables:
        starts = tables["parameters"].merge(pd.DataFrame(better).infer_objects())
        checked.tables |= stacked([{"jitter_parameters": starts}])
    return checked


def jittered(stock: Assessment, x: Vector, spread: float, seed: list[int]) -> HeldStock:
    """Stock Synthesis's scheme: move up to `spread` in the probability of a normal distribution
    that spans the bounds. An unbounded parameter gets a standard deviation of that share of it."""
    lower, upper, rng = stock.parameters.lower, stock.parameters.upper, np.random.default_rng(seed)
    bounded = np.isfinite(lower) & np.isfinite(upper) & (lower < upper)
    low, high = np.where(bounded, lower, -1.0), np.where(bounded, upper, 1.0)
    centre, sd = (low + high) / 2, (low - high) / 2 / special.ndtri(_TAIL)
    share = special.ndtr((x - centre) / sd)
    ends = np.clip([share - spread, share + spread], 2 * _TAIL, 1 - 2 * _TAIL)
    free = x + spread * np.maximum(abs(x), 1) * rng.normal(size=len(x))
    start = np.where(bounded, centre + sd * special.ndtri(rng.uniform(*ends)), free)
    return HeldStock(stock, np.clip(start, lower, upper), lower == upper)
