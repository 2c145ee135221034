"""The model and sampling design of a simulated species.

All data-rich stocks have one array shape and all data-poor stocks another, so a region of any size
compiles two models.
"""

from typing import Any

import numpy as np

from multirec.model.compiled import Model
from multirec.simulation.life_histories import Species
from multirec.spec import Specification
from multirec.spec.base import span

YEARS = (1961, 2010)
MAX_AGE = 30
LOG_Q_SD = 0.3
_LENGTH_BINS = 20
_AGE_BINS = 20
_SURVEY_MONTH = 7
# The fishery's F as a share of its peak: it develops, peaks, and is cut back.
_EFFORT = {1961: 0.1, 1982: 1.0, 1995: 1.0, 2003: 0.3, 2010: 0.3}

Content = dict[str, Any]


def true_parameters(species: Species) -> dict[str, float]:
    """The true values of what a fit estimates, but for the deviations and catchability."""
    size = species.asymptote
    curves = {"fishery": (0.55 * size, 0.12 * size), "survey": (0.4 * size, 0.1 * size)}
    return {"log_r0": species.log_r0} | {
        f"{fleet}.length_selectivity.{name}": round(value, 1)
        for fleet in (curves if species.data_rich else ["fishery"])
        for name, value in zip(("inflection", "width"), curves[fleet], strict=True)
    }


def design(species: Species, truth: dict[str, float], data_quality: float) -> Specification:
    """The stock with its catches, and placeholders for its observations.

    The catches are those of a fixed history of F, so that no draw of the deviations collapses the
    stock. `data_quality` multiplies the sample sizes and divides the variance of the index.
    """
    content = _model(species, data_quality)
    content["data"] |= {"catch": _catches(species, content, truth)}
    content["data"] |= _observations(species, data_quality)
    return Specification.model_validate(content)


def _estimated(value: float, lower: float, upper: float, phase: int = 1) -> Content:
    return {"value": round(value), "lower": round(lower), "upper": round(upper), "phase": phase}


def _model(species: Species, data_quality: float) -> Content:
    size, rich = species.asymptote, species.data_rich
    width = np.ceil(2 * 1.1 * size / _LENGTH_BINS) / 2
    curve = {
        "form": "logistic",
        "parameters": {
            "inflection": _estimated(0.5 * size, 0.15 * size, 0.9 * size),
            "width": _estimated(0.2 * size, 1, 0.6 * size),
        },
    }
    q = _estimated(0, -3, 3) | {"prior": {"sd": LOG_Q_SD}}
    return {
        "years": YEARS,
        "max_age": MAX_AGE,
        "fraction_female": 0.5,
        "natural_mortality": {"female": species.natural_mortality},
        "growth": {
            "age_young": 1,
            "plus_group": "decay",
            "female": {
                "length_young": species.length_at_1,
                "length_old": size,
                "k": species.k,
                "spread_young": 0.12,
                "spread_old": 0.08,
            },
        },
        "weight": {"female": {"scale": 1.3e-5, "exponent": 3}},
        "maturity": {"midpoint": species.mature_length, "slope": -0.4},
        "recruitment": {
            "log_r0": _estimated(12, 3, 15),
            "steepness": species.steepness,
            "sigma_r": species.sigma_r,
            "deviations": {
                "main": {"years": YEARS, "phase": 2},
                "bias_ramp": _bias_ramp(species, data_quality),
            },
        },
        "fishing": {"method": "pope"},
        "fleets": [
            {"name": "fishery", "length_selectivity": curve},
            {
                "name": "survey",
                "kind": "survey",
                "length_selectivity": curve if rich else {"form": "mirror", "fleet": "fishery"},
                "index": {"q": q},
            },
        ],
        "ageing_errors": {"otoliths": {"sd": [(20 + 4 * a) / 100 for a in range(MAX_AGE + 1)]}}
        if rich
        else {},
        "data": {
            "length_bins": [2 * width + width * i for i in range(_LENGTH_BINS)],
            "age_bins": list(range(1, _AGE_BINS + 1)) if rich else [],
        },
    }


def _bias_ramp(species: Species, data_quality: float) -> Content:
    """Its maximum is about the share of a deviation's variance that the data explain."""
    noise = (0.04 if species.data_rich else 3.0) / data_quality
    years = (1960, 1975, 2007, 2010) if species.data_rich else (1970, 1980, 1992, 2002)
    return {"years": years, "maximum": round(species.sigma_r**2 / (species.sigma_r**2 + noise), 2)}


def _catches(species: Species, content: Content, truth: dict[str, float]) -> list[Content]:
    effort = np.interp(span(YEARS), list(_EFFORT), list(_EFFORT.values()))
    rows = [
        {"year": year, "fleet": "fishery", "catch": 1, "f_method": "fixed", "f": f}
        for year, f in zip(
            span(YEARS), effort * species.peak_f * species.natural_mortality, strict=True
        )
    ]
    fished = {
        "fishing": {},
        "fleets": content["fleets"][:1],
        "data": content["data"] | {"catch": rows},
    }
    model = Model(Specification.model_validate(content | fished))
    catches = model.population(np.array([truth[name] for name in model.names])).catch.ravel()
    return [
        {"year": year, "fleet": "fishery", "catch": float(f"{catch:.3g}")}
        for year, catch in zip(span(YEARS), catches, strict=True)
    ]


def _observations(species: Species, data_quality: float) -> Content:
    def samples(fleet: str, years: range, fish: int, bins: int, **more: Any) -> list[Content]:
        month = _SURVEY_MONTH if fleet == "survey" else None
        size = max(round(fish * data_quality), 1)
        row = {"fleet": fleet, "month": month, "sample_size": size, "values": [1] * bins, **more}
        return [{"year": year, **row} for year in years]

    def index(years: range, se: float) -> list[Content]:
        row = {"fleet": "survey", "month": _SURVEY_MONTH, "value": 1}
        return [{"year": y, "se": float(f"{se / data_quality**0.5:.3g}"), **row} for y in years]

    if not species.data_rich:
        return {
            "indices": index(range(1992, 2011, 3), 0.4),
            "lengths": samples("fishery", range(1991, 2011), 25, _LENGTH_BINS),
        }
    return {
        "indices": index(range(1980, 2011), 0.2),
        "lengths": samples("fishery", range(1975, 2011), 60, _LENGTH_BINS)
        + samples("survey", range(1980, 2011, 2), 60, _LENGTH_BINS),
        "ages": samples("fishery", range(1980, 2011), 50, _AGE_BINS, ageing_error="otoliths")
        + samples("survey", range(1980, 2011, 2), 50, _AGE_BINS, ageing_error="otoliths"),
    }
