"""The report's section on projections."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import pandas as pd

from multirec.report import projection_checks as checks
from multirec.report import projection_fans as fans
from multirec.report import words
from multirec.report.headings import capitalised
from multirec.report.section import Chart, Section, Table

Tables = Mapping[str, pd.DataFrame]
_MOST_STOCKS, _MOST_FINDINGS, _MOST_NOTES = 50, 8, 12
_FAN = "Lines are medians, and bands hold 50% and 90% of the runs."
_FANS = f"{_FAN} With three to five scenarios only the 90% band is outlined, and with more none is."
_UNITS = "Spawning output, recruits and catch are in the assessment's own units."
_NAMES = {"ssb": "spawning output", "recruits": "recruits", "catch": "dead catch", "f": "F"}


def sections(tables: Tables) -> Iterator[Section]:
    if "projection_stocks" not in tables:
        return
    about = tables["projection_stocks"].query("projected").set_index("stock")
    notes = tables["projection_notes"]
    lines = words.merged((f"{s}: {note}" for s, note in notes.to_numpy()), set(notes["stock"]))
    grave = [line for line in lines if re.search("skipped|cannot supply|do not rely", line)]
    yield Section(
        "Projections",
        [*_findings(tables, about), *[line for line in lines if line not in grave][:_MOST_NOTES]],
        [*_overviews(tables, about), *_by_stock(tables, about)],
        {**_assumptions(tables), **_tables(tables)},
        [f"In the projections, {line}" for line in grave[:_MOST_NOTES]],
    )


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


def _last(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["year"] == table["year"].max()]


def _findings(tables: Tables, about: pd.DataFrame) -> Iterator[str]:
    risk = _last(tables["projection_risk"])
    year, scenarios = risk["year"].iloc[0], risk["scenario"].unique()[:_MOST_FINDINGS]
    fixed = about.index[about["uncertainty"] == "none"]
    yield f"There are {about['runs'].iloc[0]} runs to {year}. " + (
        f"Only recruitment varies for {_some(fixed)}."
        if len(fixed)
        else "Recruitment, the parameters and the starting numbers all vary."
    )
    for scenario in scenarios:
        own = risk[risk["scenario"] == scenario]
        worst = own.loc[own["below_limit"].idxmax()]
        text = f"{100 * worst['below_limit']:.1f}%"
        if len(own) == 1:
            yield f'Under "{scenario}", the risk of being below the limit in {year} is {text}.'
            continue
        region = _last(tables["projection_region"])
        (two,) = region[(region["scenario"] == scenario) & (region["at_least"] == 2)].itertuples()
        yield (
            f'Under "{scenario}", the greatest risk of being below the limit in {year} is {text}'
            + (f", for {worst['stock']}" if worst["below_limit"] else "")
            + f". The chance that two or more stocks are below theirs at once is {two.linked:.1%}, "
            f"against {two.independent:.1%} if they were independent."
        )


def _assumptions(tables: Tables) -> dict[str, Table]:
    """What all the stocks assume alike is said once."""
    if "projection_assumptions" not in tables:
        return {}
    rows = tables["projection_assumptions"]
    count, stocks = rows["stock"].nunique(), rows.groupby(["item", "value"], sort=False)["stock"]
    cells = [
        ("" if count == 1 else "All" if len(own) == count else _some(own), capitalised(item), value)
        for (item, value), own in stocks.agg(list).items()
    ]
    frame = pd.DataFrame(cells, columns=["Stock", "Assumption", "Taken as"])
    return {"What the projections assume (projection_assumptions.csv)": Table(frame, 3, first=True)}


def _tables(tables: Tables) -> dict[str, pd.DataFrame]:
    keys = ["stock", "scenario"]
    medians = _last(tables["projection"]).pivot(index=keys, columns="quantity", values="q50")
    risk = _last(tables["projection_risk"])
    closing = risk.join(medians, on=keys)[[*keys, *_NAMES, "below_limit", "above_target"]]
    rebuilt = tables["projection_rebuilding"].set_index(keys)["years"].rename("years_to_target")
    shown = {f"Medians and risks in {risk['year'].iloc[0]}": closing.join(rebuilt, on=keys)}
    titles = {
        "projection_f_at_risk": "The F that gives the chosen risk",
        "projection_recruitment": "How recruits are drawn",
        "projection_skill": "Hindcast scores",
    }
    renamed = {"recruitment": "recruitment as in"}
    return shown | {t: tables[n].rename(columns=renamed) for n, t in titles.items() if n in tables}


def _overviews(tables: Tables, about: pd.DataFrame) -> Iterator[Chart]:
    projection, names = tables["projection"], list(about.index[:_MOST_STOCKS])
    past = tables.get("series")
    names, some = names if len(names) > 1 else [], words.only(names, list(about.index))
    for name, title, stocks in words.parts("ssb", "Projected spawning output", names):
        yield Chart(
            name,
            title,
            f"Spawning output is in each assessment's own units. {_FANS}{some}",
            partial(fans.across_stocks, projection, past, about.loc[list(stocks)]),
        )
    for name, title, stocks in words.parts("risk", "Risk by year", names):
        yield Chart(
            name,
            title,
            f"The share of runs in which spawning output is below the stock's limit.{some}",
            partial(fans.risks, tables["projection_risk"], list(stocks)),
        )
    if "projection_region" in tables:
        yield Chart(
            "region",
            "Stocks below their limits at once",
            "The chance that at least so many stocks are below their limits in the last year, as "
            "projected together, and if each kept its own risk but they were independent.",
            partial(fans.region, _last(tables["projection_region"])),
        )


def _by_stock(tables: Tables, about: pd.DataFrame) -> Iterator[Chart]:
    names = ("", "_risk", "_profile", "_f_at_risk", "_residuals", "_arma", "_hindcast")
    groups = {
        name: dict(list(tables[f"projection{name}"].groupby("stock", sort=False)))
        for name in names
        if f"projection{name}" in tables
    }
    past = tables.get("series")
    for stock, facts in about.iterrows():
        own = {name: group[stock] for name, group in groups.items() if stock in group}
        chart = partial(Chart, stock=str(stock))
        yield chart(
            "fans",
            "Projection",
            f"{_FANS} Crosses are the deterministic projection. It follows the mean for the "
            "assessment's curve, so medians lie below it, and the median for a fitted curve. "
            + _UNITS,
            partial(fans.one_stock, own[""], own["_risk"], past, facts),
        )
        if "_profile" in own:
            yield chart(
                "profile",
                "Probability profile",
                "Spawning output, in the assessment's own units, and its risk against a fixed F "
                f"(Needle et al. 2000). {_FANS} A point marks the F that gives the chosen risk.",
                partial(fans.profile, own["_profile"], own["_f_at_risk"], facts["limit"]),
            )
        series = own["_residuals"].groupby("recruitment", sort=False) if "_arma" in own else ()
        for k, (label, residuals) in enumerate(series):
            orders = own["_arma"][own["_arma"]["recruitment"] == label]
            (best,) = orders[orders["chosen"]].itertuples()
            yield chart(
                f"arma_{k + 1}" if k else "arma",
                f"ARMA({best.p}, {best.q}) residuals in {label}",
                "A good model leaves standardised residuals that are normal and uncorrelated, with "
                "a periodogram near the diagonal, and its sample paths vary as the past did. "
                "Dotted lines are 95% limits (Needle et al. 2000).",
                partial(checks.arma, residuals, orders),
            )
        if "_hindcast" in own:
            yield chart(
                "hindcast",
                "Hindcasts",
                f"{_FAN} Points are the full assessment's estimates. {_UNITS}",
                partial(checks.hindcasts, own["_hindcast"]),
            )
