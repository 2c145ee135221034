"""What a check hands back: its tables, and a verdict on each stock."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import pandas as pd

Tables = dict[str, pd.DataFrame]
Verdict = Literal["passed", "worry", "note", "skipped", "failed"]

REGION = "(all)"
LEVEL = 0.05
Z95 = 1.959964


class Finding(NamedTuple):
    stock: str
    verdict: Verdict
    message: str


@dataclass
class Checked:
    tables: Tables = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def say(self, stock: object, verdict: Verdict, message: str) -> None:
        self.findings.append(Finding(str(stock), verdict, message))

    def judge(self, stock: object, worrying: object, message: str, advice: str = "") -> None:
        if worrying:
            self.say(stock, "worry", f"{message} {advice}".strip())
        else:
            self.say(stock, "passed", message)


def labelled(tables: Mapping[str, pd.DataFrame], **labels: object) -> Tables:
    """The tables with further columns in front."""
    return {
        name: table.assign(**labels)[[*labels, *(c for c in table if c not in labels)]]
        for name, table in tables.items()
    }


def stacked(parts: Iterable[Mapping[str, pd.DataFrame]]) -> Tables:
    """Join tables of the same name. One that has no rows is left out."""
    found: dict[str, list[pd.DataFrame]] = {}
    for part in parts:
        for name, table in part.items():
            if len(table):
                found.setdefault(name, []).append(table)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in found.items()}


def stock_seed(seed: int, replicate: int, name: str) -> list[int]:
    """A stock's draws do not depend on which other stocks are checked."""
    return [seed, replicate, *name.encode()]


def first_few(items: Iterable[str], most: int = 4) -> str:
    items = list(items)
    return "; ".join(items[:most]) + (f"; and {len(items) - most} more" * (len(items) > most))
