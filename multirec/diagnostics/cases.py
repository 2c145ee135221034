"""A case is one set of changes to a run's stocks. Its fits may fail."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from multirec.diagnostics.case_tables import Measure, estimates
from multirec.diagnostics.findings import REGION, Checked, first_few
from multirec.errors import reason
from multirec.frames import Tables
from multirec.inference.fit import StockFit, components_of, fit_alone
from multirec.inference.single import Single
from multirec.inference.warm_start import warm_fit
from multirec.stocks.protocol import Assessment

# From the run's stock to the changed one
Change = Callable[[Assessment], Assessment]


@dataclass(frozen=True)
class DiagnosticCase:
    """`label` names the case to a reader, and with `key` tells it from every other.

    Under `approximate`, the link sees the unchanged stocks as quadratics. A stock whose own
    refit fails leaves the case with no link, unless the link is to `go_on` without it.
    """

    label: str
    changes: Mapping[str, Change]
    key: str = ""
    cold: bool = False
    link: bool = True
    approximate: bool = False
    go_on: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class ChangedFit:
    """One changed stock, fitted alone. `fitted` is kept for the link. `error` is why it failed."""

    tables: Tables = field(default_factory=dict)
    fitted: tuple[Assessment, Single] | None = None
    error: str | None = None

    @property
    def linkable(self) -> bool:
        if self.error or "capped" in self.tables:
            return False
        return bool(self.tables["status"]["converged"].all())


def fit_changed(
    stock: Assessment,
    fit: StockFit,
    change: Change,
    cold: bool,
    measure: Measure | None,
    link: bool,
) -> ChangedFit:
    """A `cold` fit goes through the phases from the changed stock's own starting values."""
    try:
        with np.errstate(all="ignore"):
            changed, was_capped = change(stock), _is_capped(stock, fit)
            if cold:
                fit = fit_alone(changed)
            else:
                changed, fit = warm_fit(changed, stock.parameters.names, fit)
            single = Single.of(changed, fit)
            tables = estimates(changed, single, measure)
            if link and _is_capped(changed, fit) and not was_capped:
                tables["capped"] = pd.DataFrame({"stock": [stock.name], "fit": "single"})
    except Exception as error:  # one replicate must not end the job
        return ChangedFit(error=reason(error))
    return ChangedFit(tables, (changed, single) if link else None)


def _is_capped(stock: Assessment, fit: StockFit) -> bool:
    """A harvest rate on its cap puts a kink in the objective, at which no link can settle."""
    return components_of(stock, fit).get("crash_penalty", 0.0) > 0


def count_failures(
    cases: Sequence[DiagnosticCase],
    results: Sequence[Tables],
    errors: Mapping[int, Mapping[str, str]],
    linked: bool,
    checked: Checked,
) -> None:
    failed: dict[str, list[str]] = {}
    for i, (case, tables) in enumerate(zip(cases, results, strict=True)):
        whys = dict(errors.get(i, {}))
        for row in tables["status"].query("not converged").itertuples() if tables else ():
            whys.setdefault(row.stock if row.fit == "single" else REGION, "no convergence")
        capped = list(tables["capped"]["stock"]) if "capped" in tables else []
        lacking = ", ".join([*whys, *(f"{n} (harvest rate on its cap)" for n in capped)])
        if lacking and linked and case.link and REGION not in whys:
            if tables and "linked" in set(tables["status"]["fit"]):
                left = f"In {case.label} the link goes on without {lacking}."
                checked.say(REGION, "note", left)
            else:
                whys[REGION] = f"it lacks {lacking}"
        for who, why in whys.items():
            failed.setdefault(who, []).append(f"{case.label} ({why})")
    for who, which in failed.items():
        total = sum(case.link if who == REGION else who in case.changes for case in cases)
        count = f"{len(which)} of {total} {'linked ' * (who == REGION)}refits failed"
        checked.say(who, "failed", f"{count}, and count in no summary: {first_few(which)}.")
