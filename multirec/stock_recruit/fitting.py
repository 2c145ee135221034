"""Fit a curve, with any effects of covariates, by least squares on log recruits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from multirec.arrays import Mask, Matrix, Vector
from multirec.errors import InputError
from multirec.stock_recruit.curves import CURVES, StockRecruitCurve, curve_named, derivative
from multirec.stock_recruit.terms import CovariateTerm

_SPARE_POINTS = 2
_DUPLICATE = 1e-8  # the share of a covariate's variance that the others leave unexplained


@dataclass(frozen=True)
class CurveFit:
    """`parameters` are the curve's own (see curves.py), then each term's coefficients.

    `residuals` are log observed less log fitted recruits, in the order given, and `sigma` is their
    standard deviation on the residual degrees of freedom. `edf` holds each parameter's effective
    degrees of freedom, which is 1 unless it is penalized.
    """

    curve_name: str
    reference: float
    terms: tuple[CovariateTerm, ...]
    parameters: Vector
    covariance: Matrix
    edf: Vector
    residuals: Vector
    sigma: float
    compensatory: bool = False

    @property
    def curve(self) -> StockRecruitCurve:
        return CURVES[self.curve_name]

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        """Of the curve's own parameters."""
        return self.curve.bounds(self.compensatory)

    def log_predict(
        self,
        spawners: ArrayLike,
        covariates: Mapping[str, ArrayLike] | None = None,
        parameters: ArrayLike | None = None,
    ) -> Vector:
        """The log of median recruits. Without `covariates` their effects are at their mean, 0.

        `parameters` has axes (..., parameter), and those before the last broadcast with the rest.
        """
        theta = self.parameters if parameters is None else np.asarray(parameters, dtype=float)
        s = np.asarray(spawners, dtype=float) / self.reference
        own = np.moveaxis(theta[..., : len(self.curve.names)], -1, 0)
        value = self.curve.log_recruits(own, np.where(s <= 0, 1.0, s))
        for term in self.terms if covariates is not None else ():
            assert covariates is not None
            if term.name not in covariates:
                raise InputError(f'the curve was fitted with "{term.name}". Give its values.')
            value = value + np.vecdot(term.basis(covariates[term.name]), theta[..., self.at(term)])
        return np.where(s <= 0, -np.inf, value)

    def predict(
        self,
        spawners: ArrayLike,
        covariates: Mapping[str, ArrayLike] | None = None,
        parameters: ArrayLike | None = None,
    ) -> Vector:
        """Median recruits. The mean is exp(sigma^2 / 2) times as large."""
        return np.exp(self.log_predict(spawners, covariates, parameters))

    def draw(self, n: int, rng: np.random.Generator) -> Matrix:
        """Parameters (draw, parameter) from their normal approximation, within their bounds."""
        size, (lower, upper) = len(self.curve.names), self.bounds
        # A parameter that the data leave open spreads over its range, and no further
        limit = np.zeros(len(self.parameters))
        limit[:size] = 1 / (upper - lower) ** 2
        spread = np.linalg.solve(np.eye(len(limit)) + self.covariance * limit, self.covariance)
        kept = np.zeros((0, len(limit)))
        while len(kept) < n:
            new = rng.multivariate_normal(
                self.parameters, (spread + spread.T) / 2, 4 * n, check_valid="ignore", method="eigh"
            )
            inside = ((new[:, :size] >= lower) & (new[:, :size] <= upper)).all(axis=1)
            kept = np.vstack([kept, new[inside]])
        return kept[:n]

    def at(self, term: CovariateTerm) -> slice:
        """Where a term's coefficients sit among the parameters."""
        before = self.terms[: [other.name for other in self.terms].index(term.name)]
        start = len(self.curve.names) + sum(other.size for other in before)
        return slice(start, start + term.size)

    def effect(self, term: CovariateTerm, values: ArrayLike) -> tuple[Vector, Vector]:
        """A covariate's effect on log recruits at these values, and its standard error.

        The error includes that of the mean level, so that a band about a smooth that has shrunk
        to a line does not pinch to nothing (Marra and Wood 2012).
        """
        basis, at = term.basis(values), self.at(term)
        variance = np.vecdot(basis @ self.covariance[at, at], basis)
        return basis @ self.parameters[at], np.sqrt(variance + self.sigma**2 / len(self.residuals))

    def log_se(self, spawners: Vector) -> Vector:
        """The standard error of log median recruits, with the covariates' effects at 0."""
        size = len(self.curve.names)
        slope = self.curve.jacobian(self.parameters[:size], spawners / self.reference)
        return np.sqrt(np.maximum(np.vecdot(slope @ self.covariance[:size, :size], slope), 0))

    @property
    def residual_df(self) -> float:
        return len(self.residuals) - float(self.edf.sum())

    @property
    def on_bound(self) -> Mask:
        """For each of the curve's own parameters."""
        own, (lower, upper) = self.parameters[: len(self.curve.names)], self.bounds
        return (own <= lower) | (own >= upper)

    @property
    def log_likelihood(self) -> float:
        """Of log recruits, at the maximum in sigma, with every constant."""
        n = len(self.residuals)
        return float(-n / 2 * (np.log(2 * np.pi * np.mean(self.residuals**2)) + 1))

    @property
    def aic(self) -> float:
        return -2 * self.log_likelihood + 2 * (float(self.edf.sum()) + 1)

    def estimates(self) -> dict[str, tuple[float, float]]:
        """The a, b and c of the curve's formula, and each line's slope, with standard errors.

        `a` applies where each linear covariate is 0, as in a regression. A curve on a bound has
        no standard errors for its own parameters.
        """
        size, lines = len(self.curve.names), [term for term in self.terms if term.size == 1]

        def usual(theta: Any) -> dict[str, Any]:
            own = self.curve.usual(self.reference, *theta[:size])
            slopes = [theta[self.at(term)][0] / term.spread for term in lines]
            own["a"] = own["a"] - sum(c * t.centre for c, t in zip(slopes, lines, strict=True))
            return own | {f"slope of {t.name}": c for c, t in zip(slopes, lines, strict=True)}

        slope = derivative(lambda theta: np.array(list(usual(theta).values())), self.parameters)
        se = np.sqrt(np.maximum(np.vecdot(slope @ self.covariance, slope), 0))
        if self.on_bound.any():
            se[:size] = np.nan
        values = usual(self.parameters).items()
        return {name: (float(v), float(e)) for (name, v), e in zip(values, se, strict=True)}

    @property
    def warnings(self) -> list[str]:
        """What makes the curve unsafe to use outside the spawners that were seen."""
        own = dict(zip(self.curve.names, self.parameters, strict=False))
        bound = dict(zip(self.curve.names, self.on_bound, strict=True))
        found = []
        if own.get("decline", 0) < 0:
            found.append("b is negative, so recruits grow without limit as spawners rise")
        if self.curve_name == "saila_lorda" and own["power"] <= 0:
            found.append("c is not positive, so recruits do not fall to 0 with spawners")
        if bound.get("decline") or (bound.get("saturation") and own["saturation"] < 0.5):
            found.append("b is 0, since the data show no density dependence")
        elif bound.get("saturation"):
            found.append("a and b are arbitrary, since the data do not fix the slope at the origin")
        elif bound.get("power"):
            found.append(f"c is on its bound of {own['power']:.3g}, since the data do not fix it")
        return found


