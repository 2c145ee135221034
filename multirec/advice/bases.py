"""The fits from which a run's stocks are projected: each one alone, and with the link."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from multirec.advice.stock import Subject
from multirec.errors import InputError
from multirec.linking.draws import Spread, auxiliary_spreads, focal_spread
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.store.finished import FinishedRun
from multirec.store.restore import Restored


def require_named(run: FinishedRun, names: Iterable[str]) -> None:
    known = list(run.kinds)
    for name in (name for name in names if name not in known):
        close = difflib.get_close_matches(name, known, n=1)
        cure = f'Did you mean "{close[0]}"?' if close else f"It has {', '.join(known[:20])}."
        raise InputError(f'"{run.name}" has no stock "{name}". {cure}')


def bases(
    run: FinishedRun, names: Sequence[str] | None = None
) -> tuple[dict[str, dict[str, Subject]], dict[str, str]]:
    """Each stock's "single" and any "linked" basis, and the reason for each that has neither."""
    require_named(run, names or ())
    found = {each.stock.name: each for each in run.stocks.found}
    run.live |= {name: each.untuned for name, each in found.items()}  # for the next call
    wanted = [name for name in run.kinds if name in (names or run.kinds)]
    stocks = {name: found[name].stock for name in wanted if name in found}
    able = {name: stock for name, stock in stocks.items() if isinstance(stock, AgeStructuredStock)}
    skipped = {
        name: f"a {run.kinds[name]} has no age structure. Give the stock's input files"
        for name in wanted
        if name not in able
    }
    linked = _linked(run, found, list(able)) if able and run.linked else {}
    subjects = {}
    for name, stock in able.items():
        if single := found[name].single:
            subjects[name] = {"single": Subject(stock, Spread.alone(single.fit), "single")}
        else:
            start = Spread.none(stock.parameters.start)
            subjects[name] = {"single": Subject(stock, start, "not fitted")}
        if name in linked:
            (spread, basis), index = linked[name], run.index
            assert spread.loadings is not None
            signal = pd.Series(spread.loadings @ index.factors.values, index.sharing.years)
            spread = replace(spread, signal=signal, unlinked=subjects[name]["single"].spread)
            subjects[name]["linked"] = Subject(stock, spread, basis)
    return subjects, skipped


def _linked(
    run: FinishedRun, found: Mapping[str, Restored], wanted: list[str]
) -> dict[str, tuple[Spread, str]]:
    """Each stock's estimates and covariance, and which fit they come from."""
    index, state, names = run.index, run.record.state, list(run.kinds)
    spreads, count = {}, len(names) - len(state.focal)
    if state.auxiliary.point and set(names[:count]) & set(wanted):
        members = [run.member(found[name]) if name in found else None for name in names[:count]]
        every = zip(names, auxiliary_spreads(index, state.auxiliary.point, members), strict=False)
        spreads = {name: (spread, "linked") for name, spread in every if spread}
    for name, focal in zip(names[count:], state.focal, strict=True):
        if name in wanted and (point := focal.calibrated.point or focal.linked.point):
            spread = focal_spread(
                index, run.member(found[name]), point.fits[0], point.shared.estimate
            )
            spreads[name] = spread, "calibrated"
    return spreads
