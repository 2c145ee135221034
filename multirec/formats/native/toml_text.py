"""Lay out a specification as TOML for a person to edit: one line a parameter, and no defaults."""

import textwrap
from collections.abc import Iterator
from typing import Any

import tomli_w
from pydantic import ValidationError

from multirec.formats.native.schema import TABLES, Steps, shortest
from multirec.spec import Data, NaturalMortality, Scalar, Specification
from multirec.spec.base import Part

_WIDTH = 100
_LONGEST_LIST = 80
_FIRST = ("name", "form", "years")
_FEWEST_STEPS = 6


class _Inline(dict[str, Any]):
    """A table that is written inline. Parameters are, which also keeps them in their order."""


def toml_text(spec: Specification, files: dict[str, str]) -> str:
    """`files` gives the name of each table's file."""
    content = _content(spec.model_copy(update={"ageing_errors": {}}))
    data = content.pop("data", {}) | files
    content = {"data": data} | content if data else content
    return "\n".join(_table(content, ())).lstrip("\n") + "\n"


def _content(node: Any) -> Any:
    """Plain values, without the defaults and the rows."""
    if isinstance(node, float):
        return shortest(node)
    if isinstance(node, list | tuple):
        return [_content(item) for item in node]
    if isinstance(node, dict):
        return {key: _content(value) for key, value in node.items()}
    if not isinstance(node, Part):
        return node
    fields, content = type(node).model_fields, {}
    for key, value in sorted(node, key=lambda item: item[0] not in _FIRST):
        if value == fields[key].get_default(call_default_factory=True):
            continue
        if key in TABLES and isinstance(node, Data):
            continue
        single = isinstance(node, NaturalMortality) and key in ("female", "male")
        content[key] = _content(value[0] if single and len(value) == 1 else value)
        if key in ("length_bins", "age_bins"):
            content[key] = _as_steps(value) or content[key]
    if isinstance(node, Scalar) and list(content) == ["value"]:
        return content["value"]
    return _Inline(content) if isinstance(node, Scalar) else content


def _as_steps(edges: list[float]) -> _Inline | None:
    if len(edges) < _FEWEST_STEPS:
        return None
    steps = {"from": edges[0], "to": edges[-1], "by": round(edges[1] - edges[0], 9)}
    try:
        return _Inline(_content(steps)) if Steps.model_validate(steps).edges == edges else None
    except ValidationError:
        return None


def _table(content: dict[str, Any], path: tuple[str, ...], item: bool = False) -> Iterator[str]:
    """The lines of a table, or of an `item` in an array of tables."""
    below = {key: value for key, value in content.items() if _needs_header(key, value, path)}
    if item or (path and (len(below) < len(content) or not content)):
        name = ".".join(map(_key, path))
        yield from ("", f"[[{name}]]" if item else f"[{name}]")
    for key, value in content.items():
        if key not in below:
            yield f"{_key(key)} = {_value(value)}"
    for key, value in below.items():
        for each in value if isinstance(value, list) else [value]:
            yield from _table(each, (*path, key), isinstance(value, list))


def _needs_header(key: str, value: Any, path: tuple[str, ...]) -> bool:
    if isinstance(value, list):
        return bool(value) and all(type(item) is dict for item in value)
    if type(value) is not dict:
        return False
    nested = any(isinstance(each, dict) for each in value.values())
    return not path or nested or len(f"{key} = {_value(value)}") > _WIDTH


def _value(value: Any, indent: str = "") -> str:
    """A value on one line, but for long lists. `indent` is that of the line it starts on."""
    if isinstance(value, dict):
        pairs = ", ".join(f"{_key(key)} = {_value(each, indent)}" for key, each in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if not isinstance(value, list):
        return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
    inner = indent + "    "
    items = [_value(item, inner) for item in value]
    if len(line := f"[{', '.join(items)}]") <= _LONGEST_LIST:
        return line
    lines = [f"{item}," for item in items]
    if not any(isinstance(item, dict | str) for item in value):
        lines = textwrap.wrap(" ".join(lines), _WIDTH - len(inner), break_on_hyphens=False)
    return "\n".join(["[", *(inner + line for line in lines), f"{indent}]"])


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
