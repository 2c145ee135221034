"""The catch equations of one season, and the fishing mortality that takes a given catch.

Fish have axes (area, group, age), and selectivity (fleet, group, age). `in_area` (fleet, area) is 1
where a fleet fishes. Rates are yearly, and `duration` is in years. The equations, though not the
solvers, take further axes in front, such as years or the runs of a projection.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from multirec.model.namespace import namespace, sigmoid
from multirec.model.plans import Data

_SMALLEST_Z = 1e-8


class Mortality(NamedTuple):
    """What a season does to one fish of each area, group and age."""

    z: Data  # the total rate
    survival: Data  # exp(-Z dt)
    exposure: Data  # a fleet catches F * selectivity times this


class Harvest(NamedTuple):
    """A season's fishing."""

    f: Data  # (fleet): apical F, or the harvest rate under Pope's approximation
    mortality: Mortality
    crash: Data = 0.0  # above 0 if F would have passed the cap. In a fit it is the penalty for that


class Fisheries(NamedTuple):
    """What is known of the fleets in a season. The first axis is the fleet."""

    dead: Data  # (fleet, group, age): the selectivity that kills
    retained: Data  # (fleet, group, age): that which is landed, in the units of the catch
    catch: Data
    multiplier: Data  # the recorded catch over the true one
    solved: Data  # whether F is found from the catch
    given_f: Data  # F where it is not


def fishing_mortality(f: Data, selectivity: Data, in_area: Data) -> Data:
    """F at age, the sum of F s over each area's fleets. docs/model.md, Eq. 26."""
    xp = namespace(f, selectivity)
    if xp is jnp and in_area.shape[1] == 1:  # quicker, as JAX fuses it with its neighbours
        return jnp.sum(f[..., None, None] * selectivity, axis=-3, keepdims=True)
    return xp.einsum("...rf,...fga->...rga", f[..., None, :] * in_area.T, selectivity)


def baranov(m: Data, f_at_age: Data, duration: float = 1.0) -> Mortality:
    """Fishing goes on all season: Z = M + F, and the exposure is (1 - exp(-Z dt)) / Z.

    docs/model.md, Eq. 27.
    """
    xp, z = namespace(m, f_at_age), m + f_at_age
    positive = xp.maximum(z, _SMALLEST_Z)
    survival = xp.exp(-duration * positive)
    return Mortality(z, survival, (1 - survival) / positive)


def pope(m: Data, removed: Data, duration: float = 1.0) -> Mortality:
    """A share U is `removed` at mid-season: survival is exp(-M dt) (1 - U), and the exposure is
    exp(-M dt / 2). docs/model.md, Eq. 28."""
    xp = namespace(m, removed)
    z, half = m - xp.log1p(-removed) / duration, xp.exp(-duration / 2 * m)
    return Mortality(z, half * half * (1 - removed), xp.broadcast_to(half, z.shape))


def vulnerable(numbers: Data, selectivity: Data, in_area: Data) -> Data:
    """The sum of s N over the fish in each fleet's area."""
    xp = namespace(numbers, selectivity)
    if xp is jnp and in_area.shape[1] == 1:
        return jnp.sum(selectivity * numbers, axis=(-2, -1))
    return xp.sum(xp.einsum("...fga,...rga->...fr", selectivity, numbers) * in_area, axis=-1)


def catch(numbers: Data, harvest: Harvest, selectivity: Data, in_area: Data) -> Data:
    """C = sum of F s N * exposure, for each fleet. docs/model.md, Eq. 29.

    With Baranov's exposure that is C = N F s / Z (1 - exp(-Z dt)), and with Pope's it is
    C = N U s exp(-M dt / 2). Selectivity times weight at age gives the catch in weight.
    """
    return harvest.f * vulnerable(numbers * harvest.mortality.exposure, selectivity, in_area)


def hybrid_f(
    numbers: Array,
    m: Array,
    fleets: Fisheries,
    in_area: Array,
    *,
    cap: float,
    iterations: int,
    duration: float = 1.0,
) -> Array:
    """The F at which each solved fleet takes its catch under Baranov's equation.

    It starts from Pope's harvest rate, and is rescaled a fixed number of times, so that it has
    derivatives (Methot and Wetzel 2013, appendix A). docs/model.md, Eq. 30.
    """
    wanted = fleets.catch * fleets.solved

    def capped(rate: Array, turn: float, cap: float) -> Array:
        return rate + (cap - rate) * jax.nn.sigmoid(30 * (rate - turn))

    def catch_per_f(f_at_age: Array) -> Array:
        exposed = numbers * baranov(m, f_at_age, duration).exposure
        return fleets.multiplier * vulnerable(exposed, fleets.retained, in_area)

    def by_area(catches: Array) -> Array:
        return jnp.sum(catches[:, None] * in_area, axis=0)[:, None, None]

    def rescale(f: Array, _: None) -> tuple[Array, None]:
        f_at_age = fishing_mortality(f, fleets.dead, in_area)
        scale = by_area(wanted) / (by_area(fleets.solved * f * catch_per_f(f_at_age)) + 1e-4)
        needed = wanted / (catch_per_f(scale * f_at_age) + 1e-4)
        return jnp.where(fleets.solved, capped(needed, 0.95 * cap, cap), f), None

    mid_season = vulnerable(numbers * pope(m, 0.0, duration).exposure, fleets.retained, in_area)
    rate = capped(wanted / (mid_season + 0.1 * wanted + ~fleets.solved), 0.95, 0.95)
    start = jnp.where(fleets.solved, -jnp.log1p(-rate) / duration, fleets.given_f)
    return jax.lax.scan(rescale, start, length=iterations - 1, unroll=True)[0]


def _below(rate: Array, cap: float) -> tuple[Array, Array]:
    """Hold a rate smoothly below the cap, and give a penalty for the excess."""
    margin = 1e-6
    excess = jnp.maximum(rate - cap + margin, 0)
    held = jnp.where(excess > 0, cap - margin / (1 + excess / margin), rate)
    return held, 0.01 * jnp.sum(excess**2)


def pope_harvest(
    numbers: Array,
    m: Array,
    fleets: Fisheries,
    in_area: Array,
    *,
    cap: float,
    duration: float = 1.0,
) -> Harvest:
    """U = C / (vulnerable numbers or biomass at mid-season). docs/model.md, Eq. 31.

    Neither a fleet's harvest rate, nor the share of any age that all fleets take, passes the cap.
    """
    mid_season = numbers * pope(m, 0.0, duration).exposure
    present = fleets.multiplier * vulnerable(mid_season, fleets.retained, in_area)
    rate, by_fleet = _below(fleets.catch / (present + 1e-7), cap)
    share = fishing_mortality(rate, fleets.dead, in_area) * mid_season / (mid_season + 1e-7)
    removed, by_age = _below(share, cap)
    return Harvest(rate, pope(m, removed, duration), by_fleet + by_age)


def held_below_cap(removed: Data, cap: float) -> Data:
    """The initial equilibrium's harvest rate at age, which bends away from the cap above 0.2."""
    steep = np.log(1 / cap - 1) / (cap - 0.2) if cap > 0.2 else 0.0
    over = sigmoid(40 * (removed - cap))
    held = removed * (1 - over) + over * sigmoid(-steep * (removed - 0.2))
    return namespace(removed).where(removed > 0.2, held, removed)
