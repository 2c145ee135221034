"""The fishery and the surveys of a Lowestoft stock, as parts of a specification."""

from typing import Any

import numpy as np
import pandas as pd

from multirec.errors import InputError
from multirec.formats.lowestoft.frame import FISHERY, AgeTables, TuningSurvey
from multirec.formats.lowestoft.settings import LowestoftSettings
from multirec.formats.lowestoft.start import StartingEquilibrium, geometric_mean

Content = dict[str, Any]

_LOG_RANGE = 12.0
_LEAST_SD = 0.1
_DRIFT_CORRELATION = 0.5


def free(value: float, phase: int) -> Content:
    """A parameter on the log scale, with bounds far from its start."""
    if not np.isfinite(value):
        raise InputError("the catches and surveys give no finite starting values. Check the units.")
    value = round(float(value), 2)
    lower, upper = (float(round(value + side * _LOG_RANGE)) for side in (-1, 1))
    return {"value": value, "lower": lower, "upper": upper, "phase": phase}


def fishery(
    frame: AgeTables,
    start: StartingEquilibrium,
    settings: LowestoftSettings,
    fbar: tuple[int, int],
    flat_from: int,
) -> Content:
    """Selectivity has a geometric mean of 1 over the ages of Fbar."""
    years, caught = frame.catch.index, frame.catch.columns[frame.catch.notna().any()]
    ages = [age for age in caught if age <= flat_from]
    logs = start.f.apply(np.log)
    selectivity = _by_age(logs[ages], max(age for age in ages if age <= max(fbar[0], ages[0])))
    selectivity |= {"range": (caught[0], caught[-1]), "reference": fbar}
    if settings.drift_sd:
        walks = range(ages[0], ages[-1] + 1)
        selectivity["drift"] = {
            "first_age": ages[0],
            "sd": [settings.drift_sd * (2 if age < fbar[0] else 1) for age in walks],
            "correlation": _DRIFT_CORRELATION,
            "every": settings.drift_every,
            "phase": 2,
        }
    walk = {"form": "random_walk", "years": (years[1], years[-1]), "sd": settings.f_sd, "phase": 1}
    log_f = float(logs.loc[fbar[0] : fbar[1]].mean())
    groups = {caught[0], min(caught[1], fbar[0]), fbar[0], max(caught[-2], fbar[1] + 1)}
    return {
        "name": FISHERY,
        "log_f": free(log_f, 1) | {"deviations": walk},
        "initial_f": {
            "value": 0.1,
            "lower": 0.001,
            "upper": 3.0,
            "phase": 1,
            "prior": {"form": "lognormal", "mean": round(log_f, 2), "sd": 1.0},
        },
        "age_selectivity": selectivity,
        "numbers_at_age": _errors(sorted(age for age in groups if age <= caught[-1]), False),
    }


def survey(
    tuning: TuningSurvey, frame: AgeTables, start: StartingEquilibrium, fbar: tuple[int, int]
) -> Content:
    """q is that of the survey's first age, and selectivity is relative to that age."""
    fleet: Content = {"name": tuning.name, "kind": "survey"}
    alive, mean = start.alive(tuning.time), geometric_mean(tuning.values)
    if tuning.measure:
        weight = frame.biology["stock_weights"].mean()
        if tuning.measure == "ssb":
            weight *= frame.biology["maturity"].mean()
        elif tuning.measure == "exploitable":
            weight *= start.f / start.f.loc[fbar[0] : fbar[1]].mean()
            fleet["age_selectivity"] = {"form": "mirror", "fleet": FISHERY}
        index = {
            "quantity": "spawning_output" if tuning.measure == "ssb" else "biomass",
            "q": free(np.log(mean.iloc[0] / (alive @ weight)), 1),
            "extra_sd": _sd(),
        }
        return fleet | {"index": index}
    ages = list(mean.index)
    log_q = (mean / alive[ages]).apply(np.log)
    if len(ages) > 1:
        fleet["age_selectivity"] = _by_age(log_q, ages[0]) | {"reference": (ages[0], ages[0])}
    groups = [ages[0], *ages[1:2] * (len(ages) > 2), *ages[-2:-1] * (len(ages) > 5)]
    errors = _errors(groups, correlated=len(ages) > 1)
    return fleet | {"index": {"q": free(log_q.iloc[0], 1)}, "numbers_at_age": errors}


def index_rows(tuning: TuningSurvey) -> list[Content]:
    values = tuning.values.iloc[:, 0]
    shared = {"fleet": tuning.name, "month": month(tuning.time), "se": _LEAST_SD}
    return [shared | {"year": year, "value": value} for year, value in values.items()]


def month(time: float) -> float:
    return round(min(1 + 12 * time, 12.999), 6)


def _by_age(logs: pd.Series, fixed: int) -> Content:
    """Log selectivity at each age, less that at the `fixed` age. Older fish have the last."""
    values = [0.0 if age == fixed else free(logs[age] - logs[fixed], 1) for age in logs.index]
    return {"form": "log_linear", "knots": list(logs.index), "values": values}


def _sd() -> Content:
    prior = {"form": "lognormal", "mean": -1.2, "sd": 1.0}
    return {"value": 0.3, "lower": 0.001, "upper": 5.0, "phase": 3, "prior": prior}


def _errors(ages: list[int], correlated: bool) -> Content:
    rho = {"value": 0.2, "lower": -0.95, "upper": 0.95, "phase": 3, "prior": {"sd": 0.5}}
    errors = {"ages": ages, "sd": [_sd() for _ in ages], "least_sd": _LEAST_SD}
    return errors | {"correlation": rho if correlated else None}
