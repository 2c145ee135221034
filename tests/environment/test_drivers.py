import numpy as np
import pandas as pd
import pytest
from small_stock import small_stock

from multirec import AgeStructuredStock, InputError
from multirec.api.checking import check_path
from multirec.formats.native import read_config, write_config
from multirec.model.objective import all_values, plan_model

YEARS = np.arange(2001, 2021)
RNG = np.random.default_rng(3)
TABLE = pd.DataFrame({"year": YEARS, "sst": RNG.normal(9, 2, 20), "wind": RNG.normal(size=20)})
X = (TABLE[["sst", "wind"]] - TABLE[["sst", "wind"]].mean()) / TABLE[["sst", "wind"]].std(ddof=0)


def driven(*entries, spec=None):
    entries = [{"file": TABLE, "column": "sst"} | entry for entry in entries]
    return AgeStructuredStock(spec or small_stock(), covariates=entries)


def at(stock, **changes):
    """Random deviations, and the parameters whose names hold each key at its values."""
    x, names = stock.parameters.start.copy(), np.array(stock.parameters.names)
    chosen = np.char.find(names, "deviation_") >= 0
    x[chosen] = np.random.default_rng(1).normal(0, 0.5, chosen.sum())
    for key, values in changes.items():
        x[np.char.find(names, key) >= 0] = values
    return x


def yearly(stock, x, name):
    plan, table = plan_model(stock.spec)
    values = np.array(all_values(x, plan))
    return values[table.by_year(dict(table.scalars)[name])]


def test_recruitment_follows_maunder_and_watters():
    recruitment = small_stock().recruitment.model_dump() | {"form": "constant", "steepness": None}
    stock = driven(
        {"form": "polynomial"},
        {"column": "wind", "form": "regime"},
        spec=small_stock(recruitment=recruitment),
    )
    x = at(stock, **{"sst.slope": [0.4, -0.2], "wind.slope": 0.7, "wind.midpoint": 0.3})
    switch = 1 / (1 + np.exp(-np.log(19) * (X["wind"] - 0.3) / 0.25))
    errors = np.append(stock.deviations.values(x), [0, 0])
    shape = np.exp(0.4 * X["sst"] - 0.2 * X["sst"] ** 2 + errors) * (1 + np.expm1(0.7) * switch)
    recruits = stock.model.population(x).recruits
    np.testing.assert_allclose(recruits, np.exp(8) * shape / shape.mean(), rtol=1e-10)


@pytest.mark.parametrize(
    ("entry", "name", "base", "sd"),
    [
        ({"on": "natural_mortality"}, "natural_mortality.female", 0.2, 0.2),
        ({"on": "growth", "sd": 0.05}, "growth.female.k", 0.25, 0.05),
        ({"on": "catchability"}, "survey.index.q", 1.0, 0.2),
        ({"on": "growth.female.length_old"}, "growth.female.length_old", 60, 0.1),
    ],
)
def test_a_parameter_keeps_its_mean(entry, name, base, sd):
    stock = driven(entry)
    x = at(stock, slope=0.3)
    errors = x[["environment" in n and "deviation" in n for n in stock.parameters.names]]
    shape, found = np.exp(0.3 * X["sst"] + sd * errors), yearly(stock, x, name)
    found = np.exp(found) if name.endswith(".q") else found
    np.testing.assert_allclose(found, base * shape / shape.mean(), rtol=1e-10)


def test_offsets_follow_the_rate_that_they_are_added_to():
    spec = small_stock(sexes=2, offsets="male", natural_mortality={"female": 0.2, "male": 0.1})
    rates = driven({"on": "natural_mortality"}, spec=spec).spec.natural_mortality
    assert (rates.female[0].driver, rates.male[0].driver) == ("natural_mortality", None)


def test_gaps_and_errors_are_latent_and_lags_shift_the_years():
    table = TABLE.assign(sst_se=np.where(YEARS == 2010, 0.5, 0)).drop(index=4)
    names = driven({"file": table, "lag": 1}).parameters.names
    assert [int(name[-4:]) for name in names if "latent" in name] == [2001, 2006, 2011]


def test_drivers_survive_a_stock_file(tmp_path):
    spec = driven({"form": "regime"}, {"on": "growth", "column": "wind"}).spec
    assert read_config(write_config(spec, tmp_path)) == spec


def test_a_model_without_process_error_warns():
    assert "type I error" in driven({"process_error": False}).warnings[0]
    assert not driven({}).warnings


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"lag": 30}], "overlap those of recruitment .2001-2020. in 0"),
        ([{"file": TABLE.assign(sst=3.0)}], '"sst" is constant'),
        ([{}, {"file": TABLE.assign(f=32 + 1.8 * TABLE.sst), "column": "f"}], '"f" duplicates'),
        ([{"on": "mortality"}], "Did you mean natural_mortality"),
        ([{"on": "catchability", "fleet": "trawl"}], "one of: survey"),
        ([{"degree": 3}], "degree needs"),
        ([{"scaling": "none"}, {"column": "wind", "scaling": "all"}], "differ in scaling"),
    ],
)
def test_bad_covariates_are_refused(entries, message):
    with pytest.raises(InputError, match=message):
        driven(*entries)


def test_a_region_file_gives_covariates_that_check_echoes(tmp_path):
    write_config(small_stock(), tmp_path / "fish")
    TABLE.drop(index=4).to_csv(tmp_path / "sea.csv", index=False)
    stock = '[[stock]]\nname = "{}"\nconfig = "fish/stock.toml"\n'
    entry = 'file = "sea.csv"\ncolumn = "sst"\n'
    text = f'[index]\nmethod = "marginal"\n[[index.covariates]]\n{entry}'
    text += stock.format("a") + stock.format("b") + f'[[stock.covariates]]\n{entry}on = "growth"\n'
    (tmp_path / "region.toml").write_text(text)
    lines = check_path(tmp_path / "region.toml")
    assert "  covariate sst, with values in 2001-2004, 2006-2018" in lines
    assert "  sst acts on growth in 2001-2020, with values in 2001-2004, 2006-2020" in lines
