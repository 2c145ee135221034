"""A whole age-structured assessment, fitted to its observations."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from multirec.arrays import Matrix, Vector
from multirec.errors import FitWarning, InputError
from multirec.formats.lowestoft import read_lowestoft
from multirec.formats.native import read_config
from multirec.formats.ss3_input import read_model
from multirec.model.compiled import Model
from multirec.model.memory import require_memory
from multirec.model.spec import Specification, describe, with_deviations, with_estimated
from multirec.model.spec.base import Positive, Years
from multirec.model.spec.cautions import cautions
from multirec.model.spec.edits import require_parameters
from multirec.model.spec.parameters import Scalar, map_parameters, named_parameters
from multirec.optimize.newton import Objective
from multirec.stocks.drivers import read_entries, with_covariates, without_process_error
from multirec.stocks.protocol import Deviations, Parameters, Series
from multirec.stored import as_stored


class _DeviationOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    years: Years | None = None
    sigma_r: Positive | None = None


class AgeStructuredStock:
    """An `Assessment` with series, components and inputs. Nothing is compiled until it is used.

    `deviations` switches recruitment deviations on or overrides them, as in
    `{"years": (1970, 2010), "sigma_r": 0.35}`. `estimate` names fixed parameters to free.
    `covariates` are mappings with the keys of a region file's `[[stock.covariates]]`.
    """

    def __init__(
        self,
        spec: Specification,
        name: str = "stock",
        *,
        deviations: Mapping[str, Any] | None = None,
        estimate: Iterable[str] = (),
        covariates: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        try:
            if deviations is not None:
                options = _DeviationOptions.model_validate(dict(deviations))
                spec = with_deviations(spec, options.years, options.sigma_r)
                spec = _with_sigma_r_settled(spec) if options.sigma_r else spec
            spec = with_estimated(spec, estimate) if estimate else spec
            self.model = model = Model(
                require_memory(with_covariates(spec, read_entries(covariates)))
            )
        except ValidationError as error:
            raise InputError.at(name, describe(error)) from None
        except InputError as error:
            raise InputError.at(name, str(error)) from None
        idle = ", ".join(model.idle)
        self.warnings = [f"not estimated, as nothing depends on it: {idle}."] if idle else []
        self.warnings += without_process_error(model.spec)
        self.warnings += cautions(model.spec)
        self.name = name
        self.parameters = Parameters(
            model.start,
            lower=model.lower,
            upper=model.upper,
            names=model.names,
            phases=model.phases,
        )
        self.deviations = _deviations(model)

    @classmethod
    def from_ss3(
        cls,
        folder: Path | str,
        name: str | None = None,
        par: Path | str | None = None,
        deviations: Mapping[str, Any] | None = None,
        estimate: Iterable[str] = (),
        covariates: Sequence[Mapping[str, Any]] = (),
    ) -> Self:
        """Read Stock Synthesis 3.30 input files. A `par` file gives the parameters' values."""
        name = name or Path(folder).resolve().name
        spec, raised = _with_warnings(lambda: read_model(folder, par))
        stock = cls(spec, name, deviations=deviations, estimate=estimate, covariates=covariates)
        stock.warnings += raised
        return stock

    @classmethod
    def from_lowestoft(
        cls,
        path: Path | str,
        name: str | None = None,
        settings: Mapping[str, Any] | None = None,
        deviations: Mapping[str, Any] | None = None,
        estimate: Iterable[str] = (),
        covariates: Sequence[Mapping[str, Any]] = (),
    ) -> Self:
        """Read a folder of ICES Lowestoft files, or their index file. `settings` override the
        defaults, as in `{"plus_group": 8, "fbar": (2, 4)}`."""
        resolved = Path(path).resolve()
        name = name or (resolved.parent if resolved.is_file() else resolved).name
        spec, raised = _with_warnings(lambda: read_lowestoft(path, settings))
        stock = cls(spec, name, deviations=deviations, estimate=estimate, covariates=covariates)
        stock.warnings += raised
        return stock

    @classmethod
    def from_config(
        cls,
        path: Path | str,
        name: str | None = None,
        deviations: Mapping[str, Any] | None = None,
        estimate: Iterable[str] = (),
        covariates: Sequence[Mapping[str, Any]] = (),
    ) -> Self:
        """Read a stock file in multirec's own format, or the folder that holds it."""
        path = Path(path).resolve()
        name = name or (path.parent.name if path.name.lower() == "stock.toml" else path.stem)
        return cls(
            read_config(path), name, deviations=deviations, estimate=estimate, covariates=covariates
        )

    @classmethod
    @as_stored()
    def from_inputs(cls, name: str, inputs: Mapping[str, Any]) -> Self:
        """The stock whose `inputs()` these are."""
        try:
            return cls(Specification.model_validate_json(inputs["specification"]), name)
        except ValidationError as error:
            raise InputError.at(name, describe(error), place="stored specification") from None

    @property
    def spec(self) -> Specification:
        return self.model.spec

    @property
    def link_caveats(self) -> list[str]:
        """The ways in which the deviations' penalty is not N(0, sigma_r^2)."""
        recruitment, weights = self.spec.recruitment, self.spec.weights
        if not recruitment.deviations:
            return []
        rho, late = recruitment.autocorrelation, recruitment.deviations.late
        found = {
            "its deviations are autocorrelated": rho and (rho.phase or rho.value),
            f"its recruitment lambda is {weights.recruitment:g}": weights.recruitment != 1,
            f"its late recruitment lambda is {weights.late_recruitment:g}": late
            and late.phase
            and weights.late_recruitment != 1,
        }
        return [caveat for caveat, holds in found.items() if holds]

    @property
    def estimates_sigma_r(self) -> bool:
        return self.spec.recruitment.sigma_r.phase is not None

    @property
    def tunable(self) -> Sequence[str]:
        ramp = () if self.deviations.bias_adjustment is None else ("bias_ramp",)
        return ("sigma_r", *ramp) if len(self.deviations.years) else ()

    @property
    def always_tuned(self) -> Sequence[str]:
        """What a fit tunes without being asked."""
        wanted = self.spec.recruitment.tune_sigma_r and not self.estimates_sigma_r
        return ("sigma_r",) if wanted and self.tunable else ()

    def retuned(self, sigma_r: float | None, ramp: Sequence[float] | None) -> Self:
        content = self.spec.model_dump()
        if sigma_r is not None:
            content["recruitment"] |= {"sigma_r": {"value": sigma_r}, "tune_sigma_r": False}
        if ramp is not None:
            deviations = content["recruitment"]["deviations"]
            deviations["bias_ramp"] = {"years": ramp[:4], "maximum": ramp[4]}
            for period in filter(None, (deviations[key] for key in ("early", "main", "late"))):
                period["bias_adjustment"] = None
        return self._with(Specification.model_validate(content))

    def without_priors(self, names: Sequence[str]) -> Self:
        """The same parameters, with no prior on those named. It is this stock if none has one."""

        def bare(name: str, scalar: Scalar) -> Scalar:
            return scalar.model_copy(update={"prior": None}) if name in names else scalar

        known = dict(named_parameters(self.spec)) | dict.fromkeys(self.parameters.names)
        require_parameters(names, list(known), self.name)
        spec = map_parameters(self.spec, bare)
        return self if spec.to_json() == self.spec.to_json() else self._with(spec)

    @as_stored()
    def _with(self, spec: Specification) -> Self:
        stock = type(self)(spec, self.name)
        stock.warnings = self.warnings
        return stock

    def objective(self, x: Vector) -> tuple[float, Vector]:
        return self.model.objective(x)

    @property
    def pilot(self) -> Objective | None:
        """The objective through which a robust fit goes first."""
        return self.model.pilot

    def hessian(self, x: Vector) -> Matrix:
        return self.model.hessian(x)

    def components(self, x: Vector) -> Mapping[str, float]:
        return self.model.components(x)

    def series(self, x: Vector) -> Mapping[str, Series]:
        """Spawning output and depletion go on to the year after the last catch."""
        return {
            name: Series(self.spec.years[0] + np.arange(len(values)), values, slopes)
            for name, (values, slopes) in self.model.series(x, to_status_year=True).items()
        }

    def inputs(self) -> Mapping[str, Any]:
        return {"specification": self.spec.to_json()}


