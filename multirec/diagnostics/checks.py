"""Run the checks that were asked for, and put their results in the run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from multirec.diagnostics import (
    jittering,
    profiles,
    quick,
    retrospective,
    reweighting,
    self_test,
    sensitivities,
)
from multirec.diagnostics.case_fitter import CaseFitter
from multirec.diagnostics.findings import REGION, Checked
from multirec.formats.native.writer import write_files


@dataclass(frozen=True)
class Checks:
    """The arguments of `multirec.diagnose`, once they are known to be sound."""

    peels: int
    jitters: int
    profiles: Mapping[str, Sequence[float] | None]
    weights: Sequence[float]
    bootstraps: int
    reweighting: str | None
    cohorts: int
    spread: float
    seed: int

    @property
    def long(self) -> bool:
        """Whether any of them fits the stocks again."""
        counts = self.peels, self.jitters, self.bootstraps
        return any((*counts, self.profiles, self.weights, self.reweighting))


def run_checks(fitter: CaseFitter, asked: Checks, out: Path | None, overwrite: bool) -> None:
    """`out` is the folder for a reweighted model."""
    run, chosen = fitter.run, [*fitter.chosen, REGION]

    def add(check: str, checked: Checked, tables: Iterable[str], **only: list[str]) -> None:
        """Replace a check's earlier results, or `only` those for some stocks or parameter."""
        verdicts = pd.DataFrame(
            checked.findings, columns=["stock", "verdict", "message"], dtype=str
        )
        verdicts.insert(0, "check", pd.Series(check, verdicts.index, dtype=str))
        for name in tables:
            run.replace_rows(name, checked.tables.get(name), only)
        run.replace_rows("diagnostics", verdicts, only | {"check": [check]})
        run.tables.setdefault("diagnostics", verdicts)

    retrospective.require_peels(fitter, asked.peels)
    for name, values in asked.profiles.items():
        profiles.require_parameter(fitter, name, values)
    found = Checked()
    if not run.converged and run.summary.get("fitted", True):
        found.say(REGION, "worry", "The run did not converge, so no check of it can be trusted.")
    add("convergence", found, ())
    if not asked.long or "residuals" not in set(run.tables["diagnostics"]["check"]):
        add("residuals", quick.residuals(fitter, asked.seed), quick.RESIDUAL_TABLES, stock=chosen)
        add("confounding", quick.confounding(fitter), ["confounding"], stock=chosen)
    if asked.peels:
        found = retrospective.retrospective(fitter, asked.peels, asked.cohorts)
        add("retrospective", found, retrospective.TABLES)
    if asked.jitters:
        found = jittering.jitter(fitter, asked.jitters, asked.spread, asked.seed)
        add("jitter", found, jittering.TABLES)
    for name, values in asked.profiles.items():
        found = profiles.profile(fitter, name, values)
        add(f"profile of {name}", found, profiles.TABLES, stock=chosen, parameter=[name])
    if asked.weights:
        found = sensitivities.sensitivity(fitter, asked.weights)
        add("sensitivity", found, sensitivities.TABLES, stock=chosen)
    if asked.bootstraps:
        add(
            "bootstrap", self_test.bootstrap(fitter, asked.bootstraps, asked.seed), self_test.TABLES
        )
    if asked.reweighting:
        found, files = reweighting.reweighting(fitter, asked.reweighting)
        if files and out:
            write_files(out, files, overwrite)
            file = "region.toml" if "region.toml" in files else "stock.toml"
            found.say(REGION, "note", f"The reweighted model is {out.name}/{file}.")
        add("reweighting", found, reweighting.TABLES)
