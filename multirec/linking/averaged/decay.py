"""Correlation that decays with distance, and with differences in other traits.

correlation = common + local * exp(-sum over traits of rate * difference)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from multirec.arrays import Matrix, Vector
from multirec.numerics.gaussian import inverse

Known = Mapping[str, float | str]  # one stock's traits

MOST_SHARED = 0.95  # of a stock's variance
_EARTH_RADIUS = 6371.0  # km
_LOCATION = ("latitude", "longitude")
_WIDE_RATIO = 10  # a positive trait that spans this factor, such as depth, is taken as its log
_PRIOR_SD = 1.5  # of the log rates, and of the logits of the two shares
_GROUP = 100  # a larger region's likelihood is summed over groups of this many stocks


@dataclass(frozen=True)
class Trait:
    """`kind` is "location", "number", "log" or "label". `unit` is the lenders' mean difference."""

    name: str
    kind: str
    unit: float

    def differences(self, ones: Sequence[Known], others: Sequence[Known]) -> Matrix:
        """NaN where either stock's value is unknown."""
        if self.kind == "label":
            one, other = (np.array([s.get(self.name, "") for s in side]) for side in (ones, others))
            return np.where((one[:, None] == "") | (other == ""), np.nan, one[:, None] != other)
        apart = self._places(ones)[:, None] - self._places(others)
        return np.linalg.norm(apart, axis=2) / self.unit

    def _places(self, stocks: Sequence[Known]) -> Matrix:
        names = _LOCATION if self.kind == "location" else [self.name]
        values = np.array([[s.get(name, np.nan) for name in names] for s in stocks], dtype=float)
        if self.kind != "location":
            return np.log(np.maximum(values, 1e-300)) if self.kind == "log" else values
        north, east = np.radians(values.T)
        on_sphere = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        return _EARTH_RADIUS * np.column_stack(on_sphere)


def _traits_of(lenders: Sequence[Known]) -> list[Trait]:
    names = list(dict.fromkeys(name for stock in lenders for name in stock))
    found = []
    if set(_LOCATION) <= set(names):
        found.append(Trait("location", "location", 1.0))
        names = [name for name in names if name not in _LOCATION]
    for name in names:
        values = np.array([stock[name] for stock in lenders if name in stock])
        if values.dtype.kind == "U":
            found.append(Trait(name, "label", 1.0))
        else:
            wide = values.min() > 0 and values.max() >= _WIDE_RATIO * values.min()
            found.append(Trait(name, "log" if wide else "number", 1.0))
    return found


class Differences:
    """Between the lenders. Only `traits` in which they differ can show what that is worth."""

    def __init__(self, lenders: Sequence[Known]) -> None:
        self.lenders, self.traits, self._spans = lenders, list[Trait](), dict[Trait, float]()
        for trait in _traits_of(lenders):
            apart = np.nan_to_num(trait.differences(lenders, lenders))
            self._spans[trait] = apart.max()
            if apart.any():
                unit = 1.0 if trait.kind == "label" else float(apart.mean())
                self.traits.append(replace(trait, unit=unit))
        self.among = np.array([trait.differences(lenders, lenders) for trait in self.traits])

    def setting_apart(self, stock: Known) -> list[str]:
        """The traits in which a stock is further from every lender than any two lenders are."""
        found = []
        for trait, span in self._spans.items():
            apart = trait.differences([stock], self.lenders)
            if len(known := apart[~np.isnan(apart)]) and known.min() > span:
                found.append(trait.name)
        return found

    def similarity(self, rates: Vector, stock: Known | None = None) -> Matrix:
        """Among the lenders, or with one row for a further `stock`."""
        if stock is None:
            similarity = _similarities(self.among, rates)[0].prod(axis=0)
            np.fill_diagonal(similarity, 1)
            return similarity
        rows = np.array([trait.differences([stock], self.lenders) for trait in self.traits])
        usual = _similarities(self.among, rates)[0]
        similarity = np.ones((1, len(self.lenders)))
        for row, among, rate, known in zip(rows, usual, rates, _known(self.among), strict=True):
            own = np.exp(-rate * row[0, known])
            if np.isnan(own).any():
                similarity *= among[known].mean(axis=0)
            else:
                similarity[0, known] *= own
                similarity[0, ~known] *= own.mean()
        return similarity


