"""Fleets: how they fish, and what they observe."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from multirec.spec.at_age import NumbersAtAgeOptions
from multirec.spec.base import NotNegative, Part, Positive, require
from multirec.spec.compositions import CompositionOptions
from multirec.spec.cpue import CpueOptions
from multirec.spec.parameters import Parameter, Scalar
from multirec.spec.robust import PositiveScalar, Robust, SizeOptions, check_robust
from multirec.spec.selectivity import DiscardMortality, Retention, Selectivity
from multirec.spec.tags import FleetTags
from multirec.spec.weights import with_every_term

_ROBUST_ALREADY = 'the error "student_t" is robust already. Remove robust, or change the error.'


class Index(Part):
    """What a fleet's index measures, and its catchability.

    The expected index is q * (quantity + offset)^(1 + power). `q` is log q, except under the
    "normal" error. Without `q`, or with `floating`, it takes its best value given the rest of the
    model. `mirror` takes the q of an earlier fleet, plus `mirror_offset`: that of each year, or
    of `mirror_year`. A "parameter_deviation" is that of the named `parameter`, before its sd.
    """

    quantity: Literal[
        "biomass",
        "numbers",
        "f",
        "spawning_output",
        "depletion",
        "recruits",
        "recruitment_deviation",
        "exp_recruitment_deviation",
        "spawning_output_times_deviation",
        "parameter_deviation",
    ] = "biomass"
    parameter: str | None = None
    error: Literal["lognormal", "lognormal_mean", "student_t", "normal"] = "lognormal"
    degrees_of_freedom: Positive | None = None
    q: Parameter | None = None
    floating: bool = False
    floating_bias_correction: bool = False
    mirror: str | None = None
    mirror_offset: Scalar | None = None
    mirror_year: int | None = None
    power: Scalar | None = None
    offset: Scalar | None = None
    extra_sd: Scalar | None = None
    robust: Robust | None = None

    @property
    def floats(self) -> bool:
        return self.floating or (self.q is None and self.mirror is None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            (self.error == "student_t") == (self.degrees_of_freedom is not None),
            'give degrees_of_freedom for the error "student_t", and for no other.',
        )
        require(not (self.robust and self.degrees_of_freedom), _ROBUST_ALREADY)
        check_robust(self.robust, self.error != "normal")
        if self.floats:
            require(self.error != "normal", "q cannot float under a normal error. Give q.")
            extras = self.power or self.offset or self.mirror
            require(not extras, "a floating q takes no power, offset or mirror. Give q.")
        for name in ("mirror_offset", "mirror_year"):
            require(self.mirror or getattr(self, name) is None, f"{name} needs a mirror.")
        require(
            (self.quantity == "parameter_deviation") == (self.parameter is not None),
            'name a parameter for the quantity "parameter_deviation", and for no other.',
        )
        signed = self.quantity in ("recruitment_deviation", "parameter_deviation")
        require(
            not signed or (self.error == "normal" and not self.power),
            'deviations can be negative, so their index needs the error "normal" and no power.',
        )
        return self


class DiscardOptions(Part):
    """Discards in the catch's units, as a fraction of the catch, or in thousands of fish.

    A row's `se` is a standard deviation for "normal" and "lognormal", and otherwise a CV.
    """

    units: Literal["catch", "fraction", "numbers"] = "catch"
    error: Literal["normal", "normal_cv", "lognormal", "student_t", "truncated_normal"] = "normal"
    degrees_of_freedom: Positive | None = None
    robust: Robust | None = None
    sd_multiplier: PositiveScalar | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        estimated = bool(self.sd_multiplier and self.sd_multiplier.phase)
        require(not (self.robust and self.degrees_of_freedom), _ROBUST_ALREADY)
        require(
            self.error != "truncated_normal" or not (self.robust or estimated),
            'the truncated normal is neither robust nor able to estimate an sd. Use "normal_cv".',
        )
        check_robust(self.robust, self.error == "lognormal", estimated)
        require(
            (self.error == "student_t") == (self.degrees_of_freedom is not None),
            'give degrees_of_freedom for the error "student_t", and for no other.',
        )
        return self


class Adjustments(Part):
    """Additions to a fleet's standard deviations, and multipliers of its sample sizes."""

    index_sd: float = 0.0
    discard_sd: float = 0.0
    mean_size_cv: float = 0.0
    length_sample_size: NotNegative = 1.0
    age_sample_size: NotNegative = 1.0
    size_at_age_sample_size: NotNegative = 1.0
    size_sample_size: NotNegative = 1.0
    morph_sample_size: NotNegative = 1.0


