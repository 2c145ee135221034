"""Turn linked fits into the tables that users read."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from multirec.inference.fit import (
    components_of,
    series_of,
    with_errors,
)
from multirec.inference.results import (
    Results,
    fit_warnings,
    likelihood_table,
    named,
    series_table,
    single_tables,
    tuning_table,
)
from multirec.inference.single import Single, Tuning
from multirec.linking import monitoring
from multirec.linking.link import Outcome, Point
from multirec.linking.member import Member
from multirec.linking.pool import StockPool
from multirec.linking.predicted import predicted_tables
from multirec.numerics.curvature import listed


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
        tables = single_tables(stock, alone, alone.curvature.known_variances)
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

        # A parameter may be shared just because the stock cannot estimate it alone
        converged &= alone.converged or bool(member.membership.shared)
        warnings += [*fit_warnings(stock, singles[i]), *monitoring.doubts(member, watch)]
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


def add_calibrated(results: Results, other: Results) -> None:
    """Set the marginal link's figures for the same stocks beside these."""
    mine, theirs = results.tables, other.tables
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
