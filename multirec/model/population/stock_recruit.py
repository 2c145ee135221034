"""The stock-recruit curves, and their equilibria. The arrays may be JAX's or NumPy's."""

from typing import NamedTuple

from multirec.model.namespace import namespace, sigmoid
from multirec.model.plans import Data

# Spawning output is raised by this much in the curve, so that a collapsed stock still recruits.
SPAWNING_FLOOR = 0.1


class StockRecruit(NamedTuple):
    """The parameters of a curve. For the survival curve, `steepness` is z_fraction."""

    r0: Data
    steepness: Data
    shape: Data
    unfished_spr: Data  # spawning output per recruit, so that S0 = r0 * unfished_spr


# Each curve gives R / R0 from the depletion, D = S / S0. docs/model.md, Eq. 18.
def beverton_holt(depletion: Data, steepness: Data, shape: Data) -> Data:
    """4 h D / (1 - h + (5 h - 1) D)."""
    return 4 * steepness * depletion / (1 - steepness + (5 * steepness - 1) * depletion)


def flat_topped_beverton_holt(depletion: Data, steepness: Data, shape: Data) -> Data:
    """Beverton and Holt's curve, with D at most 1."""
    return beverton_holt(namespace(depletion).minimum(depletion, 1), steepness, shape)


def ricker(depletion: Data, steepness: Data, shape: Data) -> Data:
    """D exp(shape (1 - D))."""
    return depletion * namespace(depletion, shape).exp(shape * (1 - depletion))


def _shepherd_terms(steepness: Data, shape: Data) -> tuple[Data, Data, Data]:
    """Steepness runs from 0.2 to 1 over the range that the power allows."""
    fifth = 0.2**shape
    h = 0.2 + (steepness - 0.2) / 0.8 * (0.2 / fifth - 0.2)
    return 5 * h * (1 - fifth), 1 - 5 * h * fifth, 5 * h - 1


def shepherd(depletion: Data, steepness: Data, shape: Data) -> Data:
    """slope D / (base + crowding D^shape)."""
    slope, base, crowding = _shepherd_terms(steepness, shape)
    return slope * depletion / (base + crowding * depletion**shape)


def constant(depletion: Data, steepness: Data, shape: Data) -> Data:
    return namespace(depletion).ones_like(depletion)


def survival(depletion: Data, strength: Data, shape: Data) -> Data:
    """D exp(strength (1 - D^shape)), where `strength` is z_fraction times log(S0 / R0)."""
    return depletion * namespace(depletion, strength, shape).exp(strength * (1 - depletion**shape))


CURVES = {
    curve.__name__: curve
    for curve in (beverton_holt, flat_topped_beverton_holt, ricker, shepherd, survival, constant)
}


def _steepness(form: str, curve: StockRecruit) -> Data:
    if form != "survival":
        return curve.steepness
    return curve.steepness * namespace(*curve).log(curve.unfished_spr)


def recruit(form: str, spawning_output: Data, curve: StockRecruit, multiplier: Data = 1.0) -> Data:
    """R = R0 g(S / S0) * multiplier, which holds the deviation. docs/model.md, Eq. 19.

    Under the survival curve, recruits are held smoothly below the number born.
    """
    born = spawning_output + SPAWNING_FLOOR
    depletion = born / (curve.r0 * curve.unfished_spr)
    recruits = multiplier * curve.r0 * CURVES[form](depletion, _steepness(form, curve), curve.shape)
    return at_most_born(recruits, born) if form == "survival" else recruits


def at_most_born(recruits: Data, born: Data) -> Data:
    """Hold survival from birth smoothly below 1."""
    return born + (recruits - born) * sigmoid(100 * (1 - recruits / born))


def equilibrium_recruitment(form: str, spawners_per_recruit: Data, curve: StockRecruit) -> Data:
    """The R / R0 that solves R / R0 = g(SPR R / R0). It stays just above 0.

    SPR is spawning output per recruit, as a share of unfished. docs/model.md, Eq. 33.
    """
    xp, spr = namespace(spawners_per_recruit, *curve), spawners_per_recruit / curve.unfished_spr
    steepness, shape = _steepness(form, curve), curve.shape
    if form == "constant":
        return xp.ones_like(spr)
    if form == "ricker":
        depletion = 1 + xp.log(spr) / shape
    elif form == "survival":
        depletion = xp.maximum(1 + xp.log(spr) / steepness, 1e-9) ** (1 / shape)
    elif form == "shepherd":
        slope, base, crowding = _shepherd_terms(steepness, shape)
        depletion = (xp.maximum(slope * spr - base, 1e-3) / crowding) ** (1 / shape)
    else:
        depletion = (4 * steepness * spr - 1 + steepness) / (5 * steepness - 1)
    return xp.maximum(depletion, 1e-8) / spr
