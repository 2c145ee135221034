"""The stock-recruit curves, and their equilibria. The arrays may be JAX's or NumPy's."""

from typing import NamedTuple

from multirec.model.namespace import namespace, sigmoid
from multirec.model.plans import Data

# Spawning output is raised by this much in the curve, so that a collapsed stock still recruits.
_SPAWNING_FLOOR = 0.1


class StockRecruit(NamedTuple):
    """The parameters of a curve. For the survival curve, `steepness` is z_fraction. For the
    hockey stick it is the inflection, and `shape` is the minimum."""

    r0: Data
    steepness: Data
    shape: Data
    unfished_spr: Data  # spawning output per recruit, so that S0 = r0 * unfished_spr


def curve_of(form: str, parameters: Data, unfished_spr: Data) -> StockRecruit:
    """The curve with the three `parameters` that the specification's `CURVES` lists.

    R = alpha S / (1 + beta S) is Beverton and Holt's curve with R0 = (alpha - 1 / phi) / beta and
    h = alpha phi / (4 + alpha phi), whatever the unfished spawning output per recruit, phi.
    """
    first, second, shape = parameters
    xp = namespace(first, unfished_spr)
    if form != "alpha_beta":
        return StockRecruit(xp.exp(first), second, shape, unfished_spr)
    slope = xp.exp(first) * unfished_spr
    r0 = (slope - 1) / (xp.exp(second) * unfished_spr)
    return StockRecruit(r0, slope / (4 + slope), shape, unfished_spr)


def _above(x: Data, least: float) -> Data:
    """x, held smoothly above 0 once it is below `least`."""
    xp = namespace(x)
    return xp.where(x >= least, x, least / (2 - xp.minimum(x, least) / least))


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


def ricker_power(depletion: Data, steepness: Data, shape: Data) -> Data:
    """D exp(log(5 h) ((1 - D) / 0.8)^shape), with D at most 1."""
    xp, lost = namespace(depletion, steepness, shape), _above(1 - depletion, 1e-7)
    return (1 - lost) * xp.exp(xp.log(5 * steepness) * (lost / 0.8) ** shape)


def _below_corner(x: Data, inflection: Data) -> Data:
    return sigmoid(1000 * (inflection - x))


def hockey_stick(depletion: Data, inflection: Data, minimum: Data) -> Data:
    """A line from `minimum` at D = 0 to 1 at the inflection, and then 1. The corner is rounded."""
    shortfall = (1 - minimum) * (1 - depletion / inflection)
    return 1 - _below_corner(depletion, inflection) * shortfall


def _hockey_stick_equilibrium(spr: Data, inflection: Data, minimum: Data) -> Data:
    gap = 1 / spr - (1 - minimum) / inflection
    on_line = minimum / namespace(gap).maximum(gap, minimum / (2 * inflection) + 1e-12)
    depletion = spr + _below_corner(spr, inflection) * (on_line - spr)
    return hockey_stick(depletion, inflection, minimum)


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
    "beverton_holt": beverton_holt,
    "flat_topped_beverton_holt": flat_topped_beverton_holt,
    "alpha_beta": beverton_holt,
    "shepherd": shepherd,
    "ricker": ricker,
    "ricker_power": ricker_power,
    "hockey_stick": hockey_stick,
    "survival": survival,
    "constant": constant,
}


def _steepness(form: str, curve: StockRecruit) -> Data:
    if form != "survival":
        return curve.steepness
    return curve.steepness * namespace(*curve).log(curve.unfished_spr)


def on_curve(form: str, spawning_output: Data, curve: StockRecruit) -> Data:
    """R0 g(S / S0). docs/model.md, Eq. 18."""
    depletion = (spawning_output + _SPAWNING_FLOOR) / (curve.r0 * curve.unfished_spr)
    return curve.r0 * CURVES[form](depletion, _steepness(form, curve), curve.shape)


def at_most_born(recruits: Data, spawning_output: Data) -> Data:
    """Under the survival curve, survival from birth is held smoothly below 1."""
    born = spawning_output + _SPAWNING_FLOOR
    return born + (recruits - born) * sigmoid(100 * (1 - recruits / born))


def recruit(form: str, spawning_output: Data, curve: StockRecruit, multiplier: Data = 1.0) -> Data:
    """R = R0 g(S / S0) * multiplier, which holds the deviation. docs/model.md, Eq. 19."""
    recruits = multiplier * on_curve(form, spawning_output, curve)
    return at_most_born(recruits, spawning_output) if form == "survival" else recruits


def equilibrium_recruitment(form: str, spawners_per_recruit: Data, curve: StockRecruit) -> Data:
    """The R / R0 that solves R / R0 = g(SPR R / R0). It stays just above 0.

    SPR is spawning output per recruit, as a share of unfished. docs/model.md, Eq. 33.
    """
    xp, spr = namespace(spawners_per_recruit, *curve), spawners_per_recruit / curve.unfished_spr
    steepness, shape = _steepness(form, curve), curve.shape
    if form == "constant":
        return xp.ones_like(spr)
    if form == "hockey_stick":
        return xp.maximum(_hockey_stick_equilibrium(spr, steepness, shape), 1e-8)
    if form == "ricker":
        depletion = 1 + xp.log(spr) / shape
    elif form == "ricker_power":
        lost = _above(-(0.8**shape) * xp.log(spr) / xp.log(5 * steepness), 1e-6)
        depletion = 1 - lost ** (1 / shape)
    elif form == "survival":
        depletion = xp.maximum(1 + xp.log(spr) / steepness, 1e-9) ** (1 / shape)
    elif form == "shepherd":
        slope, base, crowding = _shepherd_terms(steepness, shape)
        depletion = (xp.maximum(slope * spr - base, 1e-3) / crowding) ** (1 / shape)
    else:
        depletion = (4 * steepness * spr - 1 + steepness) / (5 * steepness - 1)
    return xp.maximum(depletion, 1e-8) / spr
