"""Choose the model's years and ages, and bring every quantity onto them."""

import re
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from multirec.errors import InputError
from multirec.formats.lowestoft.lines import warn
from multirec.formats.lowestoft.quantities import Quantities
from multirec.formats.lowestoft.settings import LowestoftSettings, Measure, SurveySettings
from multirec.formats.lowestoft.surveys import SurveySeries
from multirec.spec.base import span

FISHERY = "catch"
_FEWEST_AGES, _FEWEST_YEARS, _FEWEST_SURVEY_YEARS = 3, 5, 3
_OFTEN_CAUGHT = 0.9
_HIGHEST_M = 20
_DEFAULTS = {"f_before_spawning": 0.0, "m_before_spawning": 0.0, "landed_share": 1.0}
_BIOLOGY = ("natural_mortality", "maturity", "stock_weights", "catch_weights", *_DEFAULTS)
_MEASURES: dict[Measure, str] = {
    "ssb": "ssb|spawn",
    "exploitable": "exploit|fishable|fsb|[cl]pue",
    "total": "tsb|total",
}


@dataclass(frozen=True)
class TuningSurvey:
    """A survey as it is fitted. With `plus_group`, its last age counts all older fish too."""

    name: str
    time: float
    values: pd.DataFrame
    plus_group: bool
    measure: Measure | None


@dataclass(frozen=True)
class AgeTables:
    """Tables by the model's years and ages. Observations are positive or NaN, and `biology` is
    complete. In the `closed` years nothing was caught, and in the `whole` years no age of the
    catch is unknown."""

    catch: pd.DataFrame
    closed: list[int]
    whole: list[int]
    biology: dict[str, pd.DataFrame]
    surveys: list[TuningSurvey]


def frame(folder: Path, given: Quantities, settings: LowestoftSettings) -> AgeTables:
    every, path = given.tables["catch_numbers"], given.paths["catch_numbers"]
    first, last = settings.years or (0, 9999)
    sampled = every.loc[first:last].pipe(lambda table: table[(table > 0).any(axis=1)])
    if len(sampled) < _FEWEST_YEARS:
        problem = f"{len(sampled)} of the model's years have a catch. Give {_FEWEST_YEARS} or more."
        raise InputError.at(path, problem)
    chosen = _chosen(folder, given.surveys, settings)
    ages = _ages(path, sampled, [survey for survey, _ in chosen], settings)
    within = range(sampled.index[0], last + 1)
    surveys = [t for s, own in chosen if (t := _tuning(s, own, within, ages))]
    if not surveys:
        warn(folder, "there is no survey, so the last years rest on F staying as it was.")
    end = max(table.index[-1] for table in (sampled, *(survey.values for survey in surveys)))
    years = range(sampled.index[0], end + 1)
    if settings.years and (first < years[0] or last > end):
        problem = f"the data run from {years[0]} to {end}. Keep settings.years within them."
        raise InputError.at(folder, problem)

    catch = _pooled(every, ages).reindex(years)
    closed = [year for year in years if year < sampled.index[-1] and (catch.loc[year] == 0).all()]
    if closed:
        problem = "The fishery counts as closed then. Write -1 if the catch is unknown."
        warn(path, f"nothing is caught in {', '.join(map(str, closed))}. {problem}")
    _note_zeros(path, "the catch", catch.drop(closed))
    biology = _biology(given, years, ages, sampled.index[-1])
    known = catch.loc[:, (catch > 0).any()].dropna().index
    return AgeTables(catch.where(catch > 0), closed, list(known), biology, surveys)


def _chosen(
    folder: Path, surveys: list[SurveySeries], settings: LowestoftSettings
) -> list[tuple[SurveySeries, SurveySettings]]:
    """The surveys to use, each under a name of its own."""
    named: dict[str, SurveySeries] = {}
    for survey in surveys:
        names = (f"{survey.name} {n}" if n > 1 else survey.name for n in range(1, len(named) + 3))
        name = next(name for name in names if name not in (FISHERY, *named))
        named[name] = replace(survey, name=name)
    for name in (name for name in settings.surveys if name not in named):
        near = ", ".join(f'"{n}"' for n in get_close_matches(name, named, cutoff=0.5) or named)
        cure = f"Use {near}." if near else "Remove it."
        raise InputError.at(
            folder, f'no survey is named "{name}". {cure}', place="settings.surveys"
        )
    pairs = [(s, settings.surveys.get(name, SurveySettings())) for name, s in named.items()]
    for survey, own in pairs:
        if (own.ages or own.plus_group) if survey.is_biomass else own.biomass:
            keys = "ages and plus_group are" if survey.is_biomass else "biomass is"
            problem = f'{keys} not for a survey such as "{survey.name}". Remove the setting.'
            raise InputError.at(folder, problem, place="settings.surveys")
    return [(survey, own) for survey, own in pairs if own.use]


def _ages(
    path: Path, catch: pd.DataFrame, surveys: list[SurveySeries], settings: LowestoftSettings
) -> range:
    """From the youngest age that is ever seen, to the oldest that is caught in nearly all years."""
    share = (catch > 0).mean()
    surveyed = {age for s in surveys for age in s.values.columns[(s.values > 0).any()]}
    first = next(age for age in catch.columns if share[age] > 0 or age in surveyed)
    first = first if settings.first_age is None else settings.first_age
    last = settings.plus_group
    if last is None:
        last = share.index[share >= _OFTEN_CAUGHT * share.max()][-1]
        if last < catch.columns[-1]:
            problem = f"the oldest ages are often not caught, so the plus group is age {last}."
            warn(path, f"{problem} Set plus_group to choose another.")
    caught = [age for age in share.index[share > 0] if first <= age <= last]
    if len(caught) < _FEWEST_AGES or last > share.index[share > 0][-1]:
        raise InputError.at(
            path,
            f"ages {first} to {last} do not fit the catch. The model needs {_FEWEST_AGES} or more "
            "ages that are caught, the plus group among them. Check first_age and plus_group.",
        )
    return range(first, last + 1)


