"""Everything that is asked of one stock. This is the task that a worker runs."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from multirec.advice import outcomes
from multirec.advice.assessed import AssessedStock
from multirec.advice.assumptions import (
    beyond_the_past,
    fishing_in_words,
    recruitment_in_words,
    unlike_recent,
    years_in_words,
)
from multirec.advice.conditions import Unprojectable
from multirec.advice.engine import Recruit, simulate
from multirec.advice.hindcast import Refit, hindcast
from multirec.advice.own_rule import own_forecast_rule
from multirec.advice.profile import profile
from multirec.advice.projector import Projector, SampledStock
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.recruiting import Recruiting
from multirec.advice.reference_points import reference_points, yield_curve
from multirec.advice.residuals import FEWEST, INFORMED, resolved_alone
from multirec.advice.unseen import Unseen, calendar_years
from multirec.arrays import Integers, Mask
from multirec.errors import InputError
from multirec.formats.scenarios import Scenario, ScenarioRecruitment, Scenarios
from multirec.linking.draws import Spread
from multirec.model.population.year import Stock
from multirec.spec import Specification
from multirec.spec.dating import dating_of, per_calendar_year
from multirec.stocks.age_structured import AgeStructuredStock

_SAMPLE_PATHS = 3


@dataclass(frozen=True)
class Subject:
    """`basis` says which fit is projected."""

    stock: AgeStructuredStock
    spread: Spread
    basis: str
    refit: Refit | None = None
    sampled: SampledStock | None = None

    @property
    def unseen(self) -> Unseen | None:
        return Unseen.of(self.stock, self.spread)


@dataclass
class Projected:
    """`below` (year, run) is where the stock is under its limit, in each scenario.

    `skipped` is the reason why it has no projection.
    """

    tables: dict[str, list[pd.DataFrame]] = field(default_factory=lambda: defaultdict(list))
    below: dict[str, Mask] = field(default_factory=dict)
    about: dict[str, object] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    skipped: str = ""

    def add(self, name: str, table: pd.DataFrame, **labels: object) -> None:
        self.tables[name].append(table.assign(**labels)[[*labels, *table]])


def first_whole_year(spec: Specification, start: int | None) -> int:
    """The first calendar year that is projected from its beginning."""
    origin = spec.years[1] if start is None else start - 1
    return int(calendar_years(spec, np.array([origin]))[0]) + 1


def _model_years(spec: Specification, origin: int, last_year: int) -> Integers:
    """Those after the origin, to the end of a calendar year. They may be quarters."""
    count = per_calendar_year(spec) * (last_year + 1 - first_whole_year(spec, origin + 1))
    if not dating_of(spec):
        return origin + 1 + np.arange(count)
    years = origin + 1 + np.arange(count + per_calendar_year(spec))
    return years[calendar_years(spec, years) <= last_year]


def project_stock(
    subject: Subject, settings: Scenarios, random: RandomNumbers, last_year: int
) -> Projected:
    result = Projected()
    try:
        origin = None if settings.start is None else settings.start - 1
        recent = settings.recent_years * per_calendar_year(subject.stock.spec)
        assessed = AssessedStock(subject.stock, subject.spread, origin, recent)
        result.notes = assessed.notes
        if assessed.origin < assessed.years[-1]:
            assessed.notes.append(
                "with this start, its reference points and recent F are those of "
                f"{assessed.origin}."
            )
        projector = Projector(assessed, settings, random, subject.sampled)
        result.add("reference_points", reference_points(assessed, projector.benchmarks))
        result.add("yield_curve", yield_curve(projector.benchmarks))
        result.about = {"f_measure": projector.benchmarks.conditions.f_measure}
        _project(
            projector,
            _model_years(assessed.spec, assessed.origin, last_year),
            subject.refit,
            result,
        )
    except Unprojectable as reason:
        result.skipped = str(reason)
    if not result.below and not result.skipped:
        result.skipped = "none of its scenarios can be run"
    return result


def _project(projector: Projector, years: Integers, refit: Refit | None, result: Projected) -> None:
    assessed, settings = projector.assessed, projector.settings
    if settings.profile.year is not None and settings.profile.year not in years:
        raise InputError(
            f'profile: its year, {settings.profile.year}, is not among those of "{assessed.name}", '
            f"{years[0]} to {years[-1]}. Choose one of them."
        )
    limit, target = (
        projector.level(level, projector.estimate)[0]
        for level in (projector.limit, projector.target)
    )
    result.about |= {"first_year": years[0], "limit": limit, "target": target}
    stated = [
        *projector.levels_in_words(),
        *years_in_words(assessed, settings.conditions == "benchmark"),
    ]
    if (count := per_calendar_year(assessed.spec)) > 1:
        stated.append(("years", f"the model's own, of which {count} make a calendar year"))
    result.add("projection_assumptions", pd.DataFrame(stated, columns=["item", "value"]))
    # Too short a history has no recent level
    recent = projector.follows_ices and int(np.sum(resolved_alone(assessed) >= INFORMED)) >= FEWEST
    groups: dict[str, list[Scenario]] = defaultdict(list)
    for scenario in settings.scenario:
        groups[repr(settings.recruitment_of(assessed.name, scenario, recent))].append(scenario)
    methods: dict[str, ScenarioRecruitment] = {}
    for scenarios in groups.values():
        label, method = (
            scenarios[0].name,
            settings.recruitment_of(assessed.name, scenarios[0], recent),
        )
        try:
            recruiting = Recruiting(assessed, method, projector.random, years[-1], limit)
            begun = recruiting.begin(projector.runs), recruiting.begin(projector.estimate, False)
        except Unprojectable as reason:
            assessed.notes += [f'"{each.name}" is skipped: {reason}.' for each in scenarios]
            continue
        methods[label] = method
        _describe(recruiting, projector, label, result)
        for scenario in scenarios:
            try:
                _scenario(projector, scenario, recruiting, begun, label, result)
            except Unprojectable as reason:
                assessed.notes.append(f'"{scenario.name}" is skipped: {reason}.')
        if settings.profile.levels:
            over_f, at_risk = profile(projector, *begun[0], years)
            result.add("projection_profile", over_f, recruitment=label)
            result.add("projection_f_at_risk", at_risk, recruitment=label)
    for back in sorted(set(settings.hindcast.back)) if methods else ():
        try:
            result.add("projection_hindcast", hindcast(assessed, settings, methods, back, refit))
        except Unprojectable as reason:
            assessed.notes.append(f"there is no hindcast from {back} years back: {reason}.")


def _scenario(
    projector: Projector,
    scenario: Scenario,
    recruiting: Recruiting,
    begun: tuple[tuple[Stock, Recruit], ...],
    label: str,
    result: Projected,
) -> None:
    assessed, name, both = projector.assessed, scenario.name, (projector.runs, projector.estimate)
    fishing, error = scenario.fishing(assessed.name), scenario.error_of(assessed.name)
    years = recruiting.years[recruiting.years > assessed.origin]
    errors = projector.random.errors_of(error, years, assessed.name) if error else None
    if fishing.rule == "forecast":
        managed = own_forecast_rule(projector, years, errors)
    else:
        managed = [
            (runs.conditions, projector.strategy(fishing, runs, own))
            for runs, own in zip(both, (errors, None), strict=True)
        ]
    paths = [
        simulate(conditions, start, recruit, strategy, years=len(years))
        for (conditions, strategy), (start, recruit) in zip(managed, begun, strict=True)
    ]
    if not all(np.isfinite(each).all() for each in paths[0]):
        raise Unprojectable("some runs overflow, so its curve or its standard errors are unusable")
    found = map(outcomes.quantities, paths, (runs.history.unfished for runs in both))
    limit, target = (projector.level(v, both[0]) for v in (projector.limit, projector.target))
    risk = outcomes.risk_table(years, paths[0], limit, target)
    rebuilding = outcomes.rebuilding_table(risk, projector.settings.rebuild_probability)
    result.add("projection", outcomes.projection_table(years, *found), scenario=name)
    result.add("projection_risk", risk, scenario=name, recruitment=label)
    result.add("projection_rebuilding", rebuilding, scenario=name)
    if len(assessed.fleets) > 1:
        by_fleet = outcomes.fleet_table(years, assessed.fleets, *paths)
        result.add("projection_fleets", by_fleet, scenario=name)
    count = per_calendar_year(assessed.spec)
    result.below[name] = (paths[0].ssb < limit)[len(years) % count :: count]
    words = fishing_in_words(projector, fishing, error, paths[1])
    words += f". Recruitment is {recruitment_in_words(recruiting)}"
    result.add("projection_assumptions", pd.DataFrame([{"item": f'"{name}"', "value": words}]))
    medians = {"ssb": paths[0].ssb, "catch": paths[0].dead.sum(axis=2)}
    medians = {key: np.median(runs, axis=1) for key, runs in medians.items()}
    result.notes += beyond_the_past(assessed, years, medians, f'"{name}"')
    if recruiting.given.curve != "recent":
        result.notes += unlike_recent(recruiting, paths[0].recruits.mean(axis=1), f'"{name}"')
    if (capped := risk[risk["capped"] > 0]).size:
        result.notes.append(
            f'in "{name}" the stock cannot supply what is asked from {capped["year"].min()}, in up '
            f"to {100 * capped['capped'].max():.3g}% of runs. F is then held at the model's cap of "
            f"{projector.assessed.spec.fishing.cap:g}, and the catch is less."
        )


def _describe(recruiting: Recruiting, projector: Projector, label: str, result: Projected) -> None:
    assessed, past, given = projector.assessed, recruiting.past, recruiting.given
    residuals = recruiting.residuals(projector.runs)
    ratios, used = np.exp(residuals[:, len(recruiting.unknown) :]), assessed.years[past.chosen]
    late = None if past.fit else projector.estimate.late
    about = {
        "curve": f"{late.multiplier:g} times {late.base}" if late else given.curve,
        "residuals": recruiting.method,
        "covariates": ", ".join(each.covariate.name for each in recruiting.driving),
        "first_class": used[0] if given.uses_history else np.nan,
        "last_class": used[-1] if given.uses_history else np.nan,
        "first_drawn": recruiting.years[0],
        "sd": np.log(ratios).std(),
        "curve_is": "median" if past.fit else "mean",
        "mean_over_curve": ratios.mean(),
        "median_over_curve": np.median(ratios),
    }
    result.add("projection_recruitment", pd.DataFrame([about]), recruitment=label)
    if past.fit:
        rows = [(name, *pair) for name, pair in past.fit.estimates().items()]
        table = pd.DataFrame(rows, columns=["parameter", "value", "se"])
        result.add("projection_curves", table, recruitment=label, formula=past.fit.curve.formula)
    elif late:
        assessed.notes.append(
            f"as its model sets, it expects {late.multiplier:g} times the {late.base} recruitment, "
            "while its reference points use the curve."
        )
    if not past.fit and not len(assessed.stock.deviations.years) and recruiting.method != "none":
        assessed.notes.append(
            f"it estimates no deviations, so their spread is its given sigma_r, {assessed.sigma:g}."
        )
    if recruiting.method == "arma":
        result.add("projection_arma", recruiting.arma.orders, recruitment=label)
        seen = {"residual": past.centred[past.chosen], "innovation": recruiting.arma.innovations}
        adjustment = 0 if past.fit else recruiting.arma.model.autocovariance(1)[0] / 2
        series = [pd.DataFrame({"run": 0, "year": used, **seen})] + [
            pd.DataFrame({"run": run, "year": recruiting.years, "residual": path + adjustment})
            for run, path in enumerate(residuals[:_SAMPLE_PATHS], 1)
        ]
        result.add("projection_residuals", pd.concat(series), recruitment=label)
