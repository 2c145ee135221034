"""A model's parameters, with their bounds and priors, and its likelihood by fleet."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from multirec.report import amounts
from multirec.report.coverage import data_title
from multirec.report.headings import capitalised
from multirec.report.section import PARAMETERS, Section, Table
from multirec.report.view import View
from multirec.report.words import counted

_MOST_ROWS = 1000


def sections(view: View) -> Iterator[Section]:
    for stock, rows in view.by_stock("parameter_table").items():
        yearly, free = rows["yearly"], rows["phase"] > 0
        finding = f"The model estimates {counted(int(free.sum()), 'parameter')}."
        if yearly.any():
            finding += (
                f" The {yearly.sum()} that are deviations, or the F of one year, are in "
                "parameter_table.csv only."
            )
        if view.linked:
            finding += " Values are those of the linked fit."
            finding += " Its standard errors are too small." * view.penalized
        tables = {}
        for title, own in ("Estimated", rows[free & ~yearly]), ("Other", rows[~free & ~yearly]):
            if len(own):
                tables[f"{title} parameters (parameter_table.csv)"] = _parameters(own)
        if len(terms := view.of("likelihood_by_fleet", stock)):
            tables["Negative log-likelihood by fleet (likelihood_by_fleet.csv)"] = _by_fleet(terms)
        yield Section(PARAMETERS, [finding], tables=tables, stock=stock)


def _digits(values: pd.Series) -> list[str]:
    return [f"{value + 0.0:.5g}" if np.isfinite(value) else "" for value in values.tolist()]


def _parameters(rows: pd.DataFrame) -> Table:
    priors = zip(rows["prior"], _digits(rows["prior_mean"]), _digits(rows["prior_sd"]), strict=True)
    free = rows["phase"] > 0
    columns = {
        "Parameter": rows["parameter"].tolist(),
        "Status": rows["status"].where(rows["status"] != "estimated", "").tolist(),
        "Value": _digits(rows["value"]),
        "SE": [f"{se:.3g}" if se > 0 else "" for se in rows["se"].tolist()],
        "Phase": _digits(rows["phase"].where(free)),
        "Lower bound": _digits(rows["lower"].where(free)),
        "Upper bound": _digits(rows["upper"].where(free)),
        "Prior\nmean, SD": [f and f"{f.replace('_', ' ')} ({m}, {sd})" for f, m, sd in priors],
    }
    return Table(pd.DataFrame(columns), labels=2, most=_MOST_ROWS)


def _by_fleet(terms: pd.DataFrame) -> Table:
    (fleet, fleets), (term, names) = (pd.factorize(terms[name]) for name in ("fleet", "component"))
    values = np.full((len(fleets), len(names)), np.nan)
    values[fleet, term] = terms["value"]
    values = np.vstack([values, np.nansum(values, axis=0)])
    values = np.column_stack([values, np.nansum(values, axis=1)])
    titles = [*(capitalised(data_title(name)) for name in names), "All data"]
    columns = [amounts.labels("Fleet", [*(name or "No fleet" for name in fleets), "All fleets"])]
    columns += [{t: amounts.written(own, 1.0)} for t, own in zip(titles, values.T, strict=True)]
    return Table(amounts.joined(columns), labels=1, most=_MOST_ROWS)
