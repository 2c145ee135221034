"""Sets of named tables."""

from collections.abc import Iterable, Mapping

import pandas as pd

Tables = dict[str, pd.DataFrame]


def labelled(tables: Mapping[str, pd.DataFrame], **labels: object) -> Tables:
    """The tables with further columns in front."""
    return {
        name: table.assign(**labels)[[*labels, *(c for c in table if c not in labels)]]
        for name, table in tables.items()
    }


def stacked(parts: Iterable[Mapping[str, pd.DataFrame]], keep_empty: bool = False) -> Tables:
    """Join tables of the same name. One that has no rows is left out, unless it is to be kept."""
    found: dict[str, list[pd.DataFrame]] = {}
    for part in parts:
        for name, table in part.items():
            if keep_empty or len(table):
                found.setdefault(name, []).append(table)
    return {name: pd.concat(tables, ignore_index=True) for name, tables in found.items()}
