"""One stock's copy: its files, and how near it is expected to come to the linked fit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multirec.arrays import Integers
from multirec.errors import InputError
from multirec.exporting.sources import ModelFiles, dating_for, fitted_model
from multirec.exporting.survey import DeviationPrior, DeviationSurvey, with_survey
from multirec.formats.ss3_export import NewSurvey, Original
from multirec.inference.fit import StockFit
from multirec.linking.member import Member
from multirec.linking.network import spans
from multirec.spec import Specification
from multirec.spec.base import span
from multirec.spec.dating import Dating
from multirec.store.finished import FinishedRun

_FAR = 0.5  # of a linked standard error
_OTHER_ERRORS = 0.15
_SAME_YEARS = Dating(model_year=0, year=0)


@dataclass(frozen=True)
class ModelCopy:
    files: dict[str, bytes]
    table: pd.DataFrame
    summary: dict[str, Any]
    warnings: list[str]


def model_copy(
    run: FinishedRun, i: int, original: Original, source: ModelFiles, calibrated: bool
) -> ModelCopy:
    """Of the run's stock number `i`."""
    stock = run.stocks.found[i]
    fitted, doubts = fitted_model(original, source, stock)
    prior, fit, column = deviation_prior(run, i, calibrated)
    dating, model_years = dating_for(original, source, fitted), span(original.observed_years)
    years, totals = (dating or _SAME_YEARS).totals(model_years)
    member, survey = prior.member, prior.survey(fit, years[0], years[-1])
    if len(survey.years) <= 2 * survey.free_level:
        problem = "the other stocks say nothing of its deviations in the model's years."
        raise InputError.at(original.folder, f"{problem} Keep the model as it is.")

    (x, curvature), own = with_survey(member, fit, survey), member.stock.deviations
    expected, se = own.values(x), np.sqrt(curvature.known_variances(own.jacobian(len(x))))
    table = run.tables["deviations"]
    table = table[(table["stock"] == stock.stock.name) & table["year"].isin(own.years)]
    table = table[["year", "single", column, f"{column}_se"]].reset_index(drop=True)
    table = table.set_axis(["year", "single", "linked", "linked_se"], axis="columns")
    observed = {"year": survey.years, "index": survey.index}
    observed |= {"survey": survey.values, "survey_se": survey.se}
    table = table.assign(expected=expected, expected_se=se).merge(pd.DataFrame(observed), "left")
    pooled = totals[np.isin(years, survey.years)]
    written = _written(survey, table, model_years[0] + pooled.argmax(axis=1), int(pooled[0].sum()))
    files, changes = original.copy(written, fitted)

    gap, inside = table["expected"] - table["linked"], table[member.linked]
    summary = {
        "years": len(survey.years),
        "scale": survey.scale,
        "adjustment": _rms((survey.values - survey.index) / survey.se),
        "link_effect": _rms(inside["linked"] - inside["single"]),
        "gap": _rms(gap[member.linked]),
        "largest_gap": abs(gap).max(),
        "largest_gap_in_se": (abs(gap) / table["linked_se"]).max(),
        "se_ratio": (inside["expected_se"] / inside["linked_se"]).mean(),
        "changes": "; ".join(changes),
    }
    doubts += _doubts(run, member, column, years, summary)
    doubts += _version_needed(np.array(model_years)[pooled.any(axis=0)], fitted)
    return ModelCopy(files, table, summary, doubts)


