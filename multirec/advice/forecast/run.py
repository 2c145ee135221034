"""From a finished run to its advice: each stock alone, and with the link."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from multirec.advice.bases import bases, require_named
from multirec.advice.borrowed import borrowing_table
from multirec.advice.conditions import Unprojectable
from multirec.advice.forecast.settings import forecast_for
from multirec.advice.forecast.tables import forecast_advice
from multirec.advice.ices.tables import ices_advice
from multirec.advice.ices.year_classes import follows_ices
from multirec.advice.stock import Subject
from multirec.errors import InputError
from multirec.formats.advice import Advice, Decision, StockAdvice
from multirec.formats.ices import IcesSettings
from multirec.parallel.executor import Executor
from multirec.spec.forecast import GivenCatch
from multirec.store.finished import FinishedRun

_ICES_AMOUNTS = (
    "blim",
    "bpa",
    "btrigger",
    "tac",
    "previous_advice",
    "catch_options",
    "ssb_options",
)
POINT_TABLES = ("reference_points", "yield_curve")


@dataclass
class Advised:
    """One stock's tables. `notes` are by basis. `refused` is the reason why it has no advice."""

    tables: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)
    refused: str = ""


def advise_run(
    run: FinishedRun, settings: Advice, executor: Executor, progress: Callable[[str], None]
) -> dict[str, pd.DataFrame]:
    """A stock that cannot be advised on is left out with a warning, unless it was asked for."""
    named = [*(settings.stocks or ()), *settings.stock, *filter(None, settings.catches)]
    require_named(run, named)
    subjects, skipped = bases(run, settings.stocks)
    catches = _catches(settings, list(subjects))
    names = list(subjects)
    _require_own_amounts(settings, names)
    calls = [(subjects[name], settings.of(name), catches.get(name, [])) for name in names]
    finished: dict[str, Advised] = {}
    progress(f"Advising on {len(names)} stocks")
    for i, result in executor.as_finished(advise_stock, calls, names):
        finished[names[i]] = result
        progress(f"Advised on {len(finished)} of {len(names)} stocks")
    results = {name: finished[name] for name in names}
    results |= {name: Advised(refused=reason) for name, reason in skipped.items()}
    refused = {name: result.refused for name, result in results.items() if result.refused}
    if wanted := [name for name in refused if name in named or len(refused) == len(results)]:
        lines = [f'there is no advice for "{name}", as {refused[name]}.' for name in wanted[:20]]
        raise InputError("\n".join(lines))

    parts: dict[str, list[pd.DataFrame]] = {}
    notes = [(name, "", f"it has no advice, as {reason}.") for name, reason in refused.items()]
    if run.summary.get("fitted", True) and not run.converged:
        notes.append((run.name, "", "the fit did not converge, so do not rely on this advice."))
    for name, result in results.items():
        notes += [(name, *note) for note in result.notes]
        for key, table in result.tables:
            parts.setdefault(key, []).append(table.assign(stock=name)[["stock", *table]])
    tables = {key: pd.concat(own, ignore_index=True) for key, own in parts.items()}
    if run.linked and len(borrowed := borrowing_table(run, tables["advice"])):
        tables["advice_borrowing"] = borrowed
    rows = [(stock, basis, "warning", note) for stock, basis, note in notes]
    return tables | {
        "advice_notes": pd.DataFrame(rows, columns=["stock", "basis", "kind", "note"], dtype=str)
    }


def _require_own_amounts(settings: Advice, names: Sequence[str]) -> None:
    """Tonnes that are given for all stocks can only be meant for one."""
    own = [settings.stock.get(name, StockAdvice()) for name in names]
    ices = settings.ices or IcesSettings()
    amounts = {
        f"forecast.{key}": sum(key not in each.forecast for each in own)
        for key in ("catches", "fleet_caps", "area_caps")
        if settings.forecast.get(key)
    }
    if settings.decision and settings.decision.streams:
        amounts["decision.streams"] = sum(not each.decision for each in own)
    for part, keys in (ices, _ICES_AMOUNTS), (ices.intermediate, ("catch", "landings")):
        amounts |= {
            f"ices.{k}": sum(not each.ices for each in own) for k in keys if getattr(part, k)
        }
    for place in (place for place, count in amounts.items() if count > 1):
        raise InputError(
            f"{place}: one amount cannot serve several stocks. Give each its own under "
            "[stock.NAME], or choose one stock."
        )


def _catches(settings: Advice, names: Sequence[str]) -> Mapping[str, list[GivenCatch]]:
    if "" not in settings.catches:
        return settings.catches
    if len(names) > 1:
        raise InputError(
            "catches: one table of catches cannot serve several stocks. Add a column that names "
            "the stock, or choose one stock."
        )
    return dict.fromkeys(names, settings.catches[""])


def advise_stock(
    subjects: Mapping[str, Subject], settings: StockAdvice, catches: list[GivenCatch]
) -> Advised:
    """This is the task that a worker runs. The reference points are those of the last basis."""
    result = Advised()
    for basis, subject in subjects.items():
        try:
            tables, notes = _advice(subject, settings, catches, basis == list(subjects)[-1])
        except Unprojectable as reason:
            return Advised(refused=str(reason))
        result.notes += [(basis, note) for note in notes]
        for key, table in tables.items():
            labelled = (
                table if key in POINT_TABLES else table.assign(basis=basis)[["basis", *table]]
            )
            result.tables.append((key, labelled))
    return result


def _advice(
    subject: Subject, settings: StockAdvice, catches: list[GivenCatch], with_points: bool
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """A stock that follows ICES has a forecast in its place if that is given a basis of F."""
    spec, name = subject.stock.spec, subject.stock.name
    if "f" not in settings.forecast and (settings.ices or follows_ices(spec)):
        if settings.forecast or catches or settings.decision:
            raise Unprojectable(
                "its advice follows ICES, which takes no forecast settings, table of catches or "
                "decision table. Use the keys under [ices], or give it an f under [forecast]"
            )
        return ices_advice(subject, settings.ices or IcesSettings())
    if settings.ices:
        raise Unprojectable("it has settings under [ices], and an f under [forecast]. Keep one")
    forecast, doubts = forecast_for(spec, settings.forecast, catches, name)
    tables, notes = forecast_advice(subject, forecast, settings.decision or Decision(), with_points)
    return tables, doubts + notes
