"""`multirec.export`: the way back to Stock Synthesis."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from multirec.api.export_sources import (
    Source,
    fitted_model,
    listed_sources,
    model_folder,
    nearby_region,
    owner,
)
from multirec.api.run import Progress, Run, load
from multirec.arrays import Integers
from multirec.errors import FitWarning, InputError
from multirec.formats.ss3_export import NewSurvey, Original
from multirec.linking.fits import Member, StockFit
from multirec.linking.network import spans
from multirec.linking.survey import Outlook, Survey, with_survey
from multirec.spec import Specification
from multirec.store.copies import copy_folders, require_free, write_copy
from multirec.store.folder import RUN_FILE
from multirec.store.restore import Stocks

_FAR = 0.5  # of a linked standard error
_OTHER_ERRORS = 0.15


@dataclass(frozen=True)
class _Copy:
    files: dict[str, bytes]
    table: pd.DataFrame
    summary: dict[str, Any]
    warnings: list[str]


def export(
    run: Run | Path | str,
    model: Path | str | None = None,
    out: Path | str | None = None,
    *,
    stocks: Sequence[str] | str = (),
    calibrated: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Copy Stock Synthesis models, with the index added as a survey of recruitment deviations.

    Args:
        run: a linked run, or its folder.
        model: the region file, or the folder of one model. By default, the region file that is
            beside the run's folder or in the current one.
        out: the folder of the copy, or for a region file the folder that holds one for each
            stock. By default each goes into the run's folder, as export/<stock>.
        stocks: the names of the stocks to export. By default, all that `model` gives.
        calibrated: after a penalized fit, give focal stocks their calibrated deviations.
        overwrite: replace earlier copies.
        progress: called with a line of text for each stock.

    Returns:
        A row for each copy: its folder, and how near it is expected to come to the linked fit.
    """
    home = None if isinstance(run, Run) else Path(run)
    home = home.parent if home and home.name == RUN_FILE else home
    if out is None and home is None:
        raise InputError("a run in memory has no folder to export into. Give out.")
    run = run if isinstance(run, Run) else load(run)
    run._index()
    restored = run._stocks()
    by_name = {stock.stock.name: stock for stock in restored.found}
    asked = [stocks] if isinstance(stocks, str) else list(stocks)
    for name in (name for name in asked if name not in by_name):
        problem = restored.lost.get(
            name, f"the run has no such stock. It has {', '.join(by_name)}."
        )
        raise InputError.at(f'stock "{name}"', problem)

    given = nearby_region(home, list(by_name)) if model is None else Path(model)
    originals: dict[str, Original] = {}
    if folder := model_folder(given):
        original = Original(folder)
        name = owner(original, {name: by_name[name] for name in asked or by_name})
        sources, originals = {name: Source(folder)}, {name: original}
    else:
        sources = _sources(given, list(by_name), asked)
    if len(sources) < len(set(asked)):
        raise InputError.at(given, "this is one model. Name one stock, or give the region file.")
    if out is not None and folder:
        folders = dict.fromkeys(sources, Path(out))
    else:
        folders = copy_folders(Path(out or Path(home or "") / "export"), list(sources))
    for target in folders.values():
        require_free(target, [source.folder for source in sources.values()], overwrite)

    copies, errors = {}, []
    for name, source in sources.items():
        if progress:
            progress(f"Exporting {name}")
        try:
            original = originals.get(name) or Original(source.folder, source.par)
            copies[name] = _copy(
                run, restored, list(by_name).index(name), original, source, calibrated
            )
        except InputError as error:
            errors.append(InputError(f'{error} (Stock "{name}".)'))
    if errors:
        others = [InputError("Nothing was written. Choose the other stocks with --stock.")]
        raise InputError.joined(errors + others * bool(copies))
    for name, copy in copies.items():
        write_copy(folders[name], copy.files, copy.table)
        for warning in copy.warnings:
            warnings.warn(f"{name}: {warning}", FitWarning, stacklevel=2)
    if not run.converged:
        warnings.warn("The run did not converge. Mend it first.", FitWarning, stacklevel=2)
    return pd.DataFrame(
        {"stock": name, "folder": str(folders[name]), **copy.summary}
        for name, copy in copies.items()
    )