@with_every_term(by_fleet=True)
class FleetWeights(Part):
    """Multipliers of a fleet's likelihoods (lambdas), by table. Stored runs keep this order."""

    catch: NotNegative = 1.0
    initial_catch: NotNegative = 1.0
    indices: NotNegative = 1.0
    discards: NotNegative = 1.0
    mean_sizes: NotNegative = 1.0
    lengths: NotNegative = 1.0
    ages: NotNegative = 1.0
    sizes_at_age: NotNegative = 1.0
    cpue: NotNegative = 1.0
    numbers_at_age: NotNegative = 1.0


class InitialFishing(Part):
    """A fleet's F in one season of the equilibrium before the first year, and its catch there."""

    season: Annotated[int, Field(ge=1)]
    f: Scalar
    catch: Positive | None = None
    se: Positive = 0.01


class Fleet(Part):
    """A fishery or survey. Its selectivity is the product of the curves by length and by age.

    A "bycatch" fleet has an F in each year with a catch row, but its catch is not fitted.
    `initial_f` acts in the equilibrium before the first year, and is fitted to `initial_catch`.
    It is the same in every season, and the catch is the year's. `initial_seasons` replaces both.
    The modelled catch times `catch_multiplier` is what meets the catch rows.

    With `log_f` the fleet has that F in every year, with or without a catch row, unless the row's
    catch is 0.

    A "predator" adds `predation` times its selectivity to natural mortality, and in each season
    times that entry of `predation_seasons`. Its discards are what it eats.
    """

    name: Annotated[str, Field(min_length=1)]
    kind: Literal["fishery", "survey", "bycatch", "predator"] = "fishery"
    area: Annotated[int, Field(ge=1)] = 1
    catch_units: Literal["weight", "numbers"] = "weight"
    catch_multiplier: Parameter | None = None
    log_f: Parameter | None = None
    predation: Parameter | None = None
    predation_seasons: list[Parameter] = []
    initial_f: Scalar | None = None
    initial_catch: Positive | None = None
    initial_catch_se: Positive = 0.01
    initial_seasons: list[InitialFishing] = []
    length_selectivity: Selectivity = Selectivity()
    age_selectivity: Selectivity = Selectivity()
    retention: Retention | None = None
    discard_mortality: DiscardMortality | None = None
    index: Index = Index()
    discards: DiscardOptions = DiscardOptions()
    lengths: CompositionOptions = CompositionOptions()
    ages: CompositionOptions = CompositionOptions()
    morph_compositions: CompositionOptions = CompositionOptions()
    numbers_at_age: NumbersAtAgeOptions | None = None
    mean_sizes: SizeOptions = SizeOptions()
    sizes_at_age: SizeOptions = SizeOptions()
    cpue: CpueOptions | None = None
    tags: FleetTags = FleetTags()
    adjustments: Adjustments = Adjustments()
    weights: FleetWeights = FleetWeights()

    @property
    def fishes_initially(self) -> bool:
        return bool(self.initial_f or self.initial_seasons)

    def initial_f_in(self, season: int) -> Scalar | None:
        """The F of the initial equilibrium, in a season that is counted from 0."""
        return next((s.f for s in self.initial_seasons if s.season == season + 1), self.initial_f)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.retention or not self.discard_mortality, "discard_mortality needs retention.")
        require(
            not (self.retention and self.retention.with_mortality and self.discard_mortality),
            "its retention mirrors discard mortality too. Remove discard_mortality.",
        )
        require(self.initial_f or not self.initial_catch, "initial_catch needs initial_f.")
        seasons = [each.season for each in self.initial_seasons]
        require(not (seasons and self.initial_f), "give initial_f or initial_seasons, not both.")
        require(len(set(seasons)) == len(seasons), "initial_seasons repeats a season. Keep one.")
        fishes = self.fishes_initially or self.catch_multiplier or self.log_f
        require(
            self.kind not in ("survey", "predator") or not fishes,
            f'a {self.kind} takes no catch. Make its kind "fishery".',
        )
        require(
            (self.kind == "predator") == bool(self.predation) >= bool(self.predation_seasons),
            'give predation for the kind "predator", and for no other.',
        )
        return self


class Ballpark(Part):
    """A weak lognormal penalty that holds F near `f` in one year."""

    year: int
    f: NotNegative


class Fishing(Part):
    """How catches become fishing mortality.

    "pope" takes the catch at mid-year, and `max_f` caps the harvest rate (default 0.9). "hybrid"
    solves the catch equation in `iterations` steps, and "estimated" makes each F a parameter; for
    both, `max_f` caps F (default 3).
    """

    method: Literal["pope", "hybrid", "estimated"] = "hybrid"
    max_f: Positive | None = None
    iterations: Annotated[int, Field(ge=1, le=50)] = 4
    ballpark: Ballpark | None = None

    @property
    def cap(self) -> float:
        return self.max_f or (0.9 if self.method == "pope" else 3.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.method != "pope" or self.cap < 1, "under Pope's method max_f must be below 1.")
        return self
