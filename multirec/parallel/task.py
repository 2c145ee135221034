"""What happens in a worker, of either kind."""

import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from multirec.errors import InputError
from multirec.parallel.settings import settle_in

Result = TypeVar("Result")

# Bytes of pickles, which a worker keeps unpickled. The longest unused go first.
_KEPT_BYTES = 200e6
_unpacked: dict[bytes, Any] = {}


@dataclass(frozen=True)
class Resident:
    """An argument that a worker unpickles once, and keeps, with whatever it compiles.

    It travels with every task, so a worker that starts afresh needs nothing else.
    """

    pickled: bytes

    @classmethod
    def of(cls, value: Any, name: str) -> Self:
        try:
            return cls(cloudpickle.dumps(value))
        except Exception as error:
            problem = f"{name} cannot be sent to a worker ({error}). Use one job."
            raise InputError(problem) from None

    def unpack(self) -> Any:
        known = self.pickled in _unpacked
        value = _unpacked.pop(self.pickled) if known else pickle.loads(self.pickled)
        while not known and sum(map(len, _unpacked)) > _KEPT_BYTES:
            del _unpacked[next(iter(_unpacked))]
        _unpacked[self.pickled] = value
        return value


def run_task(
    task: Callable[..., Result], arguments: Sequence[Any], own_process: bool = True
) -> Result:
    """A Dask worker may be a thread of the user's process, whose settings must stay."""
    if own_process:
        _limit_threads()
    return task(*(each.unpack() if isinstance(each, Resident) else each for each in arguments))


@cache
def _limit_threads() -> None:
    """One thread a worker, so that workers do not fight for cores."""
    settle_in()
    import scipy.linalg  # noqa: F401  (only libraries that are loaded can be limited)

    threadpool_limits(1, user_api="blas")
