"""Seasons, settlements, movement, sex change and predators give Stock Synthesis's objective."""

import numpy as np
import pytest
from small_model import write_model
from structure_cases import CASES

from multirec.formats.ss3_input import read_model
from multirec.model.compiled import Model
from multirec.spec import Specification
from multirec.stocks.age_structured import AgeStructuredStock

# Stock Synthesis 3.30.25 at the control file's values: ss3 -maxfn 0 -phase 50. Its matrices started
# at zero, as in its ordinary build. The optimised build's do not, and it then makes fish.
OBJECTIVES = {
    "seasons with initial F": 348.348148960581,
    "seasons under pope": 314.654680332419,
    "initial F near the cap under pope": 270.400173301023,
    "F parameters by season": 469144.989967972,
    "a bycatch fleet by season": 320.265990228090,
    "settlements in three seasons": 340.165446439577,
    "spawning within a season": 360.722315662410,
    "settlement at age 2": 505.557790805352,
    "movement that varies": 317.159843127796,
    "an area without recruits": 1065.85658158307,
    "movement and sex change by season": 487.963762069777,
    "males become females": 356.294164544612,
    "seasons as years": 1207.99411258620,
    "a predator": 314.994533816571,
}


@pytest.mark.parametrize("name", CASES)
def test_objective(tmp_path, name):
    spec = read_model(write_model(tmp_path, **CASES[name]))
    model = Model(spec)
    terms, _ = model.values(model.start)
    assert sum(terms.values()) == pytest.approx(OBJECTIVES[name], abs=1e-7)
    assert Specification.model_validate_json(spec.to_json()) == spec


def test_the_gradient_passes_through_movement_and_sex_change(tmp_path):
    folder = write_model(tmp_path, **CASES["movement and sex change by season"])
    stock = AgeStructuredStock.from_ss3(folder)
    # The normal distribution's formula has a tiny jump at its mean, which starts on an age
    rng, start = np.random.default_rng(1), stock.parameters.start
    x = start + rng.uniform(-0.003, 0.003, len(start))
    for step in rng.normal(0, 1e-6, (3, len(x))):
        change = (stock.objective(x + step)[0] - stock.objective(x - step)[0]) / 2
        assert stock.objective(x)[1] @ step == pytest.approx(change, rel=1e-5)
