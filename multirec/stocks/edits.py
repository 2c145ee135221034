"""Stocks that their user changes in place. What is fitted, reported and stored is one thing:
the stock as it stands when the fit begins."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import BaseModel

from multirec.errors import InputError
from multirec.stocks.protocol import Assessment, Deviations, Parameters

PARAMETER_FIELDS = ("start", "lower", "upper", "phases")


class Watched:
    """Notices a change to any list or dictionary within a value, at far less cost than a copy."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._containers = list(_containers(value))
        self._contents = [each.copy() for each in self._containers]

    @property
    def changed(self) -> bool:
        try:
            return self._containers != self._contents
        except ValueError:  # an array took a number's place
            return True


def _containers(value: Any) -> Iterator[Any]:
    if isinstance(value, list | dict):
        yield value
    value = vars(value) if isinstance(value, BaseModel) else value
    for item in value.values() if isinstance(value, dict) else value:
        if not isinstance(item, float | int | str | None) and isinstance(
            item, BaseModel | list | dict | tuple
        ):
            yield from _containers(item)


def snapshot(stock: Any) -> Assessment:
    """One of multirec's stocks as it stands, in a copy that later changes do not reach.

    A stock of the user's own kind cannot be copied, and is returned as it is.
    """
    kind = type(stock)
    if hasattr(kind, "_snapshot"):
        return stock._snapshot()
    if not kind.__module__.startswith("multirec.stocks.") or not hasattr(kind, "from_inputs"):
        return stock
    inputs = dict(stock.inputs())
    built = kind.from_inputs(stock.name, inputs)
    edits = asdict(stock.data) if hasattr(stock, "data") else {}
    edits = {key: value for key, value in edits.items() if not _same(value, inputs[key])}
    for key in differences(stock.deviations, built.deviations):
        if key == "sigma_r":
            edits[key] = stock.deviations.sigma_r
        elif "deviations" in inputs and key in ("years", "offset", "bias_adjustment"):
            value, order = getattr(stock.deviations, key), np.argsort(np.argsort(inputs["years"]))
            edits["deviations" if key == "offset" else key] = (
                None if value is None else np.asarray(value)[order]
            )
        else:
            raise not_honoured(stock.name, f"deviations.{key.strip('_')}")
    changed = differences(stock.parameters, built.parameters)
    for key in (key for key in changed if key != "start" or edits):
        raise not_honoured(stock.name, f"parameters.{key}")
    copy = kind.from_inputs(stock.name, inputs | edits) if edits else built
    if changed:  # only where the search starts
        copy.parameters = copied(stock.parameters)
    added = [each for each in stock.warnings if each not in built.warnings]
    copy.warnings = [*copy.warnings, *added] if edits else list(stock.warnings)
    return copy


def differences(given: Parameters | Deviations, built: Parameters | Deviations) -> list[str]:
    return [key for key, value in vars(built).items() if not _same(getattr(given, key), value)]


def copied(parameters: Parameters) -> Parameters:
    """It is checked as a new one is."""
    arrays = {key: getattr(parameters, key) for key in PARAMETER_FIELDS}
    return Parameters(**arrays, names=parameters.names)


def not_honoured(name: str, what: str) -> InputError:
    return InputError(
        f'stock "{name}": {what} was changed, but it follows from the stock\'s inputs, so the '
        "change cannot be fitted and stored. Build a new stock from changed inputs."
    )


def _same(given: Any, built: Any) -> bool:
    """But for the last digits, which depend on the number of threads."""
    given, built = np.asarray(given), np.asarray(built)
    if given.shape == built.shape and given.dtype.kind == built.dtype.kind == "f":
        return bool(np.allclose(given, built, rtol=1e-9, atol=1e-11, equal_nan=True))
    return bool(np.array_equal(given, built))
