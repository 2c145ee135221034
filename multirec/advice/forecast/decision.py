"""A decision table: streams of catches against low, base and high states of nature."""

from collections.abc import Iterator
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtri

from multirec.advice.conditions import Unprojectable
from multirec.advice.forecast.forecaster import Forecaster
from multirec.advice.forecast.paths import Future, Paths
from multirec.arrays import Matrix
from multirec.errors import InputError
from multirec.formats.advice import CatchStream, Decision
from multirec.spec.edits import require_parameters
from multirec.spec.forecast import GivenCatch

BASE = "base"


def states_of_nature(forecaster: Forecaster, given: Decision) -> dict[str, Future]:
    """The low and the high state are at the middle of each tail that has their probability.

    They move all the parameters as the fit's covariance expects, given that value of the axis.
    """
    assessed, spread = forecaster.assessed, forecaster.assessed.spread
    names = list(assessed.stock.parameters.names)
    require_parameters([given.axis] if given.axis else [], names, "the decision table's axis")
    if not spread.known:
        return {BASE: forecaster.estimate}
    if given.axis:
        direction = spread.root[names.index(given.axis)]
    else:
        direction = forecaster.parameter_errors["ssb"][:, 0]
    if not direction.any():
        raise Unprojectable(f"{given.axis or 'its spawning output'} has no variance")
    move = -ndtri(given.probability / 2) * spread.root @ direction / np.linalg.norm(direction)
    both = assessed.all_drawn(spread.x + np.array([-move, move]))
    low, high = (
        forecaster.future(jax.tree.map(lambda runs, i=i: runs[[i % len(runs)]], both))
        for i in (0, 1)
    )
    return {"low": low, BASE: forecaster.estimate, "high": high}


def decision_table(forecaster: Forecaster, given: Decision) -> tuple[pd.DataFrame, list[str]]:
    """The table, and warnings. A stream's catches are the same in every state that has them."""
    states, rows, notes = states_of_nature(forecaster, given), [], []
    probabilities = {BASE: 1 - 2 * given.probability if len(states) > 1 else 1.0}
    for name, catches in _streams(forecaster, states, given.streams):
        for state, future in states.items():
            paths = future.taking(catches)
            row: dict[str, object] = {"stream": name, "state": state}
            row |= {
                "probability": probabilities.get(state, given.probability),
                "year": future.years,
            }
            row |= {
                key: forecaster.totals(paths, key)[:, 0] for key in ("catch", "ssb", "depletion")
            }
            rows.append(pd.DataFrame(row))
            if paths.short.any():
                notes.append(
                    f'in the decision table, the {state} state cannot supply the catch of "{name}" '
                    f"from {future.years[paths.short[:, 0]][0]}, so less is taken."
                )
    return pd.concat(rows, ignore_index=True), notes


def _streams(
    forecaster: Forecaster, states: dict[str, Future], given: list[CatchStream]
) -> Iterator[tuple[str, Matrix]]:
    """The advice, what it would be if another state were known to hold, and the user's streams."""
    advised = forecaster.paths.catch[:, 0]
    yield "the advice", advised
    for state in (state for state in states if state != BASE):
        if not np.allclose(catches := states[state].managed().catch[:, 0], advised, rtol=1e-6):
            yield f"the advice if {state}", catches
    for stream in given:
        yield stream.name, _under(forecaster, stream).catch[:, 0]


def _under(forecaster: Forecaster, stream: CatchStream) -> Paths:
    """By default a stream starts in the first year whose catches are not all given."""
    years, settings = forecaster.years, forecaster.settings
    first = stream.first_year or years[np.argmin(forecaster.paths.given[:, 0])]
    catches = np.atleast_1d(stream.catch)
    if first not in years or first + len(catches) - 1 > years[-1]:
        raise InputError(
            f'the stream "{stream.name}" does not lie within the forecast of '
            f'"{forecaster.assessed.name}", {years[0]} to {years[-1]}. Change its years.'
        )
    rows = [row for row in settings.catches if row.year < first]
    rows += [
        GivenCatch(year=int(year), catch=catches.take(year - first, mode="clip"))
        for year in years[years >= first]
    ]
    return replace(
        forecaster.estimate, settings=settings.model_copy(update={"catches": rows})
    ).managed()
