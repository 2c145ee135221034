"""A stock's Lowestoft files as a specification. docs/lowestoft.md gives the reasons."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from multirec.errors import InputError
from multirec.formats.lowestoft import fleets
from multirec.formats.lowestoft.fleets import Content
from multirec.formats.lowestoft.folder import find_files
from multirec.formats.lowestoft.frame import FISHERY, AgeTables, frame
from multirec.formats.lowestoft.lines import warn
from multirec.formats.lowestoft.quantities import read_quantities
from multirec.formats.lowestoft.settings import LowestoftSettings
from multirec.formats.lowestoft.start import StartingEquilibrium
from multirec.formats.text import located
from multirec.formats.toml import validated
from multirec.spec import Specification, describe

# The ages of Fbar hold these quantiles of the catch in weight.
_FBAR_QUANTILES = (0.2, 0.85)
_LANDINGS_SE = 0.1
_STEEPNESS = {
    "value": 0.8,
    "lower": 0.2,
    "upper": 1.0,
    "phase": 2,
    "prior": {"form": "beta", "mean": 0.75, "sd": 0.15},
}


def read_lowestoft(path: Path | str, settings: Mapping[str, Any] | None = None) -> Specification:
    """Read a folder or an index file. What is assumed or left out raises a `FitWarning`."""
    path = located(Path(path))
    chosen = validated(LowestoftSettings, settings or {}, f"{path}, settings")
    files = find_files(path, chosen.files)
    data = frame(path, read_quantities(path, files, chosen.files), chosen)
    fbar, flat_from = _fishery_ages(path, data, chosen)
    if chosen.winter_rings:
        data, fbar, flat_from = _a_year_older(data), (fbar[0] + 1, fbar[1] + 1), flat_from + 1
    if 0 in data.catch and (data.biology["maturity"][0] > 0).any():
        warn(path, "fish of age 0 cannot spawn in the year of their birth, so SSB leaves them out.")
        data.biology["maturity"][0] = 0.0
    try:
        return Specification.model_validate(_content(data, chosen, fbar, flat_from))
    except ValidationError as error:
        raise InputError.at(path, describe(error)) from None
    except InputError as error:
        raise InputError.at(path, str(error)) from None


def _fishery_ages(
    path: Path, data: AgeTables, settings: LowestoftSettings
) -> tuple[tuple[int, int], int]:
    """The ages of Fbar, and the age from which selectivity is level."""
    caught = data.catch.columns[data.catch.notna().any()]
    weight = (data.catch * data.biology["catch_weights"]).fillna(0.0)
    weight = weight.div(weight.sum(axis=1), axis=0).sum().cumsum()
    central = weight.index[np.searchsorted(weight, weight.iloc[-1] * np.array(_FBAR_QUANTILES))]
    low, high = np.clip(central, caught[1], caught[-2]).tolist()
    fbar = settings.fbar or (low, high)
    flat_from = caught[-2] if settings.flat_from is None else settings.flat_from
    for key, ages, first in (("fbar", fbar, caught[0]), ("flat_from", [flat_from], caught[1])):
        if ages[0] < first or ages[-1] > caught[-1]:
            problem = f"it must lie within the ages {first} to {caught[-1]}. Change it."
            raise InputError.at(path, problem, place=f"settings.{key}")
    return fbar, flat_from


def _a_year_older(data: AgeTables) -> AgeTables:
    def older(table: pd.DataFrame) -> pd.DataFrame:
        return table.rename(columns=lambda age: age + 1)

    return replace(
        data,
        catch=older(data.catch),
        biology={kind: older(table) for kind, table in data.biology.items()},
        surveys=[replace(survey, values=older(survey.values)) for survey in data.surveys],
    )


def _content(
    data: AgeTables, settings: LowestoftSettings, fbar: tuple[int, int], flat_from: int
) -> Content:
    years, ages, start = data.catch.index, data.catch.columns, StartingEquilibrium.of(data)
    numbers = _numbers(FISHERY, data.catch, None, None)
    indices: list[Content] = []
    for survey in data.surveys:
        if survey.measure:
            indices += fleets.index_rows(survey)
        else:
            oldest = ages[-1] if survey.plus_group else None
            numbers += _numbers(survey.name, survey.values, fleets.month(survey.time), oldest)
    deviations = {
        "early": {"years": (years[0] - ages[-1], years[0] - ages[0] - 1), "phase": 1},
        "main": {"years": (years[0] - ages[0], years[-1] - ages[0]), "phase": 1},
        "link_early": False,
        "bounds": (-10, 10),
    }
    return {
        "years": (years[0], years[-1]),
        "max_age": ages[-1],
        "natural_mortality": {"form": "empirical", "female": 1.0},
        "recruitment": {
            "age": ages[0],
            "log_r0": fleets.free(np.log(start.numbers.iloc[0]) + 0.5, 1),
            "steepness": settings.steepness or _STEEPNESS,
            "tune_sigma_r": True,
            "deviations": deviations,
        },
        "fleets": [
            fleets.fishery(data, start, settings, fbar, flat_from),
            *(fleets.survey(survey, data, start, fbar) for survey in data.surveys),
        ],
        "reporting": {"f": "unweighted_mean", "f_ages": fbar, "summary_age": ages[0]},
        "data": {
            "catch": _landings(data),
            "indices": indices,
            "numbers_at_age": numbers,
            "at_age": list(_at_age(data)),
        },
    }


def _numbers(
    fleet: str, table: pd.DataFrame, month: float | None, oldest: int | None
) -> list[Content]:
    """With `oldest`, the table's last age counts the fish up to that age."""
    last = table.columns[-1]
    return [
        {"year": year, "month": month, "fleet": fleet, "age": age, "value": value}
        | ({"last_age": oldest} if oldest and age == last < oldest else {})
        for year, row in zip(table.index, table.to_numpy(), strict=True)
        for age, value in zip(table.columns, row, strict=True)
        if value > 0
    ]


