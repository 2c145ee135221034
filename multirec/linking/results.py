"""Turn fits into the tables that users read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multirec.linking import monitoring
from multirec.linking.fits import (
    Estimated,
    Member,
    StockFit,
    Variances,
    components_of,
    series_of,
    with_errors,
)
from multirec.linking.link import Outcome, Point
from multirec.linking.pool import StockPool
from multirec.linking.predicted import predicted_tables
from multirec.linking.single import Single, Tuning
from multirec.numerics.curvature import Curvature, listed, unidentified
from multirec.numerics.newton import CONVERGED
from multirec.stocks.protocol import Assessment

_FIRST_SERIES = ("ssb", "recruits", "depletion")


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
        self.judge_with(other)

    def add_calibrated(self, other: "Results") -> None:
        """Set the marginal link's figures for the same stocks beside these."""
        mine, theirs = self.tables, other.tables
        for name in {"deviations", "parameters"} & set(mine):
            mine[name][["calibrated", "calibrated_se"]] = theirs[name][["linked", "linked_se"]]
        linked = theirs["series"].filter(regex="^(?!single_|stock$|year$)")
        mine["series"] = mine["series"].join(linked.add_prefix("calibrated_"))
        if "shared_stocks" in mine:
            for column in ("", "_se", "_lower", "_upper"):
                mine["shared_stocks"][f"calibrated{column}"] = theirs["shared_stocks"][
                    f"linked{column}"
                ]
        mine["links"][["calibrated_loading", "calibrated_loading_se"]] = theirs["links"][
            ["loading", "loading_se"]
        ]
        mine |= {name: table for name, table in theirs.items() if name.startswith("predicted")}

    def judge_with(self, other: "Results") -> None:
        self.summary["converged"] &= other.summary["converged"]
        gradients = [results.summary["max_gradient"] for results in (self, other)]
        self.summary["max_gradient"] = float(np.max(gradients))


def findings(stock: Assessment, single: Single) -> tuple[bool, list[str]]:
    """Whether a stock's fit alone converged, and any trouble in it."""
    fit, names = single.fit, stock.parameters.names
    curvature, gradient = Curvature(fit.hessian, fit.free), abs(fit.gradient * fit.free)
    slope = curvature.whiten(fit.gradient)
    converged = curvature.positive_definite and bool(slope @ slope / 2 < CONVERGED)
    found = [*getattr(stock, "warnings", ()), *single.warnings]
    if not converged:
        found.append(
            f"its fit alone did not converge. The largest gradient is {gradient.max():.2g}, in "
            f"{listed(names, gradient >= gradient.max(), 1)}. Try other starting values or phases."
        )
        found += unidentified(fit.hessian, fit.free, names)
    if not fit.free.all():
        found.append(
            "these parameters are on a bound, and the standard errors take them as known: "
            f"{listed(names, ~fit.free)}. Widen the bounds, or fix the parameters."
        )
    return converged, [f"{stock.name}: {finding}" for finding in found]


def single_tables(
    stock: Assessment, fit: StockFit, variances: Variances
) -> dict[str, pd.DataFrame]:
    own, names = stock.deviations, stock.parameters.names
    se = np.sqrt(variances(own.jacobian(len(fit.x))))
    deviations = {"year": own.years, "single": own.values(fit.x), "single_se": se}
    tables = {"deviations": pd.DataFrame(deviations)}
    if getattr(stock, "reports_parameters", True):
        se = np.sqrt(variances(np.eye(len(fit.x))))
        tables["parameters"] = pd.DataFrame({"parameter": names, "single": fit.x, "single_se": se})
    return tables


def tabulate(
    members: Sequence[Member],
    pool: StockPool,
    singles: Sequence[Single],
    point: Point[Any],
    outcome: Outcome,
) -> Results:
    """The tables that have rows for each stock."""
    parts: dict[str, list[pd.DataFrame]] = {}
    fits, warnings, converged = point.fits, list(outcome.warnings), outcome.converged
    derived = zip(pool.each(series_of, fits), pool.each(components_of, fits), strict=True)
    for i, (linked_series, components) in enumerate(derived):
        member, stock, alone = members[i], members[i].stock, singles[i].fit
        tables = single_tables(stock, alone, Curvature(alone.hessian, alone.free).known_variances)
        tables["deviations"] = tables["deviations"].assign(
            linked=stock.deviations.values(fits[i].x),
            linked_se=np.sqrt(outcome.deviation_variances[i]),
            in_index=member.linked,
        )
        if "parameters" in tables:
            se = np.sqrt(outcome.variances(i, np.eye(len(fits[i].x))))
            tables["parameters"] = tables["parameters"].assign(linked=fits[i].x, linked_se=se)
        following = {name: series for name, series in linked_series.items() if not series.frozen}
        linked = series_table(with_errors(following, partial(outcome.variances, i)))
        unlinked = series_table(singles[i].series).add_prefix("single_")
        tables["series"] = linked.join(unlinked, how="outer").reset_index()
        link = {} if outcome.costs is None else {"link": outcome.costs[i]}
        tables["likelihood"] = likelihood_table({**components, **link})
        watch = monitoring.monitor(member, tables["deviations"])
        tables["monitoring"] = pd.DataFrame([watch])
        if singles[i].tuning != Tuning():
            tables["tuning"] = tuning_table(singles[i].tuning)
        if outcome.predicted:
            tables |= predicted_tables(outcome.predicted[i])
        for name, table in tables.items():
            parts.setdefault(name, []).append(named(stock, table))

        converged_alone, trouble = findings(stock, singles[i])
        # A parameter may be shared just because the stock cannot estimate it alone
        converged &= converged_alone or bool(member.membership.shared)
        warnings += [*trouble, *monitoring.doubts(member, watch)]
        bounds = stock.parameters
        pressed = alone.free & ((fits[i].x <= bounds.lower) | (fits[i].x >= bounds.upper))
        if pressed.any():
            warnings.append(
                f"{stock.name}: the link pushes {listed(bounds.names, pressed)} onto a bound. The "
                "linked estimates depend on that bound, and their standard errors leave out that "
                "uncertainty. Widen the bounds."
            )
        if len(following) < len(linked_series):
            warnings.append(
                f"{stock.name}: its series have no covariance with its deviations, so they cannot "
                "follow the link. series.csv has them in the single_ columns only."
            )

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


def tuning_table(tuning: Tuning) -> pd.DataFrame:
    columns = ["sigma_r", "ramp_start", "ramp_full", "ramp_last_full", "ramp_end", "ramp_maximum"]
    return pd.DataFrame([[tuning.sigma_r, *(tuning.ramp or [np.nan] * 5)]], None, columns, float)


def likelihood_table(components: Mapping[str, float]) -> pd.DataFrame:
    values = np.array(list(components.values()), dtype=float)
    return pd.DataFrame({"component": list(components), "value": values})


def series_table(series: Mapping[str, Estimated]) -> pd.DataFrame:
    """Each series and its standard error, indexed by year."""
    columns = {}
    for name, one in series.items():
        columns[name] = pd.Series(one.values, one.years)
        columns[f"{name}_se"] = pd.Series(one.se, one.years)
    order = [
        column
        for name in dict.fromkeys([*_FIRST_SERIES, *series])
        for column in (name, f"{name}_se")
    ]
    table = pd.DataFrame(columns, columns=order, dtype=float).sort_index()
    return table.set_axis(table.index.astype(np.int64).rename("year"))
