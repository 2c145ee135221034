"""When and where recruits enter the population."""

from typing import Annotated

from pydantic import Field

from multirec.spec.base import Count, Ordinal, Part


class Settlement(Part):
    """Recruits of a growth pattern enter an area at `age`, in `month`."""

    pattern: Ordinal = 1
    area: Ordinal = 1
    month: Annotated[float, Field(ge=0, lt=121)] = 1.0
    age: Count = 0
