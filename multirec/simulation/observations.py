"""Simulate a stock's data from the model's own expected values and error distributions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from multirec.arrays import Vector
from multirec.errors import InputError
from multirec.model.compiled import Model
from multirec.model.observations.base import DataRows
from multirec.model.observations.catch import Catches
from multirec.model.population.dynamics import Population
from multirec.model.population.series import status_year
from multirec.spec import Specification
from multirec.spec.base import span
from multirec.spec.parameters import nearest_names
from multirec.spec.tables import DATA_TYPES

Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator


@dataclass(frozen=True)
class Truth:
    """What the data were drawn from. `parameters` has every estimated parameter, by name.

    `deviations` goes by birth year. `series` goes by year, with columns ssb, recruits, depletion.
    It has the years of a fit's series, so the year after the last has no recruits.
    """

    parameters: dict[str, float]
    deviations: pd.Series
    series: pd.DataFrame


def simulate_observations(
    design: Specification, parameters: Mapping[str, float] | ArrayLike, *, seed: Seed
) -> tuple[Specification, Truth]:
    """Replace the design's observed values with simulated ones. Its starting values are kept.

    `parameters` are the true values of the estimated parameters: a vector such as a fit's, or
    values by name ("log_r0", "recruitment_deviation_1990"), the rest being at their starting
    values. Only tag recaptures get other rows, and replicates share compiled code.

    - Errors and sample sizes are the likelihood's, after the fleet's adjustments. Likelihood
      weights are not applied, and priors are not drawn again.
    - Robust errors are drawn with their outliers, but Fournier's as if it were not robust.
    - A floating q is the one that best fits the design's own index values.
    - A catch from which F is solved is known, and is kept. Other catches are lognormal.
    - A composition has its sample size rounded to whole fish, and at least one.
    - Discards and sizes are truncated at 0. Where their error is a CV, it is that of the expected
      value, and the row's CV is restated so that a fit uses the standard deviation of the draw.
    """
    model, rng = Model(design), np.random.default_rng(seed)
    design, x = model.spec, _true_vector(model, parameters)
    _, stock, predictions, *_ = model.evaluation(x)
    if not np.isfinite(stock.numbers).all():
        raise InputError("the true parameters give a population that is not finite. Check them.")
    tables = {}
    for table in sorted(predictions, key=_turn_to_draw):
        own, rows = model.observations[table], DataRows(table, getattr(design.data, table), design)
        tables[own.simulates or table] = own.simulate(predictions[table], rows, rng)
    catches = model.observations["catch"]
    assert isinstance(catches, Catches)
    fleets = [catches.simulate_initial(predictions["catch"], each, rng) for each in design.fleets]
    data = design.data.model_copy(update=tables)
    simulated = design.model_copy(update={"data": data, "fleets": fleets})
    return simulated.checked(), _truth(model, x, stock)


def _turn_to_draw(table: str) -> tuple[bool, bool, str]:
    """Records, then catches, then the rest. A seed gives the same data while this order holds."""
    return not DATA_TYPES[table].by_year, table != "catch", table


def _true_vector(model: Model, parameters: Mapping[str, float] | ArrayLike) -> Vector:
    if isinstance(parameters, Mapping):
        values = dict(zip(model.names, model.start, strict=True))
        for name in (name for name in parameters if name not in values):
            near = nearest_names(name, model.names)
            raise InputError(
                f'the design estimates no parameter "{name}". Try {near}. The true '
                "value of a fixed parameter is the one in the design."
            )
        parameters = list((values | dict(parameters)).values())
    x = np.asarray(parameters, dtype=float)
    if x.shape != model.start.shape or not np.isfinite(x).all():
        raise InputError(f"give {len(model.names)} finite true values, or give values by name.")
    return x


def _truth(model: Model, x: Vector, stock: Population) -> Truth:
    spec, given = model.spec, model.spec.recruitment.deviations
    born = np.array([y for p in (given.periods if given else []) for y in span(p.years)], int)
    deviations = stock.deviations[born - spec.years[0] + spec.max_age]
    years = pd.Index(span((spec.years[0], status_year(spec))), name="year")
    ssb = np.append(stock.spawning_output.sum(axis=1), stock.next_spawning_output)[: len(years)]
    recruits = np.append(stock.arrivals, np.nan)[: len(years)]
    return Truth(
        dict(zip(model.names, x.tolist(), strict=True)),
        pd.Series(deviations, pd.Index(born, name="year"), name="deviation"),
        pd.DataFrame(
            {"ssb": ssb, "recruits": recruits, "depletion": ssb / stock.unfished_output}, years
        ),
    )