def _pooled(numbers: pd.DataFrame, ages: range) -> pd.DataFrame:
    """Older fish join the plus group, which is missing where its first age is."""
    result = numbers.reindex(columns=ages)
    result[ages[-1]] += numbers.loc[:, ages[-1] + 1 :].sum(axis=1)
    return result


def _tuning(
    survey: SurveySeries, own: SurveySettings, years: range, ages: range
) -> TuningSurvey | None:
    values, label = survey.values, f'"{survey.name}"'
    values = values.loc[slice(*own.years or (None,)), slice(*own.ages or (None,))]
    values = values.loc[: years[-1]]
    if (values.loc[: years[0] - 1] > 0).any(axis=None):
        warn(survey.path, f"{label} is not fitted before {years[0]}, the model's first year.")
    values, measure = values.loc[years[0] :], None
    if survey.is_biomass:
        named = (m for m, words in _MEASURES.items() if re.search(words, survey.name.lower()))
        measure = own.biomass or next(named, "ssb")
    else:
        if (values.loc[:, : ages[0] - 1] > 0).any(axis=None):
            warn(survey.path, f"{label} is not fitted below {ages[0]}, the model's first age.")
        values = _pooled(values, ages)
    _note_zeros(survey.path, label, values)
    last_age = values.columns[values.notna().any()].max()
    values = values.where(values > 0).dropna(how="all").dropna(how="all", axis=1)
    if len(values) < _FEWEST_SURVEY_YEARS:
        warn(
            survey.path, f"{label} has under {_FEWEST_SURVEY_YEARS} years to fit, and is left out."
        )
        return None
    plus_group = own.plus_group and values.columns[-1] == last_age
    return TuningSurvey(survey.name, survey.time, values, plus_group, measure)


def _note_zeros(path: Path, what: str, values: pd.DataFrame) -> None:
    if zeros := int((values == 0).to_numpy().sum()):
        count = int(values.count().sum())
        warn(path, f"{what} is 0 in {zeros} of {count} cells, which count as missing.")


def _biology(
    given: Quantities, years: range, ages: range, last_catch: int
) -> dict[str, pd.DataFrame]:
    kinds = (*_BIOLOGY, "landed_weights")
    biology = {kind: _complete(kind, given, years, ages, last_catch) for kind in kinds}
    landed = biology["landed_weights"]
    biology["landed_weights"] = landed.where(landed > 0, biology["catch_weights"])
    if not (biology["maturity"] * biology["stock_weights"]).iloc[:, 1:].any(axis=1).all():
        problem = "in some years no mature fish has any weight. Check maturity and stock weights."
        raise InputError.at(given.paths["maturity"], problem)
    if not biology["natural_mortality"].iloc[:, -1].all():
        problem = "the plus group has no natural mortality. Give it a rate above 0."
        raise InputError.at(given.paths["natural_mortality"], problem)
    if (biology["natural_mortality"] > _HIGHEST_M).any(axis=None):
        problem = f"a rate above {_HIGHEST_M} a year leaves no fish. Check the file."
        raise InputError.at(given.paths["natural_mortality"], problem)
    return biology


def _complete(
    kind: str, given: Quantities, years: range, ages: range, last_catch: int
) -> pd.DataFrame:
    """A gap takes the age's value in the year before, or else in the year after."""
    if kind in _DEFAULTS and kind not in given.tables:
        return pd.DataFrame(_DEFAULTS[kind], years, ages)
    kind = kind if kind in given.tables else "catch_weights"
    table, path = given.tables[kind], given.paths[kind]
    if table.index[0] > years[0] or table.index[-1] < last_catch:
        raise InputError.at(
            path,
            f"it covers {table.index[0]} to {table.index[-1]}, but the catch {years[0]} to "
            f"{last_catch}. Add the years, or narrow the model with settings.years.",
        )
    catch = given.tables["catch_numbers"]
    # No fish weighs nothing, so a weight of 0 is a gap
    known = table.where(table > 0) if kind.endswith("weights") else table
    known = _with_plus_group(known, catch, ages[-1]).reindex(columns=ages)
    filled = known.reindex(span((table.index[0], max(table.index[-1], years[-1])))).ffill().bfill()
    lacking = filled.columns[filled.isna().any()]
    of_stock = kind in _BIOLOGY[:3]
    for age in lacking:
        zero = age in table and (table[age] == 0).any()
        caught = kind != "landed_weights" and age in catch and catch[age].sum() > 0
        if not zero and (of_stock or caught):
            raise InputError.at(path, f"it has no value for age {age}. Add it, or narrow the ages.")
    gaps = table.reindex(index=range(years[0], last_catch + 1), columns=ages).isna()
    if of_stock and (count := int(gaps.to_numpy().sum())):
        warn(path, f"{count} values are missing. Each takes that of the nearest earlier year.")
    return filled.reindex(years).fillna(0.0)


def _with_plus_group(table: pd.DataFrame, catch: pd.DataFrame, age: int) -> pd.DataFrame:
    """The mean over the plus group's ages, weighted by the year's catch, or by the mean catch."""
    old = table.loc[:, age : catch.columns[-1]]
    if old.shape[1] < 2:
        return table
    numbers = catch.reindex_like(old).fillna(0.0)
    numbers = (numbers + 1e-9 * numbers.mean()).where(old.notna(), 0.0)
    result = table.copy()
    result[age] = (old * numbers).sum(axis=1) / numbers.sum(axis=1).replace(0, np.nan)
    return result
