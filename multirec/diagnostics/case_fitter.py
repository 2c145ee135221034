"""Run a fit again with some of its stocks changed: alone, and then linked if the run was."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from multirec.atomic import write_atomically
from multirec.diagnostics.case_tables import Measure, estimates, linked_estimates, measured
from multirec.diagnostics.cases import ChangedFit, DiagnosticCase, count_failures, fit_changed
from multirec.diagnostics.findings import REGION, Checked
from multirec.errors import reason
from multirec.frames import Tables, labelled, stacked
from multirec.inference.fit import StockFit
from multirec.inference.laplace import QuadraticStock
from multirec.inference.results import Results
from multirec.inference.single import Single, Tuning
from multirec.linking.pool import StockPool
from multirec.linking.region import Region, focal_member
from multirec.linking.regional_fit import FocalState, RegionState, borrow, fit_region
from multirec.parallel.executor import Executor
from multirec.parallel.task import Resident
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import Assessment
from multirec.stocks.summary import SummaryStock
from multirec.store.finished import FinishedRun
from multirec.store.restore import Restored
from multirec.store.tree import digest, plain
from multirec.version import __version__

# Refitted stocks that wait for the link at one time. This bounds memory, and what can be lost.
_BATCH = 16


@dataclass
class CaseFitter:
    """`chosen` names the stocks to check. Finished cases are kept in `folder`."""

    run: FinishedRun
    chosen: Sequence[str]
    executor: Executor
    progress: Callable[[str], None] = lambda line: None
    folder: Path | None = None

    @cached_property
    def stocks(self) -> dict[str, Restored]:
        return {each.stock.name: each for each in self.run.stocks.found if each.single}

    @property
    def same_objective(self) -> dict[str, Any]:
        """The settings under which a case's linked objective compares with the run's."""
        penalized = self.run.linked and self.run.index.penalized
        return {"tau_bar": penalized.tau_bar} if penalized else {}

    def reshapes(self, names: Iterable[str]) -> bool:
        """Whether a change to these stocks changes the index."""
        roles = {self.stocks[name].membership.role for name in names}
        return self.run.command == "fit" and "auxiliary" in roles

    def usable(self, checked: Checked, needs_model: bool = False) -> list[Restored]:
        """The chosen stocks that a check can use. The others are named in `checked`."""
        found = []
        for name in self.chosen:
            if name not in self.stocks:
                why = self.run.stocks.lost.get(name, "it was only evaluated. Fit it first.")
                checked.say(name, "skipped", why[0].upper() + why[1:])
            elif needs_model and not isinstance(self.stocks[name].stock, AgeStructuredStock):
                stock = self.stocks[name].stock
                why = f"It is a {type(stock).__name__}, and this needs an age-structured model."
                summary = isinstance(stock, SummaryStock)
                checked.say(name, "skipped", "A summary has no observations." if summary else why)
            else:
                found.append(self.stocks[name])
        return found

    def as_fitted(self, names: Sequence[str], measure: Measure | None = None) -> Tables:
        """The run's own fits, as the tables that a case gives."""
        stocks = [self.stocks[name] for name in names]
        pool = StockPool.of([each.stock for each in stocks], self.executor)
        parts = pool.each(estimates, [each.single for each in stocks], repeat(measure))
        if self.run.linked:
            fits = {each.stock.name: (each.stock, each.linked) for each in stocks}
            parts += self._linked_tables(self.run.results, fits, measure)
        return stacked(parts)

    def fit(
        self,
        title: str,
        cases: Sequence[DiagnosticCase],
        checked: Checked,
        measure: Measure | None = None,
    ) -> list[Tables]:
        """Each case's tables. Fits that fail or do not converge are counted in `checked`."""
        done = {i: kept for i, case in enumerate(cases) if (kept := self._kept(title, case))}
        waiting, errors = [i for i in range(len(cases)) if i not in done], {}
        size = max(_BATCH // max((len(case.changes) for case in cases), default=1), 1)
        size = size if self.run.linked else max(len(waiting), 1)
        for batch in (waiting[k : k + size] for k in range(0, len(waiting), size)):
            for i, changed in self._alone(title, {i: cases[i] for i in batch}, len(cases), measure):
                errors[i] = {name: own.error for name, own in changed.items() if own.error}
                parts = [own.tables for own in changed.values()]
                sound = [own.linkable for own in changed.values()]
                if self.run.linked and cases[i].link and (any if cases[i].go_on else all)(sound):
                    try:
                        step = f"{title} {i + 1} of {len(cases)}, linked"
                        parts += self._relinked(step, cases[i], changed, measure)
                    except Exception as error:  # one replicate must not end the job
                        errors[i][REGION] = reason(error)
                done[i] = stacked(parts)
                if not errors[i]:
                    self._keep(title, cases[i], done[i])
        results = [done[i] for i in range(len(cases))]
        count_failures(cases, results, errors, self.run.linked, checked)
        return results

    def _alone(
        self, title: str, cases: Mapping[int, DiagnosticCase], total: int, measure: Measure | None
    ) -> Iterator[tuple[int, dict[str, ChangedFit]]]:
        """Yield each case as soon as its stocks are refitted."""
        pairs, calls = [(i, name) for i, case in cases.items() for name in case.changes], []
        for i, name in pairs:
            case = cases[i]
            options = case.changes[name], case.cold, measure, self.run.linked and case.link
            calls.append((self._sent[name], self.stocks[name].alone, *options))
        names = [name for _, name in pairs]
        keys = names if len(set(names)) > 1 and self.run.linked else None
        found: dict[int, dict[str, ChangedFit]] = {i: {} for i in cases}
        finished = self.executor.as_finished(fit_changed, calls, keys)
        self.progress(f"{title} {min(cases) + 1} of {total}")
        # The link needs the workers, so it waits until they are free
        waits = self.run.linked and not self.executor.is_local
        for k, own in list(finished) if waits else finished:
            i, name = pairs[k]
            found[i][name] = own
            self.progress(f"{title} {i + 1} of {total}: refitted {name}")
            if len(found[i]) == len(cases[i].changes):
                yield i, {name: found[i][name] for name in cases[i].changes}

    @cached_property
    def _sent(self) -> dict[str, Assessment | Resident]:
        pool = StockPool.of([each.stock for each in self.stocks.values()], self.executor)
        return dict(zip(pool.names, pool.stocks, strict=True))

    def _relinked(
        self,
        title: str,
        case: DiagnosticCase,
        changed: Mapping[str, ChangedFit],
        measure: Measure | None,
    ) -> list[Tables]:
        """Changed auxiliary stocks reshape the index. Otherwise focal stocks borrow the run's."""
        index, state, members = self.run.index, RegionState[Any](), []
        reshapes = self.reshapes(changed)
        for name, own in self.stocks.items():
            assert own.single
            stock, single = own.stock, replace(own.single, tuning=Tuning())
            if name in changed:
                if not (changed[name].linkable and (fitted := changed[name].fitted)):
                    continue
                stock, single = fitted
            elif not reshapes or own.membership.role == "focal":
                continue
            elif case.approximate:
                stock, single = QuadraticStock(stock, single.fit), Single(single.fit, {})
            state.singles[name] = single
            members.append((stock, own.membership.model_copy(update={"tune": ()})))

        def observe(message: str, _: bool) -> None:
            self.progress(f"{title}. {message}")

        if not reshapes:
            parts, where = [], (index.sharing.years, index.sharing.structure, index.settings)
            for stock, membership in members:
                pool, focal = StockPool.of([stock], self.executor), FocalState[Any]()
                member, single = focal_member(stock, membership, *where), state.singles[stock.name]
                results = borrow(member, pool, single, index, focal, observe)
                assert focal.linked.point
                fits = {stock.name: (stock, focal.linked.point.fits[0])}
                parts += self._linked_tables(results, fits, measure)
            return parts
        if lost := self.run.stocks.lost:
            raise ValueError(f"the link needs {', '.join(lost)}, which is not rebuilt")
        region = Region(self.run.name, members, self._settings(case, members))
        results = fit_region(region, self.executor, state, observe, bare=True)[0]
        points = [state.auxiliary.point, *(focal.linked.point for focal in state.focal)]
        ends = zip(region.members, (fit for p in points if p for fit in p.fits), strict=True)
        fits = {m.stock.name: (m.stock, fit) for m, fit in ends if m.stock.name in changed}
        shared = {name: results.tables[name] for name in ("index", "links")}
        return [*self._linked_tables(results, fits, measure), shared]

    def _settings(self, case: DiagnosticCase, members: Sequence[tuple[Assessment, Any]]) -> Any:
        """The run's, with an index that ends no later than the stocks that shape it."""
        settings = self.run.settings.model_copy(update=dict(case.settings))
        if not settings.years:
            return settings
        last = max(int(s.deviations.years[-1]) for s, own in members if own.role == "auxiliary")
        years = settings.years[0], min(settings.years[1], last)
        return settings.model_copy(update={"years": years})

    def _linked_tables(
        self,
        results: Results,
        fits: Mapping[str, tuple[Assessment, StockFit | None]],
        measure: Measure | None,
    ) -> list[Tables]:
        parts, status = [], (results.summary["objective"], bool(results.summary["converged"]))
        for name in fits:
            parts.append(linked_estimates(results.tables, name, "linked", *status))
            focal = self.stocks[name].membership.role == "focal"
            if focal and "calibrated" in results.tables["deviations"]:
                parts.append(
                    linked_estimates(results.tables, name, "calibrated", np.nan, status[1])
                )
        if measure:
            pool = StockPool.of([stock for stock, _ in fits.values()], self.executor)
            more = pool.each(measured, [fit for _, fit in fits.values()], repeat(measure))
            parts += [labelled(t, stock=n, fit="linked") for n, t in zip(fits, more, strict=True)]
        return parts

    @cached_property
    def _fingerprint(self) -> str:
        fits = [each.alone.x for each in self.stocks.values()]
        return digest(plain([__version__, self.run.record.inputs, fits]))

    def _path(self, title: str, case: DiagnosticCase) -> Path | None:
        name = digest([self._fingerprint, title, case.label, case.key, list(case.changes)])
        return self.folder and self.folder / f"{name[:24]}.json"

    def _keep(self, title: str, case: DiagnosticCase, tables: Tables) -> None:
        if path := self._path(title, case):
            path.parent.mkdir(exist_ok=True)
            write_atomically(path, json.dumps({n: t.to_dict("list") for n, t in tables.items()}))

    def _kept(self, title: str, case: DiagnosticCase) -> Tables | None:
        if path := self._path(title, case):
            with suppress(OSError, ValueError, AttributeError):  # then it is done again
                return {n: pd.DataFrame(t) for n, t in json.loads(path.read_text("utf-8")).items()}
        return None