def fit_curve(
    spawners: ArrayLike,
    recruits: ArrayLike,
    curve: str = "ricker",
    covariates: Mapping[str, ArrayLike] | None = None,
    *,
    compensatory: bool = False,
) -> CurveFit:
    """Fit recruits to the spawners of their birth year, with a line in each covariate.

    The Ricker and Saila-Lorda curves are plain regressions, unless `compensatory` keeps their b
    and c from being negative.
    """
    form = curve_named(curve)
    s, y, values = checked_series(spawners, recruits, covariates or {}, len(form.names))
    reference = float(np.exp(np.log(s).mean()))
    terms = tuple(CovariateTerm.of(name, z) for name, z in values.items())
    design, s = design_matrix(terms, values, len(y)), s / reference
    size, free = len(form.names), np.full(design.shape[1], np.inf)

    def misfit(theta: Vector) -> Vector:
        return form.log_recruits(theta[:size], s) + design @ theta[size:] - y

    def slopes(theta: Vector) -> Matrix:
        return np.hstack([form.jacobian(theta[:size], s), design])

    lower, upper = form.bounds(compensatory)
    bounds = np.r_[lower, -free], np.r_[upper, free]
    searches = []
    for start in product(*(shape.starts for shape in form.shapes)):
        theta = np.r_[y.mean(), start, np.zeros(len(free))]
        if form.linear and not compensatory:
            searches.append(theta - np.linalg.lstsq(slopes(theta), misfit(theta))[0])
        else:
            limits = {"xtol": 1e-13, "ftol": 1e-13, "gtol": 1e-13, "max_nfev": 500}
            searches.append(least_squares(misfit, theta, slopes, bounds, **limits).x)
    best = min(searches, key=lambda theta: float(np.sum(misfit(theta) ** 2)))
    for bound in bounds:  # the search stops just inside
        best = np.where(abs(best - bound) < 1e-6, bound, best)
    residuals, jacobian = -misfit(best), slopes(best)
    sigma = float(np.sqrt(residuals @ residuals / (len(y) - len(best))))
    _, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    covariance = sigma**2 * (right.T / np.maximum(singular, 1e-6 * singular[0]) ** 2) @ right
    edf = np.ones(len(best))
    return CurveFit(
        form.name, reference, terms, best, covariance, edf, residuals, sigma, compensatory
    )


