"""The factors by which a fit's residuals would have its sample sizes multiplied."""

import pandas as pd
import scipy

from multirec.spec import Specification
from multirec.spec.tables import DATA_TYPES, row_options

METHODS = {"francis": "Francis", "mcallister_ianelli": "McAllister-Ianelli"}
FEWEST_SAMPLES = 4
_COLUMNS = ["data", "fleet", "samples", "mean_sample_size", "adjustment", "francis"]
_COLUMNS += ["francis_lower", "francis_upper", "mcallister_ianelli"]


def suggested_weights(spec: Specification, means: pd.DataFrame) -> pd.DataFrame:
    """A row for each fleet's compositions of a type, unless a Dirichlet likelihood weights any.

    Francis's (2011) factor is his TA1.8, with a 95% interval. McAllister and Ianelli's (1997) is
    the harmonic mean of the sample sizes that the fit implies, over the mean of those assumed.
    """
    used, rows = means[means["used"] & means["residual"].notna()], []
    for (table, name), own in used.groupby(
        [used["data"].replace("conditional_ages", "ages"), "fleet"]
    ):
        fleet, count = spec.fleet(name), own["rows"].sum()
        if _weights_itself(spec, table, name) or len(own) < FEWEST_SAMPLES:
            continue
        francis, size = 1 / own["residual"].var(), own["sample_size"].sum() / count
        limits = francis * scipy.stats.chi2.ppf([0.025, 0.975], len(own) - 1) / (len(own) - 1)
        harmonic = count / (own["rows"] ** 2 / own["implied_sample_size"]).sum()
        now = getattr(fleet.adjustments, DATA_TYPES[table].adjustment)
        rows.append((table, name, len(own), size, now, francis, *limits, harmonic / size))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _weights_itself(spec: Specification, table: str, name: str) -> bool:
    fleet, rows = spec.fleet(name), getattr(spec.data, table)
    own = (row for row in rows if row.fleet == name and row.fit)
    return any(row_options(spec.data, fleet, table, row).overdispersion for row in own)
