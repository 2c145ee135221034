"""Fleets: what they select, keep and observe."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from multirec.spec.at_age import NumbersAtAgeOptions, SelectivityDrift
from multirec.spec.base import (
    Count,
    NotNegative,
    Part,
    Phase,
    Positive,
    Rising,
    Years,
    require,
    span,
)
from multirec.spec.cpue import CpueOptions
from multirec.spec.parameters import Parameter, Scalar
from multirec.spec.robust import PositiveScalar, Robust, SizeOptions, check_robust
from multirec.spec.tags import FleetTags
from multirec.spec.weights import with_every_term

Correlation = Annotated[float, Field(gt=-1, lt=1)]
_ROBUST_ALREADY = 'the error "student_t" is robust already. Remove robust, or change the error.'


class Form(NamedTuple):
    """What a selectivity curve takes: parameters, and further fields of `Selectivity`."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()


# Each curve is the function of the same name in multirec.model.fleets.curves.
SELECTIVITY_FORMS = {
    "flat": Form(),
    "mirror": Form(fields=("fleet",)),
    "logistic": Form(("inflection", "width")),
    "double_normal": Form(
        ("peak", "top", "ascent", "descent"), ("start", "end"), ("rises_from", "level_from")
    ),
    "double_logistic": Form(
        ("inflection", "slope", "descent_slope"),
        ("descent_inflection", "descent_gap"),
        ("rises_from",),
    ),
    "exponential_logistic": Form(("rate", "peak", "dome")),
    "spline": Form((), ("first_slope", "last_slope"), ("knots", "values", "reference", "cut")),
    "log_linear": Form(fields=("knots", "values", "reference")),
    "random_walk": Form(fields=("values", "reference")),
    "logits": Form(fields=("values",)),
}
DOGLEG = ("position", "at_first", "at_position", "at_last")


class SexOffset(Part):
    """How one sex differs from the other, which has the curve as given.

    "parameters" adds offsets to the curve's parameters of the same names; `scale` is the sex's
    maximum. "dogleg" multiplies the curve by the exponential of two joined lines (position,
    at_first, at_position, at_last), then scales both sexes to a maximum of 1.
    """

    form: Literal["parameters", "dogleg"] = "parameters"
    sex: Literal["male", "female"] = "male"
    parameters: dict[str, Parameter]


class SelectivityDeviations(Part):
    """Deviations by year and size, which multiply selectivity by exp(sd * deviation).

    They cover the ages or bins from `first_size`, one for each of `sd`, and each has the penalty
    N(0, sd^2), with `autocorrelation` between years and between sizes. `values` has a list for each
    year. `before` and `after` extend the first and last years' deviations. `counted_years` is the
    number of years in the penalty's constant.
    """

    years: Years
    first_size: float
    sd: Annotated[list[Positive], Field(min_length=1)]
    phase: Phase | None = None
    values: list[list[float]] | None = None
    autocorrelation: tuple[Correlation, Correlation] = (0.0, 0.0)
    before: bool = False
    after: bool = False
    counted_years: Count = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        shape = [len(self.sd)] * len(span(self.years))
        require(
            self.values is None or [len(row) for row in self.values] == shape,
            f"give {len(shape)} lists of {len(self.sd)} values.",
        )
        return self


