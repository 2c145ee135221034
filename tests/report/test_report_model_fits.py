import re
from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from figure_checks import faults
from numpy.testing import assert_allclose
from small_stock import small_stock

import multirec
from multirec.report import ReportWarning, compositions, contents, fit_tables, observations, page
from multirec.report.fit_tables import by_year
from multirec.report.model_fits import MODEL_TABLES


@pytest.fixture(scope="module")
def stock():
    return multirec.AgeStructuredStock(small_stock(), "small")


@pytest.fixture(scope="module")
def fitted(stock):
    return multirec.assess(stock)._record


@pytest.fixture
def run(fitted, stock):
    return multirec.Run(deepcopy(fitted), [stock])


def test_a_run_keeps_its_fits_and_an_older_one_gets_them(run, tmp_path, monkeypatch):
    run.save(tmp_path / "new")
    fits, estimates = run.fitted_values, run.parameters.set_index("parameter")["single"]
    term = (np.log(fits["observed"] / fits["expected"]) / fits["sd"]) ** 2 / 2 + np.log(fits["sd"])
    likelihood = run.likelihood.set_index("component")["value"]
    assert term.sum() == pytest.approx(likelihood["indices"])
    fish = run.fitted_compositions
    terms = (fish["observed"] * np.log(fish["observed"] / fish["expected"])).groupby(fish["data"])
    assert_allclose(terms.sum(), likelihood[["ages", "lengths"]], rtol=1e-4)
    curve = run.selectivity.query("fleet == 'trawl'")
    inflection, width = estimates.filter(like="trawl.length_selectivity")
    logistic = 1 / (1 + 19 ** ((inflection - curve["size"]) / width))
    assert_allclose(curve["selectivity"], logistic, atol=1e-5)

    older = multirec.load(tmp_path / "new")
    for name in set(MODEL_TABLES) - {"selectivity"}:
        del older.tables[name]
    older.save(tmp_path / "old")
    assert not (tmp_path / "old/catches.csv").exists()
    multirec.write_report(tmp_path / "old")
    for name in ("fitted_values.csv", "selectivity.csv", "series.csv", "report.html"):
        assert (tmp_path / "old" / name).read_bytes() == (tmp_path / "new" / name).read_bytes()
    monkeypatch.setattr(fit_tables, "fit_tables", None)  # from now on it only redraws
    assert "small/selectivity" in multirec.figures(tmp_path / "old")


def test_a_models_figures_are_sound_and_a_misfit_is_a_worry(run):
    assert "selectivity" not in run.tables
    figures = multirec.figures(run)
    kinds = """series catch_history phase data biology recruitment_curve age_structure selectivity
    indices compositions composition_means composition_residuals compositions_by_year"""
    assert {name: faults(figure) for name, figure in figures.items()} == {
        f"small/{kind}": [] for kind in kinds.split()
    }
    assert contents.gather(run._record).worries == []
    run.fitted_values["pearson"] += 3
    assert "misses the indices of survey" in contents.gather(run._record).worries[0]


def test_the_summary_has_the_last_ten_years_in_words_and_units(run):
    recent, series = run.summary_years.set_index("year"), run.series.set_index("year")
    assert set(MODEL_TABLES) <= set(run.tables) and list(recent.index) == list(range(2011, 2022))
    assert_allclose(recent["catch"][:-1], 300 + 30 * np.arange(10, 20), rtol=1e-5)
    assert_allclose(recent["exploitation_rate"], series["f"][10:])
    assert_allclose(recent["ssb_lower"] * recent["ssb_upper"], series["ssb"][10:] ** 2)
    assert (series["summary_biomass_se"][:-1] > 0).all()
    html = page.render(run._record)
    headings = re.findall("<th .*?>(.*?)</th>", html)
    assert "Dead catch <small>tonnes</small>" in headings and "_" not in "".join(headings)
    assert "Exploitation rate in 2020" in html and "Fishing mortality" not in html
    assert f"{recent['ssb'][2021]:,.0f} <small>{recent['ssb_lower'][2021]:,.0f} to" in html
    by_fleet = run.likelihood_by_fleet.set_index(["component", "fleet"])["value"]
    terms = run.likelihood.set_index("component")["value"]
    for source in ("indices", "survey"), ("lengths", "trawl"), ("ages", "survey"):
        assert by_fleet[source] == pytest.approx(terms[source[0]])
    table = run.parameter_table.set_index("parameter")
    assert table.loc["steepness", ["status", "value"]].tolist() == ["fixed", 0.7]
    assert table.loc["log_r0", ["start", "lower", "upper"]].tolist() == [8, 5, 12]
    estimates = run.parameters.set_index("parameter")
    assert_allclose(table.loc[estimates.index, ["value", "se"]], estimates[["single", "single_se"]])
    assert table["yearly"].sum() == 18
    depletion = multirec.figures(run)["small/series"].axes[1]
    assert [line.get_ydata()[0] for line in depletion.lines[1:]] == [0.4, 0.2]


