"""How well each peel predicts the next year's observations (Kell et al. 2016)."""

import numpy as np
import pandas as pd
from scipy import stats

from multirec.arrays import Vector
from multirec.diagnostics.case_tables import converged_only
from multirec.diagnostics.findings import LEVEL, Checked, first_few
from multirec.diagnostics.peel import Peel, drifted_to
from multirec.diagnostics.residuals import observation_tables
from multirec.diagnostics.sources import described, sources
from multirec.frames import Tables
from multirec.inference.fit import StockFit
from multirec.spec import Parameter, Specification, named_parameters
from multirec.spec.dating import per_calendar_year
from multirec.spec.peel import a_year_behind, known_by
from multirec.spec.tables import DATA_TYPES, OBSERVATION_TABLES
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import Assessment

_SOURCE = ["data", "fleet", "group"]
_PREDICTED = [table for table, entry in DATA_TYPES.items() if entry.hindcast]
_FEWEST_TO_JUDGE = 3


def hindcast(stock: Assessment, fit: StockFit) -> Tables:
    """A `Measure`: the calendar year after a peel's last, as observed, predicted, and last seen.

    Indices are compared on their likelihood's scale, and compositions by their mean. Each season is
    a series of its own, so the last observation is that of the same season.
    """
    if not isinstance(stock, Peel):
        return {}
    last = stock.spec.years[1]
    ahead = AgeStructuredStock(_unfitted_after(stock.whole, last), stock.name)
    tables = observation_tables(ahead, _carried_forward(stock, fit.x, ahead), None, stock.whole)
    parts = []
    if "fits" in tables:
        fits = tables["fits"][tables["fits"]["data"].isin(_PREDICTED)]
        parts.append(
            fits.assign(group=fits["age"].map("age {:g}".format).where(fits["age"] >= 0, ""))
        )
    if "composition_means" in tables:
        means = tables["composition_means"].query("data != 'conditional_ages'")
        group = (means["method"] + ", " + means["part"] + ", " + means["sex"]).str.strip(", ")
        parts.append(means.assign(group=group, log_scale=False))
    if not parts:
        return {}
    keys = [*_SOURCE, "log_scale", "year"]
    rows = pd.concat(
        [part.query("used")[[*keys, "season", "observed", "expected"]] for part in parts]
    )
    ahead_by, season = per_calendar_year(stock.whole), rows.pop("season")
    if ahead_by > 1:
        season = (rows["year"] - stock.spec.years[0]) % ahead_by + 1
    if ahead_by * stock.spec.n_seasons > 1:
        rows["group"] = (rows["group"] + ", season " + season.astype(str)).str.strip(", ")
    rows = rows.groupby(keys, as_index=False).mean()
    late = [(table, fleet) for table in _PREDICTED for fleet in a_year_behind(stock.whole, table)]
    seen = last - pd.MultiIndex.from_frame(rows[["data", "fleet"]]).isin(late)
    before = rows[rows["year"] <= seen].groupby(_SOURCE)["observed"].last().rename("naive")
    rows = rows[(rows["year"] > seen) & (rows["year"] <= seen + ahead_by)]
    return {"hindcast": rows.join(before, on=_SOURCE, how="inner")}


def not_predicted(stock: Assessment) -> list[str]:
    assert isinstance(stock, AgeStructuredStock)
    tables = dict.fromkeys(table for table, _ in sources(stock.spec))
    return [table for table in tables if table not in _PREDICTED]


def _unfitted_after(whole: Specification, last: int) -> Specification:
    """A floating q must not see the later rows. Later catches are known, and F takes them."""
    tables = {}
    for table in OBSERVATION_TABLES:
        rows = getattr(whole.data, table)
        tables[table] = [
            row if known else row.model_copy(update={"fit": False})
            for row, known in zip(rows, known_by(whole, table, last), strict=True)
        ]
    fisheries = {
        fleet.name for fleet in whole.fleets if fleet.kind == "fishery" and not fleet.log_f
    }
    tables["catch"] = [
        row.model_copy(update={"f_method": "hybrid"})
        if row.year > last
        and row.fleet in fisheries
        and (row.f_method or whole.fishing.method) == "estimated"
        else row
        for row in whole.data.catch
    ]
    return whole.model_copy(update={"data": whole.data.model_copy(update=tables)})


