"""The whole specification."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from multirec.spec import checks
from multirec.spec.base import (
    MAX_AGE,
    MAX_AREAS,
    MAX_FLEETS,
    MAX_SEASONS,
    Count,
    Month,
    NotNegative,
    Part,
    Positive,
    Rising,
    Years,
    require,
)
from multirec.spec.benchmarks import Benchmarks
from multirec.spec.biology import (
    Fecundity,
    Growth,
    Maturity,
    NaturalMortality,
    SeasonalEffects,
    Weight,
)
from multirec.spec.compositions import AgeingCurve
from multirec.spec.environment import Driver
from multirec.spec.fleets import Fishing, Fleet
from multirec.spec.groups import Group, SettlementTime, list_groups, settlement_times
from multirec.spec.joint_priors import JointPrior
from multirec.spec.morphs import GrowthPattern, Movement, Platoons, SexChange
from multirec.spec.parameters import Parameter, Scalar
from multirec.spec.recruitment import Recruitment
from multirec.spec.settlements import Settlement
from multirec.spec.tables import AgeingError, Data
from multirec.spec.tags import TagGrowth, Tags
from multirec.spec.timing import Calendar, Moment
from multirec.spec.weights import with_every_term


@with_every_term(by_fleet=False)
class Weights(Part):
    """Multipliers of the terms that belong to no fleet. Those of the tags follow these."""

    recruitment: NotNegative = 1.0
    late_recruitment: NotNegative = 1.0
    initial_regime: NotNegative = 1.0
    priors: NotNegative = 1.0
    parameter_deviations: NotNegative = 1.0
    crash_penalty: NotNegative = 1.0
    f_ballpark: NotNegative = 1.0
    joint_priors: NotNegative = 1.0


class Reporting(Part):
    """How a year's F is summarised.

    "exploitation" and "exploitation_numbers" are the dead catch over the stock from `summary_age`
    up. "apical" adds the fleets' F. "mean" is Z - M over `f_ages`, weighted by numbers, and
    "unweighted_mean" is its plain mean. `f_ages` defaults to half the last age.
    """

    f: Literal["exploitation", "exploitation_numbers", "apical", "mean", "unweighted_mean"] = (
        "exploitation"
    )
    f_ages: tuple[Count, Count] | None = None
    summary_age: Count = 1


class Specification(Part):
    """An age-structured stock: its biology, fleets and data.

    Ages run from 0 to the plus group `max_age`. `length_bins` are the lower edges of the
    population's bins, by default the data's. Lengths at age are computed at the start of each of
    `subseasons` equal parts of a season.

    `seasons` are the months in each season. One season of under 12 months is counted as a year,
    and as a year of age, although rates stay per calendar year. The stock's own biology is that
    of the first growth pattern, and `growth_patterns` are the others. Without `settlements`, the
    recruits enter every area at the age and in the month that `recruitment` gives.

    With `offsets` "male", male mortality and growth are log offsets from the female's. With
    "male_and_old", each later mortality rate and the old spread are also log offsets from the one
    before. `fraction_female` is the share of recruits (default 0.5); with one sex it multiplies
    spawning output (default 1).

    Rows in `data.at_age` replace `weight`, `maturity` and `fecundity`, and then only selectivity
    by age removes fish. `other_parameters` enter the objective only through their priors and
    penalties. `log_sd_terms` keeps log(sd) in the normal likelihoods.

    `like_stock_synthesis` follows that program in two inconsistencies. Autocorrelated late
    deviations are penalised twice, and fish that are mature in the year of their birth count in
    equilibrium spawning output, although they are born after spawning.
    """

    years: Years
    max_age: Annotated[int, Field(ge=2, le=MAX_AGE)]
    sexes: Literal[1, 2] = 1
    areas: Annotated[int, Field(ge=1, le=MAX_AREAS)] = 1
    seasons: Annotated[list[Positive], Field(min_length=1, max_length=MAX_SEASONS)] = [12.0]
    subseasons: Annotated[int, Field(ge=2, le=48)] = 2
    spawning_month: Month = 1.0
    length_bins: Rising = []
    offsets: Literal["none", "male", "male_and_old"] = "none"
    fraction_female: Parameter | None = None
    natural_mortality: NaturalMortality
    growth: Growth | None = None
    weight: Weight | None = None
    maturity: Maturity | None = None
    fecundity: Fecundity = Fecundity()
    seasonal_effects: SeasonalEffects | None = None
    growth_patterns: list[GrowthPattern] = []
    platoons: Platoons | None = None
    movement: Movement | None = None
    sex_change: SexChange | None = None
    recruitment: Recruitment
    settlements: list[Settlement] = []
    fishing: Fishing = Fishing()
    fleets: Annotated[list[Fleet], Field(min_length=1, max_length=MAX_FLEETS)]
    ageing_errors: dict[str, AgeingError] = {}
    ageing_curves: dict[str, AgeingCurve] = {}
    overdispersion: dict[str, Scalar] = {}
    other_parameters: dict[str, Parameter] = {}
    environment: dict[str, Driver] = {}
    tags: Tags | None = None
    tag_growth: TagGrowth | None = None
    joint_priors: list[JointPrior] = []
    weights: Weights = Weights()
    priors_on_fixed: bool = False
    log_sd_terms: bool = True
    like_stock_synthesis: bool = False
    reporting: Reporting = Reporting()
    benchmarks: Benchmarks | None = None
    data: Data = Data()

    @property
    def population_bins(self) -> list[float]:
        return self.length_bins or self.data.length_bins

    @property
    def calendar(self) -> Calendar:
        return Calendar(tuple(self.seasons), self.subseasons)

    @property
    def n_seasons(self) -> int:
        return len(self.seasons)

    @property
    def n_steps(self) -> int:
        """The number of seasons in all the model's years."""
        return (self.years[1] - self.years[0] + 1) * self.n_seasons

    @property
    def n_patterns(self) -> int:
        return 1 + len(self.growth_patterns)

    @property
    def n_platoons(self) -> int:
        return len(self.platoons.shares) if self.platoons else 1

    @property
    def spawning(self) -> Moment:
        return self.calendar.moment(self.spawning_month)

    def moment(self, row: object) -> Moment:
        """When in its year a row of data falls: at its month, or in the middle of its season."""
        return self.calendar.moment(getattr(row, "month", None), getattr(row, "season", None))

    def step(self, row: Any) -> int:
        """The index of a row's season, among those of all the years."""
        return (row.year - self.years[0]) * self.n_seasons + self.moment(row).season

    @property
    def settlement_events(self) -> list[Settlement]:
        """`settlements`, or what stands for them where there are none."""
        month, age = self.recruitment.month, self.recruitment.age
        return self.settlements or [
            Settlement(pattern=pattern + 1, area=area + 1, month=month, age=age)
            for pattern in range(self.n_patterns)
            for area in range(self.areas)
        ]

    @property
    def settlement_times(self) -> list[SettlementTime]:
        events = ((event.month, event.age) for event in self.settlement_events)
        return settlement_times(self.calendar, self.spawning_month, events)

    @property
    def groups(self) -> list[Group]:
        """The groups that get fish, in the order of the model's axis. Sex changes slowest."""
        times = [time[:2] for time in self.settlement_times]
        settled = ((e.pattern - 1, times.index((e.month, e.age))) for e in self.settlement_events)
        return list_groups(self.sexes, settled, self.n_platoons)

    @property
    def recruitment_lag(self) -> int:
        """Years from spawning to the year in which the first recruits enter the model."""
        return min(time.lag for time in self.settlement_times)

    @property
    def mature_at_birth(self) -> bool:
        """Whether spawning output is given to the recruits of that same spawning."""
        if self.recruitment_lag:
            return False
        if self.sex_change and self.sex_change.male_share:
            return True
        if rows := self.data.at_age:
            return any(row.quantity == "spawning_output" and any(row.values[:1]) for row in rows)
        if not (maturity := self.maturity):
            return False
        counted = maturity.first_age == 0 or maturity.form == "spawning_output_by_age"
        youngest = [each.maturity.values[:1] for each in self.growth_patterns]
        given = any(map(any, [maturity.values[:1], *youngest]))
        return counted and (not maturity.form.endswith("by_age") or given)

    @property
    def stock_synthesis_differs(self) -> bool:
        """Whether `like_stock_synthesis` can change this model."""
        structured = self.seasons != [12] or self.movement or self.sex_change or self.settlements
        return bool(
            structured
            or self.growth_patterns
            or self.mature_at_birth
            or self.recruitment.stock_synthesis_differs
        )

    def fleet(self, name: str) -> Fleet:
        return next(fleet for fleet in self.fleets if fleet.name == name)

    def to_json(self) -> str:
        """Text from which `Specification.model_validate_json` makes an equal specification."""
        implied = self.like_stock_synthesis == self.stock_synthesis_differs
        return self.model_dump_json(
            exclude_none=True, exclude={"like_stock_synthesis"} if implied else None
        )

    def checked(self) -> "Specification":
        """A validated copy. `model_copy` checks nothing, so call this after it."""
        return Specification.model_validate(self.model_dump())

    @model_validator(mode="after")
    def _check(self) -> Self:
        problems = list(dict.fromkeys(checks.problems(self)))
        more = [f"and {len(problems) - 20} more problems"] if len(problems) > 20 else []
        require(not problems, "\n".join(problems[:20] + more))
        return self

    @model_validator(mode="after")
    def _as_stored(self, info: ValidationInfo) -> Self:
        """A model that run.h5 stores without `like_stock_synthesis` was fitted with it."""
        unstated = info.mode == "json" and "like_stock_synthesis" not in self.model_fields_set
        if unstated and self.stock_synthesis_differs:
            return self.model_copy(update={"like_stock_synthesis": True})
        return self
