"""A stock that a run has stored is rebuilt as it is, without the checks that guard new input."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_STORED = ContextVar("stored", default=False)


@contextmanager
def as_stored() -> Iterator[None]:
    """A context, or a decorator, within which `is_stored` holds."""
    token = _STORED.set(True)
    try:
        yield
    finally:
        _STORED.reset(token)


def is_stored() -> bool:
    return _STORED.get()
