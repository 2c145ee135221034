"""Each option of biology gives Stock Synthesis's objective, in multirec's own format too."""

import pytest
from biology_cases import CASES, LIMIT, QUARTERS, SEASONS, by_age, gap, seasonal
from small_model import fixed, long, short, write_model

from multirec.errors import FitWarning, InputError
from multirec.formats.ss3_input import read_model

# benchmarks/biology_options.py compares the other cases too
SOME = [
    "k by age in quarters",
    "richards in time",
    "cessation in time",
    "seasonal effects, breakpoints",
    "lorenzen by season, platoons",
    "patterns as offsets of offsets",
    "movement by season and pattern",
    "weights by pattern, with males that spawn",
    "mortality by maturity in time",
]


@pytest.mark.parametrize("name", SOME)
def test_the_converted_model_agrees_with_stock_synthesis(tmp_path, name):
    assert gap(tmp_path, name) < LIMIT


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("density dependence of female natural mortality 1 has no effect", "density"),
        ("multipliers of K from that of age 0 on have no effect", by_age(3, "0 5")),
        (
            "seasonal effects on fecundity a do nothing",
            SEASONS | {"seasonal": "0 0 0 0 1 0 0 0 0 0\n" + seasonal(0.1, 0, 0)},
        ),
    ],
)
def test_settings_without_effect_are_warned_of(tmp_path, words, changes):
    changes = CASES["density dependence is idle"] if changes == "density" else changes
    with pytest.warns(FitWarning) as caught:
        read_model(write_model(tmp_path, **changes))
    assert any(words in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("number of platoons 2", {"morphs": "1 2\n"}),
        ("ages for K must fall", by_age(4, "2 5")),
        ("season of sex change is 2", {"hermaphroditism": "1 2 0\n"}),
        (
            "seasonal effects with seasons as years",
            QUARTERS | {"seasonal": "1 0 0 0 0 0 0 0 0 0\n" + seasonal(0.1)},
        ),
        (
            "density dependence of female natural mortality 1 with deviations",
            {
                "female_mortality": long(0.25, link=-101, devs="1 2001 2015 3"),
                "biology_variation": short(0.5) * 3,
            },
        ),
        (
            "option 5 with offset method 3",
            {"mortality_form": "5 1\n", "offsets": "3\n", "female_mortality": fixed(1, 1, 1, 1)},
        ),
    ],
)
def test_faults_are_named_and_placed(tmp_path, words, changes):
    with pytest.raises(InputError, match=rf"control.ss, line \d+: .*{words}"):
        read_model(write_model(tmp_path, **changes))
