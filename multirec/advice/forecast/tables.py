"""One fit's advice by its forecast settings, as tables."""

import numpy as np
import pandas as pd

from multirec.advice.conditions import Unprojectable
from multirec.advice.equilibrium import equilibrium_at
from multirec.advice.forecast import words
from multirec.advice.forecast.decision import decision_table
from multirec.advice.forecast.forecaster import Forecaster
from multirec.advice.forecast.rules import buffer_in
from multirec.advice.reference_points import reference_points, yield_curve
from multirec.advice.stock import Subject
from multirec.formats.advice import Decision
from multirec.spec.benchmarks import Forecast


def forecast_advice(
    subject: Subject, settings: Forecast, decision: Decision, with_points: bool
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables, and the warnings about them. `with_points` adds the reference points."""
    forecaster = Forecaster(subject, settings)
    if not all(np.isfinite(each).all() for each in forecaster.paths):
        raise Unprojectable("its forecast overflows. Check its stock-recruit curve and biology")
    assessed, stated = forecaster.assessed, list(words.assumptions(forecaster, decision))
    tables = {
        "advice": _by_year(forecaster),
        "advice_fleets": _by_fleet(forecaster),
        "advice_assumptions": pd.DataFrame(stated, columns=["item", "value"]),
        "advice_stocks": _about(forecaster, decision),
    }
    notes = list(words.warnings_about(forecaster))
    try:
        tables["advice_decision"], doubts = decision_table(forecaster, decision)
    except Unprojectable as reason:
        doubts = [f"it has no decision table, as {reason}."]
    if with_points:
        tables["reference_points"] = reference_points(assessed, forecaster.targets)
        tables["yield_curve"] = yield_curve(forecaster.targets)
    return tables, list(dict.fromkeys([*notes, *doubts, *assessed.notes]))


def _by_year(forecaster: Forecaster) -> pd.DataFrame:
    paths, spec, years = forecaster.paths, forecaster.assessed.spec, forecaster.years
    names = ("ofl", "abc", "catch", "retained", "ssb", "depletion", "recruits", "f")
    table: dict[str, object] = {"year": years}
    table |= {name: forecaster.totals(paths, name)[:, 0] for name in names}
    spr = []
    for year, f in zip(years, paths.fleet_f, strict=True):
        conditions = forecaster.assessed.in_year(forecaster.assessed.estimate, year)
        fished, unfished = equilibrium_at(conditions, f * np.array([[1], [0]])).spawners
        spr.append(fished / unfished)
    length = spec.calendar.year_length
    table |= {
        "spr": spr,
        "summary_biomass": paths.summary_biomass[:, 0],
        "buffer": [buffer_in(forecaster.settings, year, spec.years[1], length) for year in years],
        "fixed": paths.given[:, 0],
    }
    return pd.DataFrame(table | {f"{k}_se": se for k, se in forecaster.standard_errors().items()})


def _by_fleet(forecaster: Forecaster) -> pd.DataFrame:
    """A fleet's F is its mean apical F over the year, or the sum of its harvest rates."""
    assessed, paths = forecaster.assessed, forecaster.paths
    conditions, names = assessed.estimate.future, np.array(assessed.fleets)
    durations = (
        1.0 if conditions.pope else np.take(conditions.timing.durations, conditions.fleets.season)
    )
    values = {name: getattr(paths, name) for name in ("ofl", "abc", "catch", "retained")}
    table = pd.DataFrame(
        {"year": np.repeat(forecaster.years, len(names)), "fleet": np.tile(names, len(paths.ssb))}
        | {
            name: conditions.fleets.by_fleet(each).ravel()
            for name, each in (values | {"f": paths.fleet_f * durations}).items()
        }
    )
    return table[table["fleet"].map(lambda name: assessed.spec.fleet(name).kind != "predator")]


def _about(forecaster: Forecaster, decision: Decision) -> pd.DataFrame:
    assessed, rule, anchor = (
        forecaster.assessed,
        forecaster.settings.rule,
        forecaster.estimate.anchor[0],
    )
    row = {
        "first_year": forecaster.years[0],
        "f_measure": assessed.estimate.future.f_measure,
        "spr_target": assessed.settings.spr,
        "depletion_target": assessed.settings.depletion,
        "depletion_limit": assessed.settings.limit or np.nan,
        "ssb_unfished": assessed.estimate.history.unfished[0],
        "rule_top": rule.top * anchor if rule else np.nan,
        "rule_cutoff": rule.cutoff * anchor if rule else np.nan,
        "axis": words.axis(forecaster, decision),
    }
    return pd.DataFrame([row])
