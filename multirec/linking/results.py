"""Turn fits into the tables that users read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multirec.arrays import Matrix, Vector
from multirec.linking import monitoring
from multirec.linking.fits import Member, StockFit, components_of, series_of
from multirec.linking.link import Outcome, Point
from multirec.linking.pool import StockPool
from multirec.optimize.curvature import Curvature, listed, unidentified
from multirec.optimize.newton import CONVERGED
from multirec.stocks.protocol import Assessment, Series

_FIRST_SERIES = ("ssb", "recruits", "depletion")

Variances = Callable[[Matrix], Vector]


@dataclass
class Results:
    """`summary` goes to summary.json, and each table to a CSV file of its name."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    warnings: list[str] = field(default_factory=list)

    def add(self, other: "Results") -> None:
        """Take in the stocks of another fit, which leave the objective as it is."""
        for name, table in other.tables.items():
            parts = [part for part in (self.tables.get(name), table) if part is not None]
            self.tables[name] = pd.concat([p for p in parts if len(p)] or parts, ignore_index=True)
        self.warnings += other.warnings
        self._judge_with(other)

    def add_calibrated(self, other: "Results") -> None:
        """Set the marginal link's figures for the same stock beside these."""
        mine, theirs = self.tables, other.tables
        mine["deviations"][["calibrated", "calibrated_se"]] = theirs["deviations"][
            ["linked", "linked_se"]
        ]
        linked = theirs["series"].filter(regex="^(?!single_|stock$|year$)")
        mine["series"] = mine["series"].join(linked.add_prefix("calibrated_"))
        if not other.summary["converged"]:
            self.warnings += [w for w in other.warnings if w not in self.warnings]
        self._judge_with(other)

    def _judge_with(self, other: "Results") -> None:
        self.summary["converged"] &= other.summary["converged"]
        gradients = [results.summary["max_gradient"] for results in (self, other)]
        self.summary["max_gradient"] = float(np.max(gradients))


class Alone:
    """A stock's fit without the link, with its standard errors and any trouble in it."""

    def __init__(self, stock: Assessment, fit: StockFit) -> None:
        self._curvature = Curvature(fit.hessian, fit.free)
        slope = self._curvature.whiten(fit.gradient)
        self.max_gradient = float(np.max(abs(fit.gradient * fit.free), initial=0))
        self.converged = self._curvature.positive_definite and bool(slope @ slope / 2 < CONVERGED)
        names, findings = stock.parameters.names, list(getattr(stock, "warnings", ()))
        if not self.converged:
            steepest = abs(fit.gradient * fit.free) >= self.max_gradient
            findings.append(
                f"its fit alone did not converge. The largest gradient is {self.max_gradient:.2g}, "
                f"in {listed(names, steepest, 1)}. Try other starting values or phases."
            )
            findings += unidentified(fit.hessian, fit.free, names)
        if not fit.free.all():
            findings.append(
                f"these parameters are on a bound, and the standard errors take them as known: "
                f"{listed(names, ~fit.free)}. Widen the bounds, or fix the parameters."
            )
        self.warnings = [f"{stock.name}: {finding}" for finding in findings]

    def variances(self, jacobian: Matrix) -> Vector:
        known = 1.0 if self._curvature.positive_definite else np.nan
        return known * self._curvature.variances(jacobian)


