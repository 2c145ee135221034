"""What the report and the console say of borrowing, on simulated regions."""

import gzip
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from figure_checks import faults, shown_texts
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.collections import PolyCollection
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import multirec
from multirec.cli import console
from multirec.cli.app import app
from multirec.formats.traits import Traits
from multirec.report import gains, latest, lending, skill, synchrony
from multirec.report.verdict import verdict
from multirec.report.view import View

NAMES = ["cod", "haddock", "$ling$", "saithe", "whiting", "loner", "old"]
HELP = "Whom does borrowing help?"


def until(stock, last):
    given = stock.inputs()
    kept = given["years"] <= last
    return multirec.SummaryStock(
        stock.name,
        years=given["years"][kept],
        deviations=given["deviations"][kept],
        covariance=given["covariance"][np.ix_(kept, kept)],
        sigma_r=given["sigma_r"],
    )


@pytest.fixture(scope="module")
def stocks():
    """`loner` shares nothing. `haddock` ends in 2004, and `old` in 2000."""
    made = multirec.simulate_summaries([0.9] * 5 + [0, 0.9], names=NAMES, noise=0.1).stocks
    return [until(s, {"haddock": 2004, "old": 2000}.get(s.name, 2007)) for s in made]


@pytest.fixture(scope="module")
def averaged(stocks):
    east = [176, 179, -179, -179, -175, -170, 178]  # across 180 degrees, with two in one place
    north = [52, 53, 55, 55, 54, 58, 51]
    traits = pd.DataFrame({"stock": NAMES, "latitude": north, "longitude": east})
    return multirec.fit(stocks[:-1], focal=stocks[-1:], method="averaged", traits=traits)


@pytest.fixture(scope="module")
def penalized(stocks):
    return multirec.fit(stocks[:-1], focal=stocks[-1:], years=(1978, 2007), starts=2)


