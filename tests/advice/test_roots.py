"""Roots in all runs at once, and the count of stocks below their limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from multirec.advice.outcomes import regional_table
from multirec.advice.roots import crossing


@pytest.mark.parametrize("squares", [[2.0], [-1.0], [50.0], [0.0], [2.0, -1, 50, 0, 9, 1e-12]])
def test_a_root_is_found_or_else_the_nearer_end(squares):
    found = crossing(lambda x: np.array(squares) - x**2, np.array([3.0]), len(squares))
    assert_allclose(found, np.sqrt(np.clip(squares, 0, 9)), rtol=1e-10)


def test_a_run_with_no_room_to_fish_has_no_fishing():
    assert_allclose(crossing(lambda x: 1 - x, np.array([0.0, 2.0]), 2), [0, 1])


def test_many_stocks_with_one_risk_are_binomial():
    below = np.broadcast_to(np.arange(10) < 3, (80, 2, 10))
    table = regional_table(np.array([2001, 2002]), below)
    assert_allclose(table["independent"], binom.sf(table["at_least"] - 1, 80, 0.3), atol=1e-12)
    assert_allclose(table["linked"], 0.3)