def deviation_prior(
    run: FinishedRun, i: int, calibrated: bool
) -> tuple[DeviationPrior, StockFit, str]:
    """What the other stocks say of one, the fit that its copy should give, and its column."""
    index, state, stocks = run.index, run.record.state, run.stocks
    if stocks.found[i].membership.role == "focal":
        member = run.member(stocks.found[i])
        # Focal stocks come last
        own = state.focal[list(run.kinds).index(member.stock.name) - len(run.kinds)]
        column = "linked"
        point: Any = own.linked.point
        if index.penalized and not calibrated:
            return DeviationPrior.penalized_focal(member, point.shared.links), point.fits[0], column
        if index.penalized:
            point, column = own.calibrated.point, "calibrated"
        fit, estimate = point.fits[0], point.shared.estimate
        return DeviationPrior.marginal_focal(member, fit, index, estimate), fit, column

    for other in (other for other in index.sharing.names if other in stocks.lost):
        raise InputError(f'its index needs the stock "{other}", but {stocks.lost[other]}')
    point = state.auxiliary.point
    members = list(map(run.member, stocks.found[: len(point.fits)]))
    if index.averaged:
        prior = DeviationPrior.averaged(members[i], index.averaged.to_lender(i))
    elif not index.penalized:
        prior = DeviationPrior.marginal(
            members, point.fits, index.sharing, point.shared.estimate, i
        )
    elif not calibrated:
        prior = DeviationPrior.penalized(members, point.fits, point.shared.links, i)
    else:
        raise InputError(
            "only focal stocks' calibrated fits can be exported. Name them with --stock, or fit "
            'the region with method = "marginal".'
        )
    return prior, point.fits[i], "linked"


def _written(
    survey: DeviationSurvey, table: pd.DataFrame, starts: Integers, pooled: int
) -> NewSurvey:
    """Each value pools model years from its start. A free level starts where it should end."""
    rows = table.dropna(subset="survey")
    level = np.average(survey.values - survey.scale * rows["expected"], weights=survey.se**-2)
    columns = starts.tolist(), survey.values.tolist(), survey.se.tolist()
    return NewSurvey(
        *columns,
        survey.scale,
        float(level) if survey.free_level else 0.0,
        survey.free_level,
        pooled,
    )


def _doubts(
    run: FinishedRun, member: Member, column: str, observed: Integers, summary: dict[str, Any]
) -> Iterator[str]:
    if len(outside := np.setdiff1d(member.stock.deviations.years[member.linked], observed)):
        yield f"the survey leaves out {spans(outside)}, when the model can have no observations."
    if summary["largest_gap_in_se"] > _FAR:
        yield (
            f"its copy may miss a linked deviation by {summary['largest_gap_in_se']:.1f} "
            "standard errors. Compare the two in multirec_export.csv before relying on it."
        )
    if summary["adjustment"] > 1:
        yield (
            f"its survey is {summary['adjustment']:.1f} standard errors from the index, as the "
            "index's years are strongly correlated. Export again after any change to the model."
        )
    if abs(summary["se_ratio"] - 1) > _OTHER_ERRORS:
        yield (
            f"its copy's deviations will have {summary['se_ratio']:.2f} times the linked standard "
            "errors, since a survey's errors are independent. Take intervals from the run."
        )
    if member.membership.role == "focal" and member.stock.name in run.index.sharing.names:
        yield "it helped to shape the index that it borrowed, so its data count twice."
    if run.index.penalized and member.membership.role == "focal" and column == "linked":
        yield (
            "the penalized link takes the index and the stock's tie to it as known, so the copy's "
            "intervals can be far too narrow. For advice, export with --calibrated."
        )


def _version_needed(years: Integers, fitted: Specification | None) -> Iterator[str]:
    """Up to 3.30.21, Stock Synthesis expects a constant of the survey outside the main period."""
    needed = "Run the copy with Stock Synthesis 3.30.22 or later."
    if fitted is None:
        yield (
            f"if any of {spans(years)} has an early or late deviation, versions up to 3.30.21 "
            f"lose its link without a message. {needed}"
        )
    elif deviations := fitted.recruitment.deviations:
        first, last = deviations.main.years
        if len(outside := years[(years < first) | (years > last)]):
            yield (
                f"the deviations of {spans(outside)} are outside the main period, so versions up "
                f"to 3.30.21 lose their link without a message. {needed}"
            )


def _rms(values: Any) -> float:
    return float(np.sqrt(np.mean(values**2)))
