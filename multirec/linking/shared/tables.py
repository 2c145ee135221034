"""The tables of the shared parameters, and what to doubt about them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from multirec.formats.shared import SharedParameter
from multirec.linking.fits import Member
from multirec.linking.shared.members import scale_of
from multirec.linking.shared.population import SharedPopulation
from multirec.linking.shared.term import SharedTerm

_LEVELS = {"": 0.5, "_lower": 0.025, "_upper": 0.975}
_Z95 = float(special.ndtri(0.975))


def population_table(
    entries: Sequence[SharedParameter], population: SharedPopulation
) -> pd.DataFrame:
    """`mean` and `spread` are on the scale. `typical` and `new` are in the parameter's units."""
    rows, means, se = [], population.new_stock()[0], population.mean_se()
    for k, entry in enumerate(entries):
        row = {"name": entry.label, "scale": entry.scale, "mean": means[k], "mean_se": se[k]}
        row |= {f"spread{end}": population.spread_quantile(k, p) for end, p in _LEVELS.items()}
        for label, new in (("typical", False), ("new", True)):
            values = np.array([population.quantile(k, level, new) for level in _LEVELS.values()])
            columns = [label + end for end in _LEVELS]
            row |= dict(zip(columns, scale_of(entry).back(values), strict=True))
        rows.append(row)
    return pd.DataFrame(rows).drop(columns="new")


def stocks_table(
    members: Sequence[Member],
    terms: Sequence[SharedTerm],
    entries: Sequence[SharedParameter],
    parameters: pd.DataFrame,
) -> pd.DataFrame:
    """Each stock's value alone and linked, with an interval that is normal on the scale."""
    rows, by_stock = [], parameters.groupby("stock")
    for member, term in zip(members, terms, strict=True):
        for kind, position, scale in zip(term.kinds, term.positions, term.scales, strict=True):
            own = by_stock.get_group(member.stock.name).iloc[position]
            value, slope, _ = scale.at(own["linked"])
            ends = scale.back(value + np.array([-1, 1]) * _Z95 * slope * own["linked_se"])
            rows.append(
                {"name": entries[kind].label, "role": member.membership.role, **own}
                | {"linked_lower": ends[0], "linked_upper": ends[1]}
                | {"own_prior": "replaced" if own["parameter"] in term.replaced else "kept"}
            )
    table = pd.DataFrame(rows)
    return table[["stock", *table.columns.drop("stock")]]


def doubts(entries: Sequence[SharedParameter], population: SharedPopulation) -> Iterator[str]:
    for k, (entry, unit) in enumerate(zip(entries, population.units, strict=True)):
        if population.mean_se()[k] > 1.5 * unit:
            yield (
                f'The stocks say little about the mean of "{entry.label}", or they press it '
                "against a bound. Their linked values are poorly determined, so share it among "
                'stocks with more contrast, or set own_prior = "keep".'
            )
        scale, spread = entry.spread_scale or unit, population.spread_quantile(k, 0.5)
        if not entry.spread and spread > 1.5 * scale:
            yield (
                f'The spread of "{entry.label}" is {spread:.3g}, and its prior, of scale '
                f"{scale:.3g}, holds it down. The stocks may have little in common. Raise "
                "spread_scale, or share it among fewer."
            )
