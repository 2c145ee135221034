"""Tables of the cohorts that a stock has not seen, and that the link predicts for it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from multirec.linking.link import Predicted
from multirec.linking.member import Member


def predicted_tables(own: Predicted) -> dict[str, pd.DataFrame]:
    if not len(own.years):
        return {}
    se = np.sqrt(np.diag(own.covariance))
    first, second = np.triu_indices(len(own.years))
    pairs = {"year": own.years[first], "other_year": own.years[second]}
    return {
        "predicted": pd.DataFrame({"year": own.years, "deviation": own.deviations, "se": se}),
        "predicted_covariance": pd.DataFrame(pairs | {"covariance": own.covariance[first, second]}),
    }


def with_predicted(members: Sequence[Member], tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The deviations, with a row for each predicted cohort. Alone, that is 0 +/- sigma_r."""
    seen = tables["deviations"].assign(predicted=False)
    if "predicted" not in tables:
        return seen
    sigma_r = {member.stock.name: member.stock.deviations.sigma_r for member in members}
    rows = tables["predicted"].rename(columns={"deviation": "linked", "se": "linked_se"})
    rows = rows.assign(
        single=0.0, single_se=rows["stock"].map(sigma_r), in_index=True, predicted=True
    )
    every = pd.concat([seen, rows], ignore_index=True)
    order = np.lexsort([every["year"], pd.factorize(every["stock"])[0]])
    return every.iloc[order].reset_index(drop=True)


def without_predicted(deviations: pd.DataFrame) -> pd.DataFrame:
    """Only the deviations that are in the stocks' own models."""
    return deviations[~deviations["predicted"]] if "predicted" in deviations else deviations
