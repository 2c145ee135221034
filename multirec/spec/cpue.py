"""Raw records of catch and effort, and the effects that standardise them."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from multirec.arrays import Integers, Matrix, Vector
from multirec.spec.base import Month, NotNegative, Part, Positive, require
from multirec.spec.parameters import Parameter
from multirec.spec.robust import NotNegativeScalar, PositiveScalar, Robust, check_robust

if TYPE_CHECKING:
    from multirec.spec.stock import Specification

MAX_LEVELS = 2000
_RESERVED = ("fleet", "fit", "catch", "levels", "covariates")
# A record's own fields, which may also serve as effects.
OWN_COLUMNS = ("year", "month", "effort")
_NEGLIGIBLE = 1e-9


def as_header(name: str) -> str:
    """A column's name as the tables' reader spells it."""
    return re.sub(r"\s+", "_", name.strip().lower())


def _effect(name: str) -> str:
    name = as_header(name)
    require(name and name not in _RESERVED, f'"{name}" cannot be an effect. Name another column.')
    return name


Columns = list[Annotated[str, AfterValidator(_effect)]]


class CpueRow(Part):
    """One trip or haul. `levels` and `covariates` hold its categorical and continuous effects."""

    # Not a column, which leaves that name to an effect. Among several seasons a record has a month.
    season: ClassVar[int] = 1

    year: int
    month: Month | None = None
    fleet: str
    catch: NotNegative
    effort: Positive
    fit: bool = True
    levels: dict[str, str] = {}
    covariates: dict[str, float] = {}

    def level(self, name: str) -> str | None:
        if name not in OWN_COLUMNS:
            return self.levels.get(name)
        return None if getattr(self, name) is None else f"{getattr(self, name):g}"

    def covariate(self, name: str) -> float | None:
        return getattr(self, name) if name in OWN_COLUMNS else self.covariates.get(name)


class CpueOptions(Part):
    """How a fleet's records are fitted. The expected catch is q * effort * quantity * exp(effects).

    `q` is log q, which is free by default. Under "lognormal", zero catches make it a delta model.
    Under "negative_binomial" the variance is mean + dispersion * mean^2. `sd` and `dispersion` are
    estimated unless they are given. `unused` are columns of the table to pass over.
    """

    error: Literal["lognormal", "negative_binomial"] = "lognormal"
    quantity: Literal["biomass", "numbers"] | None = None
    categorical: Columns = []
    continuous: Columns = []
    unused: Columns = []
    q: Parameter | None = None
    sd: PositiveScalar | None = None
    dispersion: NotNegativeScalar | None = None
    robust: Robust | None = None

    @property
    def counts(self) -> bool:
        return self.error == "negative_binomial"

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [*self.categorical, *self.continuous, *self.unused]
        for name in names:
            require(names.count(name) == 1, f'"{name}" is listed twice. Keep one.')
        for name in ("sd", "robust") if self.counts else ("dispersion",):
            require(not getattr(self, name), f'the error "{self.error}" has no {name}. Remove it.')
        check_robust(self.robust, True, not self.sd or bool(self.sd.phase))
        return self


def levels_of(rows: Sequence[CpueRow], name: str) -> list[str]:
    """A categorical effect's levels in order, numbers first. The first is the reference."""

    def order(level: str) -> tuple[float, str]:
        return float(level) if re.fullmatch(r"-?\d+(\.\d+)?", level) else np.inf, level

    return sorted({str(row.level(name)) for row in rows}, key=order)


def level_numbers(rows: Sequence[CpueRow], name: str, levels: list[str]) -> Integers:
    """Each row's place among the levels. A level that is not there counts as the reference."""
    number = {level: i for i, level in enumerate(levels)}
    return np.array([number.get(str(row.level(name)), 0) for row in rows], dtype=np.int64)


def covariate_values(rows: Sequence[CpueRow], name: str) -> Vector:
    return np.array([row.covariate(name) for row in rows], dtype=float)


def cpue_problems(spec: "Specification") -> Iterator[str]:
    fleets = {fleet.name: fleet for fleet in spec.fleets}
    fitted: dict[str, list[CpueRow]] = {}
    faulty = set()
    for i, row in enumerate(spec.data.cpue):
        fleet = fleets.get(row.fleet)
        if fleet is None:
            found = [f'no fleet is named "{row.fleet}".']
        elif fleet.cpue is None:
            found = [f'"{row.fleet}" has no [fleets.cpue] table. Add one, and name its effects.']
        else:
            found = list(_row_problems(spec, row, fleet.cpue))
        yield from (f"cpue, row {i + 1}: {problem}" for problem in found)
        if found:
            faulty.add(row.fleet)
        elif row.fit:
            fitted.setdefault(row.fleet, []).append(row)
    for name, rows in fitted.items():
        if name not in faulty and (options := fleets[name].cpue):
            found = list(_effect_problems(rows, options)) or list(_confounding(rows, options))
            yield from (f'fleet "{name}": in its cpue records, {problem}' for problem in found)


