"""A small made-up stock that has every table, for the tests of the format and the simulator."""

from multirec.spec import Specification


def estimated(value, lower, upper):
    return {"value": value, "lower": lower, "upper": upper, "phase": 1}


def every_table(fishery="trawl", **changes):
    """`changes` replace top-level fields."""
    at = {"year": 2004, "fleet": fishery}
    lengths = at | {"sample_size": 40, "values": [1, 2, 3.5, 0]}
    ages = at | {"sample_size": 30, "values": [4, 0, 6]}
    blocks = {"periods": [estimated(30, 15, 60) | {"years": (2003, 2004)}]}
    content = {
        "years": (2001, 2005),
        "max_age": 6,
        "sexes": 2,
        "length_bins": [10 + 2.5 * i for i in range(25)],
        "natural_mortality": {"female": 0.3, "male": "female"},
        "growth": {
            "age_young": 1,
            "female": {
                "length_young": 20,
                "length_old": 60,
                "k": 0.4,
                "spread_young": 0.1,
                "spread_old": 0.1,
            },
            "male": {"length_old": 50},
        },
        "weight": {"female": {"scale": 1e-5, "exponent": 3}},
        "maturity": {"midpoint": 40, "slope": -0.3},
        "recruitment": {
            "log_r0": estimated(8, 2, 12),
            "steepness": 0.7,
            "regime": {"value": 0, "covariate": {"covariate": "sst", "form": "add", "slope": 0.1}},
            "deviations": {"main": {"years": (1999, 2004), "phase": 1}},
        },
        "fleets": [
            {
                "name": fishery,
                "length_selectivity": {
                    "form": "logistic",
                    "parameters": {"inflection": {"value": 25, "blocks": blocks}, "width": 8},
                },
                "retention": {"inflection": 35, "width": 3},
            },
            {"name": "survey", "kind": "survey", "index": {"q": 0}},
        ],
        "ageing_errors": {"reader": {"sd": [0.5] * 7}},
        "data": {
            "length_bins": [20, 32.5, 40, 50],
            "age_bins": [1, 2, 4],
            "catch": [
                {"year": y, "fleet": fishery, "catch": y - 1900.5} for y in range(2001, 2006)
            ],
            "indices": [
                {"year": 2002, "month": 7, "fleet": "survey", "value": 1500.25, "se": 0.2},
                {"year": 2005, "fleet": "survey", "value": 900, "se": 0.3, "fit": False},
            ],
            "discards": [at | {"value": 10, "se": 0.25}],
            "mean_sizes": [at | {"value": 1, "cv": 0.05, "part": "retained"}],
            "lengths": [
                lengths,
                lengths,
                lengths | {"sex": "male"},
                lengths | {"sex": "both", "values": [1, 2, 3, 4, 5, 6, 7, 8]},
            ],
            "ages": [
                ages | {"ageing_error": "reader"},
                ages | {"length_from": 30, "length_to": 45},
            ],
            "sizes_at_age": [at | {"values": [25, 0, 50], "counts": [10, 0, 20]}] * 2,
            "covariates": [{"year": 2002, "name": "sst", "value": -0.5}],
        },
    }
    return Specification.model_validate(content | changes)
