"""Probability profiles over F, and the F that gives a chosen risk (Needle et al. 2000)."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from multirec.advice.engine import Paths, Recruit, simulate
from multirec.advice.equilibrium import equilibrium, intensity_for
from multirec.advice.harvest import HarvestStrategy
from multirec.advice.outcomes import percentiles
from multirec.advice.projector import Projector
from multirec.arrays import Integers, Vector
from multirec.model.population.year import Stock


def profile(
    projector: Projector, start: Stock, recruit: Recruit, years: Integers
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each level is an F that holds in every run, from the first year."""
    given, runs, conditions = (
        projector.settings.profile,
        projector.runs,
        projector.targets.conditions,
    )
    limit, same = projector.level(projector.limit, runs), projector.same_f(runs)
    year = years[-1] if given.year is None else given.year
    margins: dict[float, float] = {}

    def run(intensity: float) -> Paths:
        strategy = HarvestStrategy([intensity * same])
        paths = simulate(runs.conditions, start, recruit, strategy, years=len(years), brief=True)
        ratio = (paths.ssb[year - years[0]] + 1e-100) / (limit + 1e-200)
        margins[intensity] = float(np.log(np.quantile(ratio, given.risk)))
        return paths

    def margin(intensity: float) -> float:
        if intensity not in margins:
            run(intensity)
        return margins[intensity]

    levels, rows = _levels(projector), []
    for intensity, level in zip(levels, equilibrium(conditions, levels).f, strict=True):
        paths = run(intensity)
        row = {"f": level, "year": years, "below_limit": (paths.ssb < limit).mean(axis=1)}
        row |= percentiles(paths.ssb, (5, 10, 25, 50, 75, 95))
        rows.append(pd.DataFrame(row | {"mean_catch": paths.dead.sum(axis=2).mean(axis=1)}))
    f, most = np.nan, float(conditions.most[0])
    if margin(0.0) < 0:
        note = "the risk is greater even with no fishing"
    elif min(margins.values()) >= 0 and margin(most) >= 0:
        note = "the risk is smaller at every F that the model allows"
    else:
        high = min(intensity for intensity, found in margins.items() if found < 0)
        low = max(intensity for intensity in margins if intensity < high)
        note, f = "", equilibrium(conditions, brentq(margin, low, high, rtol=1e-4)).f[0]
    return pd.concat(rows), pd.DataFrame([{"year": year, "risk": given.risk, "f": f, "note": note}])


def _levels(projector: Projector) -> Vector:
    """By default from 0 to three times recent F or F at the target SPR, whichever is greater."""
    given, conditions = projector.settings.profile, projector.targets.conditions
    recent, most = conditions.recent[0], conditions.most[0]
    if given.f:
        levels = intensity_for(conditions, np.array(given.f))
    elif given.f_multiplier:
        levels = recent * np.array(given.f_multiplier)
    else:
        top = 3 * np.fmax(recent, projector.targets.find("spr"))
        levels = np.linspace(0, min(top, most) or most, given.levels)
    if (levels > most).any():
        projector.assessed.notes.append("its profile stops at the highest F that the model allows.")
    return np.unique(np.minimum(levels, most))
