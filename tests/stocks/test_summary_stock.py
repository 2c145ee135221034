import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from summaries import moments

import multirec
from multirec import InputError, SummaryStock

TABLE = "year,deviation,se\n2001,-0.25,0.2\n2002,0.5,0.3\n2003,1.125,0.4\n"
COVARIANCE = ",2001,2002,2003\n2001,0.04,0.01,0\n2002,0.01,0.09,-0.02\n2003,0,-0.02,0.16\n"


def from_text(folder, table=TABLE, covariance=None, encoding="utf-8"):
    (folder / "cod.csv").write_bytes(table.encode(encoding))
    if covariance:
        (folder / "cov.csv").write_bytes(covariance.encode(encoding))
    square = covariance and folder / "cov.csv"
    return SummaryStock.from_csv(folder / "cod.csv", sigma_r=0.6, covariance=square)


@given(st.integers(0, 10_000))
def test_the_objective_is_the_quadratic_form_whatever_the_order_of_years(seed):
    rng = np.random.default_rng(seed)
    years, mean, root = rng.permutation(6), rng.normal(size=6), rng.normal(size=(6, 12))
    covariance = root @ root.T
    stock = SummaryStock("a", years=years, deviations=mean, covariance=covariance, sigma_r=1)
    x = rng.normal(size=6)
    gap = stock.deviations.values(x)[years] - mean
    assert stock.objective(x)[0] == pytest.approx(gap @ np.linalg.solve(covariance, gap) / 2)


def test_a_series_follows_the_link_as_its_exact_model_would():
    """Recruits are 100 exp(r + e), where e has a standard deviation of 0.1."""
    from multirec.simulation.summaries import simulate_summaries

    stocks = simulate_summaries([0.8, 0.8, 0.8]).stocks
    given = stocks[0].inputs()
    recruits, covariance = 100 * np.exp(given["deviations"]), given["covariance"]
    series = {
        "years": given["years"],
        "values": recruits,
        "se": recruits * np.sqrt(np.diag(covariance) + 0.01),
        "covariance": recruits[:, None] * covariance,
    }
    stocks[0] = SummaryStock("a", **{**given, "series": {"recruits": series}})
    run = multirec.fit(stocks)
    linked = run.deviations.query("stock == 'a'")
    expected = 100 * np.exp(linked["linked"])
    assert_allclose(run.series["recruits"], expected)
    assert_allclose(run.series["recruits_se"], expected * np.hypot(linked["linked_se"], 0.1))
    assert_allclose(run.series["single_recruits_se"], series["se"])


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text, "utf-8-sig"),
        (lambda text: text.replace("\n", "\r\n"), "utf-16"),
        (lambda text: text.replace("\n", "\r"), "utf-8"),
        (lambda text: "Morue côtière\n\n" + text.upper(), "cp1252"),
        (lambda text: text.replace(",", ";").replace(".", ","), "utf-8"),
        (lambda text: text.replace(",", "\t"), "utf-8"),
        (lambda text: text.replace(",", " , ").replace("\n", ",,\n,,,\n"), "utf-8"),
        (lambda text: text.replace(",200", ",X200"), "utf-8"),
    ],
)
def test_tables_are_read_as_people_save_them(tmp_path, change, encoding):
    stock = from_text(tmp_path, change(TABLE), change(COVARIANCE), encoding)
    mean, covariance = moments(stock)
    assert_allclose(mean, [-0.25, 0.5, 1.125])
    assert_allclose(
        covariance, [[0.04, 0.01, 0], [0.01, 0.09, -0.02], [0, -0.02, 0.16]], atol=1e-12
    )
    assert not stock.warnings


def test_standard_errors_alone_give_a_diagonal_covariance_and_a_warning(tmp_path):
    stock = from_text(tmp_path)
    assert_allclose(moments(stock)[1], np.diag([0.04, 0.09, 0.16]), atol=1e-12)
    assert "no covariance" in stock.warnings[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.5,", "high,", 'line 3, column "deviation": "high" is not a number'),
        ("0.5,", "NA,", 'line 3, column "deviation": there is no value'),
        ("0.5,", "0,5,", "line 3: this row has 4 cells"),
        ("0.5,", '"1,500",', "decimal mark or a thousands separator"),
        (",0.3", ",-0.3", 'line 3, column "se": -0.3 is not allowed'),
        ("2002", "2001", 'line 3, column "year": 2001 .* has a row already'),
        ("2002", "2002.5", "whole number"),
        ("deviation", "dev", "a header with the columns year, deviation, se"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"cod.csv.*{message}"):
        from_text(tmp_path, TABLE.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.01", "0.09", "not positive semi-definite.*2001, 2002"),
        ("2002,0.01", "2002,0.03", "not symmetric: 2001 with 2002"),
        ("0.16", "1", "se of 2003 is 0.4, but the covariance implies 1"),
        ("2003", "2004", "cod.csv has 2003"),
    ],
)
def test_a_bad_covariance_is_refused_with_its_years(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"cov.csv.*{message}"):
        from_text(tmp_path, covariance=COVARIANCE.replace(old, new))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"deviations": [0, np.nan]}, "missing or infinite"),
        ({"deviations": [0, 1, 2]}, "shape"),
        ({"years": [1, 1]}, "none repeated"),
        ({"sigma_r": 0}, "positive"),
        ({"se": None}, "Give covariance or se"),
        ({"se": [0.1, -0.1]}, "variance of 2 is not above 0"),
    ],
)
def test_bad_arrays_are_refused(changes, message):
    arguments = {"years": [1, 2], "deviations": [0, 1], "se": [0.1, 0.1], "sigma_r": 1}
    with pytest.raises(InputError, match=f'stock "cod".*{message}'):
        SummaryStock("cod", **arguments | changes)
