"""A case is one set of changes to a run's stocks. Its refits may fail."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from multirec.diagnostics.findings import REGION, Checked, Tables, first_few
from multirec.diagnostics.refitting import Change


@dataclass(frozen=True)
class Case:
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


def count_failures(
    cases: Sequence[Case],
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


def converged_only(tables: Tables, name: str, keys: Sequence[str] = ()) -> pd.DataFrame:
    """The rows of a table that come from fits that converged. `keys` tell the cases apart."""
    on = [*keys, "stock", "fit"]
    return tables[name].merge(tables["status"].query("converged")[on], on=on)
