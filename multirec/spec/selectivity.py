"""What a fleet selects, keeps and kills, by length or by age."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from multirec.spec.at_age import SelectivityDrift
from multirec.spec.base import Count, Part, Phase, Positive, Rising, Years, require, span
from multirec.spec.parameters import Parameter

Correlation = Annotated[float, Field(gt=-1, lt=1)]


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
    "double_normal_final": Form(
        ("peak", "top", "ascent", "descent"), ("start", "final"), ("rises_from", "level_from")
    ),
    "normal_plateau": Form(("peak", "top", "ascent", "descent")),
    "half_normal": Form(("peak", "ascent")),
    "peaked_double_logistic": Form(
        ("peak", "start", "rise", "slope", "end", "fall", "descent_slope", "top_width"),
        fields=("sharp_joins", "level_when_grown"),
    ),
    "double_logistic": Form(
        ("inflection", "slope", "descent_slope"),
        ("descent_inflection", "descent_gap"),
        ("rises_from",),
    ),
    "exponential_logistic": Form(("rate", "peak", "dome")),
    "spline": Form(
        (), ("first_slope", "last_slope"), ("knots", "moving_knots", "values", "reference", "cut")
    ),
    "log_linear": Form(fields=("knots", "values", "reference")),
    "linear": Form(fields=("knots", "moving_knots", "values")),
    "random_walk": Form(fields=("values", "reference")),
    "logits": Form(fields=("values", "reference")),
}
DOGLEG = ("position", "at_first", "at_position", "at_last")
_FIELDS = list(dict.fromkeys(name for form in SELECTIVITY_FORMS.values() for name in form.fields))


class SexOffset(Part):
    """How one sex differs from the other, which has the curve as given.

    "parameters" adds offsets to the curve's parameters of the same names; `scale` is the sex's
    maximum. With `scales_end` it also multiplies the `end` of a double normal by length. "dogleg"
    multiplies the curve by the exponential of two joined lines (position, at_first, at_position,
    at_last), then scales both sexes to a maximum of 1. "values" gives the sex its own `values`,
    where "same" is the other sex's, and multiplies its curve by exp(log_scale).
    """

    form: Literal["parameters", "dogleg", "values"] = "parameters"
    sex: Literal["male", "female"] = "male"
    parameters: dict[str, Parameter] = {}
    values: list[Parameter | Literal["previous", "same"]] = []
    scales_end: bool = True


class SelectivityDeviations(Part):
    """Deviations by year and size, which multiply selectivity by exp(sd * deviation).

    They cover the ages or bins from `first_size`, one for each of `sd`, and each has the penalty
    N(0, sd^2), with `autocorrelation` between years and between sizes. `values` has a list for each
    year. So log selectivity has the standard deviation sd^2, as in Stock Synthesis. `before` and
    `after` extend the first and last years' deviations, or their "mean" over the years.
    `counted_years` is the number of years in the penalty's constant.
    """

    years: Years
    first_size: float
    sd: Annotated[list[Positive], Field(min_length=1)]
    phase: Phase | None = None
    values: list[list[float]] | None = None
    autocorrelation: tuple[Correlation, Correlation] = (0.0, 0.0)
    before: bool | Literal["mean"] = False
    after: bool | Literal["mean"] = False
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

    `omitted` gives ranges of years in which an optional parameter is left out, or in which a value,
    named as in "values.3", repeats the one before. `moving_knots` are parameters for `knots`.
    """

    form: str = "flat"
    parameters: dict[str, Parameter] = {}
    values: list[Parameter | Literal["previous"]] = []
    knots: Rising = []
    moving_knots: list[Parameter] = []
    fleet: str | None = None
    range: tuple[float, float] | None = None
    reference: tuple[float, float] | None = None
    rises_from: float | None = None
    level_from: float | None = None
    cut: bool = False
    sharp_joins: bool = False
    level_when_grown: bool = False
    omitted: dict[str, list[Years]] = {}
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
        for name in _FIELDS:
            value = getattr(self, name)
            given = value is not None and value is not False and value != []
            require(name in form.fields or not given, f"{this} does not take {name}. Remove it.")
            if name in form.fields and name in ("values", "knots", "fleet"):
                require(given or (name == "knots" and self.moving_knots), f"{this} needs {name}.")
        if self.form == "double_logistic":
            require(len(self.parameters) == 4, "give descent_inflection or descent_gap, not both.")
        require(not (self.knots and self.moving_knots), "give knots or moving_knots, not both.")
        if knots := self.knots or [knot.value for knot in self.moving_knots]:
            require(len(self.values) == len(knots) > 1, "give two or more knots, and values.")
            require(knots == sorted(set(knots)), "the knots must rise. Sort them.")
        require(self.values[:1] != ["previous"], 'the first value cannot be "previous".')
        for pair in (self.range, self.reference):
            require(pair is None or pair[0] <= pair[1], "give the smaller end of a range first.")
        omittable = [name for name in form.optional if name in ("start", "end", "final")]
        omittable += [f"values.{i + 1}" for i in range(len(self.values))]
        for name in self.omitted:
            require(name in omittable, f"{this} cannot omit {name}. Remove it from omitted.")
        require(not (self.fleet and self.drift), "a mirror has no drift of its own.")
        if self.offset:
            self._check_offset(self.offset)
        return self

    def _check_offset(self, offset: SexOffset) -> None:
        if offset.form == "values":
            count = len(self.values)
            require(count, f'the form "{self.form}" has no values for the other sex to replace.')
            require(len(offset.values) == count, f"give the other sex {count} values too.")
            require(offset.values[0] != "previous", 'the first value cannot be "previous".')
            require(set(offset.parameters) <= {"log_scale"}, "its only parameter is log_scale.")
            return
        require(not offset.values, 'only the offset form "values" takes values.')
        if offset.form == "dogleg":
            require(set(offset.parameters) == set(DOGLEG), f"a dogleg takes {', '.join(DOGLEG)}.")
            return
        require(self.form != "mirror", "a mirror has no parameters to offset. Use a dogleg.")
        for name in offset.parameters:
            require(name in (*self.parameters, "scale"), f"the curve has no {name} to offset.")


class Retention(Part):
    """The share of the selected fish that is kept, by length or by age.

    "logistic" is sigmoid(asymptote) * sigmoid((size - inflection) / width); without an asymptote
    it rises to 1. The dome parameters multiply it by a falling logistic. The male offsets add to
    the inflections. "none" keeps nothing, and "mirror" takes the curve of an earlier `fleet`,
    and `with_mortality` its discard mortality too.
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
    with_mortality: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        require((self.form == "mirror") == bool(self.fleet), 'only "mirror" takes a fleet.')
        require(self.fleet or not self.with_mortality, 'only "mirror" takes with_mortality.')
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
