"""The scenario file of `multirec project`. docs/projections.md describes its keys."""

# ruff: noqa: RUF012  (pydantic copies mutable defaults)
from collections.abc import Iterator, Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from multirec.errors import InputError
from multirec.formats.covariates import CovariateSource
from multirec.formats.ices import AdviceError, IcesSettings
from multirec.formats.numbers import Amount, Amounts, Chance, Number, Whole, listed
from multirec.formats.toml import read_toml, resolve, validated
from multirec.spec.base import Part, Years, require

POINTS = {"msy": "msy", "spr": "spr", "btarget": "btarget", "f01": "01", "fmax": "max"}
_FISHING = ("f", "point", "f_multiplier", "catch", "trigger", "cutoff")
MOST_RUNS, MOST_YEARS, MOST_RUN_YEARS = 20_000, 1000, 2_000_000


Order = Annotated[Whole, Field(ge=0, le=3)]


class Level(Part):
    """Spawning output: in its own units, or as a multiple of that unfished or at MSY."""

    ssb: Amount | None = None
    unfished: Annotated[Amount, Field(le=2)] | None = None
    msy: Annotated[Amount, Field(le=10)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return {"ssb": given} if isinstance(given, Real) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(
            sum(value is not None for _, value in self) == 1,
            "give a number, { unfished = 0.25 } or { msy = 0.5 }.",
        )
        return self


class FutureCovariate(CovariateSource):
    """With no `file`, `name` is a covariate of the assessment's own recruitment."""

    file: Any = None
    resample: Years | None = None
    values: Annotated[list[Number], listed, Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(not (self.resample and self.values), "give resample or values, not both.")
        require(all(abs(v) < 1e300 for v in self.values or ()), "the values must be finite.")
        if self.file is None:
            require(self.name, "give a file, or the name of one of the assessment's covariates.")
            unread = self.column or self.se or self.months or self.lag
            require(not unread, "column, se, months and lag go with a file. Remove them.")
        return self


class ScenarioRecruitment(Part):
    curve: Literal[
        "assessment", "recent", "ricker", "beverton_holt", "shepherd", "saila_lorda", "constant"
    ] = "assessment"
    residuals: Literal["index", "lognormal", "bootstrap", "blocks", "arma", "none"] | None = None
    years: Years | None = None
    block: Annotated[Whole, Field(ge=2)] | None = None
    order: tuple[Order, Order] | None = None
    covariates: list[FutureCovariate] = []

    @property
    def uses_history(self) -> bool:
        return self.curve != "assessment" or self.residuals in ("bootstrap", "blocks", "arma")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(not self.block or self.residuals == "blocks", 'block needs residuals = "blocks".')
        require(not self.order or self.residuals == "arma", 'order needs residuals = "arma".')
        require(
            self.uses_history or not self.years,
            "years choose the year classes of a fitted curve, or of resampled or ARMA residuals. "
            "Ask for one of those, or remove years.",
        )
        own = self.curve == "assessment"
        require(
            all((covariate.file is None) == own for covariate in self.covariates),
            "the assessment's curve takes its own covariates, by name, and a fitted curve takes "
            "them from a file. Change the curve or the covariates.",
        )
        return self


class ScenarioFishing(Part):
    """Catches take the first years. Their last goes on, unless F or a rule follows them."""

    f: Amounts | None = None
    point: Literal["msy", "spr", "btarget", "f01", "fmax"] | None = None
    f_multiplier: Amounts | None = None
    catch: Amounts | None = None
    catch_is: Literal["dead", "retained"] | None = None
    rule: Literal["40-10", "ices", "forecast"] | None = None
    trigger: Level | None = None
    cutoff: Level | None = None
    buffer: Annotated[Number, Field(gt=0, le=1)] | None = None
    error: AdviceError | None = None
    recruitment: ScenarioRecruitment | None = None

    @model_validator(mode="before")
    @classmethod
    def _named_f(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and isinstance(name := given.get("f"), str):
            key = name.strip().lower().replace("0.1", "01").replace("fmsy", "msy")
            require(key in POINTS, f'f is "{name}". Give a number, or {", ".join(POINTS)}.')
            require(not given.get("point"), "give f once.")
            return {**given, "f": None, "point": key}
        return given

    @property
    def sets_f(self) -> bool:
        return bool(self.f or self.point or self.f_multiplier or self.rule)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require(not (self.f and self.point), "give f once.")
        require(self.catch or not self.catch_is, "catch_is goes with catch. Remove it.")
        require(self.rule or not (self.trigger or self.cutoff), "trigger and cutoff need a rule.")
        require(self.rule == "40-10" or not self.buffer, 'buffer goes with rule = "40-10".')
        own = [key for key, value in self if value and key in _FISHING]
        require(
            self.rule != "forecast" or not own,
            f'rule = "forecast" takes F, catches and levels from the stock\'s own settings. '
            f"Remove {' and '.join(own).replace('point', 'f')}.",
        )
        error = self.error or AdviceError()
        require(self.rule or not error.ssb, "only a rule sees the stock, so error.ssb needs one.")
        return self


class Scenario(ScenarioFishing):
    name: Annotated[str, Field(min_length=1)]
    stock: dict[str, ScenarioFishing] = {}

    def fishing(self, stock: str) -> ScenarioFishing:
        own = self.stock.get(stock)
        return own if own and (own.sets_f or own.catch) else self

    def error_of(self, stock: str) -> AdviceError | None:
        own = self.stock.get(stock)
        return (own and own.error) or self.error


class StockSettings(Part):
    limit: Level | None = None
    target: Level | None = None
    recruitment: ScenarioRecruitment | None = None
    ices: IcesSettings | None = None


class Profile(Part):
    """F levels in the stock's own measure, or multiples of recent F, or else a number of them."""

    f: Amounts | None = None
    f_multiplier: Amounts | None = None
    levels: Annotated[Whole, Field(ge=0, le=200)] = 20
    risk: Chance = 0.05
    year: Whole | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {"f", "f_multiplier", "levels"} & self.model_fields_set
        require(len(given) < 2, "give one of f, f_multiplier and levels.")
        return self


class Hindcast(Part):
    """Projections that start each of `back` years before the end."""

    back: Annotated[list[Annotated[Whole, Field(ge=1)]], listed] = []
    refit: StrictBool = True
    given: Literal["catch", "f"] | None = None


class Scenarios(Part):
    years: Annotated[Whole, Field(ge=1, le=MOST_YEARS)] = 10
    start: Whole | None = None
    runs: Annotated[Whole, Field(ge=1, le=MOST_RUNS)] = 1000
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    uncertainty: StrictBool = True
    mcmc: StrictBool = False
    conditions: Literal["forecast", "benchmark"] = "forecast"
    recent_years: Annotated[Whole, Field(ge=1, le=100)] = 3
    stocks: Annotated[list[str], listed, Field(min_length=1)] | None = None
    limit: Level | None = None
    target: Level | None = None
    rebuild_probability: Chance = 0.5
    recruitment: ScenarioRecruitment | None = None
    profile: Profile = Profile()
    hindcast: Hindcast = Hindcast()
    ices: IcesSettings | None = None
    stock: dict[str, StockSettings] = {}
    scenario: Annotated[list[Scenario], Field(min_length=1)] = [Scenario(name="recent F")]

    @model_validator(mode="after")
    def _check(self) -> Self:
        names = [scenario.name for scenario in self.scenario]
        for name in names:
            require(names.count(name) == 1, f'two scenarios are named "{name}". Rename one.')
        require(
            self.runs * self.years <= MOST_RUN_YEARS,
            f"runs times years is limited to {MOST_RUN_YEARS:,}. Lower one of them.",
        )
        require(self.uncertainty or not self.mcmc, "mcmc draws are uncertainty. Switch it on.")
        return self

    def recruitment_of(
        self, stock: str, scenario: Scenario, recent: bool = False
    ) -> ScenarioRecruitment:
        """The most particular setting: the scenario's before the file's, a stock's before all's.

        Where none is given, recruitment is `recent`, or else follows the assessment's curve.
        """
        tables = scenario.stock.get(stock), scenario, self.stock.get(stock), self
        default = ScenarioRecruitment(curve="recent" if recent else "assessment")
        return next((t.recruitment for t in tables if t and t.recruitment), default)

    def named_stocks(self) -> Iterator[str]:
        yield from (*(self.stocks or ()), *self.stock)
        for scenario in self.scenario:
            yield from scenario.stock


def read_scenarios(source: Path | str | Mapping[str, Any] | None, **options: Any) -> Scenarios:
    """`options` that are not None replace the file's. Those that are tables are merged."""
    path = Path(source) if isinstance(source, Path | str) else None
    content = read_toml(path) if path else {} if source is None else source
    if not isinstance(content, Mapping):
        raise InputError("scenarios: give the path of a TOML file, or a dictionary with its keys.")
    if path and not content:
        raise InputError.at(path, "it has no settings. Add some, or leave the file out.")
    given = dict(content)
    if path:
        _resolve_files(given, path)
    for key, value in options.items():
        if isinstance(value, dict) and isinstance(given.get(key), Mapping):
            given[key] = {**given[key], **value}
        elif value is not None:
            given[key] = value
    return validated(Scenarios, given, path or "project")


def _resolve_files(node: Any, beside: Path) -> None:
    if isinstance(node, dict) and isinstance(node.get("file"), str):
        node["file"] = resolve(beside, node["file"])
    for child in (
        node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    ):
        _resolve_files(child, beside)
