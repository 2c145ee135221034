"""The posterior from `multirec sample`, beside the fit that it started from."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from multirec.inference.mcmc.draws import column
from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.section import Chart, Section

_TRACES = 6
_INDEX = "Index (units of sigma_r)"
_BY_YEAR = {
    "ssb": ("Posterior spawning output", "In each stock's own units"),
    "deviations": ("Posterior recruitment deviations", "Deviation (log scale)"),
}
_KINDS = {"parameters": "parameter", "loading": "loading"}

Tables = Mapping[str, pd.DataFrame]


def sections(tables: Tables) -> Iterator[Section]:
    if "posterior" not in tables:
        return
    posterior, checks = tables["posterior"], tables["posterior_checks"]
    caption = "Medians with 95% credible intervals. Dashed lines are the estimates of the fit."
    charts = []
    if len(index := posterior[posterior["quantity"].str.fullmatch("index(_.*)?")]):
        draw = partial(_by_year, index, "quantity", tables.get("index"), "index", _INDEX)
        charts.append(Chart("posterior_index", "Posterior index", caption, draw))
    for quantity, (title, label) in _BY_YEAR.items():
        if len(rows := posterior[posterior["quantity"] == quantity]):
            fitted = tables["series" if quantity == "ssb" else "deviations"]
            name = next(n for n in (quantity, "linked", "single", "") if n in fitted or not n)
            draw = partial(_by_year, rows, "stock", fitted, name, label)
            charts.append(Chart(f"posterior_{quantity}", title, caption, draw))
    draw = partial(_traces, posterior, tables["posterior_draws"])
    caption = "Those with the fewest effective draws. Sound chains overlap, with no drift."
    charts.append(Chart("posterior_traces", "The slowest parameters' chains", caption, draw))

    value, verdict = checks.set_index("check")["value"], checks["passed"].all()
    finding = (
        f"The chains {'passed' if verdict else 'FAILED'} their checks. "
        f"The largest R-hat is {value['max_r_hat']:.3f}, the fewest effective draws are "
        f"{value['min_ess']:.0f}, and {value['divergences']:.0f} transitions diverged."
    )
    scalars = posterior[posterior["quantity"].isin([*_KINDS, "autocorrelation"])]
    yield Section(
        "The posterior, by MCMC",
        [finding],
        charts,
        {"Checks": checks, "Chains": tables["posterior_chains"], "Parameters": scalars},
    )


def _by_year(
    rows: pd.DataFrame, by: str, fitted: pd.DataFrame | None, name: str, label: str
) -> Figure:
    groups = list(rows.groupby(by, sort=False))[: style.MOST_PANELS]
    titles = ["" if key == "index" else key for key, _ in groups]
    figure, panels = style.panels(titles, "Year" if name == "ssb" else "Birth year", label)
    for axes, (key, own) in zip(panels, groups, strict=True):
        years = own["name"].astype(int)
        style.fan(axes, years, own[["q025", "q50", "q975"]], style.BLUE, "Posterior")
        if fitted is None or name not in fitted:
            continue
        fit = fitted[fitted["stock"] == key] if by == "stock" else fitted
        if "factor" in fit:
            fit = fit["index_" + fit["factor"].astype(str) == key]
        axes.plot(fit["year"], fit[name], "--", color=style.VERMILION, linewidth=1, label="Fit")
    style.legend(figure)
    return figure


def _traces(posterior: pd.DataFrame, draws: pd.DataFrame) -> Figure:
    slowest = posterior[posterior["quantity"].isin(list(_KINDS))].sort_values("ess_bulk")
    shown = {
        f"{row.stock}: {'loading ' * (row.quantity == 'loading')}{row.name}": column(
            _KINDS[row.quantity], row.stock, row.name
        )
        for row in slowest.head(_TRACES).itertuples()
    }
    # A summary's parameters have no names, and any of them shows how its chains mix
    shown = shown or {name: name for name in draws.filter(like=":").columns[:_TRACES]}
    figure, panels = style.panels(list(shown), "Draw", "Value")
    for axes, name in zip(panels, shown.values(), strict=True):
        for place, (chain, own) in enumerate(draws.groupby("chain")):
            line: dict[str, Any] = {"linewidth": 0.4, "alpha": 0.7, "label": f"Chain {chain}"}
            axes.plot(own["draw"], own[name], **style.line_style(place), **line)
    style.legend(figure)
    return figure
