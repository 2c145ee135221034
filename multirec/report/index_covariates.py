"""Covariates of the shared index: those in the model, and those that were screened."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multirec.report import style
from multirec.report.drawing.figure import Figure
from multirec.report.section import Chart, Section

_MOST_ROWS, _MOST_PANELS = 30, 12
_LEVEL = 0.05


def sections(tables: Mapping[str, pd.DataFrame]) -> Iterator[Section]:
    if "index_covariates" in tables:
        yield _fitted(tables["index_covariates"], tables["index_drivers"], tables["index"])
    if "index_screening" in tables:
        yield _screened(tables["index_screening"], tables["index_screening_series"])


def _fitted(slopes: pd.DataFrame, values: pd.DataFrame, index: pd.DataFrame) -> Section:
    findings = [
        f"{label}: one standard deviation moves the index by {row.slope:.2f} (95% interval "
        f"{row.lower:.2f} to {row.upper:.2f}; likelihood ratio {row.likelihood_ratio:.1f}, "
        f"p = {row.p_value:.2g})."
        for label, row in zip(_labels(slopes), slopes.itertuples(), strict=True)
    ]
    findings.append(
        "These p-values hold for covariates that were chosen before seeing the index, and allow "
        "for its autocorrelation only with ar1. multirec covariates allows for both."
    )
    chart = Chart(
        "index_and_covariates",
        "The index and its covariates",
        "The index, with its 95% interval, and each covariate in standard deviations, turned over "
        "where its slope is negative. This index is informed by the covariates.",
        partial(_against, slopes, values.merge(index, on="year")),
    )
    return Section("Covariates of the index", findings, [chart], {"Slopes": slopes})


def _screened(table: pd.DataFrame, series: pd.DataFrame) -> Section:
    tries = table.drop_duplicates(["covariate", "lag"])
    best, passed = tries.iloc[0], int((tries["p_corrected"] <= _LEVEL).sum())
    findings = [
        f"Covariates and lags tried: {len(tries)}. Significant at 5% after allowing for that "
        f"number and for autocorrelation: {passed or 'none'}.",
        f"The best is {best['covariate']} at lag {best['lag']}, with a corrected p of "
        f"{best['p_corrected']:.2g} and a nominal p of {best['p_nominal']:.2g}.",
    ]
    charts = [
        Chart(
            "screening",
            "Slopes and p-values, best first",
            "Each candidate is fitted alone inside the linked model. The 95% intervals take no "
            "account of the number tried. The line marks a p of 0.05.",
            partial(_ranking, table.head(_MOST_ROWS)),
        ),
        Chart(
            "best_candidates",
            "The index against the best candidates",
            "The marginal link's index with no covariate, and its 95% interval. Each candidate is "
            "in standard deviations, and is turned over where its slope is negative.",
            partial(_against, table, series),
        ),
    ]
    return Section("Screening of covariates", findings, charts, {"Candidates": table})


def _labels(table: pd.DataFrame) -> list[str]:
    further = [key for key in ("lag", "factor") if key in table]
    return [
        ", ".join([str(row["covariate"]), *(f"{key} {row[key]}" for key in further)])
        for _, row in table.iterrows()
    ]


def _ranking(table: pd.DataFrame) -> Figure:
    figure, (slopes, tests) = style.rows(_labels(table), ["Slope, per standard deviation", "p"])
    places = np.arange(len(table))
    slopes.hlines(places, table["lower"], table["upper"], color=style.BLACK, linewidth=1.0)
    slopes.plot(table["slope"], places, "o", color=style.BLACK, markersize=3.5)
    style.reference(slopes, 0, vertical=True)
    for column, label, marker, colour in (
        ("p_nominal", "Nominal", "x", style.GREY),
        ("p_random", "From random series", "s", style.BLUE),
        ("p_corrected", "Corrected for the number tried", "o", style.VERMILION),
    ):
        p = table[column].clip(lower=1e-6)
        tests.plot(p, places, marker, color=colour, markersize=4, label=label)
    style.log_axis(tests, "x")
    style.reference(tests, _LEVEL, vertical=True)
    style.legend(figure)
    return figure


def _against(slopes: pd.DataFrame, series: pd.DataFrame) -> Figure:
    keys = [key for key in ("covariate", "lag", "factor") if key in slopes]
    shown = slopes.merge(series[keys].drop_duplicates()).head(_MOST_PANELS)
    titles = [
        label + (" (turned over)" if slope < 0 else "")
        for label, slope in zip(_labels(shown), shown["slope"], strict=True)
    ]
    figure, panels = style.panels(
        titles, "Birth year", "Standard deviations", across=min(len(shown), 2)
    )
    for i, axes in enumerate(panels):
        own = series.merge(shown[keys].iloc[[i]])
        value = own["value"] * (-1 if shown["slope"].iloc[i] < 0 else 1)
        style.reference(axes, 0)
        style.band(axes, own["year"], own["index"], own["se"], style.LINKED, "Index")
        marks: dict[str, Any] = {"marker": "o", "markersize": 2, "linewidth": 1.0}
        style.band(axes, own["year"], value, own.get("value_se"), style.BLUE, "Covariate", **marks)
    style.legend(figure)
    return figure
