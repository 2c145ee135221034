"""A small made-up stock with every robust likelihood, tags, CPUE records and a joint prior."""

import numpy as np
from scipy.optimize import approx_fprime

from multirec.numerics.phases import fit_in_phases
from multirec.spec import Specification


def fitted_by_differences(model):
    """The usual fit, but a differenced Hessian saves compiling one."""

    def hessian(x):
        rows = approx_fprime(x, lambda x: model.objective(x)[1], 1e-7).reshape(len(x), -1)
        return (rows + rows.T) / 2

    bounds = model.lower, model.upper
    return fit_in_phases(model.objective, hessian, model.start, *bounds, model.phases, model.pilot)


def free(value, lower, upper):
    return {"value": value, "lower": lower, "upper": upper, "phase": 1}


def records(fleet, count, counts):
    """The last record is not fitted, and has a vessel of its own."""
    rng = np.random.default_rng(count)
    return [
        {
            "year": 2001 + i % 6,
            "month": [2, 8][i // 6 % 2],
            "fleet": fleet,
            "catch": float(rng.poisson(2) * (1 if counts else round(rng.lognormal(), 2))),
            "effort": round(rng.uniform(1, 3), 1),
            "fit": i < count - 1,
            "levels": {"vessel": str(rng.choice(["9", "10", "Ann"])) if i < count - 1 else "new"},
            "covariates": {} if counts else {"depth": round(rng.normal(100, 20))},
        }
        for i in range(count)
    ]


def content():
    at, sample = {"year": 2004, "fleet": "trawl"}, {"year": 2003, "month": 7, "fleet": "survey"}
    lengths, ages = {"sample_size": 40, "values": [1, 2, 3.5, 1]}, {"sample_size": 30}
    curve = {"length_young": 20, "length_old": 60, "spread_young": 0.1, "spread_old": 0.08}
    fish = {"year": 1990, "length_released": 30, "years_at_liberty": 1.5}
    trawl = {
        "name": "trawl",
        "age_selectivity": {"form": "logistic", "parameters": {"inflection": 2, "width": 1}},
        "retention": {"by": "age", "inflection": 2.5, "width": 0.5},
        "index": {"q": -7, "robust": {"form": "student_t", "degrees_of_freedom": 5}},
        "discards": {"robust": {"form": "contaminated", "range": 80}, "sd_multiplier": 1.5},
        "mean_sizes": {"robust": "student_t", "sd_multiplier": free(2, 0.1, 10)},
        "sizes_at_age": {"robust": "fournier", "sd_multiplier": 3},
        "lengths": {"robust": "fournier"},
        "ages": {"robust": {"form": "contaminated", "share": 0.1}, "added": 1e-12},
        "cpue": {"categorical": ["vessel", "month"], "continuous": ["depth"]},
        "tags": {"reporting_logit": "observed"},
        "numbers_at_age": {"sd": [0.2], "robust": {"form": "contaminated", "share": 0.3}},
    }
    survey = {
        "name": "survey",
        "kind": "survey",
        "index": {"robust": "contaminated"},
        "lengths": {"robust": "student_t"},
        "cpue": {"error": "negative_binomial", "categorical": ["vessel"], "q": -8},
    }
    return {
        "years": (2001, 2006),
        "max_age": 6,
        "sexes": 2,
        "length_bins": list(range(10, 75, 5)),
        "natural_mortality": {"female": free(0.3, 0.05, 1), "male": 0.4},
        "growth": {
            "age_young": 1,
            "female": curve | {"k": free(0.4, 0.1, 1)},
            "male": {"length_old": 50},
        },
        "weight": {"female": {"scale": 1e-5, "exponent": 3}},
        "maturity": {"midpoint": 40, "slope": -0.3},
        "recruitment": {"log_r0": free(8, 2, 12), "steepness": 0.7},
        "fleets": [trawl, {"name": "line"}, survey],
        "tags": {
            "mixing_years": 1,
            "pooled_from": 3,
            "initial_loss_logit": -2,
            "chronic_loss_logit": -1.5,
            "overdispersion": free(2, 1, 10),
            "reporting_logit": 0.5,
            "reporting_decay": -0.1,
            "parameters": {"observed": free(2, -5, 5), "poisson": 1},
        },
        "tag_growth": {"cv": 0.1, "robust": {"form": "contaminated", "range": 40}},
        "joint_priors": [
            {
                "parameters": ["natural_mortality.female", "growth.female.k", "steepness"],
                "means": [-1.4, 0.35, 0.75],
                "sds": [0.3, 0.05, 0.1],
                "correlation": [[1, 0.6, 0.1], [0.6, 1, 0], [0.1, 0, 1]],
                "logged": ["natural_mortality.female"],
            }
        ],
        "data": {
            "length_bins": [20, 30, 40, 50],
            "age_bins": [1, 2, 4],
            "catch": [
                {"year": year, "fleet": fleet, "catch": catch}
                for year in range(2001, 2007)
                for fleet, catch in (("trawl", 300), ("line", 100))
            ],
            "indices": [
                *(sample | {"year": 2001 + i, "value": v, "se": 0.1} for i, v in enumerate(INDEX)),
                at | {"value": 9, "se": 0.2},
            ],
            "discards": [at | {"value": 10, "se": 4}, at | {"year": 2005, "value": 70, "se": 4}],
            "mean_sizes": [at | {"value": 1, "cv": 0.05}],
            "lengths": [at | lengths, sample | lengths],
            "ages": [
                at | ages | {"values": [2, 14, 14]},
                at | ages | {"values": [25, 4, 1]},
                sample | ages | {"values": [15, 9, 6]},
            ],
            "sizes_at_age": [at | {"values": [29, 0, 70], "counts": [10, 0, 20]}],
            "numbers_at_age": [at | {"age": age, "value": 50} for age in range(1, 7)],
            "cpue": records("survey", 30, True) + records("trawl", 48, False),
            "tag_releases": [
                {"year": 2001, "group": "a", "age": 3, "released": 500},
                {"year": 2003, "group": "b", "age": 5, "released": 300, "sex": "male"}
                | {"overdispersion": "poisson", "total_weight": 2, "fleet_weight": 0.5},
                {"year": 2004, "group": "c", "age": 2, "released": 100, "fit": False},
            ],
            "tag_recaptures": [
                dict(zip(("group", "year", "fleet", "recaptured"), each, strict=True))
                for each in RECAPTURES
            ],
            "tag_increments": [
                fish | {"sex": "female", "length_recaptured": 44},
                fish | {"sex": "male", "length_recaptured": 38},
                fish | {"sex": "male", "length_recaptured": 12},
            ],
        },
    }


INDEX = [10, 9.1, 9.4, 90, 7.7, 8.2]
RECAPTURES = [("a", 2001, "trawl", 30), ("a", 2002, "trawl", 12), ("a", 2002, "line", 2)]
RECAPTURES += [("a", 2004, "trawl", 3), ("a", 2006, "trawl", 1), ("a", 2006, "trawl", 1)]
RECAPTURES += [("b", 2004, "line", 4), ("b", 2005, "trawl", 5), ("c", 2005, "line", 7)]


def more_data_stock():
    return Specification.model_validate(content())
