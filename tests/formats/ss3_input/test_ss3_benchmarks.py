"""The settings of reference points, from forecast.ss and starter.ss."""

import pytest
from small_model import write_model

from multirec.formats.native import read_config, write_config
from multirec.formats.ss3_input import read_model

LISTED = "2030 0 0 -1 -1 2 2\n1 1 0.25\n1 2 0.75\n-9999 0 0\n"


@pytest.fixture
def read(tmp_path):
    return lambda **changes: read_model(write_model(tmp_path, **changes))


def test_targets_and_years_are_read_and_survive_conversion(read, tmp_path):
    spec = read(benchmarks="2 3 0.35 0.25\n-999 0 -3 -1 2004 2030 1900 2005 0 0\n1\n")
    found = spec.benchmarks
    assert (found.spr, found.depletion, found.msy, found.unsupported) == (0.35, 0.25, "f01", [])
    assert (found.biology_years, found.selectivity_years) == ((2001, 0), (-3, -1))
    assert (found.allocation_years, found.distribution_years) == ((2004, 2015), (2001, 2005))
    assert found.rescale_curve
    assert not read(starter_end="0 0 -1 1 3.30\n").benchmarks.rescale_curve
    assert read_config(write_config(spec, tmp_path / "converted")) == spec


def test_relative_f_can_come_from_the_forecast(read):
    basis = "1 2 0.4 0.4\n0 0 0 0 0 0 0 0 0 0\n2\n"
    spec = read(benchmarks=basis, forecast_end=LISTED)
    assert spec.benchmarks.allocation == {spec.fleets[0].name: 0.25, spec.fleets[1].name: 0.75}
    own = read(forecast_end=LISTED).benchmarks
    assert (own.allocation, own.forecast.allocation) == ({}, spec.benchmarks.allocation)
    years = read(benchmarks=basis, forecast="1 2 1\n0 0 -4 -1 2003 2010 0\n1 0.4 0.1 1\n")
    assert years.benchmarks.allocation_years == (-4, -1)


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("MSY option 6", {"benchmarks": "1 6 0.4 0.4\n0 0 0 0 0 0 0 0 0 0\n1\n"}),
        ("held", {"benchmarks": "1 5 4 1 2 3 0 -9999 0 0 0 0.4 0.4\n0 0 0 0 0 0 0 0 0 0\n1\n"}),
        ("spr target 40", {"benchmarks": "1 2 40 0.4\n0 0 0 0 0 0 0 0 0 0\n1\n"}),
        ("biology years", {"benchmarks": "1 2 0.4 0.4\n0 -3 0 0 0 0 0 0 0 0\n1\n"}),
        ("relative F", {"benchmarks": "1 2 0.4 0.4\n" + "0 " * 10 + "2\n", "forecast_end": ""}),
    ],
)
def test_a_setting_that_cannot_be_followed_is_named_and_stops_nothing(read, words, changes):
    (problem,) = read(**changes).benchmarks.unsupported
    assert words in problem


WHOLE = {
    "forecast": "3 4 1\n0 0 -4 -1 2003 2010 1\n4 0.5 -0.2 0.25 -1 2010 1 2018 0.9 -9999 0\n",
    "forecast_recruitment": "3 3 0 1 1\n",
    "forecast_end": "2017 0.1 0 -1 -1 1 3\n1 50 -9999 -1\n1 80 -9999 -1\n1 1 2 2 -9999 -1\n"
    "2016 3 1 -9999 1 1\n-1\n2016 1 1 20 3\n2016 1 2 0.1 99\n2030 1 1 5 2\n-9999 0 0 0 0\n999\n",
}


def test_the_whole_forecast_is_read_by_name_and_survives_conversion(read, tmp_path):
    spec = read(**WHOLE)
    found, (one, two) = spec.benchmarks.forecast, (fleet.name for fleet in spec.fleets[:2])
    assert (found.years, found.f, found.unsupported) == (4, "depletion", [])
    assert "selectivity" in found.continued
    rule = {"lowers": "f", "top": 0.5, "cutoff": 0.2, "closure": 0.25, "anchor": "virgin"}
    assert found.rule.model_dump() == rule | {"smooth": True}
    assert [(row.year, row.value) for row in found.buffers] == [(2016, 1), (2018, 0.9)]
    assert (found.buffer_on, found.catch_basis, found.limits_from) == ("catch", "retained", 2017)
    assert (found.fleet_caps, found.area_caps[0].catch) == ({one: 50}, 80)
    assert found.groups == {"group 1": [one], "group 2": [two]}
    assert found.catch_shares[0].shares == {"group 1": 3, "group 2": 1}
    given = [(row.fleet, row.catch, row.f, row.basis) for row in found.catches]
    assert given == [(one, 20, None, "retained"), (two, None, 0.1, "dead")]
    assert read_config(write_config(spec, tmp_path / "converted")) == spec


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("control rule 7", {"forecast": "1 2 1\n0 0 0 0 2003 2010 0\n7 0.4 0.1 1\n"}),
        ("cutoff must be below", {"forecast": "1 2 1\n0 0 0 0 2003 2010 0\n1 0.1 0.4 1\n"}),
        ("catch basis 4", {"forecast_end": "2030 0 0 -1 -1 1 4\n"}),
        ("the file ends", {"forecast_end": "2030 0 0 -1 -1 1 2\n-9999 -1\n"}),
    ],
)
def test_a_forecast_that_cannot_be_followed_is_named_and_stops_no_fit(read, words, changes):
    (problem,) = read(**changes).benchmarks.forecast.unsupported
    assert words in problem
