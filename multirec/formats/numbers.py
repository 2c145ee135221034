"""The kinds of number in the settings of projections and advice."""

from numbers import Real
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from multirec.spec.base import require


def _no_truth(value: Any) -> Any:
    require(not isinstance(value, bool), "true and false are not numbers. Give a number.")
    return value


# One value stands for a list of one
listed = BeforeValidator(lambda value: [value] if isinstance(value, Real | str) else value)
Number = Annotated[float, BeforeValidator(_no_truth)]
Whole = Annotated[int, BeforeValidator(_no_truth)]
Amount = Annotated[Number, Field(ge=0)]
Chance = Annotated[Number, Field(gt=0, lt=1)]
Amounts = Annotated[list[Amount], listed, Field(min_length=1)]
