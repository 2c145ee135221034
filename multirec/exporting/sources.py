"""Find the Stock Synthesis model behind a stock of a run, and check that it is that model."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from multirec.errors import FitWarning, InputError
from multirec.formats.region import SOURCES, StockEntry, read_region
from multirec.formats.ss3_export.model import FROM_CURVE, FROM_UNFISHED, PAR_FILES, Original
from multirec.formats.ss3_input import read_model
from multirec.formats.ss3_output import read_output
from multirec.formats.ss3_output.from_unfished import RESTATED
from multirec.formats.text import find_file, located, read_text
from multirec.formats.toml import read_toml, resolve, validated
from multirec.spec import Specification
from multirec.spec.base import span
from multirec.spec.dating import Dating, dating_of
from multirec.spec.timing import WHOLE_YEAR
from multirec.stocks.age_structured import AgeStructuredStock
from multirec.stocks.protocol import Assessment
from multirec.stocks.summary import SummaryStock
from multirec.store.restore import Restored

_PRINTED = 1e-3  # deviations and sigma_r, as an output file rounds them
_SAME_OUTPUT, _SAME_OBJECTIVE = 0.01, 0.01


@dataclass(frozen=True)
class ModelFiles:
    """The folder of inputs, a par file that gives its values, and the folder of its outputs.

    `calendar` is the region file's, which a stock that was linked through its outputs lacks.
    """

    folder: Path
    par: Path | None = None
    outputs: Path | None = None
    calendar: Dating | None = None


def listed_sources(file: Path, names: Sequence[str]) -> dict[str, ModelFiles | None]:
    """From a region file, or a file with the keys of one stock. None stands for outputs that have
    no inputs beside or above them."""
    content = read_toml(file)
    if set(content) & set(SOURCES):
        entries = [validated(StockEntry, {"name": names[0]} | content, file)]
    else:
        entries = read_region(file).stock
    sources: dict[str, ModelFiles | None] = {}
    for entry in (entry for entry in entries if entry.name in names):
        if entry.ss3:
            par = resolve(file, entry.par) if entry.par else None
            sources[entry.name] = ModelFiles(resolve(file, entry.ss3), par)
        elif entry.ss3_output is not None:
            outputs = resolve(file, entry.ss3_output)
            near = (f for f in (outputs, outputs.resolve().parent) if find_file(f, "starter.ss"))
            sources[entry.name] = next(
                (ModelFiles(folder, None, outputs, entry.calendar) for folder in near), None
            )
    return sources


def chosen_sources(file: Path, names: list[str], asked: list[str]) -> dict[str, ModelFiles]:
    """Those of the stocks that were `asked` for, or else of all that have inputs."""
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


def nearby_region(run: Path | None, names: Sequence[str]) -> Path:
    """The one region file, beside the run's folder or in the current one, with the run's stocks."""
    found = {}
    for folder in [Path()] + ([run.resolve().parent] if run else []):
        for file in (file for file in folder.iterdir() if file.suffix.lower() == ".toml"):
            with suppress(InputError):
                region = read_region(file)
                listed = {entry.name for entry in region.stock}
                if set(names) <= listed or (region.stocks and listed and listed <= set(names)):
                    found[file.resolve()] = file
    if len(found) != 1:
        how = " and ".join(sorted(file.name for file in found)) or "no file here"
        raise InputError(
            f"a run does not keep its stocks' folders, and {how} could be its region file. "
            "Give the region file, or the folder of one model, after the run."
        )
    return next(iter(found.values()))


def owner(original: Original, stocks: Mapping[str, Restored]) -> str:
    """The name of the stock that a model is: by its content, or else by its folder's name."""
    estimates = np.zeros(0)
    with suppress(InputError):
        estimates = read_output(original.folder)["deviations"]

    def matches(stock: Assessment) -> bool:
        if isinstance(stock, AgeStructuredStock):
            return not original.mismatch(stock.spec)
        return _same(stock.deviations.offset, estimates)

    found = [name for name, stock in stocks.items() if matches(stock.untuned)] or list(stocks)
    if len(found) > 1:
        found = [n for n in found if n.casefold() == original.folder.resolve().name.casefold()]
    if len(found) != 1:
        problem = (
            f"it is not plain which stock this is. Add --stock with one of {', '.join(stocks)}."
        )
        raise InputError.at(original.folder, problem)
    return found[0]


def model_folder(path: Path) -> Path | None:
    """The folder that `path` names, unless it is a TOML file."""
    path = located(path)
    if not path.exists():
        raise InputError.at(path, "there is nothing here. Give a region file or a model's folder.")
    return path if path.is_dir() else path.parent if path.name.lower() == "starter.ss" else None


