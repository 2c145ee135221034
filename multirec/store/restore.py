"""The stocks of a finished run, rebuilt with their fits, for the commands that work on a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from multirec.errors import InputError
from multirec.formats.region import IndexSettings, Membership
from multirec.linking.fits import StockFit
from multirec.linking.single import Single
from multirec.stocks.protocol import Assessment
from multirec.store.inputs import has_changed
from multirec.store.runfile import Record
from multirec.store.schema import from_tree

# The kinds of stock that run.h5 can rebuild. A file never names the code that is run.
_HOMES = {
    "AgeStructuredStock": "multirec.stocks.age_structured",
    "StockRecruitStock": "multirec.stocks.stock_recruit",
    "SummaryStock": "multirec.stocks.summary",
}


@dataclass(frozen=True)
class Restored:
    """`stock` is as it was tuned, and `untuned` as it was given.

    `single` is None if the stock was only evaluated, and `linked` if it was not linked. After a
    penalized fit a focal stock also has a `calibrated` fit.
    """

    stock: Assessment
    untuned: Assessment
    membership: Membership
    single: Single | None
    linked: StockFit | None = None
    calibrated: StockFit | None = None


@dataclass(frozen=True)
class Stocks:
    """Auxiliary stocks come first. `lost` says why each other stock cannot be rebuilt."""

    found: list[Restored]
    lost: dict[str, str]
    settings: IndexSettings


def restore(record: Record, live: Mapping[str, Assessment] | None = None) -> Stocks:
    """`live` holds stocks that are still in memory, as a user's own kind must be."""
    state, found, lost = record.state, [], {}
    fits: list[list[StockFit]] = []
    if state.auxiliary.point:
        fits += [[fit] for fit in state.auxiliary.point.fits]
    for focal in state.focal:
        fits.append([s.point.fits[0] for s in (focal.linked, focal.calibrated) if s.point])
    for entry, linked in zip(record.inputs["stocks"], fits or [[]], strict=True):
        name, single = entry["name"], state.singles.get(entry["name"])
        stock = (live or {}).get(name) or _rebuilt(entry)
        if stock is None:
            lost[name] = (
                f"it is a {entry['kind']}, which run.h5 cannot rebuild. In Python, use the run "
                "that fit or assess returned."
            )
            continue
        if entry["kind"] not in _HOMES and has_changed(stock, entry):
            raise InputError(f'stock "{name}" was changed after this run. Fit it again.')
        membership = from_tree(entry, Membership)
        tuned = single.tuning.applied_to(stock) if single else stock
        found.append(Restored(tuned, stock, membership, single, *linked))
    return Stocks(found, lost, from_tree(record.inputs["settings"], IndexSettings))


def _rebuilt(entry: Mapping[str, Any]) -> Assessment | None:
    if entry["kind"] not in _HOMES or "inputs" not in entry:
        return None
    kind = getattr(import_module(_HOMES[entry["kind"]]), entry["kind"])
    return kind.from_inputs(entry["name"], entry["inputs"])
