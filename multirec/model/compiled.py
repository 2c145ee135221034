"""A specification as functions of its estimated parameters, compiled when first called."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.arrays import Integers, Matrix, Vector
from multirec.model.objective import Evaluation, ModelPlan, evaluate, plan_model
from multirec.model.observations.likelihoods import has_outliers, without_outliers
from multirec.model.observations.sizes import sexes_of
from multirec.model.observations.tags import TagFit
from multirec.model.parameters.roles import Roles
from multirec.model.population.dynamics import Population
from multirec.model.population.series import by_name, series
from multirec.model.precision import float64
from multirec.model.programs import Programs
from multirec.spec import Specification

# Hessian columns that are computed together. Memory grows with this number.
_COLUMNS = 8


@dataclass(frozen=True)
class Prediction:
    """A table's expected values, one for each of its rows, laid out as the row's values are.

    `sd` is the standard deviation that the likelihood uses. A composition's `expected` shares are
    those of the sample. Its `fitted` and `observed` shares are after pooling and the added
    constant, and `sample_size` is after adjustment. A tag release has its recaptures in each fitted
    year, over all fleets.
    """

    expected: list[Any]
    sd: list[Any] | None = None
    fitted: list[Vector] | None = None
    observed: list[Vector] | None = None
    sample_size: Vector | None = None


def _objective(x: Array, plan: ModelPlan) -> tuple[Array, tuple[dict[str, Array], Array]]:
    terms, stock, _ = evaluate(x, plan)
    total = sum(terms.values(), jnp.zeros(()))
    return total, (terms, series(stock, plan.series))


def _gradient(x: Array, plan: ModelPlan) -> tuple[Array, dict[str, Array], Array]:
    (total, (terms, _)), gradient = jax.value_and_grad(_objective, has_aux=True)(x, plan)
    return total, terms, gradient


def _curvature(x: Array, directions: Array, plan: ModelPlan) -> tuple[Array, Array, Array]:
    """The series, and the derivatives of the gradient and the series along each direction."""

    def slopes(x: Array) -> tuple[Array, Array]:
        gradient, (_, yearly) = jax.grad(_objective, has_aux=True)(x, plan)
        return gradient, yearly

    def along(direction: Array) -> tuple[Array, Array, Array]:
        (_, yearly), (column, change) = jax.jvp(slopes, (x,), (direction,))
        return yearly, column, change

    return jax.vmap(along, out_axes=(None, 0, 0))(directions)


def _tag_predictions(spec: Specification, plan: ModelPlan, fit: TagFit) -> dict[str, Prediction]:
    assert plan.tags is not None
    expected, observed = (
        [
            np.sum(cells[counted], axis=1)
            for cells, counted in zip(a, plan.tags.counted, strict=True)
        ]
        for a in (fit.expected, plan.tags.observed)
    )
    sd = [np.sqrt(mean * ratio) for mean, ratio in zip(expected, fit.overdispersion, strict=True)]
    releases = {row.group: (i, row.year) for i, row in enumerate(spec.data.tag_releases)}
    column = plan.population.fishing.column
    by_row = [
        fit.by_step[releases[row.group][0], row.year - releases[row.group][1], column(row.fleet)]
        for row in spec.data.tag_recaptures
    ]
    by_release = Prediction(expected, sd, observed=observed)
    return {"tag_releases": by_release, "tag_recaptures": Prediction(by_row)}


def _numpy(tree: Any) -> Any:
    return jax.tree.map(np.array, tree)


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
    def _fitted(self) -> Programs:
        return Programs(self.plan)

    @cached_property
    def _whole(self) -> Programs:
        return Programs(self._every_row)

    @cached_property
    @float64()
    def _every_row(self) -> ModelPlan:
        # Further rows may add constants to the table, which moves the slots that follow them.
        plan, parameters = plan_model(self.spec, every_row=True)
        return replace(plan, free=np.flatnonzero(parameters.phases)[self._estimated])

    def _checked(self, x: Vector) -> Vector:
        x = np.asarray(x, dtype=float)
        if x.shape != self.start.shape:
            raise ValueError(f"The model has {len(self.start)} parameters, but got {x.shape}.")
        return x

    def compile(self) -> None:
        """Compile now what a fit would compile as it goes."""
        self._fitted.compiled(_gradient, self.start)
        self._fitted.compiled(_curvature, self.start, np.eye(_COLUMNS, len(self.start)))

    def objective(self, x: Vector) -> tuple[float, Vector]:
        """The objective and its gradient."""
        total, _, gradient = self._fitted(_gradient, self._checked(x))
        return float(total), np.array(gradient)

    @cached_property
    def pilot(self) -> Callable[[Vector], tuple[float, Vector]] | None:
        """The objective with no allowance for outliers, if it has any. It needs no compiling.

        That allowance makes a likelihood flat far from the data, so a fit minimises this first.
        """
        if not has_outliers(self.plan):
            return None
        programs = Programs(without_outliers(self.plan))

        def objective(x: Vector) -> tuple[float, Vector]:
            total, _, gradient = programs(_gradient, self._checked(x))
            return float(total), np.array(gradient)

        return objective

    def components(self, x: Vector) -> dict[str, float]:
        """The terms of the objective."""
        return {
            name: float(term) for name, term in self._fitted(_gradient, self._checked(x))[1].items()
        }

    def values(
        self, x: Vector, to_status_year: bool = False
    ) -> tuple[dict[str, float], dict[str, Vector]]:
        """The terms and the series. With no derivatives, this compiles several times faster."""
        _, (terms, yearly) = _numpy(self._fitted(_objective, self._checked(x)))
        named = by_name(yearly, self.spec, to_status_year)
        return {n: float(term) for n, term in terms.items()}, named

    def hessian(self, x: Vector) -> Matrix:
        return self._second_order(x)[1].copy()

    def series(self, x: Vector, to_status_year: bool = False) -> dict[str, tuple[Vector, Matrix]]:
        """Each series by year, with its derivative (year, parameter)."""
        _, _, values, slopes = self._second_order(x)
        named = by_name(values, self.spec, to_status_year)
        derivatives = by_name(slopes.transpose(1, 2, 0), self.spec, to_status_year)
        return {name: (named[name], derivatives[name]) for name in named}

    def _second_order(self, x: Vector) -> tuple[Vector, Matrix, Matrix, Matrix]:
        """One pass gives both the Hessian and the series' derivatives, so the last is kept."""
        if self._last is None or not np.array_equal(x, self._last[0]):
            size = len(self.start)
            units = np.eye(-(-max(size, 1) // _COLUMNS) * _COLUMNS, size)
            chunks = np.split(units, len(units) // _COLUMNS)
            values, columns, slopes = zip(
                *(_numpy(self._fitted(_curvature, self._checked(x), chunk)) for chunk in chunks),
                strict=True,
            )
            hessian = np.concatenate(columns)[:size]
            hessian = (hessian + hessian.T) / 2
            self._last = np.array(x, dtype=float), hessian, values[0], np.concatenate(slopes)[:size]
        return self._last

    def evaluation(self, x: Vector) -> Evaluation:
        """The population and the fit to every row, as numpy arrays."""
        return _numpy(self._whole(evaluate, self._checked(x)))

    def population(self, x: Vector) -> Population:
        """Numbers at age, F, selectivity and the rest, as numpy arrays."""
        return self.evaluation(x).population

    def predictions(self, x: Vector) -> dict[str, Prediction]:
        """The expected values of every row of the data, fitted or not, by table."""
        plan, data = self._every_row, self.spec.data
        result = self.evaluation(x)
        column, first = plan.population.fishing.column, self.spec.years[0]
        catch = [result.population.catch[r.year - first, column(r.fleet)] for r in data.catch]
        tables = {"catch": Prediction(catch, [row.se for row in data.catch])}
        for table, fit in result.fits.items():
            if table in ("lengths", "ages"):
                strips = getattr(plan, table).strips
                own = [np.flatnonzero(strips.row == i) for i in range(strips.rows)]
                expected, fitted, observed = (
                    [shares[rows].ravel() for rows in own]
                    for shares in (fit.expected, fit.fitted, strips.observed)
                )
                size = strips.size[[rows[0] for rows in own], 0]
                tables[table] = Prediction(expected, None, fitted, observed, size)
            elif table == "tags":
                tables |= _tag_predictions(self.spec, plan, fit)
            elif table == "sizes_at_age":
                tables[table] = Prediction(
                    *(
                        [each[i, sexes_of(row)].ravel() for i, row in enumerate(data.sizes_at_age)]
                        for each in (fit.expected, fit.sd)
                    )  # type: ignore[arg-type]
                )
            else:
                tables[table] = Prediction(list(fit.expected), list(fit.sd))
        return tables
