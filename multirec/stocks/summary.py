"""A finished assessment as a stock (Maunder and Punt 2013, Eq. 10)."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from multirec.arrays import Integers, Matrix, Vector
from multirec.errors import InputError
from multirec.formats.ss3_output import read_output
from multirec.formats.summary_tables import by_calendar_year, read_summary
from multirec.formats.toml import validated
from multirec.numerics.gaussian import map_eigenvalues
from multirec.spec.base import MAX_AGE, MAX_YEARS
from multirec.spec.dating import Dating
from multirec.stocks.protocol import Deviations, Parameters, Series
from multirec.stored import as_stored
from multirec.years import lone_years, require_years

# Eigenvalues of the correlation matrix. Correlations printed to four decimals can take the zero
# eigenvalue of deviations that sum to zero as far down as the first.
_ROUNDED_ZERO = -1e-3
_NO_VARIANCE = 1e-9


class SummaryStock:
    """A finished assessment's recruitment deviations and their covariance.

    The objective is (r - r_hat)' C^-1 (r - r_hat) / 2, which already holds the assessment's own
    penalty on r. The parameters are z in r = r_hat + L z, with L L' = C, so C may be singular.

    Give `covariance`, or `se` if that is all there is. `series` maps a name such as "ssb" to a
    mapping with its `years`, `values`, `se`, and its `covariance` with the deviations, with axes
    (year of the series, year of the deviation).
    """

    reports_parameters = False  # z means nothing to a reader
    tunable = ("sigma_r",)

    def __init__(
        self,
        name: str,
        *,
        years: ArrayLike,
        deviations: ArrayLike,
        sigma_r: float,
        covariance: ArrayLike | None = None,
        se: ArrayLike | None = None,
        bias_adjustment: ArrayLike | None = None,
        series: Mapping[str, Mapping[str, ArrayLike]] | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        self.name = name
        self.warnings = list(warnings)
        try:
            n = np.size(years)
            if n > MAX_YEARS + MAX_AGE:
                raise InputError(f"the limit is {MAX_YEARS + MAX_AGE} years. Check the table.")
            given: dict[str, Any] = {
                "years": _numbers(years, (n,), "years"),
                "deviations": _numbers(deviations, (n,), "deviations"),
                "sigma_r": float(_numbers(sigma_r, (), "sigma_r")),
            }
            optional = {"covariance": covariance, "se": se, "bias_adjustment": bias_adjustment}
            for key, value in optional.items():
                if value is not None:
                    given[key] = _numbers(value, (n, n) if key == "covariance" else (n,), key)
            given["series"] = {key: _checked_series(key, s, n) for key, s in (series or {}).items()}
            for dated in (given, *given["series"].values()):
                require_years(dated["years"])
            root, self._inverse_root = _square_root(_covariance(given), given["years"])
            order = np.argsort(given["years"])
            self.deviations = Deviations(
                given["years"][order],
                sigma_r=given["sigma_r"],
                matrix=root[order],
                offset=given["deviations"][order],
                bias_adjustment=None
                if bias_adjustment is None
                else given["bias_adjustment"][order],
            )
        except InputError as error:
            raise InputError(f'stock "{name}": {error}') from None
        self.parameters = Parameters(np.zeros(root.shape[1]))
        self._inputs: dict[str, Any] = given | {"warnings": list(warnings)}
        self.warnings += lone_years(given["years"], self.warnings)
        if covariance is None:
            self.warnings.append(
                "it has standard errors but no covariance, so its years are taken as independent, "
                "and its intervals may be wrong. Add covar.sso, a .cor file or a covariance table."
            )

    @classmethod
    def from_ss3(
        cls, folder: Path | str, name: str | None = None, calendar: Mapping[str, Any] | None = None
    ) -> Self:
        """Read Report.sso or ss_summary.sso, with covar.sso or a .cor file, plain or gzipped.

        `calendar` dates a model that counts quarters as years: `{"model_year": 101, "year": 1952}`.
        """
        folder = Path(folder)
        dating = None if calendar is None else validated(Dating, calendar, "calendar")
        return cls._from_file(folder, name or folder.resolve().name, read_output(folder, dating))

    @classmethod
    def from_csv(
        cls,
        path: Path | str,
        *,
        sigma_r: float,
        covariance: Path | str | None = None,
        name: str | None = None,
        calendar: Mapping[str, Any] | None = None,
    ) -> Self:
        """Read a table of year, deviation and se, and a square table of covariances.

        `calendar` dates a table of quarters: `{"model_year": 101, "year": 1952, "months": 3}`.
        """
        path, square = Path(path), None if covariance is None else Path(covariance)
        arguments = read_summary(path, square) | {"sigma_r": sigma_r}
        if calendar is not None:
            if not (dating := validated(Dating, calendar, "calendar")).months:
                problem = "its calendar must say how long each of its years lasts."
                raise InputError.at(path, f"{problem} Add months, as in months = 3.")
            cls._from_file(square or path, name or path.stem, arguments)  # which checks the table
            arguments = by_calendar_year(path, arguments, dating)
        return cls._from_file(square or path, name or path.stem, arguments)

    @classmethod
    @as_stored()
    def from_inputs(cls, name: str, inputs: Mapping[str, Any]) -> Self:
        return cls(name, **inputs)

    @classmethod
    def _from_file(cls, source: Path, name: str, arguments: Mapping[str, Any]) -> Self:
        try:
            return cls(name, **arguments)
        except InputError as error:
            raise InputError(f"{source}, {error}") from None

    def objective(self, x: Vector) -> tuple[float, Vector]:
        return float(x @ x) / 2, x.copy()

    def hessian(self, x: Vector) -> Matrix:
        return np.eye(len(x))

    def retuned(self, sigma_r: float | None, ramp: Sequence[float] | None) -> "SummaryStock":
        """The summary as it would be under another sigma_r, by swapping one penalty for another."""
        given, origin = self._inputs, self.parameters.start
        order = np.argsort(np.argsort(given["years"]))
        root = self.deviations.jacobian(len(origin))[order]
        change = (sigma_r or given["sigma_r"]) ** -2 - given["sigma_r"] ** -2
        # No direction may end up less certain than the new penalty alone would leave it
        least = change + given["sigma_r"] ** -2
        spread = map_eigenvalues(root.T @ root, lambda v: 1 / np.maximum(1 + change * v, v * least))
        x = -change * spread @ root.T @ given["deviations"]
        series = {}
        for name, moved in self.series(x).items():
            if not moved.frozen:
                across = moved.jacobian @ spread
                se = np.sqrt(np.vecdot(across, moved.jacobian) + moved.extra_variance)
                arrays = moved.years, moved.values, se, across @ root.T
                series[name] = dict(
                    zip(("years", "values", "se", "covariance"), arrays, strict=True)
                )
        changed = {
            "deviations": given["deviations"] + root @ x,
            "covariance": root @ spread @ root.T,
        }
        changed |= {"sigma_r": sigma_r, "se": None, "series": series, "warnings": self.warnings}
        return SummaryStock.from_inputs(self.name, given | changed)

    def inputs(self) -> Mapping[str, Any]:
        return deepcopy(self._inputs)

    def series(self, x: Vector) -> dict[str, Series]:
        return {name: self._follow(x, **given) for name, given in self._inputs["series"].items()}

    def _follow(
        self, x: Vector, years: Vector, values: Vector, se: Vector, covariance: Matrix | None = None
    ) -> Series:
        """Update a series linearly in its logarithm, which keeps it positive."""
        whole: Integers = years.astype(np.int64)
        if covariance is None:
            return Series(whole, values.copy(), np.zeros((len(years), len(x))), se**2, frozen=True)
        slope = covariance @ self._inverse_root.T
        unexplained = np.maximum(se**2 - np.sum(slope**2, axis=1), 0)
        factor = np.exp(slope @ x / np.where(values > 0, values, np.inf))
        return Series(whole, values * factor, slope * factor[:, None], unexplained * factor**2)


def _numbers(values: Any, shape: tuple[int, ...], what: str, missing: bool = False) -> Vector:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers.") from None
    if array.shape != shape or not array.size:
        raise InputError(
            f"{what} has shape {array.shape}, not {shape}. Give a value for each year."
        )
    if not (np.isfinite(array) | (missing & np.isnan(array))).all():
        raise InputError(f"{what} holds a missing or infinite value. Leave that year out.")
    return array


def _checked_series(name: str, given: Mapping[str, ArrayLike], n: int) -> dict[str, Vector]:
    size = np.size(given.get("years", []))
    shapes = {"years": (size,), "values": (size,), "se": (size,), "covariance": (size, n)}
    if not {"years", "values", "se"} <= set(given) <= set(shapes):
        raise InputError(f'series "{name}" takes years, values, se and, optionally, covariance.')
    series = {
        key: _numbers(value, shapes[key], f'{key} of series "{name}"', missing=key == "se")
        for key, value in given.items()
    }
    if (series["values"] < 0).any() or (series["se"] < 0).any():
        raise InputError(f'series "{name}" has a negative value. Give it on its natural scale.')
    return series


def _covariance(given: Mapping[str, Any]) -> Matrix:
    years, covariance, se = given["years"], given.get("covariance"), given.get("se")
    if covariance is None and se is None:
        raise InputError("the deviations have no uncertainty. Give covariance or se.")
    if covariance is None:
        covariance = np.diag(given["se"] * abs(given["se"]))
    for i in np.flatnonzero(np.diag(covariance) <= 0):
        raise InputError(
            f"the variance of {years[i]:g} is not above 0, so the covariance is not positive "
            "definite there. Correct it, or leave out a year that was not estimated."
        )
    implied = np.sqrt(np.diag(covariance))
    if se is not None:
        for i in np.flatnonzero(~np.isclose(se, implied, rtol=0.02, atol=0.005)):
            raise InputError(
                f"the se of {years[i]:g} is {se[i]:g}, but the covariance implies {implied[i]:g}. "
                "Give covariances, not correlations, and take both from one run."
            )
    for i, j in np.argwhere(abs(covariance - covariance.T) > 1e-3 * implied * implied[:, None]):
        raise InputError(
            f"the covariance is not symmetric: {years[i]:g} with {years[j]:g} is "
            f"{covariance[i, j]:g} one way and {covariance[j, i]:g} the other. Fill both halves."
        )
    return (covariance + covariance.T) / 2


def _square_root(covariance: Matrix, years: Vector) -> tuple[Matrix, Matrix]:
    """L with L L' = C, and its left inverse.

    The symmetric root is the same on every machine, where eigenvectors' signs are not.
    """
    se = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / se / se[:, None])
    if values[0] < _ROUNDED_ZERO:
        worst = ", ".join(
            f"{year:g}" for year in sorted(years[np.argsort(-abs(vectors[:, 0]))[:2]])
        )
        raise InputError(
            f"the covariance is not positive semi-definite: its correlations have an eigenvalue "
            f"of {values[0]:.3g}, mostly from the years {worst}. Check those entries, and export "
            "the matrix with more digits."
        )
    kept = values > _NO_VARIANCE
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return se[:, None] * (vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T / se
