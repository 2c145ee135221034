"""Parameters, their priors, and how they vary in time."""

from collections.abc import Callable, Collection, Iterator
from difflib import get_close_matches
from typing import Any, Literal, Self, TypeVar

from pydantic import model_validator

from multirec.spec.base import Part, Phase, Positive, Years, require, span


class Prior(Part):
    """A prior. For "lognormal" `mean` is the log of the median, for "lognormal_mean" of the mean.

    The beta priors span the parameter's bounds. For "symmetric_beta", `sd` is the exponent.
    """

    form: Literal["normal", "lognormal", "lognormal_mean", "beta", "symmetric_beta", "gamma"] = (
        "normal"
    )
    mean: float = 0.0
    sd: Positive


class Scalar(Part):
    """A number that is estimated from `phase` on, or fixed when it has no phase.

    A bare number stands for a fixed parameter. `soft_bounds` adds a faint penalty near the bounds.
    """

    value: float
    lower: float | None = None
    upper: float | None = None
    phase: Phase | None = None
    prior: Prior | None = None
    soft_bounds: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        is_number = isinstance(given, int | float) and not isinstance(given, bool)
        return {"value": given} if is_number else given

    @property
    def has_range(self) -> bool:
        return self.lower is not None and self.upper is not None and self.lower < self.upper

    @model_validator(mode="after")
    def _check_bounds(self) -> Self:
        below = self.lower is not None and self.value < self.lower
        above = self.upper is not None and self.value > self.upper
        require(
            self.phase is None or not (below or above),
            f"the starting value {self.value:g} is outside the bounds {self.lower} to "
            f"{self.upper}. Move the value or widen the bounds.",
        )
        spans_bounds = self.soft_bounds or (self.prior and self.prior.form.endswith("beta"))
        require(
            self.has_range or not spans_bounds,
            "a beta prior or soft bounds need a lower bound and a larger upper bound. Give both.",
        )
        return self


class Block(Scalar):
    """The parameter of one block of years."""

    years: Years


class Blocks(Part):
    """Blocks that replace the base value, add to it, multiply it by exp(value), or add to the
    block before. Where blocks overlap, the later one holds."""

    form: Literal["replace", "add", "multiply", "cumulative"] = "replace"
    periods: list[Block]


class Trend(Part):
    """A cumulative-normal path from the base value in the first year to `final` in the last.

    `scale` says how `final` and `midpoint` are given: as they are, as fractions of the bounds and
    of the years, or as offsets on a logistic scale. `last_year` is the year of `final`, if that is
    not the model's last.
    """

    scale: Literal["direct", "fraction", "logistic"] = "direct"
    final: Scalar
    midpoint: Scalar
    width: Scalar
    last_year: int | None = None


class CovariateEffect(Part):
    """The effect of a covariate in `Data.covariates`, which counts as 0 in years without a row."""

    covariate: str
    form: Literal["multiply", "add", "bounded", "logistic"] = "multiply"
    slope: Scalar
    midpoint: Scalar | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            (self.form == "logistic") == (self.midpoint is not None),
            'give a midpoint for the form "logistic", and for no other.',
        )
        return self


class ParameterDeviations(Part):
    """Yearly standard-normal deviations, scaled by `sd`. They are fixed when there is no phase.

    `persist` carries the last year's value forward. The penalty "log_sd" adds log(sd) for each
    year, and "unit_variance" pulls the mean square of the deviations to 1.
    """

    form: Literal["multiply", "add", "random_walk", "mean_reverting", "bounded"] = "multiply"
    years: Years
    phase: Phase | None = None
    sd: Scalar
    autocorrelation: Scalar = Scalar(value=0.0)
    values: list[float] | None = None
    persist: bool = False
    penalty: Literal["normal", "log_sd", "unit_variance"] = "normal"

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(span(self.years))
        require(
            self.values is None or len(self.values) == count, f"give {count} values, one a year."
        )
        return self


class Parameter(Scalar):
    """A scalar that may vary in time: by blocks or a trend, then a covariate, then a `driver`
    under `Specification.environment`, then deviations."""

    blocks: Blocks | None = None
    trend: Trend | None = None
    covariate: CovariateEffect | None = None
    driver: str | None = None
    deviations: ParameterDeviations | None = None

    @property
    def varies(self) -> bool:
        return any((self.blocks, self.trend, self.covariate, self.driver, self.deviations))

    @model_validator(mode="after")
    def _check_variation(self) -> Self:
        require(not (self.blocks and self.trend), "give blocks or a trend, not both.")
        uses_bounds = (
            (self.trend and self.trend.scale != "direct")
            or (self.covariate and self.covariate.form == "bounded")
            or (self.deviations and self.deviations.form == "bounded")
        )
        require(self.has_range or not uses_bounds, "this variation in time needs both bounds.")
        return self


P = TypeVar("P")
_UNNAMED = {"recruitment", "fleets", "parameters", "blocks", "periods", "effects"}
_WITHOUT_PARAMETERS = {"data", "ageing_errors"}


def named_parameters(part: Part) -> Iterator[tuple[str, Scalar]]:
    """Every scalar with its name: "steepness", "growth.female.k", "Trawl.retention.width"."""
    found: list[tuple[str, Scalar]] = []

    def note(name: str, scalar: Scalar) -> Scalar:
        found.append((name, scalar))
        return scalar

    map_parameters(part, note)
    return iter(found)


def varies(part: Part) -> bool:
    """Whether any of its parameters varies in time."""
    return any(isinstance(each, Parameter) and each.varies for _, each in named_parameters(part))


def nearest_names(name: str, known: Collection[str]) -> str:
    """A list of suggestions. Names leave out tables, so "recruitment.log_r0" suggests "log_r0"."""
    ends = [each for each in known if name.endswith(f".{each}") or each.endswith(f".{name}")]
    return ", ".join((ends or get_close_matches(name, known, n=5, cutoff=0.4) or [*known])[:5])


def map_parameters(node: P, change: Callable[[str, Scalar], Scalar], name: str = "") -> P:
    """A copy in which every scalar is replaced by `change(name, scalar)`."""
    result: Any = change(name, node) if isinstance(node, Scalar) else node
    if isinstance(result, Part):
        fields = {
            key: map_parameters(value, change, name if key in _UNNAMED else _join(name, key))
            for key, value in result
            if isinstance(value, Part | list | dict) and key not in _WITHOUT_PARAMETERS
        }
        return result.model_copy(update=fields)  # type: ignore[return-value]
    if isinstance(result, dict):
        result = {k: map_parameters(v, change, _join(name, k)) for k, v in result.items()}
    elif isinstance(result, list):
        result = [
            map_parameters(item, change, _item_name(name, result, i))
            for i, item in enumerate(result)
        ]
    return result


def _item_name(name: str, items: list[Any], i: int) -> str:
    item = items[i]
    if isinstance(item, Block):
        return _join(name, f"block_{item.years[0]}_{item.years[1]}")
    if hasattr(item, "name"):
        return _join(name, item.name)
    if name == "growth_patterns":  # the first is the stock's own biology
        return _join(name, str(i + 2))
    return name if len(items) == 1 else _join(name, str(i + 1))


def _join(name: str, key: str) -> str:
    return f"{name}.{key}" if name else key