@pytest.fixture(autouse=True)
def narrow_console(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def view_of(run, **tables):
    return View(run._record, run.tables | tables)


def answer(view, question=HELP):
    return " ".join(verdict(view).answers[question])


def arrows(figure):
    return sum(isinstance(each, PolyCollection) for each in figure.axes[0].collections)


def test_the_verdict_finds_the_stocks_that_truly_share(averaged):
    verdicts = skill.by_stock(view_of(averaged))["borrowing"]
    assert set(verdicts.drop("loner")) == {"helps"} and verdicts["loner"] != "helps"
    own = averaged.skill.query("task == 'blocks' and method == 'averaged'").set_index("stock")
    said = answer(view_of(averaged))
    assert f"helps 6 of 7 stocks: old (focal, skill {own['skill']['old']:.0%})" in said
    assert f"removes {np.average(own['skill'], weights=own['error_alone']):.0%} of" in said


def test_a_gain_that_autocorrelation_gives_too_is_not_called_borrowing(averaged, penalized):
    table = averaged.skill.copy()
    cod = table["stock"].eq("cod") & table["task"].eq("blocks")
    table.loc[cod, ["skill", "skill_se", "verdict"]] = 0.5, 0.1, "helps"
    table.loc[cod & table["method"].eq("averaged"), "verdict"] = skill.OWN_PAST
    table.loc[cod & table["method"].eq("autocorrelation"), "skill"] = 0.45
    said = answer(view_of(averaged, skill=table))
    assert "own autocorrelation for cod (skill 50%, or 45% by autocorrelation alone)" in said
    assert said.count("cod") == 1
    # The marginal link has no autocorrelation, so all of its skill is borrowed
    assert skill.by_stock(view_of(penalized, skill=table))["borrowing"]["cod"] == "helps"


def test_independent_stocks_that_persist_are_not_said_to_gain_by_borrowing():
    made = multirec.simulate_summaries(0.99 * np.eye(4), years=(1950, 2009), autocorrelation=0.9)
    run = multirec.fit(made.stocks, method="averaged")
    rows = run.skill.query("task == 'blocks' and method == 'averaged'")
    assert (rows["skill"] > 0).all() and (rows["verdict"] == skill.OWN_PAST).all()
    assert "Borrowing is not shown to help any stock." in answer(view_of(run))


def test_a_penalized_run_is_judged_by_its_calibrated_link(penalized):
    assert "Run multirec sharing" in answer(view_of(penalized))
    table = penalized.held_out_skill()
    own = table.query("task == 'blocks' and method == 'marginal' and stock == 'old'")
    said = answer(view_of(penalized, skill=table))
    assert f"old (focal, skill {own['skill'].item():.0%})" in said
    assert said.index("calibrated (marginal) link") < said.index("The paper's link")
    changes = answer(view_of(penalized), "What does the link change?")
    cod = penalized.deviations.query("stock == 'cod'").mean(numeric_only=True)
    assert f"{1 - cod['calibrated_se'] / cod['single_se']:.0%} for cod" in changes


def test_a_released_penalized_run_claims_no_gain_for_its_auxiliary_stocks(tmp_path, capsys):
    packed = Path(__file__).parents[1] / "store/data/format_1_penalized.h5.gz"
    (tmp_path / "run.h5").write_bytes(gzip.decompress(packed.read_bytes()))
    run = multirec.load(tmp_path)
    assert 'method = "averaged"' in answer(view_of(run), "What does the link change?")
    assert "The sign is positive" in answer(view_of(run), "What is shared?")
    console.conclude(run, tmp_path)
    assert re.search("stock +role +sign +tau", capsys.readouterr().out)


def test_the_weights_are_added_up_by_way_of_sharing(averaged):
    ways = averaged.ways_of_sharing
    said = answer(view_of(averaged), "What is shared?")
    assert f"It went {ways.groupby('way')['weight'].sum().max():.0%} to " in said


def test_predicted_cohorts_are_not_counted_as_a_stocks_own(averaged):
    own = averaged.deviations[~averaged.deviations["predicted"]]
    errors = gains.standard_errors(view_of(averaged))
    assert errors["alone"]["old"] == pytest.approx(own.query("stock == 'old'")["single_se"].mean())
    seen = view_of(averaged, deviations=own.drop(columns="predicted"))
    assert synchrony.share_by_chance(view_of(averaged)) == synchrony.share_by_chance(seen)
    haddock = multirec.figures(averaged)["deviations"].axes[0].lines[2]
    assert np.isnan(haddock.get_ydata()[-3:]).all()


@pytest.mark.parametrize("fit", ["averaged", "penalized"])
def test_the_latest_cohorts_are_those_that_a_stock_has_not_seen(fit, request):
    run = request.getfixturevalue(fit)
    figure = multirec.figures(run)["latest"]
    assert [axes.get_title() for axes in figure.axes] == ["haddock", "old"]
    old = run.predicted.query("stock == 'old'")
    assert list(old["year"]) == list(range(2001, 2008))
    assert_allclose(figure.axes[1].lines[-1].get_xydata(), old[["year", "deviation"]])
    tops = [bar[1, 1] for bar in figure.axes[1].collections[-1].get_segments()]
    assert_allclose(tops, old["deviation"] + 1.96 * old["se"], atol=1e-3)
    assert faults(figure) == []
    assert "10 unseen cohorts, up to 2007" in next(latest.in_words(view_of(run)))


def test_a_gap_in_a_stocks_years_is_not_among_its_latest_cohorts(averaged):
    gap = pd.DataFrame({"stock": ["cod"], "year": [1990], "deviation": [0.1], "se": [0.5]})
    (section,) = latest.sections(view_of(averaged, predicted=gap))
    assert "Fig. 4" in section.charts[0].caption


def test_the_map_the_network_and_the_skill_are_sound(averaged):
    figures = multirec.figures(averaged)
    drawn = {name: figures[name] for name in ("lending_map", "lending", "skill")}
    for figure in drawn.values():
        assert faults(figure) == []
        assert {"old", r"\$ling\$"} <= {text.get_text() for text in shown_texts(figure)}
    strong = (averaged.lending["correlation"].abs() >= 0.1).sum()
    assert arrows(drawn["lending_map"]) == arrows(drawn["lending"]) == strong
    assert 14 < np.ptp(drawn["lending_map"].axes[0].get_xlim()) < 60
    axes = drawn["skill"].axes[0]
    names = [text.get_text().replace("\\", "") for text in axes.get_yticklabels()]
    marks = next(line for line in axes.lines if line.get_label() == "Averaged link")
    own = averaged.skill.query("task == 'blocks' and method == 'averaged'").set_index("stock")
    assert_allclose(
        marks.get_xdata(), 100 * own["skill"][[names[int(y)] for y in marks.get_ydata()]]
    )


def test_a_run_that_borrows_shows_its_lenders_and_only_its_own_skill(averaged, stocks):
    run = averaged.borrow(stocks[-1])
    figures = multirec.figures(run)
    for name in ("lending_map", "lending"):
        assert faults(figure := figures[name]) == []
        assert {"old", *run.lending["lender"].str.replace("$", r"\$")} <= {
            text.get_text() for text in shown_texts(figure)
        }
    assert "earn their weight" in answer(view_of(run), "What is shared?")
    said = answer(view_of(run, skill=run.held_out_skill()))
    assert said.startswith("Borrowing helps old (skill") and "cod" not in said


def test_a_stock_with_no_lender_worth_drawing_is_said_to_have_none(averaged):
    (section,) = lending.sections(view_of(averaged, lending=averaged.lending[:0]))
    assert not section.charts and "No stock has a lender" in section.findings[-1]


@pytest.mark.parametrize("count", [29, 50, 84, 500])
def test_figures_of_large_regions_stay_legible(averaged, count):
    """The tables are made up, since only their size matters."""
    names, rng = [f"a stock with a long name, {i}" for i in range(count)], np.random.default_rng(0)
    north, east = rng.integers([45, -130], [50, -125], (count, 2)).T.tolist()
    traits = Traits(stocks=names, numbers={"latitude": north, "longitude": east})
    record = averaged._record
    index = replace(record.index, averaged=replace(record.index.averaged, traits=traits))
    record = replace(record, index=index, inputs={"stocks": [{"name": name} for name in names]})
    edges = [(n, names[i - k], 0.5 - 0.4 * k, 0.5 / k) for i, n in enumerate(names) for k in (1, 3)]
    cod = averaged.skill.query("stock == 'cod'")
    tables = {
        "links": pd.DataFrame({"stock": names, "role": ["auxiliary"] * (count - 1) + ["focal"]}),
        "lending": pd.DataFrame(edges, columns=averaged.lending.columns),
        "skill": pd.concat([cod.assign(stock=name) for name in names]),
    }
    view = View(record, tables)
    sections = [*lending.sections(view), *skill.sections(view)]
    drawn = {chart.name: chart.draw() for each in sections for chart in each.charts}
    assert {name: faults(figure) for name, figure in drawn.items()} == {
        name: [] for name in ("lending_map", "lending", "skill")
    }
    assert any(text.get_text().endswith(f" {count - 1}") for text in shown_texts(drawn["lending"]))
    assert len(" ".join(skill.whom_it_helps(view))) < 1000


def test_the_console_leads_with_calibrated_results(penalized, tmp_path, capsys):
    console.conclude(penalized, tmp_path)
    shown = capsys.readouterr().out
    assert re.search("calibrated index is highest.*calibrated SE +linked SE", shown, re.S)
    cod = penalized.deviations.query("stock == 'cod'").mean(numeric_only=True)
    assert f"{cod['calibrated_se']:.3f}" in re.search("^cod .*", shown, re.M)[0]


def test_sharing_prints_the_pooled_skill_and_the_verdicts(averaged, tmp_path):
    averaged.save(tmp_path)
    result = CliRunner().invoke(app, ["sharing", str(tmp_path), "--replicates", "19"])
    assert result.exit_code == 0
    assert len(re.findall(r"^(blocks|latest) ", result.stdout, re.M)) == 8
    assert "Borrowing helps 6 of 7" in result.stdout and "…" not in result.stdout
    assert "so it flatters" in result.stdout
    assert "so it flatters" in (tmp_path / "report.html").read_text("utf-8")


WORDS = st.text("abcdefgh", min_size=1, max_size=12)
HEADINGS = st.lists(WORDS, min_size=1, max_size=3).map("_".join)


@settings(max_examples=25)
@given(st.lists(HEADINGS, min_size=1, max_size=14, unique=True), st.integers(1, 120))
def test_a_console_table_fits_80_columns_and_loses_nothing(headings, length):
    numbers = {heading: [100.5 + i] for i, heading in enumerate(headings)}
    shown = console._console()
    with pytest.MonkeyPatch.context() as patch, shown.capture() as captured:
        patch.setattr(console, "_console", lambda: shown)
        console.show_table(pd.DataFrame({"stock": ["z" * length], **numbers}))
    text = captured.get()
    assert max(map(len, text.splitlines())) <= 80
    assert text.count("z") == length * text.count("stock")
    assert all(f"{value:.3f}" in text for (value,) in numbers.values())
    assert all(word in text for heading in headings for word in heading.split("_"))


def test_as_few_gains_as_chance_would_give_are_said_to_be_so(averaged):
    assert "by chance" not in answer(view_of(averaged))
    table = averaged.skill.copy()
    table.loc[table["stock"] != "cod", "verdict"] = "cannot tell"
    assert "about 1 of these stocks by chance" in answer(view_of(averaged, skill=table))
