"""Covariates that were tested inside a stock."""

from collections.abc import Iterator, Mapping
from functools import partial

import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.section import Chart, Section

_MOST_TRIALS = 9
_MODELS = {
    "traditional": ("Traditional", style.GREY),
    "environmental": ("No process error", style.ORANGE),
    "process_error": ("With process error", style.BLUE),
}


def sections(tables: Mapping[str, pd.DataFrame]) -> Iterator[Section]:
    if "covariate_models" not in tables:
        return
    models, slopes = tables["covariate_models"], tables["covariate_slopes"]
    findings, charts = [], []
    for stock, own in models.groupby("stock", sort=False):
        tested = own[own["model"] == "process_error"]
        ranked = (tested if len(tested) else own.dropna(subset="likelihood_ratio")).sort_values(
            "likelihood_ratio", ascending=False
        )
        findings.append(_finding(ranked))
        trials = ranked["trial"][:_MOST_TRIALS].tolist()
        shown = slopes[(slopes["stock"] == stock) & slopes["trial"].isin(trials)]
        charts.append(
            Chart(
                "slopes",
                f"{stock}: slopes under the three models",
                "Bars are 95% intervals: by profile likelihood, or the traditional regression's.",
                partial(_slopes, shown[shown["parameter"].str.contains("slope")]),
            )
        )
        effects = tables.get("covariate_effects", slopes[:0])
        effects = effects[(effects["stock"] == stock) & effects["trial"].isin(trials)]
        if len(effects):
            charts.append(
                Chart(
                    "effects",
                    f"{stock}: fitted effects",
                    "The line is the covariate's effect. Each point adds a year's process error.",
                    partial(_effects, effects),
                )
            )
    worries = [
        f"{stock}: a model with a covariate did not converge."
        for stock in models.loc[~models["converged"], "stock"].unique()
    ]
    shown_tables = {"Models and tests": models.drop(columns="failed"), "Estimates": slopes}
    yield Section("Covariates inside the stocks", findings, charts, shown_tables, worries)


def _finding(ranked: pd.DataFrame) -> str:
    best = ranked.iloc[0]
    tried = f", corrected for {len(ranked)} trials" if len(ranked) > 1 else ""
    figure = f"p = {best['p_corrected']:.2g}{tried}"
    if best["model"] != "process_error" and pd.isna(best["p_random"]):
        return f"{best['stock']}: with no process error and no random series, no test is valid."
    if best["p_corrected"] <= 0.05:
        return f"{best['stock']}: {best['trial']} has an effect on {best['on']} ({figure})."
    nearest = f"The nearest is {best['trial']} ({figure})."
    return f"{best['stock']}: no effect on {best['on']} is shown. {nearest}"


def _slopes(slopes: pd.DataFrame) -> Figure:
    names = list(dict.fromkeys(slopes["parameter"]))
    figure, (axes,) = style.rows(names, "Log effect of one standard deviation, or of the regime")
    style.reference(axes, vertical=True)
    for k, (model, (label, colour)) in enumerate(_MODELS.items()):
        own = slopes[slopes["model"] == model]
        if len(own):
            place = own["parameter"].map(names.index) + (k - 1) * 0.22
            axes.hlines(place, own["lower"], own["upper"], color=colour, linewidth=1.2)
            axes.plot(own["estimate"], place, "osD"[k], color=colour, markersize=4, label=label)
    style.legend(figure)
    return figure


def _effects(effects: pd.DataFrame) -> Figure:
    groups = [rows.sort_values("value") for _, rows in effects.groupby(["on", "covariate"])]
    names = [style.plain(rows["covariate"].iloc[0], 26) for rows in groups]
    titles = [f"On {rows['on'].iloc[0]}" for rows in groups]
    figure, panels = style.panels(titles, names, "Log multiplier")
    for axes, rows in zip(panels, groups, strict=True):
        style.reference(axes)
        axes.plot(rows["value"], rows["partial_residual"], "o", color=style.GREY, markersize=3)
        axes.plot(rows["value"], rows["effect"], color=style.BLUE)
    return figure
