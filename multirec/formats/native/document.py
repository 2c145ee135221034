"""A stock's TOML file, and the places in it that problems belong to."""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from multirec.formats.native.problems import Problems
from multirec.formats.text import read_text
from multirec.formats.toml import Location, Schema, key_lines, place_of, problem_of, read_toml

_MEMBER = re.compile(r"(function-\w+|literal)\[")


class Document:
    def __init__(self, path: Path, problems: Problems) -> None:
        self.path, self.problems = path, problems
        self.content = read_toml(path)

    @cached_property
    def _lines(self) -> dict[Location, int]:
        return key_lines(read_text(self.path))

    def line(self, location: Location) -> int | None:
        """The line of a key, or of the nearest table around it."""
        around = (location[:end] for end in range(len(location), 0, -1))
        return next((self._lines[at] for at in around if at in self._lines), None)

    def refuse(self, location: Location, problem: str) -> None:
        self.problems.add(self.path, problem, self.line(location), place_of(self.content, location))

    def validated(self, schema: type[Schema], given: Any, at: Location = ()) -> Schema | None:
        """Build `schema` from what is `given` at a place, or note why it cannot be built."""
        try:
            built = schema.model_validate(given)
        except ValidationError as error:
            for item in error.errors():
                # Pydantic tries each member of a union, and names it in the location.
                member = [key for key in map(str, item["loc"]) if _MEMBER.match(key)]
                if member and member[-1].startswith("literal[") and isinstance(item["input"], dict):
                    continue
                location = at + tuple(key for key in item["loc"] if key not in member)
                self.refuse(location, _problem(schema, dict(item)))
            return None
        for location in _truths_as_numbers(given, built, at):
            self.refuse(location, "true and false are not numbers. Give a number.")
        return built


def _problem(schema: type[BaseModel], item: dict[str, Any]) -> str:
    if item["type"] == "model_type":
        parameter = item["ctx"]["class_name"] in ("Parameter", "Scalar")
        wanted = "a number with no quotes, or { value = ... }" if parameter else "a table of keys"
        return f"{repr(item['input'])[:60]} is not allowed. Give {wanted}."
    return problem_of(schema, item)


def _truths_as_numbers(given: Any, built: Any, at: Location) -> Iterator[Location]:
    """Pydantic would take `phase = true` for 1 and `lower = false` for 0."""
    if isinstance(given, bool) and not isinstance(built, bool):
        yield at
    elif isinstance(given, dict):
        parts = dict(built[0] if isinstance(built, list) else built)
        for key in (key for key in given if key in parts):
            yield from _truths_as_numbers(given[key], parts[key], (*at, key))
    elif isinstance(given, list):
        for i, pair in enumerate(zip(given, built, strict=True)):
            yield from _truths_as_numbers(*pair, (*at, i))
