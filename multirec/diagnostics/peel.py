"""A stock without its last years of data, as retrospective analyses and hindcasts fit it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from multirec.arrays import Mask, Matrix, Vector
from multirec.diagnostics.sources import INPUTS
from multirec.inference.warm_start import NO_WEIGHT
from multirec.model.compiled import Model
from multirec.model.parameters.processes import CENTRING
from multirec.spec import CatchRow, Parameter, Specification, named_parameters
from multirec.spec.base import span
from multirec.spec.dating import per_calendar_year
from multirec.spec.inheritance import mortality_rates
from multirec.spec.peel import known_by, peeled, tables_of
from multirec.spec.tables import OBSERVATION_TABLES
from multirec.spec.weights import is_needed
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.cohorts import series_by_calendar_year
from multirec.stocks.protocol import Assessment, Series


class Peel(AgeStructuredStock):
    """A peeled stock that is evaluated by the whole stock's compiled code, where that is exact.

    The dropped observations get no weight, their years no catch, and their parameters are held.
    The objective then differs from the peeled model's own by a constant.
    """

    def __init__(self, whole: Specification, years: int, name: str) -> None:
        super().__init__(peeled(whole, years), name)
        self.whole = whole

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_masked"}

    def without_priors(self, names: Sequence[str]) -> Self:
        whole = AgeStructuredStock(self.whole, self.name)
        bare, years = whole.without_priors(names), self.whole.years[1] - self.spec.years[1]
        return self if bare is whole else type(self)(bare.spec, years, self.name)

    @property
    def centred(self) -> Mask:
        """The parameters that have their mean taken off: main deviations that sum to zero."""
        own = self.spec.recruitment.deviations
        years = span(own.main.years) if own and own.sum_to_zero else ()
        return self.model.roles.where(process="recruitment", year=tuple(years))

    @cached_property
    def _masked(self) -> tuple[Model, Matrix, Vector, Vector] | None:
        """The model, whose parameters are `matrix @ x + offset`, and the centred mean's weights."""
        if not _can_mask(self.whole, self.spec.years[1]):
            return None
        model, names = Model(_masked(self.whole, self.spec), every_row=True), self.parameters.names
        if not set(names) <= set(model.names):
            return None
        followed = np.array(drifted_to(model, self.model))
        matrix = (followed[:, None] == np.array(names)).astype(float)
        deviation = model.roles.where(kind="deviation")
        offset = np.where(matrix.any(axis=1) | deviation, 0.0, model.start)
        mean = self.centred / max(self.centred.sum(), 1)
        return model, matrix - np.outer(matrix @ self.centred, mean), offset, mean

    def objective(self, x: Vector) -> tuple[float, Vector]:
        if not self._masked:
            return super().objective(x)
        model, matrix, offset, mean = self._masked
        value, gradient = model.objective(matrix @ x + offset)
        level = float(mean @ x)
        return value + CENTRING * level**2, gradient @ matrix + 2 * CENTRING * level * mean

    def hessian(self, x: Vector) -> Matrix:
        if not self._masked:
            return super().hessian(x)
        model, matrix, offset, mean = self._masked
        whole = model.hessian(matrix @ x + offset)
        return matrix.T @ whole @ matrix + 2 * CENTRING * np.outer(mean, mean)

    def components(self, x: Vector) -> Mapping[str, float]:
        if not self._masked:
            return super().components(x)
        model, matrix, offset, mean = self._masked
        centring = {"sum_to_zero": CENTRING * float(mean @ x) ** 2} if mean.any() else {}
        return model.components(matrix @ x + offset) | centring

    def series(self, x: Vector) -> Mapping[str, Series]:
        """A peel is compared in its own years, so its series end with them."""
        years = np.array(span(self.spec.years))
        if self._masked:
            model, matrix, offset, _ = self._masked
            own = {
                name: Series(years, values[: len(years)], slopes[: len(years)] @ matrix)
                for name, (values, slopes) in model.series(matrix @ x + offset).items()
            }
        else:
            own = {name: Series(years, *pair) for name, pair in self.model.series(x).items()}
        return series_by_calendar_year(own, self.spec)


def drifted_to(whole: Model, peel: Model) -> list[str]:
    """The whole model's names. A drift's knots after the peel's last take the name of that one."""
    last = {
        (role.process, role.size): name
        for name, role in zip(peel.names, peel.roles, strict=True)
        if role.kind == "drift"
    }
    return [
        name if name in peel.names else last.get((role.process, role.size), name)
        for name, role in zip(whole.names, whole.roles, strict=True)
    ]


def peel_of(stock: Assessment, years: int) -> Peel:
    """`years` are calendar years, so that all the stocks of a region lose the same time."""
    assert isinstance(stock, AgeStructuredStock)
    return Peel(stock.spec, years * per_calendar_year(stock.spec), stock.name)


def _can_mask(whole: Specification, last: int) -> bool:
    """False where a held parameter of a dropped year would still pull on the years before."""
    recruitment = whole.recruitment
    varying = [p for _, p in named_parameters(whole) if isinstance(p, Parameter)]
    steps = [p.deviations for p in varying if p.deviations and p.deviations.years[1] > last]
    curves = [c for f in whole.fleets for c in (f.length_selectivity, f.age_selectivity)]
    changes = [curve.deviations for curve in curves if curve.deviations]
    main = recruitment.deviations and recruitment.deviations.main
    tied = (
        set(tables_of(whole.data)) - {"catch", *INPUTS, *OBSERVATION_TABLES},
        main and main.years[0] > last,
        recruitment.sigma_r.phase,
        (own := recruitment.deviations) and (own.from_unfished or own.sum_penalty),
        whole.environment,
        (rho := recruitment.autocorrelation) and (rho.phase or rho.value),
        any(
            s.penalty != "normal" or s.autocorrelation.phase or s.autocorrelation.value
            for s in steps
        ),
        any(c.autocorrelation[0] or "mean" in (c.before, c.after) for c in changes),
        recruitment.regime
        and any(getattr(rate, "varies", False) for rate in mortality_rates(whole)),
    )
    return not any(tied)


def _masked(whole: Specification, short: Specification) -> Specification:
    """The whole stock's shape, with nothing in it from after the short one's last year."""
    last, tables = short.years[1], {}
    for table in OBSERVATION_TABLES:
        rows = getattr(whole.data, table)
        tables[table] = [
            row if known else row.model_copy(update={"fit": False})
            for row, known in zip(rows, known_by(whole, table, last), strict=True)
            if is_needed(whole, table, row)  # the rows that the whole stock's compiled code has
        ]

    def unseen(row: CatchRow) -> CatchRow:
        solved = (row.f_method or whole.fishing.method) in ("pope", "hybrid")
        if solved and not whole.fleet(row.fleet).log_f:
            return row.model_copy(update={"catch": 0.0})
        # F keeps its place. A closed year must not close the peel's last, which has no catch yet.
        catch = float(bool(row.catch) or row.year == last)
        return row.model_copy(update={"catch": catch, "se": NO_WEIGHT**-0.5})

    catches = zip(whole.data.catch, known_by(whole, "catch", last), strict=True)
    tables["catch"] = [row if known else unseen(row) for row, known in catches]
    data = whole.data.model_copy(update=tables)
    return whole.model_copy(update={"data": data, "fishing": short.fishing})