def fitted_model(
    original: Original, source: ModelFiles, stock: Restored
) -> tuple[Specification | None, list[str]]:
    """The model that the copy must be, if multirec can read it, and any doubts about that."""
    tuned, given = stock.stock, stock.untuned
    if shared := stock.membership.shared:
        problem = (
            f"it shares {', '.join(shared.values())} with other stocks, which a copy cannot carry. "
            "Fit the region without that, with a prior in the control file in its place."
        )
        raise InputError.at(original.folder, problem)
    if isinstance(tuned, AgeStructuredStock):
        if mismatch := original.mismatch(tuned.spec):
            if original.spec and _covariates(tuned.spec) - _covariates(original.spec):
                problem = (
                    "a copy cannot carry covariates from the region file. Add them to the model's "
                    "own files, or fit the region without them."
                )
                raise InputError.at(original.folder, problem)
            hint = "If the region file gives it a par file, give the region file."
            raise _another(original, given, f"{mismatch}. {hint}")
        return tuned.spec, []
    if not isinstance(given, SummaryStock):
        raise _another(original, given, f"that is a {type(given).__name__}.")
    if original.spec is None and RESTATED in given.warnings:
        raise InputError.at(original.folder, f"{FROM_UNFISHED} {FROM_CURVE}")
    dating = dating_for(original, source, None)
    calendar = dict(dating) if dating else None
    model = AgeStructuredStock(original.spec, calendar=calendar) if original.spec else None
    doubts = list(_check_outputs(original, source, given, model))
    if tuned.deviations.sigma_r == given.deviations.sigma_r:
        return model.spec if model else None, doubts
    sigma_r = tuned.deviations.sigma_r * (dating.per_year if dating else 1) ** 0.5
    if model is None:
        raise InputError.at(
            original.folder,
            f"its sigma_r was tuned to {sigma_r:.4g}, which the copy cannot carry, since multirec "
            "cannot read this model. Set it in the control file, rerun, and fit without tune.",
        )
    content = model.spec.model_dump()
    content["recruitment"]["sigma_r"] = {"value": sigma_r}
    return Specification.model_validate(content), doubts


def dating_for(
    original: Original, source: ModelFiles, fitted: Specification | None
) -> Dating | None:
    """What turns the model's years into those of the link, if they differ."""
    if fitted and fitted.recruitment.calendar:
        return dating_of(fitted)
    if source.calendar is None and original.months < WHOLE_YEAR:
        problem = "its years are seasons, and only the region file says which calendar years."
        raise InputError.at(original.folder, f"{problem} Give that file in place of this folder.")
    try:
        return source.calendar.for_model(original.months) if source.calendar else None
    except ValueError as error:
        raise InputError.at(original.folder, f"calendar: {error}") from None


def _check_outputs(
    original: Original, source: ModelFiles, stock: SummaryStock, model: AgeStructuredStock | None
) -> Iterator[str]:
    """A stock that was linked through its outputs is checked as far as the files at hand allow."""
    own, series = stock.deviations, stock.inputs()["series"].get("ssb")
    last = max(own.years[-1], series["years"].max() - 1 if series else 0)
    dating = dating_for(original, source, None)
    start, end = dating.calendar_years(original.years) if dating else original.years
    if not start <= last <= end:
        raise _another(original, stock, f"its years end in {end}, not {last:g}.")
    if model is None:
        yield (
            "multirec cannot read this model, so only its years were checked, and the copy was not "
            f"read back. Check the copy's first run. ({original.refusal})"
        )
        return
    if not np.array_equal(model.deviations.years, own.years):
        raise _another(original, stock, "it estimates deviations in other years.")
    if model.estimates_sigma_r:
        yield "it estimates sigma_r, which the link held, so the gap can be larger than shown."

    folders = [folder for folder in (source.outputs, source.folder) if folder]
    for par in filter(None, (find_file(folder, name) for folder in folders for name in PAR_FILES)):
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=FitWarning):
            at_par = AgeStructuredStock(
                read_model(source.folder, par), calendar=dict(dating) if dating else None
            )
            if _same(at_par.deviations.values(at_par.parameters.start), own.offset):
                break
    else:
        if not model.estimates_sigma_r and not _same(model.deviations.sigma_r, own.sigma_r):
            raise _another(original, stock, f"its sigma_r is {model.deviations.sigma_r:g}.")
        yield (
            "no par file of the linked outputs is at hand, so only the model's years and sigma_r "
            "were checked. Put that ss3.par in the model's folder to check the rest."
        )
        return
    yield from _check_at_estimates(original, stock, at_par, par)


def _check_at_estimates(
    original: Original, stock: SummaryStock, model: AgeStructuredStock, par: Path
) -> Iterator[str]:
    assert original.spec
    if not model.estimates_sigma_r:
        sigma_r, dating = original.spec.recruitment.sigma_r.value, dating_of(model.spec)
        if not _same(sigma_r / (dating.per_year if dating else 1) ** 0.5, stock.deviations.sigma_r):
            raise _another(original, stock, f"its sigma_r is {sigma_r:g}.")
    terms, series = model.model.values(model.parameters.start)
    if listed := stock.inputs()["series"].get("ssb"):
        years, ssb = np.array(span(original.years)), series["ssb"]
        if dating := dating_of(model.spec):
            years, first = dating.starts(years)
            ssb = first @ ssb
        _, ours, theirs = np.intersect1d(years, listed["years"], return_indices=True)
        if not np.allclose(ssb[ours], listed["values"][theirs], _SAME_OUTPUT):
            raise _another(original, stock, f"at {par.name} it has another spawning output.")
    stated = re.search(r"Objective function value = (-?\d+\.?\d*(e[+-]\d+)?)", read_text(par))
    if stated and abs(float(stated[1]) - (found := sum(terms.values()))) > _SAME_OBJECTIVE:
        yield (
            f"at {par.name} its objective is {found:.2f}, and that says {float(stated[1]):.2f}. "
            "Check that the inputs have not changed since. An older version can also cause this."
        )


def _covariates(spec: Specification) -> set[str]:
    return {row.name for row in spec.data.covariates}


def _same(one: object, other: object) -> bool:
    a, b = np.asarray(one), np.asarray(other)
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=_PRINTED)


def _another(original: Original, stock: Assessment, evidence: str) -> InputError:
    return InputError.at(
        original.folder,
        f'this is not the model that was fitted as "{stock.name}": {evidence} Restore the model, '
        "or fit the region again.",
    )
