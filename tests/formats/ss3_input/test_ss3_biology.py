"""Each option of biology gives Stock Synthesis's objective, in multirec's own format too."""

import warnings

import pytest
from biology_cases import CASES, QUARTERS, SEASONS, by_age, seasonal
from small_model import fixed, long, short, write_model

from multirec.errors import FitWarning, InputError
from multirec.formats.native import read_config, write_config
from multirec.formats.ss3_input import read_model
from multirec.stocks.age_structured import AgeStructuredStock

# Stock Synthesis 3.30.25 at the control file's values: ss3 -maxfn 0 -phase 50 -nohess
OBJECTIVES = {
    "k at older ages": 424.030079266008,
    "k at younger ages, offsets, lorenzen": 310.333140292869,
    "k at single ages, offsets": 296.892585196278,
    "k by age in quarters": 279.799740809519,
    "k by age in time and by season": 711.835609648374,
    "richards in time": 290.231105868981,
    "richards in time and by season": 432.795877204927,
    "cessation in time": 363.996732796958,
    "cessation in time and by season": 566.440151545692,
    "cessation in quarters": 296.657450961237,
    "growth in time, from two settlements": 494.186753325865,
    "growth with a covariate that starts at 0": 298.498086618402,
    "seasonal effects, breakpoints": 518.031225128072,
    "seasonal k in time, late spawning, old recruits": 786.754226592795,
    "weights by pattern, with males that spawn": 486.926078366223,
    "weights by season and settlement": 830.956820339172,
    "mortality between ages, by season": 521.811591902949,
    "lorenzen by season, platoons": 550.661538198762,
    "mortality by maturity": 475.033531473581,
    "mortality by its own maturity, offsets": 265.958086561560,
    "five platoons, an estimated ratio, growth in time": 296.403205698946,
    "patterns that share values": 266.988029913442,
    "patterns as offsets of offsets": 277.638309120671,
    "females become males, in every season": 599.555032400293,
    "males become females, and move": 311.740936239980,
    "movement by season and pattern": 484.170379713614,
    "density dependence is idle": 289.558837801767,
}
# Its first evaluation of these has no lengths for M, and gives no number. So these are the females'
# M in 2009, at ages 0, 2, 4, 6 and 8, from the report that it writes afterwards.
MORTALITY = {
    "lorenzen and growth in time": [0.497884, 0.244512, 0.211556, 0.185175, 0.178189],
    "mortality by maturity in time": [0.790569, 0.19791, 0.25516, 0.293094, 0.296455],
}


def converted(folder, name):
    """The case's stock, after a round trip through a stock file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if "idle" in name else "error", FitWarning)
        spec = read_model(write_model(folder / "ss3", **CASES[name]))
    again = read_config(write_config(spec, folder / "own"))
    assert again == spec
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return AgeStructuredStock(name="case", spec=again)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_objective_is_stock_synthesis_s(tmp_path, name):
    stock = converted(tmp_path, name)
    terms, _ = stock.model.values(stock.parameters.start)
    assert sum(terms.values()) == pytest.approx(OBJECTIVES[name], abs=1e-7)


@pytest.mark.parametrize("name", MORTALITY)
def test_mortality_follows_growth(tmp_path, name):
    stock = converted(tmp_path, name)
    mortality = stock.model.population(stock.parameters.start).biology.mortality
    assert mortality[2009 - 2001, 0, :10:2] == pytest.approx(MORTALITY[name], rel=5e-6)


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