def _sources(file: Path, names: list[str], asked: list[str]) -> dict[str, Source]:
    listed = listed_sources(file, names)
    cure = "To export it, give the folder of its Stock Synthesis inputs."
    for name in (name for name in asked or listed if not listed.get(name)):
        error = InputError.at(file, f'no starter.ss goes with the stock "{name}". {cure}')
        if asked:
            raise error
        warnings.warn(str(error), FitWarning, stacklevel=3)
    sources = {name: source for name in asked or listed if (source := listed[name])}
    if not sources:
        problem = (
            "it gives Stock Synthesis inputs for none of the run's stocks. Give a model's folder."
        )
        raise InputError.at(file, problem)
    return sources


def _copy(
    run: Run, stocks: Stocks, i: int, original: Original, source: Source, calibrated: bool
) -> _Copy:
    stock = stocks.found[i]
    fitted, doubts = fitted_model(original, source, stock)
    outlook, fit, column = _outlook(run, stocks, i, calibrated)
    member, survey = outlook.member, outlook.survey(fit, *original.observed_years)
    if len(survey.years) <= 2 * survey.free_level:
        problem = "the other stocks say nothing of its deviations in the model's years."
        raise InputError.at(original.folder, f"{problem} Keep the model as it is.")

    (x, curvature), own = with_survey(member, fit, survey), member.stock.deviations
    expected, se = own.values(x), np.sqrt(curvature.known_variances(own.jacobian(len(x))))
    table = run.deviations[run.deviations["stock"] == stock.stock.name]
    table = table[table["year"].isin(own.years)].reset_index(drop=True)
    table = table[["year", "single", column, f"{column}_se"]]
    table = table.set_axis(["year", "single", "linked", "linked_se"], axis="columns")
    observed = {"year": survey.years, "index": survey.index}
    observed |= {"survey": survey.values, "survey_se": survey.se}
    table = table.assign(expected=expected, expected_se=se).merge(pd.DataFrame(observed), "left")
    files, changes = original.copy(_written(survey, table), fitted)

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
    doubts += _doubts(run, member, column, original, summary)
    doubts += _version_needed(survey.years, fitted)
    return _Copy(files, table, summary, doubts)


def _outlook(run: Run, stocks: Stocks, i: int, calibrated: bool) -> tuple[Outlook, StockFit, str]:
    """What the other stocks say of one, the fit that its copy should give, and its column."""
    index, state, stock = run._index(), run._record.state, stocks.found[i]
    years, name = index.sharing.years, stock.stock.name
    if stock.membership.role == "focal":
        member = Member.place(stock.stock, stock.membership, years)
        focal = [
            entry["name"] for entry in run._record.inputs["stocks"] if entry["role"] == "focal"
        ]
        own, column = state.focal[focal.index(name)], "linked"
        point: Any = own.linked.point
        if index.penalized and not calibrated:
            return Outlook.penalized_focal(member, point.shared.links), point.fits[0], column
        if index.penalized:
            point, column = own.calibrated.point, "calibrated"
        fit, estimate = point.fits[0], point.shared.estimate
        return Outlook.marginal_focal(member, fit, index, estimate), fit, column

    for other in (other for other in index.sharing.names if other in stocks.lost):
        raise InputError(f'its index needs the stock "{other}", but {stocks.lost[other]}')
    point = state.auxiliary.point
    members = [Member.place(s.stock, s.membership, years) for s in stocks.found[: len(point.fits)]]
    if index.averaged:
        outlook = Outlook.averaged(members[i], index.averaged.to_lender(i))
    elif not index.penalized:
        outlook = Outlook.marginal(members, point.fits, index.sharing, point.shared.estimate, i)
    elif not calibrated:
        outlook = Outlook.penalized(members, point.fits, point.shared.links, i)
    else:
        raise InputError("only focal stocks have a calibrated fit. Name them with --stock.")
    return outlook, point.fits[i], "linked"


def _written(survey: Survey, table: pd.DataFrame) -> NewSurvey:
    """An estimated level starts where it is expected to end."""
    rows = table.dropna(subset="survey")
    level = np.average(survey.values - survey.scale * rows["expected"], weights=survey.se**-2)
    columns = survey.years.tolist(), survey.values.tolist(), survey.se.tolist()
    return NewSurvey(
        *columns, survey.scale, float(level) if survey.free_level else 0.0, survey.free_level
    )


def _doubts(
    run: Run, member: Member, column: str, original: Original, summary: dict[str, Any]
) -> Iterator[str]:
    years, (first, last) = member.stock.deviations.years[member.linked], original.observed_years
    if len(outside := years[(years < first) | (years > last)]):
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
    if member.membership.role == "focal" and member.stock.name in run._index().sharing.names:
        yield "it helped to shape the index that it borrowed, so its data count twice."
    if run._index().penalized and member.membership.role == "focal" and column == "linked":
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
