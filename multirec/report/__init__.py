"""Figures and the HTML page."""

import warnings


class ReportWarning(UserWarning):
    """A part of the report could not be made. The run's results are not affected."""


def failure(what: str, error: Exception) -> str:
    """Warn, and return the message for the page."""
    message = f"{what} could not be made ({type(error).__name__}: {error})."
    warnings.warn(f"{message} The run's results are not affected.", ReportWarning, stacklevel=2)
    return message
