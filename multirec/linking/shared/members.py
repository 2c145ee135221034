"""Which parameter of which stock is shared, and whether it can be."""

from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np

from multirec.errors import InputError
from multirec.formats.region import IndexSettings, Membership
from multirec.formats.shared import SharedParameter
from multirec.linking.member import Member
from multirec.linking.shared.term import HasPriors, Scale, SharedTerm
from multirec.stocks.protocol import Assessment

Pair = tuple[Assessment, Membership]


def assigned(stocks: Sequence[Pair], settings: IndexSettings) -> tuple[list[Pair], IndexSettings]:
    """Each stock with its own names for what it shares, and the settings with every logit's bounds.

    What comes out may go in again, also with fewer stocks.
    """
    entries, names = settings.shared or [], [stock.name for stock, _ in stocks]
    if any(membership.shared is None for _, membership in stocks):
        for entry in entries:
            for name in (name for name in entry.listed or () if name not in names):
                raise _error(entry, f'there is no stock "{name}". Choose from {", ".join(names)}.')
    pairs = []
    for stock, membership in stocks:
        if entries and membership.shared is None:
            own = {e.label: e.parameter_of(stock.name) for e in entries if _takes_part(stock, e)}
            membership = membership.model_copy(update={"shared": own})
        _require_estimated(stock, membership, entries)
        pairs.append((stock, membership))
    if entries:
        settings = settings.model_copy(update={"shared": [_completed(e, pairs) for e in entries]})
    return pairs, settings


def borrowing(stock: Assessment, membership: Membership, settings: IndexSettings) -> Membership:
    """Unless it says otherwise, a later stock borrows whatever it estimates under a known name."""
    entries = settings.shared or []
    if entries and membership.shared is None:
        own = {}
        for entry in entries:
            given = entry.parameter
            known = {given} if isinstance(given, str) else set(given.values())
            if len(found := known & set(stock.parameters.names)) == 1:
                own[entry.label] = found.pop()
        membership = membership.model_copy(update={"shared": own})
    _require_estimated(stock, membership, entries)
    for entry in entries:
        _require_in_range(stock, membership, entry)
    return membership


def scale_of(entry: SharedParameter) -> Scale:
    return Scale(entry.scale, *(entry.bounds or ()))


def blank_term(member: Member, entries: Sequence[SharedParameter]) -> SharedTerm:
    """Where a stock's shared parameters sit, with no pull on them yet."""
    own, stock = member.membership.shared or {}, member.stock
    chosen = {k: entry for k, entry in enumerate(entries) if entry.label in own}
    dropped = [own[e.label] for e in chosen.values() if e.own_prior == "replace"]
    return SharedTerm(
        kinds=np.array(list(chosen), dtype=np.int64),
        positions=np.array(
            [stock.parameters.names.index(own[e.label]) for e in chosen.values()], dtype=np.int64
        ),
        scales=[scale_of(entry) for entry in chosen.values()],
        replaced=dropped if isinstance(stock, HasPriors) else [],
        centre=np.zeros(len(chosen)),
        precision=np.zeros((len(chosen), len(chosen))),
    )


def _takes_part(stock: Assessment, entry: SharedParameter) -> bool:
    return stock.name in entry.listed if entry.listed else _has_parameters(stock)


def _has_parameters(stock: Assessment) -> bool:
    return bool(getattr(stock, "reports_parameters", True))


def _require_estimated(
    stock: Assessment, membership: Membership, entries: Sequence[SharedParameter]
) -> None:
    own, given = membership.shared or {}, stock.parameters
    by_label = {entry.label: entry for entry in entries}
    for label, name in own.items():
        if label not in by_label:
            cure = f"Choose from {', '.join(by_label)}" if entries else "Remove shared"
            raise InputError(f'stock "{stock.name}": the region shares no "{label}". {cure}.')
        if not _has_parameters(stock):
            problem = "is a summary, with no parameters to share. Give its model, or leave it out."
        elif name not in given.names:
            near = get_close_matches(name, given.names, n=3)
            hint = f" (it has {', '.join(near)})" if near else ""
            problem = (
                f'estimates no parameter "{name}"{hint}. '
                f'If that is fixed, free it with estimate = ["{name}"]. Otherwise correct the '
                "name, or list the stocks that share it."
            )
        elif list(own.values()).count(name) > 1:
            problem = f'would share "{name}" twice. Leave it out of one.'
        elif np.any(stock.deviations.jacobian(len(given))[:, given.names.index(name)]):
            problem = f'has "{name}" as a recruitment deviation, which the index shares. Remove it.'
        else:
            continue
        raise _error(by_label[label], f'stock "{stock.name}" {problem}')


def _completed(entry: SharedParameter, pairs: Sequence[Pair]) -> SharedParameter:
    sharing = [pair for pair in pairs if entry.label in (pair[1].shared or {})]
    count = sum(membership.role == "auxiliary" for _, membership in sharing)
    if count < (1 if entry.spread else 2):
        raise _error(
            entry,
            f"{count} auxiliary stocks estimate it. Two are needed, or one with a fixed spread. "
            "Add a stock.",
        )
    if entry.scale == "logit" and entry.bounds is None:
        lower, upper, _ = np.transpose([_range(*pair, entry) for pair in sharing])
        if not np.isfinite([lower, upper]).all():
            raise _error(entry, "a logit needs bounds, and a stock has none. Add bounds = [a, b].")
        entry = entry.model_copy(update={"bounds": (float(lower.min()), float(upper.max()))})
    for pair in sharing:
        _require_in_range(*pair, entry)
    return entry


def _range(stock: Assessment, membership: Membership, entry: SharedParameter) -> list[float]:
    """The parameter's bounds and its start."""
    given = stock.parameters
    i = given.names.index((membership.shared or {})[entry.label])
    return [given.lower[i], given.upper[i], given.start[i]]


def _require_in_range(stock: Assessment, membership: Membership, entry: SharedParameter) -> None:
    if entry.label not in (membership.shared or {}):
        return
    (lower, upper, start), (least, most) = _range(stock, membership, entry), scale_of(entry).limits
    if max(lower, least) >= min(upper, most) or (entry.scale == "log" and start <= 0):
        raise _error(
            entry,
            f'in stock "{stock.name}" it starts at {start:g}, between {lower:g} and {upper:g}, '
            f"which does not suit this {entry.scale} scale. Change the scale or the bounds. A "
            'parameter that is a logarithm already, as q is, takes scale = "identity".',
        )


def _error(entry: SharedParameter, problem: str) -> InputError:
    return InputError(f'shared "{entry.label}": {problem}')
