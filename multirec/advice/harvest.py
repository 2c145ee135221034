"""How hard the stock is fished each year: a fixed F, fixed catches, or a control rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from multirec.advice.conditions import Conditions, Removal
from multirec.advice.roots import crossing
from multirec.arrays import Mask, Matrix, Vector
from multirec.model.fleets.catch import Harvest
from multirec.model.population.step import Season, spawn

# From the year, counted from 0, and the numbers that start it, to each fleet's F and its effect
Manager = Callable[[int, Matrix, Season], Harvest]


@dataclass(frozen=True)
class ControlRule:
    """Below `trigger`, "ices" lowers F in step with spawning output, and "40-10" lowers the catch
    along a line that meets 0 at `cutoff`. Both stop fishing below `cutoff`."""

    form: str
    trigger: Vector
    cutoff: Vector
    buffer: float = 1.0

    def intensity(self, conditions: Conditions, numbers: Matrix, full: Vector) -> Vector:
        """The rule sees the stock as it would spawn under the `full` intensity."""
        harvest, trigger, cutoff = conditions.harvest_at(full), self.trigger, self.cutoff
        ssb = spawn(numbers, conditions.season, harvest.mortality.z).sum(axis=1)
        if self.form == "ices":
            return full * np.minimum(ssb / np.maximum(trigger, 1e-300), 1) * (ssb >= cutoff)
        share = (1 - cutoff / np.maximum(ssb, 1e-300)) / (1 - cutoff / trigger)
        catch = self.buffer * np.clip(share, 0, 1) * conditions.catch(numbers, harvest).sum(axis=1)
        return _for_catch(conditions, numbers, catch, "dead", full if self.buffer <= 1 else None)[0]


@dataclass(frozen=True)
class HarvestStrategy:
    """`catches` take the first years, then `intensities` (by run) follow. The last one goes on.

    `reported` is an F for each year, in the assessment's own measure, that replaces all else.
    """

    intensities: Sequence[Vector] = ()
    catches: Sequence[float] = ()
    removal: Removal = "dead"
    rule: ControlRule | None = None
    reported: Sequence[float] = ()

    def manager(self, conditions: Conditions) -> Manager:
        """The fleets keep their relative F. A harvest's `crash` marks the runs that met the cap."""
        pooled = conditions.pooled

        def harvest(intensity: Vector, capped: Mask) -> Harvest:
            return conditions.harvest_at(intensity)._replace(crash=capped)

        def allowed(k: int) -> tuple[Vector, Mask]:
            return np.minimum(self.intensities[k], pooled.most), self.intensities[k] > pooled.most

        fixed = lru_cache(maxsize=1)(lambda k: harvest(*allowed(k)))

        def fish(t: int, numbers: Matrix, _: Season) -> Harvest:
            if len(self.reported):
                return harvest(*_for_f(pooled, numbers, self.reported[t]))
            if t < len(self.catches) or not self.intensities:
                catch = np.array([self.catches[min(t, len(self.catches) - 1)]])
                return harvest(*_for_catch(pooled, numbers, catch, self.removal))
            k = min(t - len(self.catches), len(self.intensities) - 1)
            if not self.rule:
                return fixed(k)
            full, capped = allowed(k)
            return harvest(self.rule.intensity(pooled, numbers, full), capped)

        return fish


def _for_catch(
    conditions: Conditions,
    numbers: Matrix,
    catch: Vector,
    removal: Removal,
    highest: Vector | None = None,
) -> tuple[Vector, Mask]:
    """The intensity that takes this catch, and the runs in which the highest one falls short."""

    def short(intensity: Vector) -> Vector:
        taken = conditions.catch(numbers, conditions.harvest_at(intensity), removal)
        return catch - taken.sum(axis=1)

    highest = conditions.most if highest is None else highest
    found = crossing(short, highest, len(numbers))
    at_cap = found >= highest
    return found, at_cap & (short(found) > 1e-6 * catch) if at_cap.any() else at_cap


def _for_f(conditions: Conditions, numbers: Matrix, f: float) -> tuple[Vector, Mask]:
    """The same for an F in the assessment's own measure."""

    def short(intensity: Vector) -> Vector:
        return f - conditions.reported_f(numbers, conditions.harvest_at(intensity))

    return crossing(short, conditions.most, len(numbers)), short(conditions.most) > 0
