"""Stock-recruit curves, the effects of covariates, and residuals."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from multirec.report import style
from multirec.report.drawing.figure import Axes, Figure
from multirec.report.section import Chart, Section
from multirec.stock_recruit.analysis import EXTENDED, SEMIPARAMETRIC, TITLES

_NAMES = ("models", "tests", "parameters", "checks", "residuals", "curves", "effects", "partials")
_MOST_FINDINGS = 10
_POINTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 3, "color": style.GREY}

Tables = Mapping[str, pd.DataFrame]


def sections(tables: Tables) -> Iterator[Section]:
    if "stock_recruit_models" not in tables:
        return
    own = {
        key: tables[f"stock_recruit_{key}"] for key in _NAMES if f"stock_recruit_{key}" in tables
    }
    best = own["models"].drop_duplicates("stock")
    several, charts = len(best) > 1, []
    if several:
        caption = (
            f"The best model by AICc, for up to {style.MOST_PANELS} stocks, with its 95% band."
        )
        draw = partial(_overview, own, best.head(style.MOST_PANELS))
        charts.append(Chart("best_curves", "Each stock's best curve", caption, draw))
    for place, (stock, model) in enumerate(zip(best["stock"], best["model"], strict=True)):
        for name, title, caption, figure in _CHARTS[: 3 if "effects" in own else 2]:
            draw = partial(figure, own, stock)
            label = f"{name}_{place + 1}" if several else name
            text = caption.format(model=TITLES[model])
            charts.append(Chart(label, title, text, draw, stock if several else None))
    chosen = best[["stock", "model"]]
    estimates = own["parameters"].merge(chosen) if several else own["parameters"]
    digits = estimates[["estimate", "se"]].map(lambda value: f"{value:.5g}", na_action="ignore")
    yield Section(
        "Stock and recruitment",
        [_finding(own, row) for row in best.head(_MOST_FINDINGS).to_dict("records")],
        charts,
        {
            "The models compared": own["models"].drop(columns=["log_likelihood", "aicc"]),
            "Tests": own["tests"],
            "Estimates": estimates.assign(**digits.fillna("")),
            "Residual checks of the best model": own["checks"].merge(chosen),
        },
    )


def _finding(tables: Tables, best: Mapping) -> str:
    tests = [
        f"{test.covariate}{': ' if test.covariate else ''}{test.verdict} (p = {test.p_value:.2g})"
        for test in _of(tables["tests"], stock=best["stock"]).itertuples()
    ]
    return (
        f"{best['stock']}: the {TITLES[best['model']]} model is best by AICc, with "
        f"{best['weight']:.0%} of the weight. Tests: {'; '.join(tests)}."
    )


def _of(table: pd.DataFrame, **values: str) -> pd.DataFrame:
    return table[np.all([table[key] == value for key, value in values.items()], axis=0)]


def _draw_curve(axes: Axes, tables: Tables, stock: str, model: str) -> None:
    curve, seen = (_of(tables[key], stock=stock, model=model) for key in ("curves", "residuals"))
    axes.plot(seen["spawners"], seen["recruits"], **_POINTS)
    _draw_band(axes, curve, "spawners", "recruits", color=style.BLUE)
    axes.set_xlim(0, 1.04 * seen["spawners"].max())
    axes.set_ylim(0, 1.08 * seen["recruits"].max())


def _draw_band(
    axes: Axes, table: pd.DataFrame, x: str, y: str, color: str, label: str | None = None
) -> None:
    axes.fill_between(table[x], table["low"], table["high"], color=color, alpha=0.18)
    axes.plot(table[x], table[y], color=color, linewidth=1.3, label=label)


def _overview(tables: Tables, best: pd.DataFrame) -> Figure:
    pairs = list(zip(best["stock"], best["model"], strict=True))
    titles = [f"{stock}: {TITLES[model]}" for stock, model in pairs]
    figure, panels = style.panels(
        titles, "Spawners, in each stock's own units", "Recruits (own units)"
    )
    for axes, pair in zip(panels, pairs, strict=True):
        _draw_curve(axes, tables, *pair)
    return figure


def _curves(tables: Tables, stock: str) -> Figure:
    models = _of(tables["models"], stock=stock)
    titles = [f"{TITLES[row.model]} (+{row.delta_aicc:.1f})" for row in models.itertuples()]
    figure, panels = style.panels(
        titles, "Spawners, in the stock's own units", "Recruits (own units)"
    )
    for axes, model in zip(panels, models["model"], strict=True):
        _draw_curve(axes, tables, stock, model)
    return figure


def _effects(tables: Tables, stock: str) -> Figure:
    effects, partials = (_of(tables[key], stock=stock) for key in ("effects", "partials"))
    names = effects["covariate"].unique()
    labels = [style.plain(name) for name in names]
    figure, panels = style.panels([""] * len(names), labels, "Effect on log recruits")
    for axes, name in zip(panels, names, strict=True):
        points = _of(partials, covariate=name).drop_duplicates("year", keep="last")
        axes.plot(points["value"], points["partial_residual"], label="Year class", **_POINTS)
        style.reference(axes)
        smooth, line = (_of(effects, covariate=name, model=m) for m in (SEMIPARAMETRIC, EXTENDED))
        if len(smooth):
            _draw_band(axes, smooth, "value", "effect", style.VERMILION, TITLES[SEMIPARAMETRIC])
        axes.plot(line["value"], line["effect"], "--", color=style.BLUE, label=TITLES[EXTENDED])
        axes.plot(line["value"], line[["low", "high"]], ":", color=style.BLUE, linewidth=0.9)
    style.legend(figure)
    return figure


def _residuals(tables: Tables, stock: str) -> Figure:
    model = _of(tables["models"], stock=stock)["model"].iloc[0]
    seen = _of(tables["residuals"], stock=stock, model=model).set_index("year")
    residual, n = seen["residual"], len(seen)
    across = {
        "Birth year": seen.index,
        "Spawners": seen["spawners"],
        "Residual of the year before": residual.reindex(seen.index - 1),
        "Normal quantile": special.ndtri((residual.rank(method="first") - 0.5) / n),
    }
    figure, panels = style.panels([""] * 4, list(across), "Log residual", height=1.6)
    for axes, x in zip(panels, across.values(), strict=True):
        axes.plot(np.asarray(x), residual.to_numpy(), **_POINTS)
        style.reference(axes)
    ends = np.array(panels[-1].get_xlim())
    panels[-1].plot(ends, ends * residual.std(), color=style.BLUE, linewidth=1, sets_limits=False)
    return figure


_CHARTS = (
    (
        "curves",
        "Stock-recruit curves",
        "Median recruits with their 95% band, with any covariates at their mean effect. Titles "
        "give AICc less that of the best model.",
        _curves,
    ),
    (
        "residuals",
        "Residuals of the best stock-recruit model",
        "The {model} model. A sound one leaves no pattern in the first three panels, and a line "
        "in the last.",
        _residuals,
    ),
    (
        "effects",
        "Effects of covariates on recruitment",
        "Each effect as a line and as a smooth, with 95% bands. Points are partial residuals.",
        _effects,
    ),
)
