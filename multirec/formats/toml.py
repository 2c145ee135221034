"""TOML files checked against a schema, with errors in the user's own terms."""

import difflib
import re
import tomllib
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from multirec.errors import InputError
from multirec.formats.text import located, read_text
from multirec.spec.edits import in_words

Schema = TypeVar("Schema", bound=BaseModel)
Location = tuple[int | str, ...]
MAX_TOML_BYTES = 10 * 2**20
_LONGEST_STATEMENT = 2000
_MOST_HOMES = 3
_COMMENT_TEXT_OR_SPACE = re.compile(r"""#.*|'[^'\n]*'|"[^"\n]*"|\xa0""")
# What TOML makes of a backslash before these letters. No path holds one of these characters.
_ESCAPED = str.maketrans({"\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r", "\\": "/"})


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    try:
        return tomllib.loads(_mended(text))
    except (ValueError, RecursionError) as error:
        raise InputError.at(
            path,
            f"this is not valid TOML: {error}. Put text in straight quotes, and write decimals "
            "with a point.",
        ) from None


def _mended(text: str) -> str:
    """Text that is not valid TOML may have Windows paths in double quotes, whose backslashes are
    then kept, or the no-break spaces of a web page."""

    def is_valid(document: str) -> bool:
        with suppress(ValueError, RecursionError):
            tomllib.loads(document)
            return True
        return False

    def mend(match: re.Match[str]) -> str:
        if match[0][0] == '"' and "\\" in match[0] and not is_valid(f"text = {match[0]}"):
            return match[0].replace("\\", "\\\\")
        return " " if match[0] == "\xa0" else match[0]

    sound = not {"\\", "\xa0"} & set(text) or is_valid(text)
    return text if sound else _COMMENT_TEXT_OR_SPACE.sub(mend, text)


def validated(schema: type[Schema], data: Mapping[str, Any], source: Path | str) -> Schema:
    """Build `schema` from `data`, or raise one error that lists every problem."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        raise InputError.joined(
            InputError.at(source, problem_of(schema, item), place=place_of(data, item["loc"]))
            for item in error.errors()
        ) from None


def resolve(file: Path, relative: str) -> Path:
    """A path as written in `file`, which may have been written on Windows."""
    path = Path(relative.translate(_ESCAPED))
    with suppress(RuntimeError, ValueError):  # a name such as ~$catch.xlsx is nobody's home
        path = path.expanduser()
    found = located(file.parent / path)
    try:
        found.stat()
    except (OSError, ValueError) as error:
        if not isinstance(error, FileNotFoundError | NotADirectoryError):
            problem = f"{relative[:80]!r} is not a usable path. Correct it."
            raise InputError.at(file, problem) from None
    return found


def key_lines(text: str) -> dict[Location, int]:
    """The line of each table and key in a valid document, which `tomllib` does not report.

    Every statement is a document in itself, so each is parsed alone.
    """
    lines: dict[Location, int] = {}
    arrays: Counter[Location] = Counter()
    table: Location = ()
    statement: list[str] = []
    for number, line in enumerate(_mended(text).split("\n"), start=1):
        statement.append(line)
        if len(statement) > _LONGEST_STATEMENT:
            break
        try:
            node = tomllib.loads("\n".join(statement))
        except tomllib.TOMLDecodeError:
            continue
        opening, first, statement = statement[0].lstrip(), number + 1 - len(statement), []
        at = () if opening.startswith("[") else table
        while isinstance(node, dict) and len(node) == 1:
            [(key, node)] = node.items()
            at += (key,)
            lines.setdefault(at, first)
            arrays[at] += opening.startswith("[[") and isinstance(node, list)
            if arrays[at]:
                at += (arrays[at] - 1,)
                lines.setdefault(at, first)
        table = at if opening.startswith("[") else table
    return lines


def place_of(data: Any, location: Sequence[int | str]) -> str:
    """Describe ("stock", 2, "role") as 'stock "cod", key "role"'."""
    tables, keys = [], []
    for part in location:
        if isinstance(part, str):
            keys.append(part)
            data = data.get(part) if isinstance(data, Mapping) else None
        elif isinstance(data, list) and part < len(data) and isinstance(data[part], Mapping):
            data = data[part]
            which = f'"{data["name"]}"' if data.get("name") else f"number {part + 1}"
            tables.append(f"{'.'.join(keys)} {which}")
            keys = []
    return ", ".join(tables + ([f'key "{".".join(keys)}"'] if keys else []))


def problem_of(schema: type[BaseModel], item: Mapping[str, Any]) -> str:
    """One of pydantic's errors as a cause and a cure."""
    if item["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(item["loc"][-1]).lower(), _keys(schema), n=1)
        if close and close[0] == item["loc"][-1]:
            return f"this key belongs {_homes(schema, close[0], item['loc'][:-1])}. Move it there."
        cure = f'Did you mean "{close[0]}"?' if close else "Remove it, or correct its spelling."
        return f"unknown key. {cure}"
    if item["type"] == "missing":
        return "a value is missing. Add it."
    if item["type"] == "value_error":
        return str(item["ctx"]["error"])
    return in_words(item)


def _homes(schema: type[BaseModel], key: str, found: Location) -> str:
    """The tables that take a key, nearest first to the one in which it was `found`."""
    here = [part for part in found if isinstance(part, str)]

    def distance(home: tuple[str, ...]) -> int:
        shared = next(i for i in range(len(home), -1, -1) if list(home[:i]) == here[:i])
        return len(home) + len(here) - 2 * shared

    homes = sorted(_keys(schema)[key].items(), key=lambda pair: distance(pair[0]))
    names = [heading for home, heading in homes if distance(home) <= distance(homes[0][0]) + 1]
    more = ", or in a table like them" * (len(names) > _MOST_HOMES)
    return " or ".join(names[:_MOST_HOMES]) + more


@cache
def _keys(schema: type[BaseModel]) -> dict[str, dict[tuple[str, ...], str]]:
    """Each key, with the path of every table that takes it, and that table in words."""
    description = schema.model_json_schema()
    keys: dict[str, dict[tuple[str, ...], str]] = {}

    def visit(node: Any, path: tuple[str, ...], listed: bool = False) -> None:
        if not isinstance(node, dict):
            return
        if "$ref" in node:
            node = description["$defs"][node["$ref"].rpartition("/")[2]]
        for member in node.get("anyOf", ()):
            visit(member, path, listed)
        visit(node.get("items"), path, True)
        visit(node.get("additionalProperties"), (*path, "NAME"))
        heading = f"[[{'.'.join(path)}]]" if listed else f"[{'.'.join(path)}]"
        for key, child in node.get("properties", {}).items():
            where = f"under {heading}" if path else "at the top of the file, above every table"
            keys.setdefault(key, {})[path] = where
            visit(child, (*path, key))

    visit(description, ())
    return keys
