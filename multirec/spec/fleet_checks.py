"""Checks of a fleet's selectivity, retention, index and initial F against the rest of the model."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from multirec.spec.fleets import Fleet
from multirec.spec.parameters import named_parameters, nearest_names
from multirec.spec.selectivity import Selectivity

if TYPE_CHECKING:
    from multirec.spec.stock import Specification


def fleet_problems(spec: "Specification", fleet: Fleet, earlier: dict[str, Fleet]) -> Iterator[str]:
    """`earlier` are the fleets before this one, by name."""
    yield from _mirrors(fleet, earlier)
    yield from _index(spec, fleet)
    retention, by_length = fleet.retention, fleet.length_selectivity != Selectivity()
    if not spec.growth and (by_length or (retention and retention.by == "length")):
        yield "selectivity or retention by length needs growth."
    if fleet.age_selectivity.level_when_grown:
        yield "level_when_grown is for selectivity by length. Remove it."
    yield from _curve(spec, fleet.length_selectivity, spec.population_bins)
    yield from _curve(spec, fleet.age_selectivity, list(range(spec.max_age + 1)))
    if len(fleet.predation_seasons) not in (0, spec.n_seasons):
        yield f"give {spec.n_seasons} predation_seasons, one for each season."
    for each in (each for each in fleet.initial_seasons if each.season > spec.n_seasons):
        yield f"initial_seasons: the model has no season {each.season}. Remove that entry."


def _mirrors(fleet: Fleet, earlier: dict[str, Fleet]) -> Iterator[str]:
    retention = fleet.retention
    mirrors = (fleet.length_selectivity.fleet, fleet.age_selectivity.fleet, fleet.index.mirror)
    for name in (*mirrors, retention and retention.fleet):
        if name and name not in earlier:
            yield f'it mirrors "{name}", which is not an earlier fleet.'
    if retention and retention.fleet in earlier:
        source = earlier[retention.fleet].retention
        if not source or source.by != retention.by:
            yield f'"{retention.fleet}" has no retention by {retention.by} to mirror.'


def _index(spec: "Specification", fleet: Fleet) -> Iterator[str]:
    index = fleet.index
    if index.mirror_year is not None and index.mirror_year < spec.years[0]:
        yield f"its mirror_year is before {spec.years[0]}. Give one of the model's years."
    fitted = {row.fleet for row in spec.data.indices if row.fit}
    for source in (each for each in spec.fleets if each.name == index.mirror and each.index.floats):
        if fleet.name in fitted and (source.name not in fitted or index.error == "normal"):
            yield f'it mirrors the floating q of "{source.name}". Both need a lognormal index.'
    if index.parameter is not None:
        varying = [name for name, each in named_parameters(spec) if getattr(each, "varies", False)]
        if index.parameter not in varying:
            cure = f"Try {nearest_names(index.parameter, varying)}." if varying else "Add them."
            yield f'its index is of "{index.parameter}", which has no deviations. {cure}'


def _curve(spec: "Specification", curve: Selectivity, sizes: list[float]) -> Iterator[str]:
    count, changes = len(sizes), curve.deviations
    if changes and changes.first_size not in sizes[: max(count - len(changes.sd) + 1, 0)]:
        yield "its selectivity deviations do not fit the ages or population bins."
    if curve.offset and spec.sexes == 1:
        yield "a sex offset needs two sexes."
    has_knots = curve.knots or curve.moving_knots
    if not has_knots and len(curve.values) > count - (curve.form == "random_walk"):
        yield f'its "{curve.form}" selectivity has more values than there are ages or bins.'