def _known(differences: Matrix) -> np.ndarray:
    """(trait, lender)"""
    return ~np.isnan(np.diagonal(differences, axis1=1, axis2=2))


def _similarities(differences: Matrix, rates: Vector) -> tuple[Matrix, Matrix]:
    """exp(-rate * difference) for each trait, and its derivative in the log of the rate.

    A lender whose trait is unknown counts as a draw from those whose trait is known.
    """
    exponents = -rates[:, None, None] * np.nan_to_num(differences)
    values = np.exp(exponents)
    slopes = exponents * values
    for k, known in enumerate(_known(differences)):
        if not known.all():
            draws = np.where(known[:, None], np.eye(len(known)), known / max(known.sum(), 1))
            values[k] = draws @ values[k] @ draws.T if known.any() else 1
            slopes[k] = draws @ slopes[k] @ draws.T
    return values, slopes


@dataclass(frozen=True)
class Decay:
    common: float
    local: float
    rates: Vector

    @classmethod
    def fitted(cls, values: Matrix, roots: Matrix, differences: Differences) -> "Decay":
        """By maximum likelihood under a weak prior, with the years taken as independent.

        `values` = `roots` * u + error have axes (lender, year).
        """
        count, n_traits = len(values), len(differences.traits)
        n_groups = -(-count // _GROUP)
        groups = [np.arange(first, count, n_groups) for first in range(n_groups)]
        centre = np.append([-1.0, -1.0], np.full(n_traits, -np.log(n_traits)))

        def unpacked(x: Vector) -> Decay:
            common, local, _ = MOST_SHARED * special.softmax([x[0], x[1], 0])
            return cls(float(common), float(local), np.exp(x[2:]))

        def objective(x: Vector) -> tuple[float, Vector]:
            cost, gradient = (
                np.sum((x - centre) ** 2) / _PRIOR_SD**2 / 2,
                (x - centre) / _PRIOR_SD**2,
            )
            for group in groups:
                apart = differences.among[:, group[:, None], group]
                own = unpacked(x)._cost(values[group], roots[group], apart)
                cost, gradient = cost + own[0], gradient + own[1]
            return float(cost), gradient

        bounds = optimize.Bounds(centre - 8, centre + 8)
        end = optimize.minimize(objective, centre, jac=True, bounds=bounds, options={"ftol": 1e-6})
        return unpacked(end.x)

    def correlations(self, differences: Differences, stock: Known | None = None) -> Matrix:
        """Of the shared parts: among the lenders, or of a further stock with each."""
        return self.common + self.local * differences.similarity(self.rates, stock)

    def _cost(self, values: Matrix, roots: Matrix, differences: Matrix) -> tuple[float, Vector]:
        """The negative log likelihood, and its gradient in the shares' logits and the log rates."""
        each, slopes = _similarities(differences, self.rates)
        similarity = each.prod(axis=0)
        correlation = self.common + self.local * similarity
        np.fill_diagonal(correlation, 0)
        cost, in_correlation = 0.0, np.zeros_like(correlation)
        for value, root in zip(values.T, roots.T, strict=True):
            if len(seen := np.flatnonzero(root > 1e-2)) > 1:
                pairs, place = np.outer(root[seen], root[seen]), (seen[:, None], seen)
                precision, log_determinant = inverse(np.eye(len(seen)) + pairs * correlation[place])
                pulled = precision @ value[seen]
                cost += (log_determinant + value[seen] @ (pulled - value[seen])) / 2
                in_correlation[place] += pairs * (precision - np.outer(pulled, pulled)) / 2
        np.fill_diagonal(in_correlation, 0)
        shares = np.array([self.common, self.local])
        in_shares = np.array([in_correlation.sum(), np.sum(in_correlation * similarity)])
        in_logits = shares * (in_shares - shares @ in_shares / MOST_SHARED)
        relative = slopes / np.maximum(each, 1e-300)
        in_rates = self.local * np.tensordot(relative, in_correlation * similarity, axes=2)
        return cost, np.append(in_logits, in_rates)
