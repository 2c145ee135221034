"""Tags, CPUE records, robust errors and numbers at age are checked like any other data."""

import numpy as np
import pandas as pd
from more_data_stock import more_data_stock
from scipy import stats

import multirec
from multirec.diagnostics.residuals import observation_tables
from multirec.diagnostics.sources import INPUTS, sources, with_weights
from multirec.spec.peel import peeled, tables_of
from multirec.spec.tables import DATA_TYPES, ROW_CLASSES


def test_every_table_but_the_inputs_is_a_type_of_data():
    assert set(ROW_CLASSES) - set(DATA_TYPES) == {"tag_recaptures", *INPUTS}


def test_every_table_is_peeled_and_can_be_down_weighted():
    spec = more_data_stock()
    short = tables_of(peeled(spec, 2).data)
    for name, rows in tables_of(spec.data).items():
        assert short[name] == [row for row in rows if row.year <= 2004]
    lighter = with_weights(spec, dict.fromkeys(sources(spec), 0.5))
    weights = lighter.weights
    assert (weights.tag_totals, weights.tag_fleets, weights.tag_increments) == (0.5, 0.5, 0.5)
    assert (lighter.fleet("survey").weights.cpue, lighter.fleet("line").weights.cpue) == (0.5, 1)


def test_simulated_data_have_standard_normal_residuals():
    design, parts = more_data_stock(), []
    x = multirec.AgeStructuredStock(design).parameters.start
    for seed in range(25):
        stock = multirec.AgeStructuredStock(multirec.simulate_observations(design, x, seed=seed)[0])
        parts.append(observation_tables(stock, x, seed)["fits"].query("used"))
    fits = pd.concat(parts)
    assert set(fits["data"]) == {table for table, _ in sources(design)} - {"lengths", "ages"}
    # A floating q is fitted, and discards are drawn above 0
    for _, own in fits.query("data not in ('indices', 'discards')").groupby(["data", "fleet"]):
        assert stats.kstest(own["osa"], "norm").pvalue > 0.002
        assert np.isfinite(own["pearson"]).all()


def test_an_ices_peel_lacks_its_last_years_catch_as_the_assessment_does(shared_data):
    spec = multirec.AgeStructuredStock.from_lowestoft(shared_data / "lowestoft" / "cod").spec

    def ends(own):
        rows = pd.DataFrame([(row.fleet, row.year) for row in own.data.numbers_at_age])
        return rows.groupby(0)[1].max()

    assert ends(spec).nunique() == 2
    assert (ends(spec) - ends(peeled(spec, 3))).tolist() == [3, 3, 3]
    assert peeled(spec, 3).data.catch[-1].year == spec.data.catch[-1].year - 3
