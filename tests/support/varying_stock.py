"""A small stock that has every kind of process."""

import numpy as np
from small_stock import edited, estimated, small_stock

from multirec.spec import Specification

YEARS = range(2001, 2021)


def varying_stock(**changes):
    """`changes` are paths, as `edited` takes them."""
    sst = [{"year": y, "name": "sst", "value": float(np.sin(y))} for y in YEARS if y != 2010]
    slope = estimated(0.1, -1, 1)
    walk = {"form": "mean_reverting", "years": (2003, 2009), "phase": 2}
    walk |= {"sd": estimated(0.02, 0.001, 1), "autocorrelation": estimated(0.5, -0.9, 0.9)}
    curve = {"form": "logistic", "parameters": {"inflection": 2, "width": 2}}
    field = {"years": (2004, 2007), "first_size": 1, "sd": [0.3, 0.5, 0.4], "phase": 3}
    field |= {"autocorrelation": (0.6, -0.3), "counted_years": 2}
    drift = {"first_age": 1, "sd": [0.1, 0.2], "correlation": 0.7, "every": 5}
    block = estimated(36, 15, 60) | {"years": (2012, 2020)}
    given = {
        "recruitment.sigma_r": estimated(0.6, 0.1, 2),
        "recruitment.autocorrelation": estimated(0.4, -0.9, 0.9),
        "recruitment.deviations.early": {"years": (1998, 2000), "phase": 3},
        "recruitment.deviations.late": {"years": (2019, 2020), "phase": 3},
        "recruitment.deviations.sum_to_zero": True,
        "weights.late_recruitment": 2.0,
        "like_stock_synthesis": True,
        "natural_mortality.female.0.deviations": walk,
        "fleets.0.length_selectivity.parameters.inflection.blocks": {"periods": [block]},
        "fleets.0.length_selectivity.parameters.width.covariate": {
            "covariate": "sst",
            "slope": slope,
        },
        "fleets.0.age_selectivity": curve | {"drift": drift},
        "fleets.1.age_selectivity": curve | {"deviations": field},
        "growth.female.k.driver": "growth",
        "environment.growth": {
            "years": (2001, 2020),
            "effects": {"sst": {"slope": [slope]}},
            "process_error": {"sd": 0.1},
            "information": [3.0] * 20,
        },
        "data.covariates": sst,
    }
    return Specification.model_validate(edited(small_stock().model_dump(), given | changes))
