"""Read a model's files in order, and make the specification."""

import statistics
from pathlib import Path

from multirec.errors import InputError
from multirec.formats.ss3_input.assembly import assemble
from multirec.formats.ss3_input.biology import read_biology
from multirec.formats.ss3_input.catchability import read_catchability
from multirec.formats.ss3_input.data import read_data
from multirec.formats.ss3_input.fishing import read_fishing
from multirec.formats.ss3_input.forecast import read_forecast
from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.par import LabelError, Par
from multirec.formats.ss3_input.parameters import Book
from multirec.formats.ss3_input.recruitment import read_recruitment
from multirec.formats.ss3_input.selectivity import read_selectivity
from multirec.formats.ss3_input.settings import Starter, read_starter, required_file
from multirec.formats.ss3_input.size_compositions import weigh_sizes
from multirec.formats.ss3_input.slips import gathering
from multirec.formats.ss3_input.tags import read_tag_parameters
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.formats.ss3_input.versions import explaining_layout
from multirec.formats.ss3_input.weights import read_weights
from multirec.formats.text import find_file
from multirec.spec import Specification

_ADJUSTMENTS = {
    1: "index_sd",
    2: "discard_sd",
    3: "mean_size_cv",
    4: "length_sample_size",
    5: "age_sample_size",
    6: "size_at_age_sample_size",
    7: "size_sample_size",
}
_FLEET_WEIGHTS = {
    1: "indices",
    2: "discards",
    3: "mean_sizes",
    4: "lengths",
    5: "ages",
    7: "sizes_at_age",
    8: "catch",
    9: "initial_catch",
}
_SIZE_WEIGHT, _MORPH_WEIGHT = 6, 14
_RELEASE_WEIGHTS = {15: "fleet_weight", 16: "total_weight"}
_WEIGHTS = {
    10: "recruitment",
    11: "priors",
    12: "parameter_deviations",
    13: "crash_penalty",
    17: "f_ballpark",
    18: "initial_regime",
}


def read_model(folder: Path | str, par: Path | str | None = None) -> Specification:
    """Read a folder of Stock Synthesis 3.30 input files.

    The parameters take their values from `par`, or else from the folder's own par file if
    starter.ss asks for it, or else from the control file.
    """
    folder = Path(folder)
    with gathering() as slips:
        starter = read_starter(folder)
        if par is None and starter.reads_par:
            par = _own_par(folder)
        values = None if par is None else Par(Path(par))
        before = len(slips)
        try:
            book, data_file = _read_files(folder, starter, values)
        except LabelError as error:
            assert values is not None
            book, _ = _read_files(folder, starter, None)
            del slips[before:]
            values.divide(book.sizes, book.horizon - book.frame.years[1], error)
            book, data_file = _read_files(folder, starter, values)
        book.frame.spec["other_parameters"] = book.close()
        book.frame.data["covariates"] = _covariates(book)
        if book.frame.empirical:
            book.frame.data["at_age"] = read_weights(folder, book.frame, book.horizon)
        return assemble(folder, book, data_file)


def _read_files(folder: Path, starter: Starter, values: Par | None) -> tuple[Book, Tokens]:
    """Read the data, forecast and control files. Return the control file's book, and the data."""
    files = [starter.control, starter.data, find_file(folder, "forecast.ss"), starter.file.path]
    with explaining_layout([path for path in files if path]):
        return _read_in_order(folder, starter, values)


def _read_in_order(folder: Path, starter: Starter, values: Par | None) -> tuple[Book, Tokens]:
    data_file = Tokens(starter.data)
    frame = read_data(data_file, starter)
    forecast = read_forecast(required_file(folder, "forecast.ss"), frame)
    file, spec = Tokens(starter.control), frame.spec
    book = Book(file, frame, starter, frame.years[1] + forecast.years, values)
    spec |= {"weights": {}, "priors_on_fixed": starter.priors_on_fixed}
    spec["reporting"] = starter.reporting(frame.max_age)
    spec["benchmarks"] = forecast.benchmarks | {"rescale_curve": starter.rescales_curve}
    if starter.depletion_basis == 1 and not starter.rescales_curve:
        spec["benchmarks"]["depletion_of"] = "virgin"
    frame.empirical = bool(file.integer("the switch for wtatage.ss", 0, 1))
    spec["recruitment"] = read_biology(book)
    late = read_recruitment(book, spec["recruitment"], forecast)
    read_fishing(book, data_file)
    delay = read_catchability(book)
    read_selectivity(book)
    read_tag_parameters(book)
    _adjustments(file, frame)
    last_phase = late.settle(book, book.settle(delay), delay)
    if delay and starter.last_phase > 0 and "log_r0" in spec["recruitment"]:
        spec["recruitment"]["log_r0"]["phase"] = 1
    _lambdas(file, frame, 1 + delay, last_phase)
    _skip_reports(file)
    file.end()

    if values:
        values.check_all_taken()
    return book, data_file


