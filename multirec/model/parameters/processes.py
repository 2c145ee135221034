"""The processes of a stock: every set of deviations, with its term in the objective.

A process has a proper density. Stock Synthesis's penalties depart from it, and all the ways in
which they do are in `Departures`. The one switch between the two is `proper`, of `plan_model`.
"""

from collections import defaultdict

import jax.numpy as jnp
from jax import Array

from multirec.model.plans import Data, Lookup, Plan
from multirec.numerics.process import Process, ProcessForm, lagged

CENTRING = 1e4


class Departures(Plan):
    """How a penalty differs from the density. By default it is sum z^2 / 2, with no log terms.

    Years are counted from the process's first. docs/model.md, Eq. 49 to 53.
    """

    log_sd_years: Data | None = None  # log(sd) counts this many times, and not once a year
    constant: Data | None = None  # what is kept of the other log terms
    correlated_innovations: bool = False  # they are penalised as if they were AR(1) themselves
    unit_variance: bool = False  # their mean square is pulled to 1
    centred: tuple[int, int] | None = None  # these years have their mean taken off
    late: int | None = None  # years from this one on are the term "late_recruitment"
    late_weight: Data = None
    late_twice: bool = False  # they are penalised as independent, and again as AR(1)


class ProcessPlan(Plan):
    """A `Process` whose values, sd and correlations are slots of the parameter table.

    `parameters` has axes (year) or (size, year). They are the deviations themselves or, if
    `standardised`, their innovations. The penalty is added to the objective's `term`. The table
    holds the name, so that stocks whose processes differ only in name share their compiled code.
    """

    term: str
    parameters: Lookup
    sd: Lookup
    form: ProcessForm = "independent"
    autocorrelation: Lookup | None = None
    size_correlation: Lookup | None = None
    interval: int = 1
    standardised: bool = False
    departures: Departures | None = Departures()

    def at(self, values: Array) -> Process:
        return Process(
            self.form,
            sd=self.sd(values),
            autocorrelation=self.autocorrelation(values) if self.autocorrelation else 0.0,
            size_correlation=self.size_correlation(values) if self.size_correlation else None,
            interval=self.interval,
        )

    def deviations(self, values: Array) -> Array:
        given = centred(
            self.parameters(values), self.departures.centred if self.departures else None
        )
        return self.at(values).simulate(given) if self.standardised else given

    def penalties(self, values: Array) -> dict[str, Array]:
        """The negative log density of the parameters (Eq. 47), or what departs from it."""
        if self.departures:
            return _departing(values, self, self.departures)
        process = Process() if self.standardised else self.at(values)
        return {self.term: process.negative_log_density(self.parameters(values))}


def process_penalties(values: Array, processes: list[ProcessPlan]) -> dict[str, Array]:
    """The terms of the objective, each summed over its processes."""
    terms = defaultdict(list)
    for process in processes:
        for term, penalty in process.penalties(values).items():
            terms[term].append(penalty)
    return {term: sum(parts[1:], parts[0]) for term, parts in terms.items()}


def centred(x: Array, years: tuple[int, int] | None) -> Array:
    """`x` with the mean of a range of years taken off those years. Eq. 51."""
    return x.at[slice(*years)].add(-x[slice(*years)].mean()) if years else x


def _departing(values: Array, plan: ProcessPlan, departures: Departures) -> dict[str, Array]:
    process, given, terms = plan.at(values), plan.parameters(values), {}
    x = centred(given, departures.centred)
    squares = (x if plan.standardised else process.innovations(x)) ** 2
    if departures.correlated_innovations:  # Eq. 52
        rho = process.autocorrelation
        squares = (x - rho * lagged(x)) ** 2 / (1 - rho**2)
    if (late := departures.late) is not None:  # Eq. 50
        late_squares = departures.late_weight * squares[late:].sum()
        if departures.late_twice:
            independent = jnp.sum((x[late:] / process.sd) ** 2)
            late_squares = departures.late_weight * independent + squares[late:].sum()
        terms["late_recruitment"], squares = late_squares / 2, squares[:late]
    if departures.centred:
        # Centring leaves the parameters' mean free. This term is 0 at any optimum.
        terms["sum_to_zero"] = CENTRING * given[slice(*departures.centred)].mean() ** 2
    penalty = squares.sum() / 2
    if departures.log_sd_years is not None:
        penalty += departures.log_sd_years * jnp.log(process.sd).sum()
    if departures.constant is not None:
        penalty += departures.constant
    if departures.unit_variance:
        penalty += 100 * (1 - jnp.mean((x + 1e-9) ** 2)) ** 2
    return terms | {plan.term: penalty}
