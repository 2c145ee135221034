"""What a check hands back: its tables, and a verdict on each stock."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from multirec.frames import Tables

Verdict = Literal["passed", "worry", "note", "skipped", "failed"]

REGION = "(all)"
LEVEL = 0.05
Z95 = 1.959964


class Judgement(NamedTuple):
    stock: str
    verdict: Verdict
    message: str


@dataclass
class Checked:
    tables: Tables = field(default_factory=dict)
    findings: list[Judgement] = field(default_factory=list)

    def say(self, stock: object, verdict: Verdict, message: str) -> None:
        self.findings.append(Judgement(str(stock), verdict, message))

    def judge(self, stock: object, worrying: object, message: str, advice: str = "") -> None:
        if worrying:
            self.say(stock, "worry", f"{message} {advice}".strip())
        else:
            self.say(stock, "passed", message)


def stock_seed(seed: int, replicate: int, name: str) -> list[int]:
    """A stock's draws do not depend on which other stocks are checked."""
    return [seed, replicate, *name.encode()]


def first_few(items: Iterable[str], most: int = 4) -> str:
    items = list(items)
    return "; ".join(items[:most]) + (f"; and {len(items) - most} more" * (len(items) > most))
