"""The entries that a new survey fleet needs in each file."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from multirec.formats.ss3_export.document import EditableFile, row
from multirec.formats.ss3_export.places import ControlPlaces, DataPlaces
from multirec.formats.ss3_input.tokens import Tokens
from multirec.spec.base import MAX_AGE

FLEET = "multirec_index"
# exp(deviation) with a power, since older versions of 3.30 lack the plain deviation (units 36)
_UNITS, _LOGNORMAL, _POWER_LINK = 31, 0, 3


@dataclass(frozen=True)
class NewSurvey:
    """values ~ N(level + scale * deviation, se^2). With `free_level`, the level is estimated.

    With `pooled` above 1, each value is of the mean deviation of that many years, from its own on.
    """

    years: Sequence[int]
    values: Sequence[float]
    se: Sequence[float]
    scale: float
    level: float = 0.0
    free_level: bool = False
    pooled: int = 1

    @property
    def parameters(self) -> tuple[float, float]:
        """log q, and the power."""
        return self.level, self.scale - 1


def add_to_data(file: EditableFile, places: DataPlaces, survey: NewSurvey) -> None:
    fleet = len(places.names) + 1
    file.set(places.fleet_count, fleet)
    file.add_after(places.last_fleet, [row(3, 1, 1, 2, 0, FLEET, note=f"{fleet}")])
    file.add_after(places.last_units, [row(fleet, _UNITS, _LOGNORMAL, 0, note=FLEET)])
    file.add_before(places.indices_end, _observations(survey, fleet))
    for last in places.last_options.values():
        file.add_after(last, [row(-1, 0.001, 0, 0, 0, 0, 1, note=f"{FLEET} (no samples)")])


def _observations(survey: NewSurvey, fleet: int) -> Iterator[str]:
    """Pooled years are a super-period, which a negative month opens and closes. Stock Synthesis
    averages their logarithms, weighing each unfitted row by its se."""
    for year, value, se in zip(survey.years, survey.values, survey.se, strict=True):
        yield row(year, 1 if survey.pooled == 1 else -1, fleet, math.exp(value), se, note=FLEET)
        for i in range(1, survey.pooled):
            yield row(year + i, -1 if i == survey.pooled - 1 else 1, -fleet, 1, 1, note=FLEET)


def add_to_control(
    file: EditableFile, places: ControlPlaces, fleet: int, survey: NewSurvey
) -> None:
    def parameter(value: float, phase: int, label: str) -> str:
        limit = 10 + math.ceil(abs(value))
        return row(-limit, limit, value, 0, 1, 0, phase, *[0] * 7, note=f"{label}_{FLEET}({fleet})")

    level, power = survey.parameters
    file.add_before(places.q_setup_end, [row(fleet, _POWER_LINK, 0, 0, 0, 0, note=FLEET)])
    file.add_after(
        places.last_q,
        [
            parameter(level, 1 if survey.free_level else -1, "LnQ_base"),
            parameter(power, -1, "Q_power"),
        ],
    )
    for last in (places.last_length_type, places.last_age_type):
        file.add_after(last, [row(0, 0, 0, 0, note=f"{fleet} {FLEET}")])


def add_to_weights(file: EditableFile, places: DataPlaces) -> None:
    """The survey weighs no fish, but every fleet needs weights. It takes the population's first."""
    tokens = Tokens(file.path)
    width = 7 + tokens.integer("the last age", 0, 10 * MAX_AGE)
    first: dict[tuple[float, ...], list[float]] = {}
    for values in tokens.rows(width, "the weights at age"):
        _, season, *morph, fleet = values[:6]
        if fleet == 0 or (fleet < 0 and season < 0):
            first.setdefault((abs(season), *morph), values[6:])
    end, fleet = len(tokens.trail) - width, len(places.names) + 1
    rows = [row(-places.years[0], *key, fleet, *first[key], note=FLEET) for key in first]
    file.add_before(end, rows)
