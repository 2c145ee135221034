"""The small model's variants give Stock Synthesis's objective, and exact gradients."""

import numpy as np
import pytest
from option_cases import CASES
from small_model import write_model

from multirec.spec import Specification
from multirec.stocks.age_structured import AgeStructuredStock

# Stock Synthesis 3.30.25 (commit a3081ef) at the control file's values: ss3 -maxfn 0 -phase 99.
# That commit has a sign error in the mean Lorenzen form, which was corrected for that one case.
OBJECTIVES = {
    "special values by age": 357.799273767258,
    "growth with a covariate": 271.856438620632,
    "interpolated mortality, recruit indices": 36.7199782315960,
    "crash under pope": 771.220488585800,
    "base": 289.279240840245,
    "lorenzen, richards, offsets, ricker": 1979.07623114746,
    "late spawning, mortality by age, shepherd, pope": 272.085158272429,
    "late settlement, breakpoints, autocorrelation, regime": 426.601457373675,
    "variation in time": 385.525839292693,
    "growth in time": 302.360011897804,
    "estimated f, bycatch, catch multiplier": 1005.85490005704,
    "f by fleet, two areas, retrospective": 690.704119845485,
    "retention and discards": 226.656103541120,
    "more curves": 251.215841276483,
    "composition options, kinds of index": 138.312822709757,
    "empirical weights, retention by age": 311.716255847363,
    "cessation, survival, periods, deviations by age": 29.7457645437139,
    "generated lines, changing r0, bias in all years": 375.808319094345,
    "mean lorenzen, females only": 12.6937850126684,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
def test_objective_and_gradient(tmp_path, name):
    stock = AgeStructuredStock.from_ss3(write_model(tmp_path, **CASES[name]))
    parameters = stock.parameters
    value, _ = stock.objective(parameters.start)
    assert value == pytest.approx(OBJECTIVES[name], abs=1e-7)
    assert sum(stock.components(parameters.start).values()) == pytest.approx(value)
    assert Specification.model_validate_json(stock.spec.to_json()) == stock.spec

    scale = np.minimum(parameters.upper - parameters.lower, 1)
    x = parameters.start + 0.01 * scale * np.random.default_rng(1).uniform(-1, 1, len(scale))
    slopes = [
        (stock.objective(x + step)[0] - stock.objective(x - step)[0]) / (2 * step.sum())
        for step in np.diag(1e-5 * scale)
    ]
    np.testing.assert_allclose(stock.objective(x)[1], slopes, rtol=1e-5, atol=1e-5)