def _with_warnings(read: Callable[[], Specification]) -> tuple[Specification, list[str]]:
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", FitWarning)
        spec = read()
    return spec, [str(each.message) for each in raised if each.category is FitWarning]


def _with_sigma_r_settled(spec: Specification) -> Specification:
    recruitment = spec.recruitment.model_copy(update={"tune_sigma_r": False})
    return spec.model_copy(update={"recruitment": recruitment})


def _deviations(model: Model) -> Deviations:
    plan, spec = model.plan.population.recruitment, model.spec
    matrix = (plan.deviations.slots[:, None] == model.plan.free).astype(float)
    estimated = matrix.any(axis=1)
    if (given := spec.recruitment.deviations) and not given.link_early:
        estimated[: given.main.years[0] - spec.years[0] + spec.max_age] = False
    if plan.periods and plan.periods.centred:
        main = slice(*plan.periods.centred)
        matrix[main] -= matrix[main].mean(axis=0)
    sigma_r, scaled = spec.recruitment.sigma_r.value, plan.driven and plan.driven.scaling == "all"
    return Deviations(
        np.flatnonzero(estimated) + spec.years[0] - spec.max_age,
        sigma_r=sigma_r if sigma_r > 0 else 1.0,  # only a stock without deviations can have none
        matrix=matrix[estimated],
        bias_adjustment=None if scaled else plan.bias_adjustment[estimated],
    )
