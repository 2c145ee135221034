"""The specification's problems, in words that a user of Stock Synthesis knows."""

import re

from pydantic import ValidationError

_TERMS = {
    "se": "standard error",
    "cv": "CV",
    "values": "a value",
    "sigma_r": "sigmaR",
    "log_r0": "log R0",
    "max_age": "the last age",
    "max_f": "maximum F",
    "age_young": "age for L1",
    "age_old": "age for L2",
    "added_sd": "sd added to length at age",
    "first_age": "first mature age",
    "adjustments": "variance adjustments",
    "length_from": "the low length bin",
    "length_to": "the high length bin",
}
_NAME_OR_FIELD = re.compile(r'"[^"]*"|\b[a-z]+(?:_[a-z0-9]+)+\b')


def plain(problem: str) -> str:
    """Spell out the names of fields. Names in quotation marks are the user's own."""
    return _NAME_OR_FIELD.sub(lambda name: name[0] if '"' in name[0] else _term(name[0]), problem)


def _term(field: str) -> str:
    return _TERMS.get(field, field.replace("_", " "))


def in_words(error: ValidationError) -> str:
    """The first problem that pydantic found, after the setting that has it."""
    problem = error.errors()[0]
    fields = [key for key in problem["loc"] if isinstance(key, str) and "[" not in key]
    setting = ", ".join(_term(key) for key in fields if key not in ("data", "parameters"))
    message = problem["msg"].removeprefix("Value error, ")
    if message.startswith("Input should"):
        demand = message.replace("Input should", "must")
        return f"{setting} is {problem['input']}, but {demand}."
    return f"{setting}: " * bool(setting) + plain(message)
