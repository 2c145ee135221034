"""A `[[shared]]` table of the region file."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, model_validator

Name = Annotated[str, Field(min_length=1)]
Spread = Annotated[float, Field(ge=1e-9, le=1e9, strict=True)]


class SharedParameter(BaseModel):
    """A parameter that is normal across stocks, on some scale."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    parameter: Name | Annotated[dict[str, Name], Field(min_length=1)]
    scale: Literal["identity", "log", "logit"]
    name: Name | None = None
    stocks: Annotated[list[str], Field(min_length=1)] | None = None
    bounds: tuple[FiniteFloat, FiniteFloat] | None = None
    spread: Spread | None = None
    spread_scale: Spread | None = None
    own_prior: Literal["replace", "keep"] = "replace"

    @model_validator(mode="before")
    @classmethod
    def _has_a_scale(cls, data: object) -> object:
        if isinstance(data, dict) and "parameter" in data and "scale" not in data:
            raise ValueError(
                'say on which scale it is normal across stocks: scale = "logit" for steepness, '
                '"log" for natural mortality, or "identity" for q, which is a logarithm already.'
            )
        return data

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if isinstance(self.parameter, dict) and (self.stocks or not self.name):
            raise ValueError("parameter lists the stocks. Give the whole a name, and no stocks.")
        if self.spread and self.spread_scale:
            raise ValueError("spread fixes what spread_scale gives a prior for. Remove one.")
        if self.bounds and (self.scale != "logit" or self.bounds[0] >= self.bounds[1]):
            raise ValueError('bounds are [lower, upper] for scale = "logit". Mend or remove them.')
        return self

    @property
    def label(self) -> str:
        return self.name or str(self.parameter)

    @property
    def listed(self) -> list[str] | None:
        return list(self.parameter) if isinstance(self.parameter, dict) else self.stocks

    def parameter_of(self, stock: str) -> str:
        return self.parameter[stock] if isinstance(self.parameter, dict) else self.parameter