class Selectivity(Part):
    """Selectivity by length or by age. docs/model.md gives each curve.

    Sizes in `range`, `reference`, `rises_from` and `level_from` are ages, or the lower edges of
    population length bins. Selectivity is nil outside `range`, and has a geometric mean of 1 over
    `reference` (by default its maximum is 1). A value of "previous" repeats the one before. `cut`
    makes a spline nil below its first knot. "mirror" takes the curve of an earlier `fleet`.
    """

    form: str = "flat"
    parameters: dict[str, Parameter] = {}
    values: list[Parameter | Literal["previous"]] = []
    knots: Rising = []
    fleet: str | None = None
    range: tuple[float, float] | None = None
    reference: tuple[float, float] | None = None
    rises_from: float | None = None
    level_from: float | None = None
    cut: bool = False
    offset: SexOffset | None = None
    deviations: SelectivityDeviations | None = None
    drift: SelectivityDrift | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        forms = ", ".join(SELECTIVITY_FORMS)
        require(self.form in SELECTIVITY_FORMS, f'"{self.form}" is no curve. Use one of {forms}.')
        form, this = SELECTIVITY_FORMS[self.form], f'the form "{self.form}"'
        known = form.required + form.optional
        for name in form.required:
            require(name in self.parameters, f"{this} needs the parameter {name}.")
        for name in self.parameters:
            require(name in known, f"{this} has no {name}. It takes: {', '.join(known) or 'none'}.")
        for name in ("values", "knots", "fleet", "reference", "rises_from", "level_from", "cut"):
            value = getattr(self, name)
            given = value is not None and value is not False and value != []
            require(name in form.fields or not given, f"{this} does not take {name}. Remove it.")
            if name in form.fields and name in ("values", "knots", "fleet"):
                require(given, f"{this} needs {name}.")
        if self.form == "double_logistic":
            require(len(self.parameters) == 4, "give descent_inflection or descent_gap, not both.")
        if self.knots:
            require(len(self.values) == len(self.knots) > 1, "give two or more knots, and values.")
        require(self.values[:1] != ["previous"], 'the first value cannot be "previous".')
        for pair in (self.range, self.reference):
            require(pair is None or pair[0] <= pair[1], "give the smaller end of a range first.")
        require(not (self.fleet and self.deviations), "a mirror has no deviations of its own.")
        require(not (self.fleet and self.drift), "a mirror has no drift of its own.")
        if self.offset:
            self._check_offset(self.offset)
        return self

    def _check_offset(self, offset: SexOffset) -> None:
        require(self.form != "mirror", "a mirror takes both sexes as they are. Remove the offset.")
        if offset.form == "dogleg":
            require(set(offset.parameters) == set(DOGLEG), f"a dogleg takes {', '.join(DOGLEG)}.")
            return
        for name in offset.parameters:
            require(name in (*self.parameters, "scale"), f"the curve has no {name} to offset.")


class Retention(Part):
    """The share of the selected fish that is kept, by length or by age.

    "logistic" is sigmoid(asymptote) * sigmoid((size - inflection) / width); without an asymptote
    it rises to 1. The dome parameters multiply it by a falling logistic. The male offsets add to
    the inflections. "none" keeps nothing, and "mirror" takes the curve of an earlier `fleet`.
    """

    form: Literal["logistic", "none", "mirror"] = "logistic"
    by: Literal["length", "age"] = "length"
    inflection: Parameter | None = None
    width: Parameter | None = None
    asymptote: Parameter | None = None
    male_offset: Parameter | None = None
    dome_inflection: Parameter | None = None
    dome_width: Parameter | None = None
    dome_male_offset: Parameter | None = None
    fleet: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require((self.form == "mirror") == bool(self.fleet), 'only "mirror" takes a fleet.')
        if self.form == "logistic":
            require(self.inflection and self.width, "give an inflection and a width.")
        else:
            unused = [name for name, value in self if isinstance(value, Parameter)]
            require(not unused, f'the form "{self.form}" does not take {", ".join(unused)}.')
        require(
            bool(self.dome_inflection) == bool(self.dome_width) >= bool(self.dome_male_offset),
            "a dome needs both dome_inflection and dome_width.",
        )
        return self


class DiscardMortality(Part):
    """The share of discards that dies: `level`, or a logistic fall from 1 to `level` with size."""

    level: Parameter
    inflection: Parameter | None = None
    width: Parameter | None = None
    male_offset: Parameter | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            bool(self.inflection) == bool(self.width) >= bool(self.male_offset),
            "a curve needs both an inflection and a width.",
        )
        return self