def test_advice_stands_under_its_assumptions_with_its_decision_table(run):
    multirec.advise(run, years=3)
    html, first = page.render(run._record), run.advice.iloc[0]
    assert f"The advised catch for 2021 is {float(f'{first.catch:.3g}'):,.0f} tonnes" in html
    titles = "What the advice assumes", "Advice, with 95%", "Decision table", "Equilibria at the"
    places = [html.index(title) for title in titles]
    assert places == sorted(places) and "f_01" not in html and "<td>F0.1</td>" in html
    low = run.advice_decision.query("state == 'low'").iloc[-1]
    assert f">{low['ssb']:,.0f}</td>" in html[places[2] : places[3]]
    figures = multirec.figures(run)
    assert faults(figures["small/advice"]) == faults(figures["small/projection_yield"]) == []


def test_each_size_method_has_its_own_bins_and_unit():
    rows = pd.DataFrame({"bin": [1.0, 2, 10, 20], "observed": [3.0, 1, 1, 1], "expected": 2.0})
    rows = rows.assign(data="size_compositions", fleet="a", part="all", sex="combined", used=True)
    rows = rows.assign(year=2001, method=[*"wwll"], unit=["lb", "lb", "in", "in"])
    series = list(compositions._series(rows))
    assert [each[::2] for each in series] == [("a, w", "Weight (lb)"), ("a, l", "Length (in)")]
    (years,) = compositions._runs_of_years(series[0])
    assert_allclose(years.shares[:, 0, 0], [[0.75, 0.25], [0.5, 0.5]])


def test_an_unfitted_model_is_evaluated_as_its_own_class_says(stock):
    class Shifted(multirec.AgeStructuredStock):
        def objective(self, x):
            value, gradient = super().objective(x)
            return value + 1, gradient

    plain, shifted = (multirec.assess(s, fit=False) for s in (stock, Shifted(stock.spec, "small")))
    assert shifted.summary["objective"] == pytest.approx(plain.summary["objective"] + 1)
    assert shifted.summary["max_gradient"] == pytest.approx(plain.summary["max_gradient"])
    pd.testing.assert_frame_equal(plain.series, shifted.series)


def test_a_model_that_cannot_be_tabulated_keeps_its_results(stock, tmp_path, monkeypatch):
    monkeypatch.setattr(fit_tables, "fit_tables", lambda *_: 1 / 0)
    with pytest.warns(ReportWarning, match="small's fits"):
        multirec.assess(stock, tmp_path)
    assert multirec.load(tmp_path).converged and (tmp_path / "report.html").exists()


def test_selectivity_is_tabulated_by_period_with_its_retention():
    content = small_stock().model_dump()
    trawl = content["fleets"][0]
    trawl["retention"] = {"inflection": 30, "width": 4}
    trawl["length_selectivity"]["parameters"]["inflection"] = {
        "value": 35,
        "blocks": {"periods": [{"years": (2005, 2009), "value": 45}]},
    }
    stock = multirec.AgeStructuredStock(small_stock(fleets=content["fleets"]))
    table = fit_tables.fit_tables(stock, stock.parameters.start)["selectivity"]
    periods = dict(list(table.query("fleet == 'trawl'").groupby(["first_year", "last_year"])))
    assert list(periods) == [(2001, 2004), (2005, 2009), (2010, 2020)]
    for rows, inflection in zip(periods.values(), (35, 45, 35), strict=True):
        size = rows["size"]
        assert_allclose(rows["selectivity"], 1 / (1 + 19 ** ((inflection - size) / 8)), atol=1e-5)
        assert_allclose(rows["retention"], 1 / (1 + np.exp((30 - size) / 4)), atol=1e-5)


def test_records_are_pooled_by_year():
    rows = pd.DataFrame({"year": [2001, 2001, 2002], "observed": [4, 10, 1], "sd": [3, 4, 1.0]})
    rows = rows.assign(stock="a", fleet="", used=True, expected=2.0, pearson=0.0, group=[*"xyz"])
    for kind, observed in ("tag_releases", [14, 1]), ("cpue", [7, 1]):
        (section,) = observations.sections(
            SimpleNamespace(
                fitted=False, by_stock=lambda _, kind=kind: {"a": rows.assign(data=kind)}
            )
        )
        figure = section.charts[0].draw()
        assert_allclose([axes.lines[0].get_ydata() for axes in figure.axes], [observed, [2, -1]])
        assert faults(figure) == []


def test_pooled_residuals_of_overdispersed_samples_have_unit_variance():
    rng, shares, size, theta = np.random.default_rng(0), np.array([0.2, 0.3, 0.5]), 40, 10
    effective, samples = size * (1 + theta) / (size + theta), 3000
    observed = rng.multinomial(size, rng.dirichlet(theta * shares, samples)) / size
    expected = np.tile(shares + 1e-9, samples)
    bins = pd.DataFrame({"observed": observed.ravel(), "expected": expected}).assign(
        **dict.fromkeys(["data", "fleet", "part", "sex", "used", "method", "unit"], "x"),
        year=np.arange(3 * samples) // 15,
        bin=np.tile([1, 2, 3], samples),
        sample_size=size,
        pearson=(observed.ravel() - expected) / np.sqrt(expected * (1 - expected) / effective),
    )
    pooled = by_year(bins)
    assert_allclose(pooled.groupby("year")["observed"].sum(), 5 * size)
    assert pooled["pearson"].std() == pytest.approx(1, abs=0.06)