def tabulate(
    members: Sequence[Member],
    pool: StockPool,
    singles: Sequence[StockFit],
    point: Point[Any],
    outcome: Outcome,
) -> Results:
    """The tables that have rows for each stock."""
    parts: dict[str, list[pd.DataFrame]] = {}
    fits, warnings, converged = point.fits, list(outcome.warnings), outcome.converged
    derived = zip(
        pool.each(series_of, singles),
        pool.each(series_of, fits),
        pool.each(components_of, fits),
        strict=True,
    )
    for i, (single_series, linked_series, components) in enumerate(derived):
        member, stock = members[i], members[i].stock
        alone, linked_variances = Alone(stock, singles[i]), partial(outcome.variances, i)
        deviations = single_deviations(stock, singles[i], alone).assign(
            linked=stock.deviations.values(fits[i].x),
            linked_se=np.sqrt(outcome.deviation_variances[i]),
            in_index=member.linked,
        )
        following = {name: series for name, series in linked_series.items() if not series.frozen}
        series = series_table(following, linked_variances).join(
            series_table(single_series, alone.variances).add_prefix("single_"), how="outer"
        )
        watch = pd.Series(monitoring.monitor(member, deviations))
        link = {} if outcome.costs is None else {"link": outcome.costs[i]}
        identity = np.eye(len(fits[i].x))
        tables = {
            "deviations": deviations,
            "series": series.reset_index(),
            "likelihood": likelihood_table({**components, **link}),
            "parameters": single_parameters(stock, singles[i], alone).assign(
                linked=fits[i].x, linked_se=np.sqrt(linked_variances(identity))
            ),
            "monitoring": pd.DataFrame([watch.drop("stock")], dtype=float),
        }
        if not getattr(stock, "reports_parameters", True):
            del tables["parameters"]
        for name, table in tables.items():
            parts.setdefault(name, []).append(named(stock, table))
        warnings += [*alone.warnings, *monitoring.doubts(watch, len(member.rows))]
        if len(following) < len(linked_series):
            warnings.append(
                f"{stock.name}: its series have no covariance with its deviations, so they cannot "
                "follow the link. series.csv has them in the single_ columns only."
            )
        converged &= alone.converged

    if outcome.costs is None:
        link_term = likelihood_table({"link": point.objective - sum(fit.value for fit in fits)})
        owner = members[0].stock.name if len(members) == 1 else "(all)"
        parts["likelihood"].append(link_term.assign(stock=owner))
    who = pd.DataFrame([{"stock": m.stock.name, "role": m.membership.role} for m in members])
    tables = {name: pd.concat(part, ignore_index=True) for name, part in parts.items()}
    summary = {"converged": converged, "max_gradient": outcome.max_gradient}
    return Results(
        summary, {"links": who.join(outcome.links).reset_index(drop=True), **tables}, warnings
    )


def named(stock: Assessment, table: pd.DataFrame) -> pd.DataFrame:
    table.insert(0, "stock", pd.Series(stock.name, table.index, dtype=str))
    return table


def single_deviations(stock: Assessment, fit: StockFit, alone: Alone) -> pd.DataFrame:
    own = stock.deviations
    se = np.sqrt(alone.variances(own.jacobian(len(fit.x))))
    return pd.DataFrame({"year": own.years, "single": own.values(fit.x), "single_se": se})


def single_parameters(stock: Assessment, fit: StockFit, alone: Alone) -> pd.DataFrame:
    se = np.sqrt(alone.variances(np.eye(len(fit.x))))
    return pd.DataFrame({"parameter": stock.parameters.names, "single": fit.x, "single_se": se})


def likelihood_table(components: Mapping[str, float]) -> pd.DataFrame:
    values = np.array(list(components.values()), dtype=float)
    return pd.DataFrame({"component": list(components), "value": values})


def series_table(series: Mapping[str, Series], variances: Variances) -> pd.DataFrame:
    """Each series and its standard error, indexed by year."""
    columns = {}
    for name, one in series.items():
        se = np.sqrt(variances(one.jacobian) + one.extra_variance)
        columns[name] = pd.Series(one.values, one.years)
        columns[f"{name}_se"] = pd.Series(se, one.years)
    order = [
        column
        for name in dict.fromkeys([*_FIRST_SERIES, *series])
        for column in (name, f"{name}_se")
    ]
    table = pd.DataFrame(columns, columns=order, dtype=float).sort_index()
    return table.set_axis(table.index.astype(np.int64).rename("year"))
