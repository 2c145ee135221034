"""Environmental drivers (Maunder and Watters 2003): X_t = mu exp(alpha + f(I_t) + e_t)."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from multirec.spec.base import NotNegative, Part, Phase, Positive, Years, require
from multirec.spec.parameters import Parameter, Scalar, named_parameters

if TYPE_CHECKING:
    from multirec.spec.stock import Specification


class Effect(Part):
    """One covariate's share of f, in x = (I - centre) / unit.

    A "polynomial" has a `slope` for each power of x, from the first. A "regime" moves X between
    two levels, whose log ratio is the slope: half way at `midpoint`, and 95% at `width` above it.
    """

    form: Literal["polynomial", "regime"] = "polynomial"
    slope: Annotated[list[Scalar], Field(min_length=1, max_length=6)]
    midpoint: Scalar | None = None
    width: Scalar | None = None
    centre: float = 0.0
    unit: Positive = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        regime = self.form == "regime"
        require(
            regime == (self.midpoint is not None) == (self.width is not None),
            'give a midpoint and a width for the form "regime", and for no other.',
        )
        require(not regime or len(self.slope) == 1, "a regime has one slope.")
        require(not self.width or self.width.value > 0, "the width must be above 0.")
        return self


class ProcessError(Part):
    """Yearly e_t with a known `sd`. Those of recruitment are its own deviations."""

    sd: Positive
    phase: Phase = 2


class Driver(Part):
    """A yearly multiplier, which recruitment and parameters take up by name. Outside `years` it
    is 1. With `logged` it acts on parameters that are logarithms, such as a survey's q.

    With the `scaling` "all", alpha makes the multiplier average 1 over the years, and so replaces
    recruitment's bias adjustment. With "covariates" it does so for exp(f) alone.

    `information` is the precision with which the data see f in each year. It supplies the term
    of Laplace's method for latent covariates, without which slopes are biased away from 0.
    """

    years: Years
    effects: Annotated[dict[str, Effect], Field(min_length=1)]
    process_error: ProcessError | None = None
    scaling: Literal["all", "covariates", "none"] = "all"
    logged: bool = False
    information: list[NotNegative] | None = None


def environment_problems(spec: "Specification") -> Iterator[str]:
    parameters = [(n, p) for n, p in named_parameters(spec) if isinstance(p, Parameter)]
    users = {name: p.driver for name, p in parameters if p.driver}
    recruitment = spec.recruitment.driver
    for user, name in (*users.items(), ("recruitment", recruitment)):
        if name and name not in spec.environment:
            yield f'{user}: there is no driver "{name}" under environment. Add it.'
    uncertain = {row.name for row in spec.data.covariates if row.se}
    for user, parameter in parameters:
        if parameter.covariate and parameter.covariate.covariate in uncertain:
            yield f"{user}: its covariate has standard errors, which need a driver. Use one."
        if parameter.driver and parameter.deviations and parameter.deviations.persist:
            yield f"{user}: deviations that persist cannot go with a driver. Remove one."
    for name, driver in spec.environment.items():
        place, first = f"environment.{name}", spec.years[0]
        if name == recruitment:
            first -= spec.max_age
            if driver.process_error or driver.logged or name in users.values():
                yield (
                    f"{place}: recruitment's driver takes no process_error or logged, and drives "
                    "nothing else. Give parameters a driver of their own."
                )
        elif name not in users.values():
            yield f'{place}: nothing uses it. Add driver = "{name}" to what it drives.'
        if not first <= driver.years[0] <= spec.years[1]:
            yield f"{place}: its years must start in {first} to {spec.years[1]}."
        for covariate in driver.effects:
            rows = [row for row in spec.data.covariates if row.name == covariate]
            inside = {r.value for r in rows if driver.years[0] <= r.year <= driver.years[1]}
            if len(inside) < 2:
                how = "is constant over" if inside else "has no row in the covariates table for"
                yield f'{place}: "{covariate}" {how} {driver.years[0]}-{driver.years[1]}.'
