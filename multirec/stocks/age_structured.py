"""A whole age-structured assessment, fitted to its observations."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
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
from multirec.model.population.from_unfished import estimated_from_curve
from multirec.numerics.newton import Objective
from multirec.spec import Specification, describe, with_deviations, with_estimated
from multirec.spec.base import Positive, Years
from multirec.spec.cautions import cautions
from multirec.spec.dating import EXAMPLE, dating_of, undated
from multirec.spec.edits import require_parameters
from multirec.spec.parameters import Scalar, map_parameters, named_parameters
from multirec.stocks.cohorts import (
    by_calendar_year,
    model_deviations,
    series_by_calendar_year,
    with_calendar,
)
from multirec.stocks.drivers import read_entries, with_covariates, without_process_error
from multirec.stocks.edits import PARAMETER_FIELDS, Watched, copied, differences, not_honoured
from multirec.stocks.protocol import Deviations, Parameters, Series
from multirec.stored import as_stored

Edits = dict[str, dict[str, float]]  # by parameter, then by field of `Parameters`
_SCALAR_KEYS = {"start": "value", "lower": "lower", "upper": "upper", "phases": "phase"}


class _DeviationOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    years: Years | None = None
    sigma_r: Positive | None = None


class AgeStructuredStock:
    """An `Assessment` with series, components and inputs. Nothing is compiled until it is used.

    `deviations` switches recruitment deviations on or overrides them, as in
    `{"years": (1970, 2010), "sigma_r": 0.35}`. `estimate` names fixed parameters to free.
    `covariates` are mappings with the keys of a region file's `[[stock.covariates]]`.
    `calendar` dates a model that counts quarters as years: `{"model_year": 101, "year": 1952}`.
    Its `deviations` and `series` then go by calendar year.

    `spec` is the stock's own copy of the specification. The stock follows changes to its lists.
    """

    _draft: Watched | None = None  # the specification, once it has been handed out
    _is_snapshot = False

    def __init__(
        self,
        spec: Specification,
        name: str = "stock",
        *,
        deviations: Mapping[str, Any] | None = None,
        estimate: Iterable[str] = (),
        covariates: Sequence[Mapping[str, Any]] = (),
        calendar: Mapping[str, Any] | None = None,
    ) -> None:
        with _errors_of(name):
            if deviations is not None:
                options = _DeviationOptions.model_validate(dict(deviations))
                spec = with_deviations(spec, options.years, options.sigma_r)
                spec = _with_sigma_r_settled(spec) if options.sigma_r else spec
            spec = with_estimated(spec, estimate) if estimate else spec
            spec = spec if calendar is None else with_calendar(spec, calendar)
            spec = require_memory(with_covariates(spec, read_entries(covariates)))
            model = Model(estimated_from_curve(spec))
        self.name, self.warnings = name, _doubts(model)
        self._model, self._parameters = model, _parameters(model)
        self._deviations = _deviations(model)

    @classmethod
    def from_ss3(
        cls,
        folder: Path | str,
        name: str | None = None,
        par: Path | str | None = None,
        deviations: Mapping[str, Any] | None = None,
        estimate: Iterable[str] = (),
        covariates: Sequence[Mapping[str, Any]] = (),
        calendar: Mapping[str, Any] | None = None,
    ) -> Self:
        """Read Stock Synthesis 3.30 input files. A `par` file gives the parameters' values."""
        name = name or Path(folder).resolve().name
        spec, raised = _with_warnings(lambda: read_model(folder, par))
        stock = cls(
            spec,
            name,
            deviations=deviations,
            estimate=estimate,
            covariates=covariates,
            calendar=calendar,
        )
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
        calendar: Mapping[str, Any] | None = None,
    ) -> Self:
        """Read a stock file in multirec's own format, or the folder that holds it."""
        path = Path(path).resolve()
        name = name or (path.parent.name if path.name.lower() == "stock.toml" else path.stem)
        return cls(
            read_config(path),
            name,
            deviations=deviations,
            estimate=estimate,
            covariates=covariates,
            calendar=calendar,
        )

    @classmethod
    @as_stored()
    def from_inputs(cls, name: str, inputs: Mapping[str, Any]) -> Self:
        """The stock whose `inputs()` these are."""
        try:
            stock = cls(Specification.model_validate_json(inputs["specification"]), name)
        except ValidationError as error:
            raise InputError.at(name, describe(error), place="stored specification") from None
        if "start" in inputs:
            stock.parameters.start[:] = inputs["start"]
        return stock

    @property
    def spec(self) -> Specification:
        if self._is_snapshot:
            return self._model.spec
        self._draft = self._draft or Watched(self._model.spec.checked())
        return self._draft.value

    @property
    def model(self) -> Model:
        self._follow_spec()
        return self._model

    @property
    def parameters(self) -> Parameters:
        self._follow_spec()
        return self._parameters

    @parameters.setter
    def parameters(self, parameters: Parameters) -> None:
        self._follow_spec()
        self._parameters = parameters

    @property
    def deviations(self) -> Deviations:
        self._follow_spec()
        return self._deviations

    @deviations.setter
    def deviations(self, deviations: Deviations) -> None:
        self._follow_spec()
        self._deviations = deviations

    @property
    def model_deviations(self) -> Deviations:
        """The deviations by the model's own years."""
        return model_deviations(self.model) if dating_of(self.spec) else self.deviations

    @property
    def why_unlinkable(self) -> str | None:
        spec = self.model.spec
        dated = spec.recruitment.calendar or not spec.calendar.seasons_as_years
        return None if dated else undated(sum(spec.seasons))

    def _follow_spec(self) -> None:
        if self._draft and self._draft.changed:
            self._rebuild(self._draft.value)
            self._draft = Watched(self._draft.value)

    def _rebuild(self, spec: Specification) -> None:
        """Changes to `parameters` are carried over, by name."""
        with _errors_of(self.name):
            model = Model(estimated_from_curve(require_memory(spec)))
        edits, stale = self._parameter_edits(), _doubts(self._model)
        self.warnings = _doubts(model) + [each for each in self.warnings if each not in stale]
        self._model, self._parameters = model, _parameters(model)
        self._deviations = _deviations(model)
        _apply(edits, self._parameters)

    def _parameter_edits(self) -> Edits:
        given, built = self._parameters, _parameters(self._model)
        for key in differences(self._deviations, _deviations(self._model)):
            raise not_honoured(self.name, f"deviations.{key.strip('_')}")
        if len(given) != len(built):
            raise not_honoured(self.name, "the number of parameters")
        edits: Edits = {}
        for key in PARAMETER_FIELDS:
            values = np.broadcast_to(getattr(given, key), len(built))
            for i in np.flatnonzero(values != getattr(built, key)):
                edits.setdefault(built.names[i], {})[key] = values[i].item()
        return edits

    def _snapshot(self) -> Self:
        """A copy that later changes do not reach. Changed bounds and phases enter its spec."""
        self._follow_spec()
        stock, edits = copy(self), self._parameter_edits()
        stock._draft, stock._is_snapshot, stock.warnings = None, True, list(self.warnings)
        stock._parameters, stock._deviations = copied(self._parameters), _deviations(self._model)
        if limits := {name: edit for name, edit in edits.items() if set(edit) != {"start"}}:

            def edited(name: str, scalar: Scalar) -> Scalar:
                keys = {_SCALAR_KEYS[key]: value for key, value in limits.get(name, {}).items()}
                return scalar.model_copy(update=keys)

            stock._rebuild(map_parameters(self._model.spec, edited))
            for name, edit in stock._parameter_edits().items():
                if set(edit) != {"start"}:
                    raise not_honoured(self.name, f"a bound or the phase of {name}")
        return stock

    @property
    def link_caveats(self) -> list[str]:
        """The ways in which the deviations' penalty is not N(0, sigma_r^2)."""
        recruitment, weights = self.spec.recruitment, self.spec.weights
        if not recruitment.deviations:
            return []
        rho, late = recruitment.autocorrelation, recruitment.deviations.late
        found = {
            "its deviations are autocorrelated": rho and (rho.phase or rho.value),
            "the sum of its deviations has a penalty": recruitment.deviations.sum_penalty,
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
        stock.warnings, stock._is_snapshot = list(self.warnings), self._is_snapshot
        _apply(self._parameter_edits(), stock.parameters)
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
        return self._dated(self.model.series(x, to_status_year=True))

    def _once(self, x: Vector) -> tuple[float, Vector, Mapping[str, float], Mapping[str, Series]]:
        """All that is reported without a fit. The series have no derivatives."""
        value, gradient, terms, yearly = self.model.once(x)
        bare = {name: (values, np.zeros((len(values), 0))) for name, values in yearly.items()}
        return value, gradient, terms, self._dated(bare)

    def _dated(self, yearly: Mapping[str, tuple[Vector, Matrix]]) -> Mapping[str, Series]:
        series = {
            name: Series(self.spec.years[0] + np.arange(len(values)), values, slopes)
            for name, (values, slopes) in yearly.items()
        }
        return series_by_calendar_year(series, self.spec)

    def inputs(self) -> Mapping[str, Any]:
        model, start = self.model, self.parameters.start
        moved = {} if np.array_equal(start, model.start) else {"start": start.copy()}
        return {"specification": model.spec.to_json(), **moved}


@contextmanager
def _errors_of(name: str) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise InputError.at(name, describe(error)) from None
    except InputError as error:
        raise InputError.at(name, str(error)) from None


def _doubts(model: Model) -> list[str]:
    idle = ", ".join(model.idle)
    found = [f"not estimated, as nothing depends on it: {idle}."] if idle else []
    if model.spec.calendar.seasons_as_years and not model.spec.recruitment.calendar:
        found.append(
            f"its years last {sum(model.spec.seasons):g} months, and its results go by them. For "
            f"calendar years, give the stock a key such as {EXAMPLE}."
        )
    return [*found, *without_process_error(model.spec), *cautions(model.spec)]


def _parameters(model: Model) -> Parameters:
    return Parameters(
        model.start, lower=model.lower, upper=model.upper, names=model.names, phases=model.phases
    )


def _apply(edits: Edits, parameters: Parameters) -> None:
    for i, name in enumerate(parameters.names):
        for key, value in edits.get(name, {}).items():
            getattr(parameters, key)[i] = value


def _with_warnings(read: Callable[[], Specification]) -> tuple[Specification, list[str]]:
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", FitWarning)
        spec = read()
    return spec, [str(each.message) for each in raised if each.category is FitWarning]


def _with_sigma_r_settled(spec: Specification) -> Specification:
    recruitment = spec.recruitment.model_copy(update={"tune_sigma_r": False})
    return spec.model_copy(update={"recruitment": recruitment})


def _deviations(model: Model) -> Deviations:
    return by_calendar_year(model_deviations(model), len(model.start), dating_of(model.spec))
