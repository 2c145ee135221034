"""The five steps of Thorson et al. (2013), for any link and any kind of stock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic

from multirec.inference.fit import StockFit
from multirec.linking.link import Link, Point, Shared

# Rounds converge linearly and the polish quadratically, so slow rounds hand over to it.
_ROUNDS_BEFORE_POLISH = 25


@dataclass
class State(Generic[Shared]):
    """All that a checkpoint needs. `step` is the next one to take."""

    step: str = "start"
    point: Point[Shared] | None = None
    trace: list[dict[str, Any]] = field(default_factory=list)

    @property
    def rounds(self) -> int:
        return sum(row["step"] == "round" for row in self.trace)


def orchestrate(
    link: Link[Shared],
    singles: Sequence[StockFit],
    state: State[Shared],
    max_rounds: int,
    checkpoint: Callable[[], None],
) -> Point[Shared]:
    """Carry `state` forward until the fit is done, or out of rounds."""
    point = state.point or link.start(singles)  # step 1
    while state.step != "done" and (state.step != "round" or state.rounds < max_rounds):
        step = state.step
        if step == "polish":  # step 5
            point = link.polish(point)
            state.step = "review"
        elif step == "review":  # Eq. 9, and other optima
            point, final = link.review(point, singles)
            state.step = "done" if final else "round"
        else:  # steps 2 and 3, repeated as step 4 says
            step, before, point = "round", point, link.round(point)
            overdue = (state.rounds + 1) % _ROUNDS_BEFORE_POLISH == 0
            state.step = "polish" if overdue or link.settled(before, point) else "round"
        state.point = point
        state.trace.append({"step": step, **link.trace(point), "objective": point.objective})
        checkpoint()
    return point
