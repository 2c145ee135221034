"""When and where recruits enter the population."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from multirec.spec.base import Count, Ordinal, Part
from multirec.spec.dating import dating_of
from multirec.spec.parameters import Parameter

if TYPE_CHECKING:
    from multirec.spec.stock import Specification


class Settlement(Part):
    """Recruits of a growth pattern enter an area at `age`, in `month`.

    Its share of the year's recruits is in proportion to exp(`logit`), times the same of the
    recruitment's logits for its area, its growth pattern and its time.
    """

    pattern: Ordinal = 1
    area: Ordinal = 1
    month: Annotated[float, Field(ge=0, lt=121)] = 1.0
    age: Count = 0
    logit: Parameter | None = None


def settlement_problems(spec: "Specification") -> Iterator[str]:
    recruitment, times, spawning = spec.recruitment, spec.settlement_times, spec.spawning
    place = "settlements" if spec.settlements else "recruitment"
    for key, count, each in (
        ("area_logits", spec.areas, "area"),
        ("pattern_logits", spec.n_patterns, "growth pattern"),
        ("time_logits", len(times), "time of settlement"),
    ):
        if len(getattr(recruitment, key)) not in (0, count):
            yield f"recruitment: give {count} {key}, one for each {each}."
    try:
        dating_of(spec)
    except ValueError as error:
        yield f"recruitment.calendar: {error}"
    if spec.settlements and (recruitment.age, recruitment.month) != (0, 1):
        yield "recruitment: each of the settlements has its own age and month. Remove these."
    events = [(e.pattern, e.area, e.month, e.age) for e in spec.settlements]
    for i in (i for i, event in enumerate(events) if event in events[:i]):
        yield f"settlements, entry {i + 1}: it repeats an earlier entry. Keep one."
    if any(time.age >= spec.max_age for time in times):
        yield f"{place}: its age must be below max_age."
    if spawning.time > 0 and any((t.lag, t.season) == (0, spawning.season) for t in times):
        yield (
            f"{place}: after a spawning_month above 1, recruits enter next year. Set age to 1."
            if spec.n_seasons == 1
            else f"{place}: spawning is after the start of its season, so recruits cannot enter in "
            "that season. Give a later month, or set age to 1."
        )
