"""A series of spawners and recruits, and the table that holds one."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from multirec.arrays import Integers, Vector
from multirec.errors import InputError
from multirec.formats.tables import Table
from multirec.years import require_years

_QUANTITIES = ("spawners", "recruits")
_FORMS = ("se", "log_se", "cv", "low", "high")
COLUMNS = ("year", *_QUANTITIES, *(f"{name}_{form}" for name in _QUANTITIES for form in _FORMS))
_LOOKS_LIKE_ERROR = re.compile(r"(^|_)(se|sd|cv|low|lower|high|upper)(_|$)")
_Z95 = 1.959964
_LARGEST_CV = 5.0


@dataclass(frozen=True)
class YearClasses:
    """Recruits beside the spawners of their birth year. Errors are those of the logarithms."""

    years: Integers
    spawners: Vector
    recruits: Vector
    spawners_log_se: Vector
    recruits_log_se: Vector

    def __getitem__(self, kept: np.ndarray) -> "YearClasses":
        return YearClasses(*(values[kept] for values in vars(self).values()))


@dataclass(frozen=True)
class SpawnerSeries:
    """By calendar year, in order. NaN marks what is missing, and an error of 0 what is exact."""

    years: Integers
    spawners: Vector
    recruits: Vector
    spawners_log_se: Vector
    recruits_log_se: Vector
    recruit_age: int

    @classmethod
    def of(
        cls,
        years: ArrayLike,
        spawners: ArrayLike,
        recruits: ArrayLike,
        spawners_log_se: ArrayLike = 0.0,
        recruits_log_se: ArrayLike = 0.0,
        recruit_age: int = 0,
    ) -> Self:
        whole = isinstance(recruit_age, int | np.integer) and not isinstance(recruit_age, bool)
        if not whole or recruit_age < 0:
            raise InputError(f"recruit_age is {recruit_age!r}. Give a whole number, 0 or more.")
        given = {"years": years, "spawners": spawners, "recruits": recruits}
        given |= {"spawners_log_se": spawners_log_se, "recruits_log_se": recruits_log_se}
        arrays = {key: _numbers(value, key, np.size(years)) for key, value in given.items()}
        when = arrays.pop("years")
        if not np.isfinite(when).all() or (when % 1).any() or len(set(when)) < len(when):
            raise InputError("years must be whole numbers, with none repeated.")
        require_years(when)
        for key, values in arrays.items():
            least = "above 0" if key in _QUANTITIES else "0 or more"
            wrong = np.isinf(values) | (values <= 0 if key in _QUANTITIES else values < 0)
            for i in np.flatnonzero(wrong):
                raise InputError(
                    f"{key} is {values[i]:g} in {when[i]:g}. Give a number that is {least}, or "
                    "NaN to leave that year class out."
                )
        order = np.argsort(when)
        by_year = {key: values[order] for key, values in arrays.items()}
        return cls(when[order].astype(np.int64), **by_year, recruit_age=int(recruit_age))

    def year_classes(self) -> YearClasses:
        """Those with both spawners and recruits."""
        years, born, seen = np.intersect1d(
            self.years, self.years - self.recruit_age, return_indices=True
        )
        errors = self.spawners_log_se[born], self.recruits_log_se[seen]
        classes = YearClasses(years, self.spawners[born], self.recruits[seen], *errors)
        return classes[np.isfinite(classes.spawners * classes.recruits)]


def _numbers(values: ArrayLike, what: str, size: int) -> Vector:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers.") from None
    if array.shape != (size,) and (array.shape or not what.endswith("_se")):
        raise InputError(f"{what} has shape {array.shape}. Give a value for each of {size} years.")
    return np.broadcast_to(array, size).copy()


def header_name(name: str) -> str:
    """A column's name as a `Table` spells it."""
    return re.sub(r"\s+", "_", str(name).strip().lower())


def column_names(columns: Mapping[str, str] | None) -> dict[str, str]:
    """The columns that must be there, by what they hold."""
    given = {key: header_name(name) for key, name in (columns or {}).items()}
    for key in sorted(set(given) - set(COLUMNS)):
        raise InputError(f'columns has no key "{key}". Choose from {", ".join(COLUMNS)}.')
    names = {key: key for key in COLUMNS[:3]} | given
    for key, name in names.items():
        if (twin := next(k for k in names if names[k] == name)) != key:
            raise InputError(f'columns gives "{name}" for both {twin} and {key}. Correct one.')
    return names