def _row_problems(spec: "Specification", row: CpueRow, options: CpueOptions) -> Iterator[str]:
    if not spec.years[0] <= row.year <= spec.years[1]:
        yield f"{row.year} is outside the model's years."
    if row.month is None and spec.n_seasons > 1:
        yield "the model has several seasons, so a record needs its month. Fill it in."
    if options.counts and row.catch % 1:
        yield 'the error "negative_binomial" needs a catch in whole fish. Use "lognormal".'
    lacking = [name for name in options.categorical if not row.level(name)]
    for name in lacking + [name for name in options.continuous if row.covariate(name) is None]:
        yield f'it has no value for the effect "{name}". Fill it in, or delete the row.'


def _effect_problems(rows: list[CpueRow], options: CpueOptions) -> Iterator[str]:
    caught = np.array([row.catch > 0 for row in rows])
    if not caught.any():
        yield "every catch is 0. Remove them."
        return
    for name in options.categorical:
        levels = levels_of(rows, name)
        if not 1 < len(levels) <= MAX_LEVELS:
            cure = (
                "Remove the effect." if len(levels) == 1 else "Merge them, or make it continuous."
            )
            yield f'"{name}" has {len(levels)} level{"s" * (len(levels) > 1)}. {cure}'
            continue
        spellings: dict[str, str] = {}
        positive = np.bincount(level_numbers(rows, name, levels), caught)
        for level, count in zip(levels, positive, strict=True):
            plain = unicodedata.normalize("NFKC", level).casefold()
            if (other := spellings.setdefault(plain, level)) != level:
                yield f'"{name}" has both "{other}" and "{level}". Spell them alike, or rename one.'
            elif not count:
                yield (
                    f'every catch with the {name} "{level}" is 0, so its effect has no estimate. '
                    "Merge it with another level, or delete those rows."
                )
    for name in options.continuous:
        if not np.ptp(covariate_values(rows, name)):
            yield f'"{name}" has only one value. Remove the effect.'


def _confounding(rows: list[CpueRow], options: CpueOptions) -> Iterator[str]:
    """The year stands for abundance, so every effect must be told from it within the records."""
    if not (options.categorical or options.continuous):
        return
    owners, products = _cross_products(rows, options)
    values, vectors = np.linalg.eigh(products)
    flat = np.sum(vectors[:, values < _NEGLIGIBLE] ** 2, axis=1) > _NEGLIGIBLE
    involved = list(dict.fromkeys(owners[flat]))
    if names := [f'"{name}"' for name in involved if name]:
        subject = f"the effect {names[0]} is"
        if len(names) > 1:
            subject = f"the effects {', '.join(names[:-1])} and {names[-1]} are"
        others = ["each other"] * (len(names) > 1) + ["the year, and so abundance"] * (
            "" in involved
        )
        cure = "Remove one, or merge levels so that they overlap."
        if len(names) == 1:
            cure = "Remove it, or merge its levels. For a change between years, let q vary in time."
        yield f"{subject} confounded with {' or with '.join(others)}. {cure}"


def _cross_products(rows: list[CpueRow], options: CpueOptions) -> tuple[np.ndarray, Matrix]:
    """The correlations of the design's columns, and each one's effect. The year's is ""."""
    from scipy import sparse

    owners: list[str] = []
    blocks = []
    for owner, name in [("", "year"), *((name, name) for name in options.categorical)]:
        levels = levels_of(rows, name)
        cells = np.arange(len(rows)), level_numbers(rows, name, levels)
        blocks.append(sparse.csr_array((np.ones(len(rows)), cells))[:, 1:])
        owners += [owner] * (len(levels) - 1)
    for name in options.continuous:
        values = covariate_values(rows, name)
        blocks.append(sparse.csr_array((values - values.mean())[:, None] / np.ptp(values)))
        owners.append(name)
    design = sparse.hstack(blocks)
    sums = np.ravel(design.sum(axis=0))
    products = (design.T @ design).toarray() - np.outer(sums, sums) / len(rows)
    scale = np.sqrt(np.diag(products))
    return np.array(owners), products / np.outer(scale, scale)
