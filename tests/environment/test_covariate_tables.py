import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from multirec import InputError
from multirec.formats.covariates import read_covariates
from multirec.model.parameters.latent import autoregression, true_values
from multirec.spec.covariates import require_usable

MONTHLY = pd.DataFrame(
    [(y, m, y - 2000 + m / 100) for y in range(2000, 2004) for m in range(1, 13)],
    columns=["Year", "Month", "PDO"],
)


def test_a_winter_belongs_to_the_year_in_which_it_ends():
    (winter,) = read_covariates(MONTHLY, months=[12, 1, 2])
    assert winter.years.tolist() == [2001, 2002, 2003]
    assert winter.values[0] == pytest.approx((0.12 + 1.01 + 1.02) / 3)


@given(st.integers(1, 12), st.integers(1, 12))
def test_long_and_wide_months_agree(first, length):
    months = [(first + i - 1) % 12 + 1 for i in range(length)]
    wide = MONTHLY.pivot(index="Year", columns="Month", values="PDO")
    wide.columns = pd.date_range("2001-01", periods=12, freq="MS").strftime("%b")
    (long,), (across,) = (read_covariates(t, months=months) for t in (MONTHLY, wide))
    rolled = MONTHLY.assign(mean=MONTHLY.PDO.rolling(length).mean()).dropna()
    np.testing.assert_allclose(long.values, rolled[rolled.Month == months[-1]]["mean"])
    np.testing.assert_array_equal(long.values, across.values)


def test_a_column_of_remarks_is_no_candidate():
    assert [each.name for each in read_covariates(MONTHLY.assign(note="checked"))] == ["pdo"]


def test_a_season_that_lacks_a_month_has_no_value():
    assert read_covariates(MONTHLY.drop(index=14))[0].years.tolist() == [2000, 2002, 2003]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("year,sst\n2000,9\n2000,8\n", {}, 'line 3, column "year".*same date'),
        ("year,sst\n2000,9\n2001,8\n2002,-99.99\n", {}, "line 4.*mark for a missing value"),
        ("year,sst\n2000,9\n", {"months": [1]}, "not monthly"),
        ("year,month,sst\n2000,1,9\n", {"months": [1, 3, 2]}, "no season"),
        ("year,a,b,se\n2000,9,1,1\n", {}, "any of a, b"),
        ("year,sst,se\n2000,9,\n", {}, "Give each value a standard error"),
        ("year,sst\n2000,9\n", {"columns": ["pdo"]}, "Choose from sst"),
    ],
)
def test_bad_tables_are_refused(text, options, message, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_covariates(tmp_path / "t.csv", **options)


def test_a_sum_of_others_is_a_duplicate():
    a, b = np.random.default_rng(0).normal(size=(2, 20))
    covariates = read_covariates(pd.DataFrame({"year": range(20), "a": a, "b": b, "c": a - b}))
    require_usable(covariates, range(20), "the index", together=False)
    with pytest.raises(InputError, match="a, b, c: one duplicates a sum"):
        require_usable(covariates, range(20), "the index")


def test_a_gap_gets_the_bridge_of_an_autoregression():
    rng, values = np.random.default_rng(1), np.zeros(200)
    for t in range(1, 200):
        values[t] = 0.7 * values[t - 1] + rng.normal()
    years, se = np.delete(np.arange(200), 50), np.zeros(199)
    level, sd, rho = autoregression(years, values[years], se)
    mean, root = true_values(years, values[years], se, np.arange(49, 52))
    assert rho == pytest.approx(np.corrcoef(values[1:], values[:-1])[0, 1], abs=0.03)
    assert mean[1] - level == pytest.approx(rho / (1 + rho**2) * (values[[49, 51]] - level).sum())
    assert root[:, 0] ** 2 == pytest.approx([0, sd**2 * (1 - rho**2) / (1 + rho**2), 0])


def test_real_series_are_read(shared_data):
    folder = shared_data / "environment"
    (level,) = read_covariates(folder / "california_current_sea_level.csv", ["obs"])
    (pdo,) = read_covariates(folder / "pdo_monthly.csv")
    assert (level.years[0], level.se[0]) == (1925, pytest.approx(0.46285, abs=1e-5))
    assert pdo.years[-1] == 2017  # 2018 ends in September