def _own_par(folder: Path) -> Path:
    for name in ("ss3.par", "ss.par"):
        if path := find_file(folder, name):
            return path
    raise InputError.at(
        folder,
        "starter.ss asks for starting values from ss3.par, which is not here. "
        "Add it, or set that switch to 0.",
    )


def _adjustments(file: Tokens, frame: Frame) -> None:
    for code, number, value in file.rows(3, "the variance adjustments"):
        if name := file.choose(code, _ADJUSTMENTS, "variance adjustment type"):
            fleet = frame.fleet(file, number)
            fleet["adjustments"][name] = value
            frame.lines[fleet["name"], "adjustments", name] = file.line


def _lambdas(file: Tokens, frame: Frame, fewest_phases: int, last_phase: int) -> None:
    """Keep the lambdas of the last phase, which define the objective."""
    phase = min(max(file.integer("the last phase for lambdas"), fewest_phases), last_phase)
    if (offset := file.number("the sd offset")) not in (0, 1):
        file.refuse(f"an sd offset other than 0 or 1 ({offset:g})", cure="Set it to 1.")
    frame.spec["log_sd_terms"] = bool(offset)
    for *codes, value, method in file.rows(5, "the lambdas"):
        code, number, start = file.wholes(codes, "a lambda's component, fleet or phase")
        if not 1 <= code <= max(_WEIGHTS):
            file.warn(f"there is no component {code}, so this lambda has no effect.")
        if start > phase:
            continue
        if value < 0 and 1 <= code <= max(_WEIGHTS):
            file.refuse("negative lambdas", cure="Write 0 to leave a component out.")
        if code in _WEIGHTS:
            frame.spec["weights"][_WEIGHTS[code]] = value
        elif code == _SIZE_WEIGHT:
            weigh_sizes(file, frame, number, method, value)
        elif code == _MORPH_WEIGHT:
            for fleet in frame.fleets if frame.spec.get("growth_patterns") else ():
                fleet["weights"]["morph_compositions"] = value
        elif code in _FLEET_WEIGHTS and number > len(frame.fleets):
            file.warn(f"there is no fleet {number:g}, so this lambda has no effect.")
        elif code in _FLEET_WEIGHTS:
            frame.fleet(file, number)["weights"][_FLEET_WEIGHTS[code]] = value
        elif code in _RELEASE_WEIGHTS and 1 <= number <= len(frame.releases):
            frame.releases[number - 1][_RELEASE_WEIGHTS[code]] = value
        elif code in _RELEASE_WEIGHTS and frame.releases:
            file.warn(f"there is no tag group {number:g}, so this lambda has no effect.")


def _skip_reports(file: Tokens) -> None:
    option = file.count("the switch for extra standard errors", 2)
    row = [file.integer("an extra standard error") for _ in range((0, 9, 13)[option])] + [0] * 13
    row = [value if i == 6 else max(value, 0) for i, value in enumerate(row)]
    picks = (row[0] > 0) * row[3] + (row[4] > 0) * row[5] + (row[6] != 0) * row[8]
    picks += (row[9] > 0) * row[10]
    file.numbers(file.whole(picks, "the number of picks", 0, 10**5), "the extra standard errors")


def _covariates(book: Book) -> list[Content]:
    """A row for year -1 standardises a variable, and one for another negative year centres it."""
    rows = []
    for variable in sorted(book.covariates):
        given = [
            (int(y), value) for y, number, value in book.frame.covariates if number == variable
        ]
        inside = [(y, value) for y, value in given if book.frame.years[0] - 1 <= y <= book.horizon]
        values, codes = [value for _, value in inside], {year for year, _ in given if year < 0}
        mean = statistics.fmean(values) if codes and values else 0.0
        variance = 1.0
        if -1 in codes and len(values) > 1:
            variance = sum(value**2 for value in values) / (len(values) - 1) - mean**2
        name, sd = f"environment_{variable}", variance**0.5 or 1.0
        rows += [
            {"year": year, "name": name, "value": (value - mean) / sd}
            for year, value in dict(inside).items()
        ]
    return rows