def _landings(data: AgeTables) -> list[Content]:
    """Numbers times weights, where every age is known. A landing of 0 closes the fishery."""
    weight = data.biology["landed_weights" if _discards(data) else "catch_weights"]
    landed = (data.catch * data.biology["landed_share"] * weight).sum(axis=1)
    return [
        {"year": year, "fleet": FISHERY, "catch": float(f"{tonnes:.10g}"), "se": _LANDINGS_SE}
        for year, tonnes in landed.items()
        if (tonnes > 0 and year in data.whole) or year in data.closed
    ]


def _discards(data: AgeTables) -> bool:
    caught = data.catch.notna().any()
    return bool((data.biology["landed_share"].loc[:, caught] < 1).any(axis=None))


def _at_age(data: AgeTables) -> Iterator[Content]:
    """A year that repeats the one before needs no row. Ages below the first hold no fish."""
    own = data.biology
    tables = {
        ("weight", None): own["stock_weights"],
        ("spawning_output", None): own["stock_weights"] * own["maturity"],
        ("natural_mortality", None): own["natural_mortality"],
        ("fleet_weight", FISHERY): own["catch_weights"],
    }
    for survey in data.surveys:
        weights = own["catch_weights" if survey.measure == "exploitable" else "stock_weights"]
        tables["fleet_weight", survey.name if survey.measure == "exploitable" else None] = weights
    shares = ("m_before_spawning", "f_before_spawning")
    if any(own[kind].any(axis=None) for kind in shares):
        tables |= {(kind, None): own[kind] for kind in shares}
    if _discards(data):
        tables["retained_share", FISHERY] = own["landed_share"]
        tables["retained_weight", FISHERY] = own["landed_weights"]
    for (quantity, fleet), table in tables.items():
        whole = table.reindex(columns=range(table.columns[-1] + 1), fill_value=0.0)
        changed = whole[whole.ne(whole.shift()).any(axis=1)]
        for year, values in zip(changed.index, changed.to_numpy().tolist(), strict=True):
            yield {"year": year, "quantity": quantity, "fleet": fleet, "values": values}
