"""Fit again from jittered starting values, to see whether the run found the best optimum."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from multirec.arrays import Vector
from multirec.diagnostics.cases import Case
from multirec.diagnostics.findings import REGION, Checked, labelled, stacked, stock_seed
from multirec.diagnostics.refitter import Refitter
from multirec.diagnostics.refitting import last_year
from multirec.diagnostics.variants import Held
from multirec.stocks.protocol import Assessment

TABLES = ("jitter", "jitter_parameters")
_SAME = 0.01
_TAIL = 0.001


def jitter(refitter: Refitter, replicates: int, spread: float, seed: int) -> Checked:
    """Each replicate goes through every phase, and through the link's search from a new seed."""
    checked = Checked()
    stocks = {own.stock.name: own for own in refitter.usable(checked)}
    if not stocks:
        return checked
    link = refitter.reshapes(stocks)
    cases = [
        Case(
            f"start {i}",
            {
                name: partial(
                    jittered, x=own.single.fit.x, spread=spread, seed=stock_seed(seed, i, name)
                )
                for name, own in stocks.items()
                if own.single
            },
            key=f"{spread} {seed}",
            cold=True,
            link=link,
            settings=refitter.same_objective | {"seed": seed + refitter.restored.settings.seed + i},
        )
        for i in range(1, replicates + 1)
    ]
    results = [refitter.as_fitted(list(stocks)), *refitter.run("Jitter", cases, checked)]
    tables = stacked(labelled(each, replicate=i) for i, each in enumerate(results))
    ends = tables["status"].query("fit == 'single'")
    if "series" in tables:
        ends = ends.merge(
            last_year(tables["series"], ["replicate"]).filter(regex="^(?!.*_se$)"), how="left"
        )
    if link:
        linked = tables["status"].query("fit == 'linked'").drop_duplicates("replicate")
        ends = pd.concat([ends, linked.assign(stock=REGION)], ignore_index=True)
    ends["change"] = ends["objective"] - ends.groupby("stock")["objective"].transform("first")
    first = ["stock", "fit", "replicate", "objective", "change"]
    checked.tables["jitter"] = ends[[*first, *ends.drop(columns=[*first, "year"], errors="ignore")]]
    better = []
    for name, own in ends.query("replicate > 0").groupby("stock", sort=False):
        best, same = (
            own.loc[own["change"].fillna(np.inf).idxmin()],
            (abs(own["change"]) <= _SAME).sum(),
        )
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
        checked.tables |= stacked(
            [
                {
                    "jitter_parameters": tables["parameters"].merge(
                        pd.DataFrame(better).infer_objects()
                    )
                }
            ]
        )
    return checked


def jittered(stock: Assessment, x: Vector, spread: float, seed: list[int]) -> Held:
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
    return Held(stock, np.clip(start, lower, upper), lower == upper)
