"""The draws that are kept with a run: a table with a row a draw."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from multirec.arrays import Integers, Matrix, Vector
from multirec.stocks.protocol import Assessment, by_model_year

_FAILURES = {
    "max_r_hat": "R-hat is {value:.3f} for {where}, and must be under "
    "{limit:g}. Take more warm-up and draws, and give a prior to what the data leave open.",
    "min_ess": "There are {value:.0f} effective draws of {where}, and {limit:g} are needed. "
    "Take more draws.",
    "divergences": "{value:.0f} transitions diverged, in the chains of {where}, so part of the "
    "posterior may be missing. Raise the target acceptance, to 0.99 say, or tighten the priors.",
}


@dataclass(frozen=True)
class Draws:
    """Evaluate a stock's `parameters` with `as_sampled(stock)`."""

    parameters: dict[str, Matrix]  # (draw, parameter)
    converged: bool
    years: Integers
    index: Matrix | None  # (draw, factor, year)
    loadings: dict[str, Matrix]  # (draw, factor)
    autocorrelation: Vector | None


def as_sampled(stock: Assessment) -> Assessment:
    """A model with the full bias adjustment in every estimated year, unless it has none at all.

    A ramp makes up for the shrinkage of point estimates, which draws do not have (Methot and
    Taylor 2011).
    """
    model: Any = stock
    own = by_model_year(stock)
    shares, years = own.bias_adjustment, own.years
    if "bias_ramp" not in getattr(stock, "tunable", ()) or shares is None:
        return stock
    if not shares.any() or (shares == 1).all():
        return stock
    return model.retuned(None, [*(years[0] - [2, 1]).tolist(), *(years[-1] + [1, 2]).tolist(), 1])


def column(kind: str, owner: object, label: object) -> str:
    return f"{kind}:{str(owner).replace('%', '%25').replace(':', '%3A')}:{label}"


def distinct(names: Sequence[str]) -> list[str]:
    if len(set(names)) == len(names):
        return list(names)
    return [f"{name}[{position}]" for position, name in enumerate(names)]


def stored_draws(tables: Mapping[str, pd.DataFrame]) -> Draws | None:
    if "posterior_draws" not in tables:
        return None
    table = tables["posterior_draws"]
    groups: dict[str, dict[str, list[str]]] = {"parameter": {}, "index": {}, "loading": {}}
    for name in (name for name in table if ":" in name):
        kind, owner, _ = name.split(":", 2)
        groups[kind].setdefault(unquote(owner), []).append(name)
    parameters, index, loadings = (
        {owner: table[names].to_numpy() for owner, names in group.items()}
        for group in groups.values()
    )
    years = [name.split(":")[2] for name in next(iter(groups["index"].values()), [])]
    return Draws(
        parameters,
        bool(tables["posterior_checks"]["passed"].all()),
        np.array(years, dtype=np.int64),
        np.stack(list(index.values()), axis=1) if index else None,
        loadings,
        table["autocorrelation"].to_numpy() if "autocorrelation" in table else None,
    )


def failures(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    """Why the draws cannot be relied on, and what to try."""
    checks = tables["posterior_checks"]
    return [
        _FAILURES[row["check"]].format(**row)
        for row in checks[~checks["passed"]].to_dict("records")
    ]
