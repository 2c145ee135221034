"""Read a model's files in order, and make the specification."""

import statistics
from pathlib import Path

from pydantic import ValidationError

from multirec.errors import InputError
from multirec.formats.ss3_input.biology import read_biology
from multirec.formats.ss3_input.data import read_data
from multirec.formats.ss3_input.fishing import read_catchability, read_fishing
from multirec.formats.ss3_input.forecast import read_forecast
from multirec.formats.ss3_input.frame import Frame
from multirec.formats.ss3_input.par import Par
from multirec.formats.ss3_input.parameters import Book
from multirec.formats.ss3_input.periods import weigh_periods
from multirec.formats.ss3_input.recruitment import read_recruitment
from multirec.formats.ss3_input.selectivity import read_selectivity
from multirec.formats.ss3_input.settings import read_starter, required_file
from multirec.formats.ss3_input.tags import read_tag_parameters
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.formats.ss3_input.weights import read_weights
from multirec.formats.text import find_file
from multirec.model.spec import (
    AgeRow,
    DiscardRow,
    Fleet,
    IndexRow,
    LengthRow,
    MeanSizeRow,
    SizeAtAgeRow,
    Specification,
    describe,
)
from multirec.model.spec.checks import row_problems
from multirec.model.spec.tables import Observation

_ROWS: dict[str, type[Observation]] = {
    "indices": IndexRow,
    "discards": DiscardRow,
    "mean_sizes": MeanSizeRow,
    "lengths": LengthRow,
    "ages": AgeRow,
    "sizes_at_age": SizeAtAgeRow,
}
_ADJUSTMENTS = {
    1: "index_sd",
    2: "discard_sd",
    3: "mean_size_cv",
    4: "length_sample_size",
    5: "age_sample_size",
    6: "size_at_age_sample_size",
    7: None,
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
    starter = read_starter(folder)
    data_file = Tokens(starter.data)
    frame = read_data(data_file, starter.retrospective)
    forecast = read_forecast(required_file(folder, "forecast.ss"), frame)
    if par is None and starter.reads_par:
        par = _own_par(folder)
    values = None if par is None else Par(Path(par))

    file, spec = Tokens(starter.control), frame.spec
    book = Book(file, frame, starter, frame.years[1] + forecast.years, values)
    spec |= {"weights": {}, "priors_on_fixed": starter.priors_on_fixed}
    spec["reporting"] = starter.reporting(frame.max_age)
    spec["benchmarks"] = forecast.benchmarks | {"rescale_curve": starter.rescales_curve}
    frame.empirical = bool(file.integer("the switch for wtatage.ss", 0, 1))
    spec["recruitment"] = read_biology(book)
    late = read_recruitment(book, spec["recruitment"], forecast)
    read_fishing(book, data_file)
    delay = read_catchability(book)
    read_selectivity(book)
    read_tag_parameters(book)
    _adjustments(file, frame)
    last_phase = late.settle(book, book.settle(delay), delay)
    if delay and starter.last_phase > 0:
        spec["recruitment"]["log_r0"]["phase"] = 1
    _lambdas(file, frame, last_phase)
    _skip_reports(file)
    file.end()

    if values:
        values.check_all_taken()
    spec["other_parameters"] = book.close()
    frame.data["covariates"] = _covariates(book)
    if frame.empirical:
        frame.data["at_age"] = read_weights(folder, frame)
    return _assemble(folder, frame, file, data_file)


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
            frame.fleet(file, number)["adjustments"][name] = value


def _lambdas(file: Tokens, frame: Frame, last_phase: int) -> None:
    """Keep the lambdas of the last phase, which define the objective."""
    phase = min(max(file.integer("the last phase for lambdas"), 1), last_phase)
    frame.spec["log_sd_terms"] = bool(file.integer("the sd offset", 0, 1))
    for code, number, start, value, _ in file.rows(5, "the lambdas"):
        if start > phase:
            continue
        if code in _WEIGHTS:
            frame.spec["weights"][_WEIGHTS[int(code)]] = value
        elif code in _FLEET_WEIGHTS and number > len(frame.fleets):
            file.warn(f"there is no fleet {number:g}, so this lambda has no effect.")
        elif code in _FLEET_WEIGHTS:
            frame.fleet(file, number)["weights"][_FLEET_WEIGHTS[int(code)]] = value
        elif code in _RELEASE_WEIGHTS and 1 <= number <= len(frame.releases):
            frame.releases[int(number) - 1][_RELEASE_WEIGHTS[int(code)]] = value
        elif code in _RELEASE_WEIGHTS and frame.releases:
            file.warn(f"there is no tag group {number:g}, so this lambda has no effect.")


def _skip_reports(file: Tokens) -> None:
    option = file.integer("the switch for extra standard errors", 0, 2)
    row = file.numbers((0, 9, 13)[option], "the extra standard errors") + [0.0] * 13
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


def _assemble(folder: Path, frame: Frame, control: Tokens, data_file: Tokens) -> Specification:
    fleets = []
    for content in frame.fleets:
        name, by_length = content["name"], content.pop("by_length")
        if content.pop("indexes_population") and by_length:
            for table, line, row in frame.rows:
                if row["fleet"] == name and row["fit"] and table not in ("indices", "discards"):
                    data_file.refuse(
                        f'samples from "{name}", which has selectivity by length and index units '
                        "of 30 or more",
                        line,
                        "Give the samples a fleet of their own.",
                    )
        for table, bins in (("lengths", "length_bins"), ("ages", "age_bins")):
            if table in content:
                unsexed = min(content[table].get("unsexed_bins", 0), len(frame.data[bins]))
                content[table] = content[table] | {"unsexed_bins": unsexed}
        try:
            fleets.append(Fleet.model_validate(content))
        except ValidationError as error:
            raise InputError.at(folder, describe(error), place=f'fleet "{name}"') from None
    content = frame.spec | {"fleets": fleets, "data": frame.data}
    try:
        bare = Specification.model_validate(content)
    except ValidationError as error:
        raise InputError.at(control.path, describe(error)) from None
    bare = bare.model_copy(update={"like_stock_synthesis": bare.stock_synthesis_differs})
    weigh_periods(data_file, frame, bare)
    tables: dict[str, list[Observation]] = {table: [] for table in _ROWS}
    for table, line, row in frame.rows:
        try:
            observation = _ROWS[table].model_validate(row)
            problems = list(row_problems(bare, observation))
        except ValidationError as error:
            problems = [describe(error)]
        if not problems:
            tables[table].append(observation)
        elif row["fit"] or "period" in row:
            data_file.fail(" ".join(problems), line)
    return bare.model_copy(update={"data": bare.data.model_copy(update=tables)})
