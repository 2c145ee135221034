"""The errors that are a user's to fix."""

import re
from collections.abc import Iterable
from pathlib import Path


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the cure."""

    @classmethod
    def at(
        cls, source: Path | str, problem: str, *, line: int | None = None, place: str | None = None
    ) -> "InputError":
        """Build 'catch.csv, line 14, column "catch": <problem>'."""
        where = "".join(f", {part}" for part in (line and f"line {line}", place) if part)
        return cls(str(source) + re.sub(r"(\S{300})\S+", r"\1...", f"{where}: {problem}"))

    @classmethod
    def joined(cls, errors: Iterable["InputError"]) -> "InputError":
        """Report several problems at once, one to a line."""
        return cls("\n".join(str(error) for error in errors))


class WriteError(InputError):
    """A file could not be written. What was there before stands."""


class FitWarning(UserWarning):
    """Something about a fit that its user should know before relying on it."""


class WorkerError(RuntimeError):
    """Parallel work could not go on. The last checkpoint stands."""


def reason(error: Exception) -> str:
    """Why something failed, as a clause for a message."""
    text = str(error).partition("\n")[0].rstrip(".")
    return text if isinstance(error, ValueError) and text else f"{type(error).__name__}: {text}"
