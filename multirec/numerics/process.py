"""The random series of the package: independent, AR(1), random walk and 2D AR(1).

All follow one recursion from x_0 = 0, with independent standard normal innovations z:

    x_t = a x_(t-1) + sd s_t z_t                                  docs/model.md, Eq. 46

    form              a      s_t
    independent       0      1
    ar1               rho    1 in the first year, and then sqrt(1 - rho^2)
    random_walk       1      sqrt(interval)
    mean_reverting    rho    1

The functions compute with NumPy or with JAX, whichever their arrays belong to.
"""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

ProcessForm: TypeAlias = Literal["independent", "ar1", "random_walk", "mean_reverting"]
Numbers: TypeAlias = Any  # a number, or an array of NumPy or JAX


@dataclass(frozen=True)
class Process:
    """A series has axes (..., year), against which `sd` and `autocorrelation` broadcast.

    With a `size_correlation` its axes are (..., size, year), and each year's innovations are
    AR(1) between sizes. That makes the form "ar1" a 2D AR(1). A random walk has a value every
    `interval` years.
    """

    form: ProcessForm = "independent"
    sd: Numbers = 1.0
    autocorrelation: Numbers = 0.0
    size_correlation: Numbers | None = None
    interval: int = 1

    def innovations(self, x: Numbers) -> Numbers:
        """z_t = (x_t - a x_(t-1)) / (sd s_t), which undoes `simulate`. Eq. 46."""
        if self.form != "independent":
            x = (x - self._carried * lagged(x)) / self._steps(x)
        z = x / self.sd
        return z if self.size_correlation is None else self._between_sizes.innovations(z.mT).mT

    def negative_log_density(self, x: Numbers) -> Numbers:
        """The sum of z^2 / 2 + log(sd s_t) + log(2 pi) / 2 over every value. Eq. 47."""
        xp, scale = x.__array_namespace__(), self.sd * self._steps(x)
        if self.size_correlation is not None:
            scale = scale * self._between_sizes._steps(x.mT)[..., None]
        return xp.sum(self.innovations(x) ** 2 / 2 + xp.log(np.sqrt(2 * np.pi) * scale))

    def simulate(self, z: Numbers, last: Numbers | None = None) -> Numbers:
        """The series whose innovations are `z`. Eq. 46.

        It goes on from the value `last`, with axes (..., 1), if that is given.
        """
        xp, a, years = z.__array_namespace__(), self._carried, z.shape[-1]
        if self.size_correlation is not None:
            z = self._between_sizes.simulate(z.mT).mT
        x = self.sd * self._steps(z, from_start=last is None) * z
        if self.form == "random_walk":
            x = xp.cumsum(x, axis=-1)
        elif self.form != "independent":
            # Each pass doubles the number of past steps in the sum, so JAX compiles no loop.
            for lag in (2**k for k in range((years - 1).bit_length())):
                x = x + a**lag * lagged(x, lag)
        return x if last is None else x + a ** np.arange(1, years + 1) * last

    def forecast(self, last: Numbers, variance: Numbers, years: int) -> tuple[Numbers, Numbers]:
        """The mean and variance (..., year) in the `years` after a value that is uncertain.

        h years on, they are a^h last and a^2h variance + (sd s)^2 sum_(k<h) a^2k. Eq. 48.
        """
        a, ahead = self._carried, np.arange(1, years + 1)
        step = self.sd * self._steps(ahead, from_start=False)
        added = step**2 * np.cumsum(a ** (2 * ahead - 2), axis=-1)
        return a**ahead * last, a ** (2 * ahead) * variance + added

    @property
    def _carried(self) -> Numbers:
        """a: the share of one year's value that is carried into the next."""
        return {"independent": 0.0, "random_walk": 1.0}.get(self.form, self.autocorrelation)

    def _steps(self, x: Numbers, from_start: bool = True) -> Numbers:
        """s_t, for the years of `x`."""
        if self.form != "ar1":
            return self.interval**0.5 if self.form == "random_walk" else 1.0
        follows = np.arange(x.shape[-1]) >= from_start
        return (1 - follows * self.autocorrelation**2) ** 0.5

    @property
    def _between_sizes(self) -> "Process":
        return Process("ar1", autocorrelation=self.size_correlation)


def lagged(x: Numbers, lag: int = 1) -> Numbers:
    """x_(t-lag), which is 0 before the series starts."""
    xp = x.__array_namespace__()
    return xp.pad(x, [(0, 0)] * (x.ndim - 1) + [(lag, 0)])[..., : x.shape[-1]]
