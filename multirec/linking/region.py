"""A region: stocks that are known to be linkable, and how."""

import unicodedata
from collections.abc import Sequence

from multirec.arrays import Integers
from multirec.errors import InputError
from multirec.formats.region import IndexSettings, Membership
from multirec.inference.single import require_tunable
from multirec.linking import network
from multirec.linking.averaged.link import doubts_about_traits
from multirec.linking.lending import known_traits, traits_table
from multirec.linking.marginal.structure import Structure
from multirec.linking.member import Member
from multirec.linking.shared.members import assigned, borrowing
from multirec.spec.base import MAX_STOCKS
from multirec.stocks.protocol import Assessment

_ONE_METHOD_ONLY = {"estimate_q2": "penalized", "group": "marginal", "traits": "averaged"}


class Region:
    """Auxiliary stocks come first in `members`."""

    def __init__(
        self, name: str, stocks: Sequence[tuple[Assessment, Membership]], settings: IndexSettings
    ) -> None:
        names = [stock.name for stock, _ in stocks]
        if len(names) > MAX_STOCKS:
            raise InputError(f"the limit is {MAX_STOCKS} stocks in a region. Split it.")
        for twice in sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f'two stocks are named "{twice}". Give each a name of its own.')
        if settings.shared and settings.method == "averaged":
            raise InputError(
                'shared parameters need method = "marginal" or "penalized". Drop either.'
            )
        stocks, settings = assigned(stocks, settings)
        self.name, self.settings = name, settings
        self.notes: list[str] = []  # warnings from reading the region, which its run repeats
        auxiliary = [pair for pair in stocks if pair[1].role == "auxiliary"]
        averaged = settings.method == "averaged"
        self.years = network.index_years(
            [stock for stock, _ in auxiliary], settings.years, averaged
        )
        if all(membership.estimate_q2 for _, membership in auxiliary):
            raise InputError(
                "every auxiliary stock has estimate_q2, which lets the index shrink to nothing. "
                "Remove it from at least one."
            )
        for stock, membership in auxiliary:
            _require_fitting_keys(stock, membership, settings)
        self.structure = Structure.of(
            [(s.name, membership) for s, membership in auxiliary], settings
        ).with_covariates(settings, self.years)
        for members in self.structure.allowed.T[self.structure.common :]:
            own = {
                s.name: s.deviations.years
                for (s, _), m in zip(auxiliary, members, strict=True)
                if m
            }
            network.require_connected(own, self.years)
        self.auxiliary = [Member.of(*pair, self.years) for pair in auxiliary]
        self.focal = [
            focal_member(*pair, self.years, self.structure, settings)
            for pair in stocks
            if pair[1].role == "focal"
        ]
        self.members = self.auxiliary + self.focal
        self.traits = traits_table([(s.name, own) for s, own in auxiliary], settings)
        placed = [(stock.name, own) for stock, own in stocks if not own.loading_prior]
        known = {name: known_traits(name, own, settings) for name, own in placed}
        self.notes += doubts_about_traits(known, self.traits)


def focal_member(
    stock: Assessment,
    membership: Membership,
    years: Integers,
    structure: Structure,
    settings: IndexSettings,
) -> Member:
    membership = borrowing(stock, membership, settings).model_copy(update={"role": "focal"})
    network.require_overlap(stock, years)
    _require_fitting_keys(stock, membership, settings)
    structure.row(stock.name, membership)
    return Member.of(stock, membership, years)


def _require_fitting_keys(stock: Assessment, own: Membership, settings: IndexSettings) -> None:
    if len(stock.name) > 200 or any(unicodedata.category(c) in ("Cc", "Cs") for c in stock.name):
        raise InputError(
            f"stock {stock.name[:40]!a}: a name is one line of at most 200 characters. Rename it."
        )
    for key, method in _ONE_METHOD_ONLY.items():
        if getattr(own, key) and settings.method != method:
            raise InputError(f'stock "{stock.name}": {key} needs method = "{method}". Drop either.')
    if own.sign and settings.method == "averaged":
        raise InputError(
            f'stock "{stock.name}": sign needs method = "marginal" or "penalized". Remove it. A '
            "focal stock can take a loading_prior."
        )
    require_tunable(stock, own.tune)
    if getattr(stock, "estimates_sigma_r", False) and "sigma_r" not in own.tune:
        raise InputError(
            f'stock "{stock.name}": its sigma_r is a free parameter, and the link needs its value. '
            'Estimate it with tune = ["sigma_r"], or fix it with deviations = { sigma_r = ... }.'
        )
    if own.loading_prior and own.role != "focal":
        raise InputError(f'stock "{stock.name}": loading_prior is for focal stocks. Remove it.')