def read_series(
    table: Table, names: Mapping[str, str], recruit_age: int, z: float | None = None
) -> tuple[SpawnerSeries, list[str]]:
    """The series in a table, and warnings. `names` come from `column_names`.

    Limits lie `z` standard errors from the estimate, and are 95% limits by default.
    """
    if not len(table):
        raise InputError.at(table.path, "there are no rows under the header. Add one a year.")
    years = table.years(names["year"])
    first = np.isin(np.arange(len(years)), np.unique(years, return_index=True)[1])
    table.require(names["year"], first, "That year has a row already. Keep one row a year.")
    arrays, used = {}, set(names.values())
    for quantity in _QUANTITIES:
        values = arrays[quantity] = table.numbers(names[quantity], missing=True)
        cure = "Lognormal errors need a number above 0. Leave the cell empty to skip that year."
        table.require(names[quantity], ~(values <= 0), cure)
        keys = {form: f"{quantity}_{form}" for form in _FORMS}
        forms = {form: names[key] for form, key in keys.items() if key in names}
        forms = forms or {form: key for form, key in keys.items() if key in {*table.header} - used}
        arrays[f"{quantity}_log_se"] = _log_errors(table, quantity, values, forms, z or _Z95)
        used |= set(forms.values())
    unused = [name for name in table.header if name not in used and _LOOKS_LIKE_ERROR.search(name)]
    warnings = []
    if unused and not np.any(arrays["recruits_log_se"]):
        warnings.append(
            f"its recruits are taken as exact, though {table.path.name} has {', '.join(unused[:2])}"
            ". To use errors, name recruits_se, or recruits_low and recruits_high, in columns."
        )
    return SpawnerSeries.of(years, **arrays, recruit_age=recruit_age), warnings


def _log_errors(
    table: Table, quantity: str, values: Vector, forms: Mapping[str, str], z: float
) -> Vector:
    """Standard errors of the logarithms, from whichever form the table has."""
    if not forms:
        return np.zeros(len(table))
    if set(forms) != {"low", "high"} and (len(forms) > 1 or set(forms) & {"low", "high"}):
        raise InputError.at(
            table.path,
            f"the error of {quantity} is given by {' and '.join(forms.values())}. Give one of "
            f"{quantity}_se, {quantity}_log_se and {quantity}_cv, or both {quantity}_low and "
            f"{quantity}_high.",
        )
    given = {form: table.numbers(column, missing=True) for form, column in forms.items()}
    if "low" in forms:
        low, high = given["low"], given["high"]
        table.require(forms["low"], ~(low > values), f"The lower limit is above the {quantity}.")
        table.require(forms["high"], ~(high < values), f"The upper limit is below the {quantity}.")
        # Some assessments give estimate +- 1.96 se, cut off at 0, and others lognormal limits
        normal = (low <= 0) | (abs(high + low - 2 * values) < abs(high * low / values - values))
        lognormal = np.log(high / np.where(low <= 0, np.nan, low)) / (2 * z)
        return np.where(normal, _from_cv((high / values - 1) / z), lognormal)
    ((form, errors),) = given.items()
    table.require(forms[form], ~(errors < 0), "An error cannot be negative.")
    relative = errors / values if form == "se" else errors
    cure = {
        "se": f"It is over {_LARGEST_CV:g} times the {quantity}. Give both in the same units.",
        "log_se": f"If it is in the units of the {quantity}, name the column {quantity}_se.",
        "cv": "Give a fraction, not a percentage.",
    }
    table.require(forms[form], ~(relative > _LARGEST_CV), cure[form])
    if form == "se" and (relative > 0).any() and not (relative > 1e-3).any():
        problem = (
            f"every error is under 0.1% of the {quantity}. If these are errors of logarithms, "
            f"name the column {quantity}_log_se in columns."
        )
        raise InputError.at(table.path, problem, place=f'column "{forms[form]}"')
    return relative if form == "log_se" else _from_cv(relative)


def _from_cv(cv: Vector) -> Vector:
    return np.sqrt(np.log1p(cv**2))
