"""Peels, hindcasts and tags of models with seasons, areas and groups, without fitting."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from fleet_cases import SEASONAL_CASES
from small_model import write_model
from structure_cases import CASES

from multirec import AgeStructuredStock
from multirec.diagnostics.hindcast import hindcast
from multirec.diagnostics.peel import peel_of
from multirec.diagnostics.residuals import observation_tables
from multirec.simulation.observations import simulate_observations

pytestmark = pytest.mark.filterwarnings("ignore::multirec.errors.FitWarning")
TAGGED = SEASONAL_CASES["tags with movement, growth patterns and a change of sex"]


def next_year(peel):
    return hindcast(peel, SimpleNamespace(x=peel.parameters.start))["hindcast"]


def test_a_masked_peel_with_seasons_and_movement_differs_from_the_true_one_by_a_constant(tmp_path):
    folder = write_model(tmp_path, **CASES["movement and sex change by season"])
    peel = peel_of(AgeStructuredStock.from_ss3(folder), 2)
    masked, matrix, offset, _ = peel._masked
    start = peel.parameters.start
    gaps = [
        sum(masked.values(matrix @ x + offset)[0].values()) - sum(peel.model.values(x)[0].values())
        for x in (start, start * np.random.default_rng(0).uniform(0.95, 1.05, len(start)))
    ]
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-8)


def test_a_hindcast_compares_each_season_with_the_same_season(tmp_path):
    stock = AgeStructuredStock.from_ss3(write_model(tmp_path, **TAGGED))
    rows = next_year(peel_of(stock, 1)).query("data == 'indices' and fleet == 'survey'")
    given = {(r.year, r.month): r.value for r in stock.spec.data.indices if r.fleet == "survey"}
    assert list(rows["group"]) == ["season 1", "season 2"]
    assert list(rows["observed"]) == [given[2015, 3], given[2015, 9]]
    assert list(rows["naive"]) == [given[2013, 3], given[2013, 9]]


def test_a_peel_of_quarters_drops_and_predicts_a_calendar_year(tmp_path):
    stock = AgeStructuredStock.from_ss3(write_model(tmp_path, **CASES["seasons as years"]))
    peel, given = peel_of(stock, 1), {row.year: row.value for row in stock.spec.data.indices}
    rows = next_year(peel).query("data == 'indices'").sort_values("year")
    assert peel.spec.years == (2001, 2011) and list(rows["year"]) == [2012, 2013, 2014, 2015]
    assert list(rows["naive"]) == [given[year - 4] for year in rows["year"]]


def test_simulated_tags_come_back_in_their_seasons_and_from_both_areas(tmp_path):
    spec = AgeStructuredStock.from_ss3(write_model(tmp_path, **TAGGED)).spec
    many = [row.model_copy(update={"released": 1e8}) for row in spec.data.tag_releases]
    spec = spec.model_copy(update={"data": spec.data.model_copy(update={"tag_releases": many})})
    stock = AgeStructuredStock(simulate_observations(spec, {}, seed=0)[0])
    returns = [row for row in stock.spec.data.tag_recaptures if row.group == "1"]
    assert {row.fleet for row in returns} == {"trawl", "line"}
    counts = Counter()
    for row in returns:  # released in season 2 of 2002, and pooled from the fifth season after
        counts[min((row.year, row.season), (2005, 1))] += row.recaptured
    fits = observation_tables(stock, stock.parameters.start)["fits"]
    own = fits.query("data == 'tag_releases' and group == '1'")
    assert list(own["observed"]) == [
        counts[when] for when in zip(own["year"], own["season"], strict=True)
    ]
    assert len(own) == 5
    np.testing.assert_allclose(own["observed"], own["expected"], rtol=0.01)
