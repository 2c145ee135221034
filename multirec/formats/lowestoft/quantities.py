"""Read a stock's files, and put the catch together from its parts."""

from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from multirec.errors import InputError
from multirec.formats.lowestoft.arrays import read_array
from multirec.formats.lowestoft.folder import KINDS, Files
from multirec.formats.lowestoft.lines import warn
from multirec.formats.lowestoft.surveys import SurveySeries, read_biomass_indices, read_surveys

_SURVEY_READERS = {"surveys": read_surveys, "biomass_indices": read_biomass_indices}
_SHARES = ("maturity", "f_before_spawning", "m_before_spawning", "landed_share")
_REQUIRED = ("catch_numbers", "natural_mortality", "maturity")
_ROUNDING, _TOTALS_GAP = 1e-3, 0.1


@dataclass(frozen=True)
class Quantities:
    """Tables by kind, over the years and ages of their own files."""

    tables: dict[str, pd.DataFrame]
    paths: dict[str, Path]
    surveys: list[SurveySeries]


def read_quantities(folder: Path, files: Files, given: Container[str]) -> Quantities:
    """One error lists the problems of every file. `given` are the kinds that settings name."""
    tables, paths, surveys, errors = {}, dict(files), [], []
    for kind, path in files:
        try:
            if kind in _SURVEY_READERS:
                surveys += _SURVEY_READERS[kind](path)
            elif (table := read_array(path)).notna().any(axis=None):  # FLR writes unused files
                tables[kind] = table
        except InputError as error:
            errors.append(error)
    if "landed_share" not in given and _shares_are_numbers(tables):
        warn(paths["landed_share"], "it holds numbers within the catch, so they are the landings.")
        tables["landed_numbers"] = tables.pop("landed_share")
        paths["landed_numbers"] = paths.pop("landed_share")
    for kind in (kind for kind in _SHARES if kind in tables):
        try:
            tables[kind] = _as_shares(kind, tables[kind], paths[kind])
        except InputError as error:
            errors.append(error)
    if errors:
        raise InputError.joined(errors)
    if "discard_weights" in given and "catch_weights" in tables:
        problem = f"it is not used, since {paths['catch_weights'].name} weighs the whole catch."
        warn(paths["discard_weights"], problem)
    _add_up_catch(tables, paths)
    _compare_totals(tables, paths)
    for kind, other in (("stock_weights", "catch_weights"), ("catch_weights", "stock_weights")):
        if kind not in tables and other in tables:
            warn(folder, f"{_lacking(kind)}, so {paths[other].name} stands in for it.")
            tables[kind], paths[kind] = tables[other], paths[other]
    if lacking := [kind for kind in (*_REQUIRED, "catch_weights") if kind not in tables]:
        raise InputError.joined(InputError.at(folder, f"{_lacking(k)}. Add it.") for k in lacking)
    for kind in (kind for kind in _SHARES[1:3] if kind not in tables):
        warn(folder, f"{_lacking(kind)}, so that share is 0.")
    return Quantities(tables, paths, surveys)


def _lacking(kind: str) -> str:
    names = f"{KINDS[kind].sam}.dat or {KINDS[kind].names[0].upper()}"
    return f"no file gives {kind} ({names})"


def _shares_are_numbers(tables: dict[str, pd.DataFrame]) -> bool:
    """Whether lf.dat holds the numbers landed: too large for percentages, and within the catch."""
    landed, catch = tables.get("landed_share"), tables.get("catch_numbers")
    if landed is None or catch is None or "landed_numbers" in tables:
        return False
    excess = landed - (1 + _ROUNDING) * catch
    return bool((landed > 100).any(axis=None) and not (excess > 1).any(axis=None))


def _as_shares(kind: str, table: pd.DataFrame, path: Path) -> pd.DataFrame:
    cure = " If they are numbers, give the file as settings.files.landed_numbers."
    for row, column in np.argwhere(table > 1 + _ROUNDING)[:1]:
        raise InputError.at(
            path,
            f"{table.iat[row, column]:g} is no proportion. Give values from 0 to 1."
            + cure * (kind == "landed_share"),
            place=f"year {table.index[row]}, age {table.columns[column]}",
        )
    return table.clip(upper=1)


def _add_up_catch(tables: dict[str, pd.DataFrame], paths: dict[str, Path]) -> None:
    """Without files of the whole catch, it is the landings and any discards."""
    landed, discarded = tables.get("landed_numbers"), tables.get("discard_numbers")
    if landed is not None and discarded is not None:
        discarded = discarded.reindex_like(landed)
        unknown = landed.index[discarded.isna().all(axis=1) & (landed > 0).any(axis=1)]
        if len(unknown) and "catch_numbers" not in tables:
            problem = f"{len(unknown)} years, from {unknown[0]}, have no discards. They count as 0."
            warn(paths["discard_numbers"], problem)
        discarded = discarded.fillna(0)
    if landed is not None and "catch_numbers" not in tables:
        tables["catch_numbers"] = landed if discarded is None else landed + discarded
        paths["catch_numbers"] = paths["landed_numbers"]
    if "catch_numbers" not in tables:
        return
    catch = tables["catch_numbers"]
    if "landed_share" not in tables and (landed is not None or discarded is not None):
        kind = "discard_numbers" if landed is None else "landed_numbers"
        part = (tables[kind] / catch.where(catch > 0)).clip(upper=1)
        tables["landed_share"] = (1 - part if landed is None else part).fillna(1.0)
        paths["landed_share"] = paths[kind]
    if "catch_weights" not in tables and "landed_weights" in tables:
        weights = tables["landed_weights"]
        if "landed_share" in tables and "discard_weights" in tables:
            share = tables["landed_share"].reindex_like(weights).fillna(1.0)
            rest = (1 - share) * tables["discard_weights"].reindex_like(weights)
            weights = (share * weights).where(share > 0, 0.0) + rest.where(share < 1, 0.0)
        tables["catch_weights"], paths["catch_weights"] = weights, paths["landed_weights"]


def _compare_totals(tables: dict[str, pd.DataFrame], paths: dict[str, Path]) -> None:
    """The sum-of-products check, which shows up wrong units."""
    for part in ("catch", "landed"):
        total = tables.get(f"{part}_total")
        numbers, weights = (
            tables.get(f"{part}_{what}", tables.get(f"catch_{what}"))
            for what in ("numbers", "weights")
        )
        if total is None or numbers is None or weights is None:
            continue
        ratios = (numbers * weights).sum(axis=1) / total.iloc[:, 0]
        ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
        if len(ratios) and abs(ratios.median() - 1) > _TOTALS_GAP:
            warn(
                paths[f"{part}_total"],
                f"numbers times weights come to {ratios.median():.3g} times these totals, and the "
                "model uses the former. Check that they are in thousands and kg.",
            )
