"""Size and morph compositions, bins that do not nest, and ageing error from parameters."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from composition_cases import BY_LENGTH, CASES, RETAINING, size_compositions
from scipy import stats
from small_model import write_model

from multirec.diagnostics.residuals import observation_tables
from multirec.diagnostics.reweighting import adjusted
from multirec.diagnostics.weights import suggested_weights
from multirec.errors import FitWarning, InputError
from multirec.formats.native import read_config, write_config
from multirec.formats.ss3_input import read_model
from multirec.model.compiled import Model
from multirec.model.objective import plan_model
from multirec.model.observations.base import DataRows
from multirec.simulation.observations import simulate_observations
from multirec.spec import Specification
from multirec.spec.peel import peeled
from multirec.stocks.age_structured import AgeStructuredStock

# Stock Synthesis 3.30.25 at the control file's values: ss3 -maxfn 0 -phase 50
OBJECTIVES = {
    "seasons, areas and morphs": 959.581048531211,
    "sizes by weight": 405.0556001978,
    "split bins, partitions, ageing curves": 545.059297962172,
}


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    folder = write_model(tmp_path_factory.mktemp("model"), **CASES[request.param])
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        stock = AgeStructuredStock.from_ss3(folder)
    return request.param, stock, stock.model.evaluation(stock.parameters.start)


def with_data(spec, **tables):
    return spec.model_copy(update={"data": spec.data.model_copy(update=tables)})


def test_the_objective_is_stock_synthesis_s(case):
    name, _, found = case
    assert sum(found.terms.values()) == pytest.approx(OBJECTIVES[name], abs=1e-7)


def test_a_stock_file_holds_the_same_model(case, tmp_path):
    spec = case[1].spec
    assert read_config(write_config(spec, tmp_path)) == spec


def test_simulated_compositions_have_standard_normal_residuals(case):
    _, stock, found = case
    spec, rng = stock.spec, np.random.default_rng(0)
    for table in {"size_compositions", "morph_compositions"} & set(found.fits):
        fit, residuals = found.fits[table], []
        for _ in range(12):
            rows = DataRows(table, getattr(spec.data, table), spec)
            drawn = stock.model.observations[table].simulate(fit, rows, rng)
            simulated = AgeStructuredStock(with_data(spec, **{table: drawn}))
            own = simulated.model.observations[table]
            residuals.append(own.residuals(fit, DataRows(table, drawn, spec), rng)["osa"])
        assert stats.kstest(pd.concat(residuals).dropna(), "norm").pvalue > 0.002


def test_each_method_has_its_own_bins_and_can_be_reweighted_and_peeled(case):
    stock = case[1]
    spec, tables = stock.spec, observation_tables(stock, stock.parameters.start)
    sizes = tables["composition_fits"].query("data == 'size_compositions'")
    for name, method in spec.data.size_methods.items():
        own = sizes[sizes["method"] == name]
        assert (sorted(set(own["bin"])), set(own["unit"])) == (method.bins, {method.unit})
    np.testing.assert_allclose(sizes.groupby("row")[["observed", "expected"]].sum(), 1)
    suggested = suggested_weights(spec, tables["composition_means"])
    mixed = any(method.overdispersion for method in spec.data.size_methods.values())
    assert ("size_compositions" in set(suggested["data"])) != mixed
    halved = adjusted(spec, {("size_compositions", "trawl"): 0.5})
    assert halved.fleet("trawl").adjustments.size_sample_size == 0.5
    # A super-period that ends in 2012 goes whole
    assert max(row.year for row in peeled(spec, 4).data.size_compositions) == 2006


@pytest.mark.parametrize("table", ["indices", "lengths", "ages", "size_compositions"])
def test_one_more_row_changes_no_shape(case, table):
    def shapes(spec):
        leaves, tree = jax.tree.flatten(plan_model(spec)[0])
        return tree, [np.shape(leaf) for leaf in leaves]

    spec = case[1].spec
    rows = getattr(spec.data, table)
    more = rows[-1].model_copy(update={"year": 2013, "period": None, "fit": True})
    longer = with_data(spec, **{table: [*rows, more]})
    assert shapes(longer) == shapes(spec)


@pytest.mark.parametrize(
    ("words", "old", "new"),
    [
        ("biomass .* needs bins of weight", "2 2\n3 4", "1 2\n3 4"),
        ("should be of size method 1", "10 10\n", "11 9\n"),
        ("must rise", "20 26 33", "20 36 33"),
        ("beyond the population's", "44 60", "44 80"),
        ("no end", "2 2012 -7", "2 2012 7"),
    ],
)
def test_faults_in_size_compositions_are_placed(tmp_path, words, old, new):
    text = size_compositions(BY_LENGTH)
    assert old in text
    with pytest.raises(InputError, match=f"data.ss, line .*{words}"):
        read_model(write_model(tmp_path, **RETAINING, size_frequencies=text.replace(old, new)))


def test_a_super_period_after_the_last_year_is_left_out(tmp_path):
    text = size_compositions(BY_LENGTH)
    for year in (2008, 2009, 2012):
        text = text.replace(f" {year} ", f" {year + 8} ")
    spec = read_model(write_model(tmp_path, **RETAINING, size_frequencies=text))
    assert max(row.year for row in spec.data.size_compositions) == 2006
    straddling = text.replace(" 2016 ", " 2015 ")
    with pytest.raises(InputError, match="beyond the last year"):
        read_model(write_model(tmp_path, **RETAINING, size_frequencies=straddling))


def test_sizes_in_the_bins_of_the_lengths_are_the_lengths(tmp_path):
    """Without Stock Synthesis's rules, whether the edges are given as lengths or as weights."""
    spec = read_model(write_model(tmp_path))
    edges, head = np.array(spec.data.length_bins), {"year": 2005, "fleet": "trawl", "sex": "female"}
    methods = {
        "inches": {"bins": edges / 2.54, "unit": "in", "small_fish": "first_bin"},
        "kilos": {"bins": 1e-5 * edges**3, "unit": "kg", "small_fish": "first_bin"},
        "large": {"bins": edges},
        "all": {"bins": spec.population_bins},
        "biomass": {"bins": spec.population_bins, "of": "biomass"},
    }
    rows = [
        head | {"method": name, "sample_size": 9, "values": [1] * len(method["bins"])}
        for name, method in methods.items()
    ]
    content = spec.model_dump()
    content["data"] |= {"size_methods": methods, "size_compositions": rows}
    content["data"]["lengths"] = [head | {"sample_size": 9, "values": [1] * len(edges)}]
    model = Model(Specification.model_validate(content))
    fits = model.predictions(model.start)
    (lengths,), (inches, kilos, large, every, biomass) = (
        fits[table].expected for table in ("lengths", "size_compositions")
    )
    np.testing.assert_allclose([inches[:6], kilos[:6]], [lengths] * 2, rtol=1e-9)
    np.testing.assert_allclose(large[1:6], lengths[1:] / (1 - every[:2].sum()))
    weights = every * (np.array(spec.population_bins) + 2) ** 3
    np.testing.assert_allclose(biomass, weights / weights.sum())