def design_matrix(terms: Sequence[CovariateTerm], values: Mapping[str, Vector], n: int) -> Matrix:
    return np.hstack([np.zeros((n, 0)), *(term.basis(values[term.name]) for term in terms)])


def checked_series(
    spawners: ArrayLike, recruits: ArrayLike, covariates: Mapping[str, ArrayLike], size: int
) -> tuple[Vector, Vector, dict[str, Vector]]:
    """Spawners, log recruits and covariates that can fix a curve with `size` parameters."""
    s, r = np.asarray(spawners, dtype=float), np.asarray(recruits, dtype=float)
    values = {name: np.asarray(z, dtype=float) for name, z in covariates.items()}
    if s.ndim != 1 or any(other.shape != s.shape for other in (r, *values.values())):
        raise InputError("spawners, recruits and covariates must have one value each for a year.")
    if not (np.isfinite([s, r]).all() and (s > 0).all() and (r > 0).all()):
        raise InputError("spawners and recruits must be above 0. Leave out the other years.")
    if len(s) < (needed := size + len(values) + _SPARE_POINTS):
        raise InputError(
            f"{len(s)} year classes are too few for {size + len(values)} parameters. "
            f"Give at least {needed}, or choose a simpler model."
        )
    if len(np.unique(s)) < size:
        raise InputError("spawners hardly vary, so they cannot fix a curve. Check their column.")
    known = {"spawners": s / s.mean()} if size > 1 else {}
    for name, z in values.items():
        if not np.isfinite(z).all():
            raise InputError(f'covariate "{name}" has a missing value. Leave that year out.')
        if np.ptp(z) <= 1e-12 * abs(z).max():
            raise InputError(f'covariate "{name}" is constant in these years. Leave it out.')
        standard = (z - z.mean()) / z.std()
        others = np.column_stack([np.ones(len(z)), *known.values()])
        slopes = np.linalg.lstsq(others, standard)[0]
        if np.mean((standard - others @ slopes) ** 2) < _DUPLICATE:
            twins = [f'"{key}"' for key, c in zip(known, slopes[1:], strict=True) if abs(c) > 1e-3]
            raise InputError(f'covariate "{name}" duplicates {" and ".join(twins)}. Leave one out.')
        known[name] = standard
    return s, np.log(r), values
