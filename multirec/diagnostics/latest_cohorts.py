"""Does the link improve the estimates of the latest cohorts? Score each peel against the end."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from multirec.diagnostics.case_tables import converged_only
from multirec.diagnostics.findings import REGION, Z95, Checked
from multirec.frames import Tables

_COHORT = ["stock", "quantity", "year"]


def latest_cohorts(tables: Tables, lags: Mapping[str, int], cohorts: int) -> pd.DataFrame:
    """Each peel's last `cohorts` linked cohorts, alone and linked, beside the final estimates.

    `year` is the birth year, and `age` the cohort's age in the peel's last year. `lags` are the
    years from each stock's birth to its recruitment. Both fits must have converged.
    """
    deviations, series = (
        converged_only(tables, name, ["peel"]) for name in ("deviations", "series")
    )
    linked = deviations[(deviations["fit"] == "linked") & deviations["in_index"].eq(True)]
    latest = linked.query("peel > 0").groupby(["stock", "peel"]).tail(cohorts)
    ends = series.groupby(["stock", "peel"])["year"].max().rename("age")
    latest = latest[["stock", "peel", "year"]].join(ends, on=["stock", "peel"])
    latest["age"] -= latest["year"]
    born = series[series["recruits"] > 0]
    born = born.assign(
        year=born["year"] - born["stock"].map(lags),
        value=np.log(born["recruits"]),
        se=born["recruits_se"] / born["recruits"],
    )
    every = pd.concat(
        [deviations.assign(quantity="deviation"), born.assign(quantity="log_recruits")]
    )
    every = every[["peel", "fit", *_COHORT, "value", "se"]]
    rows = latest.merge(every)
    paired = rows.groupby(["peel", *_COHORT])["fit"].transform(lambda fits: "single" in set(fits))
    rows = rows[paired.astype(bool)]
    for fit in ("single", "linked"):
        final = every.query("peel == 0 and fit == @fit").set_index(_COHORT)["value"]
        rows = rows.join(final.rename(f"final_{fit}"), on=_COHORT)
    return rows.dropna(subset=["final_single", "final_linked"]).reset_index(drop=True)


def scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Errors against each kind of final estimate, for each stock and for all together."""
    finals = pd.concat(
        rows.assign(final=fit, error=rows["value"] - rows[f"final_{fit}"])
        for fit in ("single", "linked")
    )
    finals = finals.assign(
        square=finals["error"] ** 2, held=abs(finals["error"]) <= Z95 * finals["se"]
    )
    # Only focal stocks have calibrated fits, so those would not be comparable in the total
    together = finals.query("fit != 'calibrated'").assign(stock=REGION)
    keys = ["stock", "quantity", "final", "fit"]
    table = (
        pd.concat([together, finals])
        .groupby(keys, sort=False)
        .agg(
            cohorts=("error", "count"),
            bias=("error", "mean"),
            rmse=("square", "mean"),
            mean_se=("se", "mean"),
            coverage=("held", "mean"),
        )
    )
    return table.assign(rmse=np.sqrt(table["rmse"])).reset_index()


def judge_link(tables: Tables, lags: Mapping[str, int], cohorts: int, checked: Checked) -> None:
    rows = latest_cohorts(tables, lags, cohorts)
    if rows.empty:
        checked.say(REGION, "skipped", "No peel has converged fits, alone and linked, to score.")
        return
    table = scores(rows)
    checked.tables |= {"linked_retrospective": rows, "linked_retrospective_scores": table}
    total = table.query("stock == @REGION and quantity == 'deviation'").set_index(["final", "fit"])
    rmse, coverage = total["rmse"], total["coverage"]
    # Each kind of final estimate favours the peels of its own kind, so the link must lose by both
    worse = rmse["single", "linked"] > 1.1 * rmse["single", "single"]
    worse &= rmse["linked", "linked"] > rmse["linked", "single"]
    checked.judge(
        REGION,
        worse or coverage["single", "linked"] < min(coverage["single", "single"], 0.95) - 0.1,
        f"The deviations of the latest linked cohorts (ages {rows['age'].min()} to "
        f"{rows['age'].max()}) have a root mean square error of {rmse['single', 'single']:.3f} "
        f"alone and {rmse['single', 'linked']:.3f} linked against the final single-stock "
        f"estimates, and their 95% intervals hold {coverage['single', 'single']:.0%} and "
        f"{coverage['single', 'linked']:.0%} of those. Against the final linked estimates the "
        f"errors are {rmse['linked', 'single']:.3f} and {rmse['linked', 'linked']:.3f}.",
        "The link makes these estimates worse, or too certain.",
    )
    if (youngest := rows["age"].min()) > 2:
        checked.say(
            REGION,
            "note",
            f"No cohort younger than {youngest} is in the index, so the link cannot help with "
            "them. To test those, fit again with later years under [index].",
        )
