"""The parts of a forecast: its control rule, buffers, given catches and shares of the catch."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from multirec.spec.base import NotNegative, Part, Positive, require

Basis = Literal["dead", "retained", "dead_numbers", "retained_numbers"]


class ControlRule(Part):
    """Fishing is cut when spawning output is below `top`, and stops at `cutoff`.

    Between them the "catch" falls along a line, as in the 40-10 rule, or else "f" does. Below
    `closure` there is no fishing at all. All three are shares of the `anchor`: unfished spawning
    output under the benchmarks' biology, that of the "virgin" stock, or that at MSY. `smooth`
    rounds the corners as Stock Synthesis does, over about 0.05 units of spawning output.
    """

    lowers: Literal["catch", "f"] = "catch"
    top: Positive = 0.4
    cutoff: NotNegative = 0.1
    closure: Positive | None = None
    anchor: Literal["unfished", "virgin", "msy"] = "unfished"
    smooth: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.cutoff < self.top, "the cutoff must be below the top. Lower it.")
        return self


class YearlyBuffer(Part):
    """The buffer from `year` on."""

    year: int
    value: NotNegative


class OverfishingRisk(Part):
    """A buffer of exp(sigma z), where z is the normal quantile of `p_star`.

    Sigma grows by the share `growth` of itself each year, from the one after `assessed`. That is
    the year in which the assessment was made, by default the one after the model's last.
    """

    p_star: Annotated[float, Field(gt=0, le=0.5)] = 0.45
    sigma: Positive = 0.5
    growth: NotNegative = 0.075
    assessed: int | None = None


class GivenCatch(Part):
    """A catch that is not up to the control rule, or a fleet's apical `f` in its place.

    A fleet's catch is in its own units. With no fleet it is the weight that all take together,
    and with no season it is that of the whole year. It is taken as it is, unless it is `adjusted`
    like the rule's catches: by a buffer on the catch, the caps and the shares.
    """

    year: int
    season: Annotated[int, Field(ge=1)] | None = None
    fleet: str | None = None
    catch: NotNegative | None = None
    f: NotNegative | None = None
    basis: Literal["dead", "retained"] = "dead"
    adjusted: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        require((self.catch is None) != (self.f is None), "give either catch or f.")
        require(self.f is None or self.fleet, "f is one fleet's. Name the fleet.")
        return self


class AreaCap(Part):
    area: Annotated[int, Field(ge=1)]
    catch: Positive


class CatchShares(Part):
    """From `year` on, these fleets or groups of fleets share their catch in these proportions."""

    year: int
    shares: dict[str, NotNegative]

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(any(self.shares.values()), "every share is 0. Give at least one a share.")
        return self


class FutureDeviations(Part):
    """Recruitment deviations after the last year.

    `values` start in the year after it, and are 0 beyond their end. Unless they are `fixed`, they
    add to the standard errors, and a fit replaces them by what its last deviation leads one to
    expect. They act on the "stock" once the catches are set, on the "catches" too, or on "nothing".
    """

    values: list[float] = []
    fixed: bool = False
    act_on: Literal["stock", "catches", "nothing"] = "stock"


def overlaps(catches: list[GivenCatch]) -> str | None:
    """What is wrong, if two rows give the catch of one fleet at one time."""
    by_year: dict[int, list[GivenCatch]] = {}
    for row in catches:
        for other in by_year.setdefault(row.year, []):
            pairs = (row.fleet, other.fleet), (row.season, other.season)
            if all(None in pair or pair[0] == pair[1] for pair in pairs):
                whose = f'"{row.fleet}"' if row.fleet else "all fleets"
                return f"the catch of {whose} in {row.year} overlaps another row's. Keep one."
        by_year[row.year].append(row)
    return None
