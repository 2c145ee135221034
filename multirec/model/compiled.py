"""A specification as functions of its estimated parameters, compiled when first called."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Integers, Matrix, Vector
from multirec.model.objective import Evaluation, ModelPlan, evaluate, plan_model
from multirec.model.observations.base import ObservationModel
from multirec.model.observations.distributions.continuous import has_outliers, without_outliers
from multirec.model.observations.planning import without_fillers
from multirec.model.parameters.roles import Roles
from multirec.model.population.dynamics import Population
from multirec.model.population.series import by_name, series
from multirec.model.precision import float64
from multirec.model.programs import Compiling, Programs
from multirec.numerics.differences import second_derivatives
from multirec.spec import Specification


def _objective(x: Array, plan: ModelPlan) -> tuple[Array, tuple[dict[str, Array], Array]]:
    found = evaluate(x, plan)
    total = sum(found.terms.values(), jnp.zeros(()))
    return total, (found.terms, series(found.population, plan.series))


def _gradient(x: Array, plan: ModelPlan) -> tuple[Array, Array, Array, dict[str, Array]]:
    """The objective, its gradient, the series and the objective's terms."""
    (total, (terms, yearly)), gradient = jax.value_and_grad(_objective, has_aux=True)(x, plan)
    return total, gradient, yearly, terms


def _slopes(x: Array, direction: Array, plan: ModelPlan) -> tuple[Array, Array]:
    """The derivatives of the gradient and of the series along a direction."""
    return jax.jvp(lambda x: _gradient(x, plan)[1:3], (x,), (direction,))[1]


class _WholeTable:
    """Programs that take every value of the table, and so stay the same when phases change."""

    def __init__(self, plan: ModelPlan, compiling: Compiling) -> None:
        self._start, self._free = plan.start, plan.free
        self._programs = Programs(replace(plan, free=np.arange(len(plan.start))), compiling)

    def __call__(self, function: Callable, x: Vector, *directions: Vector) -> Any:
        if np.shape(x) != self._free.shape:
            raise ValueError(f"The model has {len(self._free)} parameters, but got {np.shape(x)}.")
        arrays = np.zeros((1 + len(directions), len(self._start)))
        arrays[0] = self._start
        arrays[:, self._free] = x, *directions
        return self._programs(function, *arrays)