def _carried_forward(peel: Peel, x: Vector, ahead: AgeStructuredStock) -> Vector:
    """Later deviations are 0, and a later block goes on with what held in the peel's last year."""
    x = x - peel.centred * (x @ peel.centred) / max(peel.centred.sum(), 1)  # the sum stays 0
    known, last = dict(zip(peel.parameters.names, x, strict=True)), peel.spec.years[1]
    own = ahead.parameters
    starts = np.where(ahead.model.roles.where(kind="deviation"), 0.0, own.start)
    followed = drifted_to(ahead.model, peel.model)
    values = dict(zip(own.names, map(known.get, followed, starts), strict=True))
    for name, parameter in named_parameters(ahead.spec):
        if not (isinstance(parameter, Parameter) and (blocks := parameter.blocks)):
            continue
        now = known.get(name, parameter.value) if blocks.form == "replace" else 0.0
        labels = [f"{name}.block_{b.years[0]}_{b.years[1]}" for b in blocks.periods]
        for label, block in zip(labels, blocks.periods, strict=True):
            if block.years[0] <= last <= block.years[1] and blocks.form != "cumulative":
                now = known.get(label, block.value)
        values |= {label: now for label in labels if label not in known}
    return np.array([values[name] for name in own.names])


def skill(predictions: pd.DataFrame) -> pd.DataFrame:
    """MASE: the mean absolute error, over that of taking the last observation as the prediction.

    `p` is small if the model is surely the worse, by Diebold and Mariano's (1995) test.
    """
    values = predictions[["observed", "expected", "naive"]]
    values = values.mask(predictions["log_scale"], np.log(values.where(values > 0)), axis=0)
    errors = predictions.assign(
        error=abs(values["expected"] - values["observed"]),
        naive_error=abs(values["naive"] - values["observed"]),
    )
    keys = ["stock", "fit", "data", "fleet"]
    yearly = errors.groupby([*keys, "peel"], sort=False)[["error", "naive_error"]].mean()
    by_source = yearly.assign(excess=yearly["error"] - yearly["naive_error"]).groupby(
        keys, sort=False
    )
    table, years = by_source.mean(), by_source["excess"].count()
    p = stats.t.sf(table.pop("excess") / by_source["excess"].sem(), years - 1)
    return table.assign(mase=table["error"] / table["naive_error"], years=years, p=p).reset_index()


def judge_hindcasts(tables: Tables, checked: Checked) -> None:
    """With so few years a MASE above 1 is common under a correct model, so it is tested."""
    if "hindcast" not in tables or (rows := converged_only(tables, "hindcast", ["peel"])).empty:
        return
    table = skill(rows)
    checked.tables["hindcast"] = rows[["stock", *rows.drop(columns="stock")]]
    checked.tables["hindcast_skill"] = table
    for stock, own in table[table["years"] >= _FEWEST_TO_JUDGE].groupby("stock", sort=False):
        own = own.query("fit == 'linked'") if "linked" in set(own["fit"]) else own
        worse = own[own["p"] < LEVEL / len(own)].sort_values("mase", ascending=False)
        listed = first_few(
            f"{described(r.data, r.fleet)} ({r.mase:.2f})" for r in worse.itertuples()
        )
        checked.judge(
            stock,
            len(worse),
            f"The model predicts the next year better than the last observation does in "
            f"{(own['mase'] < 1).sum()} of {len(own)} series (median MASE "
            f"{own['mase'].median():.2f}), and surely worse in {len(worse)}.",
            f"They are: {listed}.",
        )
