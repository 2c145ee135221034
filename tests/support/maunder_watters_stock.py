"""The simulated stock of Maunder and Watters (2003), Appendix I."""

import numpy as np
import pandas as pd

from multirec import AgeStructuredStock
from multirec.spec import Specification

YEARS, AGES, R0, M, SD, SAMPLE = np.arange(1, 21), np.arange(1, 11), 1000.0, 0.2, 0.6, 50
WEIGHT = (1 - np.exp(-0.1 * AGES)) ** 3
# The paper gives no catches. Taking this share each year leaves about half of the biomass.
EXPLOITATION = 0.08
# The true slope, and the years with catch at age
SCENARIOS = {"A": (1, YEARS), "B": (1, YEARS[:10]), "C": (1, YEARS[10:]), "D": (0, YEARS)}


def simulate(scenario, rng):
    """The stock, with the covariate on its recruitment, and the true depletion."""
    slope, aged = SCENARIOS[scenario]
    covariate, errors, noise = rng.normal(0, SD, (3, len(YEARS)))
    recruits = np.exp(slope * covariate + errors)
    numbers = R0 * np.exp(-M * (AGES - 1))
    numbers[-1] /= 1 - np.exp(-M)
    unfished, data = numbers @ WEIGHT, {"catch": [], "indices": [], "ages": []}
    for i, year in enumerate(YEARS.tolist()):
        numbers[0] = R0 * recruits[i] / recruits.mean()
        biomass, row = numbers @ WEIGHT, {"year": year, "fleet": "fishery"}
        data["catch"].append(row | {"catch": EXPLOITATION * biomass})
        cpue = biomass * np.exp(noise[i] - SD**2 / 2)
        data["indices"].append(row | {"fleet": "cpue", "month": 1, "value": cpue, "se": 0.001})
        sample = rng.multinomial(SAMPLE, numbers / numbers.sum()).tolist()
        if year in aged:
            data["ages"].append(row | {"sample_size": SAMPLE, "values": sample})
        left = numbers * (1 - EXPLOITATION) * np.exp(-M)
        numbers = np.concatenate([[0], left[:-2], [left[-2:].sum()]])
    born = (0, 19)  # recruits are of age 1
    table = pd.DataFrame({"year": YEARS - 1, "i": covariate})
    covariates = [{"file": table, "years": born}]
    return AgeStructuredStock(_model(data, born), covariates=covariates), biomass / unfished


def _model(data, born):
    def at_age(quantity, values, **more):
        return {"year": 1, "quantity": quantity, "values": [0, *values], **more}

    # The paper's catch is taken before natural mortality, and Pope's at mid-year
    weights = [
        at_age("weight", WEIGHT),
        at_age("spawning_output", WEIGHT),
        at_age("fleet_weight", WEIGHT, fleet="cpue"),
        at_age("fleet_weight", WEIGHT * np.exp(M / 2), fleet="fishery"),
    ]
    spread = {"value": 0.5, "lower": 0.01, "upper": 3, "phase": 1}
    return Specification.model_validate(
        {
            "years": (1, 20),
            "max_age": 10,
            "natural_mortality": {"female": M},
            "recruitment": {
                "form": "constant",
                "age": 1,
                "log_r0": {"value": 7.5, "lower": 4, "upper": 12, "phase": 1},
                "sigma_r": SD,
                "deviations": {"main": {"years": born, "phase": 1}},
            },
            "fishing": {"method": "pope"},
            "fleets": [
                {"name": "fishery"},
                {"name": "cpue", "kind": "survey", "index": {"extra_sd": spread}},
            ],
            "data": data | {"age_bins": AGES.tolist(), "at_age": weights},
        }
    )
