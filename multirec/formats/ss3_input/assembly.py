"""Make the specification from what was read, and trace what is wrong with it to the files."""

import re
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from multirec.errors import InputError
from multirec.formats.ss3_input.catchability import with_indexed_deviations
from multirec.formats.ss3_input.parameters import Book
from multirec.formats.ss3_input.periods import weigh_periods
from multirec.formats.ss3_input.size_compositions import warn_of_differences
from multirec.formats.ss3_input.tokens import Content, Tokens
from multirec.formats.ss3_input.wording import in_words, plain
from multirec.spec import Fleet, Specification
from multirec.spec.checks import row_problems
from multirec.spec.tables import OBSERVATION_TABLES, ROW_CLASSES


def assemble(folder: Path, book: Book, data_file: Tokens) -> Specification:
    frame, fleets = book.frame, []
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
        try:
            fleets.append(Fleet.model_validate(content))
        except ValidationError as error:
            raise _traced(folder, book, error, content, name) from None
    content = frame.spec | {"fleets": fleets, "data": frame.data}
    try:
        bare = Specification.model_validate(content)
    except ValidationError as error:
        raise _traced(folder, book, error, content) from None
    bare = bare.model_copy(update={"like_stock_synthesis": bare.stock_synthesis_differs})
    bare = with_indexed_deviations(bare, book)
    warn_of_differences(data_file, frame, bare)
    weigh_periods(data_file, frame, bare)
    tables: dict[str, list] = {table: [] for table in OBSERVATION_TABLES}
    for table, line, row in frame.rows:
        try:
            observation: Any = ROW_CLASSES[table].model_validate(row)
            problems = [plain(problem) for problem in row_problems(bare, observation)]
        except ValidationError as error:
            problems = [in_words(error)]
        if not problems:
            tables[table].append(observation)
        elif row["fit"] or "period" in row:
            data_file.fail(" ".join(problems), line)
    return bare.model_copy(update={"data": bare.data.model_copy(update=tables)})


def _traced(
    folder: Path, book: Book, error: ValidationError, content: Content, fleet: str = ""
) -> InputError:
    """The first problem, at the control file's line for the nearest part that has one.

    A problem that cannot be traced to a line is placed in the folder.
    """
    first, parameters = error.errors()[0], {id(line.content): line.line for line in book.lines}
    message = first["msg"].removeprefix("Value error, ").partition("\n")[0]
    place = [str(key) for key in first["loc"]] or message.partition(":")[0].split(".")
    keys, part, line = (fleet,) if fleet else tuple[str, ...](), content, None
    for key in place:
        keys, part = (*keys, key), part.get(key, {}) if isinstance(part, dict) else {}
        line = parameters.get(id(part)) or book.frame.lines.get(keys, line)
    if isinstance(part, dict):
        named = (parameters.get(id(part.get(word))) for word in re.findall(r"\w+", message))
        line = next(filter(None, named), line)
    problem = f'fleet "{fleet}": ' * bool(fleet) + in_words(error)
    return InputError.at(book.file.path if line else folder, problem, line=line)
