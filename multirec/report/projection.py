"""The report's sections on reference points and projections."""

from collections.abc import Iterator, Mapping
from functools import partial

import pandas as pd

from multirec.report import projection_checks as checks
from multirec.report import projection_fans as fans
from multirec.report import style
from multirec.report.section import Chart, Section

Tables = Mapping[str, pd.DataFrame]
_POINTS = ["ssb_unfished", "msy", "ssb_msy", "f_msy", "f_spr", "f_btarget", "f_01", "f_max"]
_MOST_STOCKS, _MOST_FINDINGS = 50, 8
_FAN = "Lines are medians, and bands hold 50% and 90% of the runs."
_NAMES = {"ssb": "spawning output", "recruits": "recruits", "catch": "dead catch", "f": "F"}


def sections(tables: Tables) -> Iterator[Section]:
    if "projection_stocks" not in tables:
        return
    about = tables["projection_stocks"].query("projected").set_index("stock")
    yield _reference_points(tables, about)
    notes = tables["projection_notes"]
    grave = notes["note"].str.contains("skipped|cannot supply|do not rely")
    yield Section(
        "Projections",
        list(_findings(tables, about)),
        [*_overviews(tables, about), *_by_stock(tables, about)],
        _tables(tables),
        [f"Projection of {stock}: {note}" for stock, note in notes[grave].head(3).to_numpy()],
    )


def _reference_points(tables: Tables, about: pd.DataFrame) -> Section:
    points = tables["reference_points"]
    measures = about.groupby("f_measure", sort=False).groups
    findings = [
        f"F is the {measure}" + (f" for {_some(names)}." if len(measures) > 1 else ".")
        for measure, names in measures.items()
    ]
    charts = [
        Chart(
            f"yield_{i}",
            "Equilibrium yield",
            "The equilibrium under the benchmark conditions, with no recruitment variation. "
            "Points mark the reference points.",
            partial(checks.yield_curve, curve, points[points["stock"] == stock]),
            str(stock),
        )
        for i, (stock, curve) in enumerate(tables["yield_curve"].groupby("stock", sort=False))
    ]
    wide = {
        column: points.pivot(index="stock", columns="name", values=column)
        .reindex(points["stock"].unique())[_POINTS]
        .reset_index()
        .rename_axis(columns=None)
        for column in ("value", "se")
    }
    shown = {"Reference points": wide["value"]}
    if points["se"].notna().any():
        shown["Their standard errors"] = wide["se"]
    return Section("Reference points", findings[:_MOST_FINDINGS], charts, shown)


def _some(names: pd.Index) -> str:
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
        "projection_notes": "Notes",
    }
    return shown | {title: tables[n] for n, title in titles.items() if len(tables.get(n, ()))}


def _overviews(tables: Tables, about: pd.DataFrame) -> Iterator[Chart]:
    projection, names = tables["projection"], list(about.index[:_MOST_STOCKS])
    past = tables.get("series")
    for page, stocks in enumerate(style.pages(names) if len(names) > 1 else ()):
        yield Chart(
            f"ssb_{page}",
            "Projected spawning output",
            f"{_FAN} The assessment's estimates come first, and the dotted line is the limit.",
            partial(fans.across_stocks, projection, past, about.loc[list(stocks)]),
        )
        yield Chart(
            f"risk_{page}",
            "Risk by year",
            "The share of runs in which spawning output is below the stock's limit.",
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
    for i, (stock, facts) in enumerate(about.iterrows()):
        own = {name: group[stock] for name, group in groups.items() if stock in group}
        chart = partial(Chart, stock=str(stock))
        yield chart(
            f"fans_{i}",
            "Projection",
            f"{_FAN} Dashed lines are deterministic. They follow the mean for the assessment's "
            "curve, so medians lie below them, and the median for a fitted curve.",
            partial(fans.one_stock, own[""], own["_risk"], past, facts),
        )
        if "_profile" in own:
            yield chart(
                f"profile_{i}",
                "Probability profile",
                "Spawning output and its risk against a fixed F. Bands hold 50% and 90% of the "
                "runs, and a point marks the F that gives the chosen risk (Needle et al. 2000).",
                partial(fans.profile, own["_profile"], own["_f_at_risk"], facts["limit"]),
            )
        series = own["_residuals"].groupby("recruitment", sort=False) if "_arma" in own else ()
        for k, (label, residuals) in enumerate(series):
            orders = own["_arma"][own["_arma"]["recruitment"] == label]
            (best,) = orders[orders["chosen"]].itertuples()
            yield chart(
                f"arma_{i}_{k}",
                f"ARMA({best.p}, {best.q}) residuals in {label}",
                "A good model leaves standardised residuals that are normal and uncorrelated, with "
                "a periodogram near the diagonal, and its sample paths vary as the past did. "
                "Dotted lines are 95% limits (Needle et al. 2000).",
                partial(checks.arma, residuals, orders),
            )
        if "_hindcast" in own:
            yield chart(
                f"hindcast_{i}",
                "Hindcasts",
                f"{_FAN} Points are the estimates that came later.",
                partial(checks.hindcasts, own["_hindcast"]),
            )
