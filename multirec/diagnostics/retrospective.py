"""Retrospective peels: Mohn's rho, hindcast skill, and the link's worth for new cohorts."""

from functools import partial

import numpy as np
import pandas as pd

from multirec.diagnostics.case_fitter import CaseFitter
from multirec.diagnostics.case_tables import Measure, converged_only, model_years
from multirec.diagnostics.cases import DiagnosticCase
from multirec.diagnostics.findings import REGION, Checked
from multirec.diagnostics.hindcast import hindcast, judge_hindcasts, not_predicted
from multirec.diagnostics.latest_cohorts import judge_link
from multirec.diagnostics.peel import peel_of
from multirec.errors import InputError
from multirec.frames import Tables, labelled, stacked
from multirec.spec.base import span
from multirec.spec.dating import per_calendar_year
from multirec.spec.peel import FEWEST_YEARS
from multirec.stocks.age_structured import AgeStructuredStock

TABLES = (
    "retrospective",
    "mohns_rho",
    "hindcast",
    "hindcast_skill",
    "linked_retrospective",
    "linked_retrospective_scores",
)
# Hurtado-Ferro et al. (2015), for the spawning biomass of longer-lived species
RHO_RANGE = -0.15, 0.20


def require_peels(fitter: CaseFitter, peels: int) -> None:
    """Refuse more peels than any stock has years for, before any work is done."""
    stocks = [own.stock for own in fitter.usable(Checked())]
    spans = [
        len(span(stock.spec.years)) // per_calendar_year(stock.spec)
        for stock in stocks
        if isinstance(stock, AgeStructuredStock)
    ]
    if peels and spans and peels > (most := min(spans) - FEWEST_YEARS):
        raise InputError(
            f"retro is {peels}, but a stock has {min(spans)} years. Give at most {most}."
        )


def retrospective(fitter: CaseFitter, peels: int, cohorts: int = 5) -> Checked:
    """Peel k drops the last k years of each stock. `cohorts` is how many of the latest to score."""
    checked = Checked()
    if tables := peel_tables(fitter, peels, checked, hindcast):
        summarised(fitter, tables, cohorts, checked)
    return checked


def summarised(fitter: CaseFitter, tables: Tables, cohorts: int, checked: Checked) -> None:
    checked.tables["retrospective"] = _wide(tables)
    _judge_rho(converged_only(tables, "series", ["peel"]), fitter.run.linked, checked)
    judge_hindcasts(tables, checked)
    for name in tables["status"]["stock"].unique():
        if left := not_predicted(fitter.stocks[name].stock):
            checked.say(
                name, "note", f"These tables are peeled, but not hindcast: {', '.join(left)}."
            )
    if fitter.run.linked:
        stocks = {name: own.stock for name, own in fitter.stocks.items()}
        lags = {
            name: round(stock.spec.recruitment_lag / per_calendar_year(stock.spec))
            for name, stock in stocks.items()
            if isinstance(stock, AgeStructuredStock)
        }
        judge_link(tables, lags, cohorts, checked)


def peel_tables(fitter: CaseFitter, peels: int, checked: Checked, measure: Measure) -> Tables:
    """The tables of every peel, from 0, which is the run itself."""
    names = [own.stock.name for own in fitter.usable(checked, needs_model=True)]
    if not names:
        return {}
    whole = [
        name
        for name, own in fitter.stocks.items()
        if own.membership.role == "auxiliary" and name not in names
    ]
    if fitter.run.command == "borrow" or (fitter.run.linked and whole):
        checked.say(
            REGION,
            "note",
            f"The index rests on stocks that are not peeled ({', '.join(whole) or 'the lenders'}), "
            "so the linked peels know something of the dropped years, which flatters the link.",
        )
    cases = [
        DiagnosticCase(f"peel {k}", dict.fromkeys(names, partial(peel_of, years=k)), go_on=True)
        for k in range(1, peels + 1)
    ]
    results = fitter.fit("Peel", cases, checked, measure)
    results.insert(0, fitter.as_fitted(names, measure))
    found = stacked(labelled(tables, peel=k) for k, tables in enumerate(results))
    return found | {"series": model_years(found["series"])}


def _wide(tables: Tables) -> pd.DataFrame:
    """The columns of series.csv: in a linked run, those of a stock alone start with single_."""
    series = tables["series"].merge(tables["status"].drop(columns="objective"))
    fits = dict(list(series.set_index(["stock", "peel", "year"]).groupby("fit")))
    prefixes = {"linked": "", "single": "single_" * ("linked" in fits), "calibrated": "calibrated_"}
    wide = pd.concat(
        [fits[f].drop(columns="fit").add_prefix(p) for f, p in prefixes.items() if f in fits],
        axis=1,
    )
    flags = list(wide.filter(like="converged"))
    wide[flags] = wide[flags].eq(True)
    order = {name: i for i, name in enumerate(series["stock"].unique())}
    wide = wide.reset_index().sort_values(["peel", "year"])
    return wide.sort_values("stock", key=lambda s: s.map(order), kind="stable", ignore_index=True)


def mohns_rho(series: pd.DataFrame) -> pd.DataFrame:
    """The mean relative error of each peel's last year, against peel 0 (Mohn 1999)."""
    keys = ["stock", "fit", "year"]
    quantities = [name for name in series if f"{name}_se" in series]
    peeled = series.query("peel > 0")
    ends = peeled.loc[peeled.groupby(["stock", "fit", "peel"], sort=False)["year"].idxmax()]
    final = series.query("peel == 0").set_index(keys)[quantities]
    ends = ends.set_index(keys)[quantities]
    errors = (ends / final.reindex(ends.index) - 1).replace([np.inf, -np.inf], np.nan)
    long = errors.reset_index().melt(keys, var_name="quantity").dropna()
    by_quantity = long.groupby(["stock", "fit", "quantity"], sort=False)["value"]
    return by_quantity.agg(rho="mean", peels="count").reset_index()


def _judge_rho(series: pd.DataFrame, linked: bool, checked: Checked) -> None:
    table = mohns_rho(series)
    if table.empty:
        return
    checked.tables["mohns_rho"] = table.sort_values("stock", kind="stable", ignore_index=True)
    for stock, own in table.query("quantity == 'ssb'").groupby("stock", sort=False):
        names = {"single": " alone" * linked, "linked": " linked", "calibrated": " calibrated"}
        figures = ", ".join(f"{r.rho:+.2f}{names[r.fit]}" for r in own.itertuples())
        checked.judge(
            stock,
            not own["rho"].between(*RHO_RANGE).all(),
            f"Mohn's rho for spawning output is {figures}.",
            f"That is outside {RHO_RANGE[0]:.2f} to {RHO_RANGE[1]:.2f}. Look for a change in "
            "natural mortality, catchability, selectivity or catch reporting.",
        )