class Index(Part):
    """What a fleet's index measures, and its catchability.

    The expected index is q * (quantity + offset)^(1 + power). `q` is log q, except under the
    "normal" error. Without `q`, or with `floating`, it takes its best value given the rest of the
    model. `mirror` takes the q of an earlier fleet, plus `mirror_offset`.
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
    ] = "biomass"
    error: Literal["lognormal", "lognormal_mean", "student_t", "normal"] = "lognormal"
    degrees_of_freedom: Positive | None = None
    q: Parameter | None = None
    floating: bool = False
    floating_bias_correction: bool = False
    mirror: str | None = None
    mirror_offset: Scalar | None = None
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
        require(self.mirror or not self.mirror_offset, "mirror_offset needs a mirror.")
        require(
            self.quantity != "recruitment_deviation" or (self.error == "normal" and not self.power),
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


class CompositionOptions(Part):
    """How a fleet's length or age compositions are fitted.

    Tail bins with an observed share of `tail` or less are pooled, as are the last `pooled_bins`.
    Males count as females in the first `unsexed_bins`. `added` is added to every share.
    `overdispersion` names a parameter in `Specification.overdispersion`: the log of the Dirichlet
    concentration, which "dirichlet" multiplies by the sample size and "dirichlet_saturating"
    does not.
    """

    likelihood: Literal["multinomial", "dirichlet", "dirichlet_saturating"] = "multinomial"
    overdispersion: str | None = None
    tail: NotNegative | None = None
    pooled_bins: Count = 0
    unsexed_bins: Count = 0
    added: Positive = 1e-4
    minimum_sample_size: NotNegative = 0.0
    robust: Robust | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.robust:
            require(not self.overdispersion, "a Dirichlet likelihood cannot be robust. Choose one.")
            require(not self.robust.range, "an outlier may be any composition. Remove the range.")
        require(
            (self.likelihood == "multinomial") == (self.overdispersion is None),
            "name an overdispersion parameter for a Dirichlet likelihood, and for no other.",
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


class Fleet(Part):
    """A fishery or survey. Its selectivity is the product of the curves by length and by age.

    A "bycatch" fleet has an F in each year with a catch row, but its catch is not fitted.
    `initial_f` acts in the equilibrium before the first year, and is fitted to `initial_catch`.
    The modelled catch times `catch_multiplier` is what meets the catch rows.

    With `log_f` the fleet has that F in every year, with or without a catch row, unless the row's
    catch is 0.
    """

    name: Annotated[str, Field(min_length=1)]
    kind: Literal["fishery", "survey", "bycatch"] = "fishery"
    area: Annotated[int, Field(ge=1)] = 1
    catch_units: Literal["weight", "numbers"] = "weight"
    catch_multiplier: Parameter | None = None
    log_f: Parameter | None = None
    initial_f: Scalar | None = None
    initial_catch: Positive | None = None
    initial_catch_se: Positive = 0.01
    length_selectivity: Selectivity = Selectivity()
    age_selectivity: Selectivity = Selectivity()
    retention: Retention | None = None
    discard_mortality: DiscardMortality | None = None
    index: Index = Index()
    discards: DiscardOptions = DiscardOptions()
    lengths: CompositionOptions = CompositionOptions()
    ages: CompositionOptions = CompositionOptions()
    numbers_at_age: NumbersAtAgeOptions | None = None
    mean_sizes: SizeOptions = SizeOptions()
    sizes_at_age: SizeOptions = SizeOptions()
    cpue: CpueOptions | None = None
    tags: FleetTags = FleetTags()
    adjustments: Adjustments = Adjustments()
    weights: FleetWeights = FleetWeights()

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(self.retention or not self.discard_mortality, "discard_mortality needs retention.")
        require(self.initial_f or not self.initial_catch, "initial_catch needs initial_f.")
        require(
            self.kind != "survey" or not (self.initial_f or self.catch_multiplier or self.log_f),
            'a survey takes no catch. Make its kind "fishery".',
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
