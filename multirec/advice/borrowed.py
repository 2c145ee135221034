"""How far borrowing moves a stock's advice, beside the evidence that borrowing helps that stock."""

import pandas as pd

from multirec.diagnostics.skill import held_out_skill
from multirec.store.finished import FinishedRun

_QUANTITIES = ("ofl", "catch", "ssb")


def borrowing_table(run: FinishedRun, advice: pd.DataFrame) -> pd.DataFrame:
    """A row for each stock, quantity and year that `advice` has on both bases.

    `change` is the linked figure's difference from the single one, in per cent.
    """
    keys, quantities = ["stock", "quantity", "year"], [q for q in _QUANTITIES if q in advice]
    long = advice.melt(["stock", "basis", "year"], quantities, var_name="quantity")
    single, linked = (
        long[long["basis"] == basis].set_index(keys)["value"].rename(basis)
        for basis in ("single", "linked")
    )
    table = pd.concat([single, linked], axis="columns", join="inner").dropna().reset_index()
    table["change"] = 100 * (table["linked"] / table["single"].where(table["single"] > 0) - 1)
    table.loc[table["linked"] == table["single"], "change"] = 0.0
    table = table.iloc[pd.factorize(table["stock"])[0].argsort(kind="stable")]
    return table.merge(_skill(run), how="left", on="stock") if len(table) else table


def _skill(run: FinishedRun) -> pd.DataFrame:
    """Each stock's, under the link that its advice uses."""
    skill = run.tables["skill"] if "skill" in run.tables else held_out_skill(run, None)
    method, auxiliary = run.index.settings.method, skill["stock"].isin(run.index.sharing.names)
    for_focal = "marginal" if method == "penalized" else method
    skill = skill[skill["method"] == auxiliary.map({True: method, False: for_focal})]
    every, latest = (
        skill[skill["task"] == task].set_index("stock") for task in ("blocks", "latest")
    )
    shown = every[["skill", "skill_se", "verdict"]].assign(latest_skill=latest["skill"])
    return shown.reset_index()
