"""A record of what went into a run, and what has changed since."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np

from multirec.formats.region import IndexSettings, Membership
from multirec.spec import Specification
from multirec.stocks.protocol import Assessment, HasInputs
from multirec.store.schema import from_tree, to_tree
from multirec.store.tree import plain

_MAY_CHANGE = ("max_rounds",)
_TOO_LONG_TO_SHOW = ("covariates", "shared", "traits")


def record_inputs(
    stocks: Sequence[tuple[Assessment, Membership]], settings: IndexSettings
) -> dict[str, Any]:
    given = {"settings": to_tree(settings), "stocks": [_record_stock(*pair) for pair in stocks]}
    return deepcopy(plain(given))  # a stock's arrays may be changed later


def has_changed(stock: Assessment, entry: dict[str, Any]) -> bool:
    """Whether a stock differs from its entry in a record."""
    now = plain(_record_stock(stock, Membership()))
    return any(
        list(_differences(entry.get(key), now.get(key))) for key in ("name", "inputs", "behaviour")
    )


def _record_stock(stock: Assessment, membership: Membership) -> dict[str, Any]:
    record = {"name": stock.name, "kind": type(stock).__name__, **to_tree(membership)}
    if isinstance(stock, HasInputs):
        return record | {"inputs": stock.inputs()}
    # All that can be known from outside. A change to the data shows in the objective.
    parameters, deviations = stock.parameters, stock.deviations
    value, gradient = stock.objective(parameters.start)
    behaviour = {
        "starting values": parameters.start,
        "bounds": np.stack([parameters.lower, parameters.upper]),
        "phases": parameters.phases,
        "years": deviations.years,
        "sigma_r": deviations.sigma_r,
        "deviations": deviations.values(np.arange(len(parameters), dtype=float)),
        "objective": np.append(gradient, value),
    }
    return record | {"behaviour": behaviour}


def changes(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """What differs between two records, in words."""
    old, new = ({stock["name"]: stock for stock in side["stocks"]} for side in (before, now))
    settings = to_tree(from_tree(before["settings"], IndexSettings)), now["settings"]
    found = [
        f"the {key} differ"
        if key in _TOO_LONG_TO_SHOW
        else f"{key} was {settings[0].get(key, 'not set')} and is {settings[1].get(key, 'not set')}"
        for key in dict.fromkeys(path[0] for path in _differences(*settings))
        if key not in _MAY_CHANGE
    ]
    found += [f'stock "{name}" was removed' for name in old if name not in new]
    found += [f'stock "{name}" was added' for name in new if name not in old]
    for name in (name for name in new if name in old):
        paths = _differences(old[name], new[name])
        if keys := dict.fromkeys(_label(path) for path in paths):
            found.append(f'stock "{name}" differs in its {", ".join(keys)}')
    if not found and list(old) != list(new):
        found.append("the stocks are in another order")
    return found


def _label(path: tuple[str, ...]) -> str:
    if path[1:2] == ("specification",):
        return ".".join(path[2:4]) or "specification"
    return path[:2][-1]


def _differences(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if path[-1:] == ("specification",) and old != new:
        with suppress(TypeError, ValueError):
            old, new = _as_fitted(old), _as_fitted(new)
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), (*path, key))
    elif not _same(old, new):
        yield path


def _as_fitted(text: str) -> dict[str, Any]:
    """A stored model with today's defaults filled in, less what has no bearing on its fit."""
    spec = Specification.model_validate_json(text)
    return spec.model_dump(mode="json", exclude_none=True, exclude={"benchmarks"})


def _same(old: Any, new: Any) -> bool:
    """Equal, but for the last digits in which two machines' arithmetic differs."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and not any(
            list(_differences(*pair)) for pair in zip(old, new, strict=True)
        )
    old, new = np.asarray(old), np.asarray(new)
    if old.shape == new.shape and old.dtype.kind == new.dtype.kind == "f":
        return bool(np.allclose(old, new, rtol=1e-11, atol=1e-13, equal_nan=True))
    return bool(np.array_equal(old, new))
