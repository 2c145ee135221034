"""How hard the stock is fished each year: a fixed F, fixed catches, or a control rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from multirec.advice.conditions import DEAD, KILLED, Conditions, Rates
from multirec.advice.equilibrium import bisect
from multirec.arrays import Mask, Matrix, Vector

# From the year, counted from 0, and the numbers that start it, to the rates and who met the cap
Manager = Callable[[int, Matrix], tuple[Rates, Mask]]
_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Rule:
    """Below `trigger`, "ices" lowers F in step with spawning output, and "40-10" lowers the catch
    along a line that meets 0 at `cutoff`. Both stop fishing below `cutoff`."""

    form: str
    trigger: Vector
    cutoff: Vector
    buffer: float = 1.0


@dataclass(frozen=True)
class Harvest:
    """`catches` take the first years, then `intensities` (by run) follow. The last one goes on.

    `reported` is an F for each year, in the assessment's own measure, that replaces all else.
    """

    intensities: Sequence[Vector] = ()
    catches: Sequence[float] = ()
    taken: int = DEAD
    rule: Rule | None = None
    reported: Sequence[float] = ()

    def manager(self, conditions: Conditions) -> Manager:
        most, kept = conditions.most, dict[int, Rates]()

        def fish(t: int, numbers: Matrix) -> tuple[Rates, Mask]:
            if len(self.reported):
                return _at_f(conditions, numbers, self.reported[t])
            if t < len(self.catches) or not self.intensities:
                catch = self.catches[min(t, len(self.catches) - 1)]
                return _at_catch(conditions, numbers, np.array([catch]), self.taken)
            k = min(t - len(self.catches), len(self.intensities) - 1)
            if k not in kept:
                kept.clear()
                kept[k] = conditions.rates(np.minimum(self.intensities[k], most))
            rates, capped = kept[k], self.intensities[k] > most
            if not self.rule:
                return rates, capped
            ssb = np.maximum(np.vecdot(numbers, rates.spawning), 1e-300)
            trigger, cutoff = self.rule.trigger, self.rule.cutoff
            if self.rule.form == "ices":
                share = np.minimum(ssb / np.maximum(trigger, 1e-300), 1) * (ssb >= cutoff)
                return conditions.rates(share * rates.intensity), capped
            share = trigger / ssb * (ssb - cutoff) / np.maximum(trigger - cutoff, 1e-300)
            catch = self.rule.buffer * np.clip(share, 0, 1) * conditions.catch(numbers, rates)
            return _at_catch(conditions, numbers, catch, DEAD)[0], capped

        return fish


def _at_catch(
    conditions: Conditions, numbers: Matrix, catch: Vector, taken: int
) -> tuple[Rates, Mask]:
    """Newton's method from 0. Catch is concave in F, so the steps rise to the root or the cap."""
    s, most, intensity = conditions.schedule, conditions.most, np.zeros(len(numbers))
    for _ in range(50):
        rates = conditions.rates(intensity)
        short = catch - conditions.catch(numbers, rates, taken)
        moving = (short > _TOLERANCE * catch) & (intensity < most)
        if not moving.any():
            break
        slope = s.scaled[:, taken] * rates.exposure
        if not conditions.pope:
            z = np.maximum(s.m + conditions.pressure(intensity, KILLED), 1e-8)
            fading = (rates.survival - rates.exposure) / z * s.scaled[:, KILLED]
            slope = slope + conditions.pressure(intensity, taken) * fading
        step = short / np.maximum(np.vecdot(numbers, slope), 1e-200)
        intensity = np.where(moving, np.minimum(intensity + step, most), intensity)
    return rates, short > 1e-6 * catch


def _at_f(conditions: Conditions, numbers: Matrix, f: float) -> tuple[Rates, Mask]:
    def short(intensity: Vector) -> Vector:
        return f - conditions.reported_f(numbers, conditions.rates(intensity))

    found = bisect(short, conditions.most, len(numbers), steps=24)
    return conditions.rates(found), short(conditions.most) > 0