def test_the_simulator_draws_every_table_from_the_true_stock(case):
    stock = case[1]
    x, fits = stock.parameters.start, []
    for seed in range(3):
        spec, truth = simulate_observations(stock.spec, x, seed=seed)
        tables = observation_tables(AgeStructuredStock(spec), x, seed)
        fits += [tables[name].query("used")["osa"] for name in ("fits", "composition_fits")]
    assert stats.kstest(pd.concat(fits).dropna(), "norm").pvalue > 0.002
    assert truth.series.index.tolist() == list(range(2001, 2017))
    true = case[2].population
    np.testing.assert_allclose(truth.series["ssb"][:-1], true.spawning_output.sum(axis=1))


@pytest.mark.parametrize(
    ("file", "change", "words"),
    [
        ("catch", lambda table: table.drop(columns="season"), "has several seasons. Add this"),
        ("lengths", lambda table: table.assign(season=3), "no season 3"),
        ("size_compositions", lambda table: table.assign(method="x"), "no size method is named"),
        ("size_compositions", lambda table: table.assign(method="1"), '"1" has no bin'),
        ("morph_compositions", lambda table: table.rename(columns={"2": "3"}), "growth_patterns"),
    ],
)
def test_faults_in_a_seasonal_stock_file_are_placed(tmp_path, file, change, words):
    spec = read_model(write_model(tmp_path / "ss3", **CASES["seasons, areas and morphs"]))
    path = write_config(spec, tmp_path / "own")
    table = pd.read_csv(csv := path.with_name(f"{file}.csv"), dtype=str)
    csv.write_text(change(table).to_csv(index=False))
    with pytest.raises(InputError, match=f"{file}.csv.*{words}"):
        read_config(path)