class Model:
    """`x` is the vector of estimated parameters, in the order of `names` and `roles`.

    `idle` names the parameters that have a phase but enter no term. They stay at their values.
    With `every_row`, rows that are not fitted keep their place in the compiled code.
    """

    @float64()
    def __init__(self, spec: Specification, every_row: bool = False) -> None:
        # The copy gives each parameter an object of its own, by which the table knows it.
        self.spec, self._keeps_rows = spec.checked(), every_row
        self.plan, parameters = plan_model(self.spec, every_row)
        free = self.plan.free
        self.names = [parameters.names[slot] for slot in free]
        self.roles = Roles(parameters.roles[slot] for slot in free)
        self.processes = dict(parameters.processes)
        phased = np.flatnonzero(parameters.phases)
        self._estimated = np.isin(phased, free)
        self.idle = [parameters.names[slot] for slot in phased[~self._estimated]]
        self.start: Vector = self.plan.start[free]
        self.lower: Vector = np.array(parameters.lower)[free]
        self.upper: Vector = np.array(parameters.upper)[free]
        self.phases: Integers = np.array(parameters.phases)[free]
        self._last: tuple[Vector, Matrix, Matrix, Matrix] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {"specification": self.spec.to_json(), "every_row": self._keeps_rows}

    def __setstate__(self, state: dict[str, Any]) -> None:
        spec = Specification.model_validate_json(state["specification"])
        Model.__init__(self, spec, state["every_row"])

    @cached_property
    def _fitted(self) -> _WholeTable:
        return _WholeTable(self.plan, "loops")

    @cached_property
    def _uncompiled(self) -> _WholeTable:
        return _WholeTable(self.plan, "nothing")

    @cached_property
    def _whole(self) -> _WholeTable:
        return _WholeTable(self._every_row, "nothing")

    @cached_property
    @float64()
    def _every_row(self) -> ModelPlan:
        # Further rows may add constants to the table, which moves the slots that follow them.
        plan, parameters = plan_model(self.spec, every_row=True)
        return replace(plan, free=np.flatnonzero(parameters.phases)[self._estimated])

    def compile(self) -> None:
        """Compile now what a fit would compile as it goes."""
        self.objective(self.start)

    def objective(self, x: Vector) -> tuple[float, Vector]:
        """The objective and its gradient."""
        return self._with_gradient(self._fitted, x)

    @cached_property
    def pilot(self) -> Callable[[Vector], tuple[float, Vector]] | None:
        """The objective with no allowance for outliers, if it has any. It needs no compiling.

        That allowance makes a likelihood flat far from the data, so a fit minimises this first.
        """
        if not has_outliers(self.plan):
            return None
        return partial(self._with_gradient, _WholeTable(without_outliers(self.plan), "loops"))

    def _with_gradient(self, programs: _WholeTable, x: Vector) -> tuple[float, Vector]:
        total, gradient, *_ = programs(_gradient, x)
        return float(total), gradient[self.plan.free]

    def components(self, x: Vector) -> dict[str, float]:
        """The terms of the objective."""
        _, _, _, terms = self._fitted(_gradient, x)
        return {name: float(term) for name, term in terms.items()}

    def values(
        self, x: Vector, to_status_year: bool = False
    ) -> tuple[dict[str, float], dict[str, Vector]]:
        """The terms and the series. With no derivatives, nothing needs compiling."""
        _, (terms, yearly) = self._uncompiled(_objective, x)
        named = by_name(yearly, self.spec, to_status_year)
        return {n: float(term) for n, term in terms.items()}, named

    def once(self, x: Vector) -> tuple[float, Vector, dict[str, float], dict[str, Vector]]:
        """The objective, its gradient, its terms and the series, with nothing compiled."""
        total, gradient, yearly, terms = self._uncompiled(_gradient, x)
        named = {name: float(term) for name, term in terms.items()}
        return float(total), gradient[self.plan.free], named, by_name(yearly, self.spec, True)

    def hessian(self, x: Vector) -> Matrix:
        return self._second_order(x)[1].copy()

    def series(self, x: Vector, to_status_year: bool = False) -> dict[str, tuple[Vector, Matrix]]:
        """Each series by year, with its derivative (year, parameter)."""
        _, _, values, slopes = self._second_order(x)
        named = by_name(values, self.spec, to_status_year)
        derivatives = by_name(slopes, self.spec, to_status_year)
        return {name: (named[name], derivatives[name]) for name in named}

    def _second_order(self, x: Vector) -> tuple[Vector, Matrix, Matrix, Matrix]:
        """One pass gives both the Hessian and the series' derivatives, so the last is kept."""
        if self._last is None or not np.array_equal(x, self._last[0]):
            x = np.array(x, dtype=float)
            yearly = self._fitted(_gradient, x)[2]

            def joined(gradient: Vector, yearly: Matrix) -> Vector:
                return np.append(gradient[self.plan.free], yearly)

            with np.errstate(all="ignore"):
                hessian, slopes = second_derivatives(
                    lambda near: joined(*self._fitted(_gradient, near)[1:3]),
                    lambda direction: joined(*self._uncompiled(_slopes, x, direction)),
                    x,
                    self.lower,
                    self.upper,
                )
            self._last = x, hessian, yearly, slopes.reshape(*yearly.shape, len(x))
        return self._last

    def evaluation(self, x: Vector) -> Evaluation:
        """The population and the prediction of every row, as numpy arrays."""
        found = self._whole(evaluate, x)
        fits = without_fillers(self.spec, self._every_row.observations, found.fits)
        return found._replace(fits=fits)

    def population(self, x: Vector) -> Population:
        """Numbers at age, F, selectivity and the rest, as numpy arrays."""
        return self.evaluation(x).population

    def predictions(self, x: Vector) -> dict[str, Any]:
        """The prediction of every row of the data, fitted or not, by table."""
        return self.evaluation(x).fits

    @cached_property
    @float64()
    def observations(self) -> dict[str, ObservationModel]:
        """What simulates each table and gives its residuals, from those predictions."""
        return plan_model(self.spec, every_row=True, padded=False)[0].observations
