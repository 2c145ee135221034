import gzip
import re
import subprocess
import sys
from html import unescape
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from figure_checks import faults, shown_texts
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import multirec
from multirec.cli.app import app
from multirec.report import ReportWarning, contents, index, page

NAMES = ["cod", "../$x_1$ <b>&", "_Ling", "poor"]


def simulated(loadings=(0.8, 0.7, -0.7, 0.7), **options):
    return multirec.simulate_summaries(loadings, **options).stocks


@pytest.fixture(scope="module")
def run():
    stocks = simulated(noise=[0.2, 0.2, 0.2, 1.5], names=NAMES)
    return multirec.fit(stocks[:3], focal=stocks[3:])


@pytest.fixture
def drawn(monkeypatch):
    """The names of the charts that pages showed."""
    names, picture = [], page._picture
    monkeypatch.setattr(page, "_picture", lambda e: names.append(e.chart.name) or picture(e))
    return names


def words(html, part="verdict"):
    section = re.search(f'<section id="{part}".*?</section>', html, re.S)[0]
    return " ".join(unescape(re.sub("<.*?>", " ", section)).split())


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


def test_the_papers_figures_are_sound_and_show_the_runs_numbers(run):
    figures = dict(multirec.figures(run))
    assert set(figures) == {
        *("index", "calibrated_loadings", "loadings", "deviations", "components", "network"),
        *("linked", "latest", "focal", "trace"),
    }
    assert {name: faults(figure) for name, figure in figures.items()} == {n: [] for n in figures}
    columns = ("calibrated", "calibrated_se"), ("index", "se")
    for axes, (value, se) in zip(figures["index"].axes, columns, strict=True):
        assert_allclose(axes.lines[-1].get_xydata(), run.index[["year", value]])
        band = axes.collections[0].get_paths()[0].vertices[:, 1]
        assert band.max() == pytest.approx(
            (run.index[value] + 1.96 * run.index[se]).max(), abs=1e-3
        )
    poor = run.deviations.query("stock == 'poor'")
    lines = {line.get_label(): line.get_ydata() for line in figures["focal"].axes[0].lines}
    for label, column in ("Alone", "single"), ("Linked, calibrated", "calibrated"):
        assert_allclose(lines[label], poor[column])
    legend = {text.get_text().strip() for text in shown_texts(figures["deviations"])}
    assert {"cod", r"../\$x_1\$ <b>&", "_Ling"} <= legend


def test_a_penalized_verdict_quotes_only_calibrated_gains(run):
    html = page.render(run._record)
    verdict, poor = words(html), run.deviations.query("stock == 'poor'")
    honest, claimed = (
        1 - poor[c].mean() / poor["single_se"].mean()
        for c in poor.filter(regex="^(calibrated|linked)_se").columns[::-1]
    )
    assert claimed > honest + 0.2
    assert f"{honest:.0%} for poor" in verdict and f"{claimed:.0%} for poor" not in verdict
    cod = run.deviations.query("stock == 'cod'").mean(numeric_only=True)
    assert f"{1 - cod['linked_se'] / cod['single_se']:.0%} for cod" not in verdict
    for phrase in ("The fit converged", "too narrow", "has not been tested", "negative for _Ling"):
        assert phrase in verdict
    best = run.index["year"][run.index["calibrated"].idxmax()]
    assert f"calibrated index is highest for the cohorts of {best}" in verdict
    spread = run.links["tau"][0] + run.summary["tau_bar"]
    assert re.search(
        f"tau_bar \\+ tau .* cod auxiliary .* {spread:.3f}",
        words(html.replace("<wbr>", ""), "section-1"),
    )
    assert "<b>" not in html and NAMES[1] in verdict
    assert not re.search(r'(src|href)="(?!data:|#)', html)


def test_noise_is_not_sold_as_sharing():
    run = multirec.fit(simulated([0.0] * 6, seed=2), method="marginal")
    run.tables["sharing_test"] = pd.DataFrame([run.test_sharing(19)])
    verdict = words(page.render(run._record))
    for phrase in ("no more than chance", "may be an illusion", "may be noise"):
        assert phrase in verdict
    found, chance = map(int, re.search(r"carries (\d+)%.*?about (\d+)%", verdict).groups())
    assert abs(found - chance) <= 6 and chance > 100 / 6


def test_a_fit_that_did_not_converge_claims_no_gain():
    run = multirec.fit(simulated(), max_rounds=1, method="marginal")
    verdict = words(page.render(run._record))
    assert "Do not rely on its numbers" in verdict and "cuts" not in verdict
    assert faults(multirec.figures(run)["trace"]) == []


def test_each_factor_and_group_is_shown():
    stocks = simulated([[0.6, 0.5, 0]] * 3 + [[0.6, 0, 0.5]] * 3)
    groups = {stock.name: "north" if i < 3 else "$outh$" for i, stock in enumerate(stocks)}
    run = multirec.fit(stocks, method="marginal", factors=1, groups=groups)
    figures = multirec.figures(run)
    for name in ("index", "loadings"):
        assert len((figure := figures[name]).axes) == 3
        assert faults(figure) == []
    assert "The index of group $outh$ is highest" in words(page.render(run._record))


def with_series(name, stock, slope=0.0):
    given, years = stock.inputs(), np.arange(1980, 2000)
    covariance = np.outer(np.full(20, slope), given["covariance"].sum(axis=0))
    variance = slope**2 * given["covariance"].sum() + 100
    ssb = {"years": years, "values": np.full(20, 1e3), "se": np.full(20, variance**0.5)}
    kept = {key: given[key] for key in ("years", "deviations", "covariance", "sigma_r")}
    return multirec.SummaryStock(name, series={"ssb": ssb | {"covariance": covariance}}, **kept)


def test_a_link_that_moves_spawning_output_is_a_worry():
    stocks = [with_series(stock.name, stock) for stock in simulated()]
    run = multirec.fit(stocks, method="marginal")
    assert "The link moves" not in words(page.render(run._record))
    run.series.loc[run.series["stock"] == "simulated_2", "ssb"] *= 1.5
    assert "spawning output by +50% for simulated_2. " in words(page.render(run._record))


def test_a_large_region_has_a_bounded_page_and_every_figure_in_python(drawn):
    stocks = simulated(np.linspace(-0.5, 0.9, 60), years=(1990, 2001))
    stocks = [with_series(f"a stock with a long name, {i}", s) for i, s in enumerate(stocks)]
    run = multirec.fit(stocks[:58], focal=stocks[58:], method="marginal")
    html = page.render(run._record)
    assert drawn.count("series") == 50 and "leaves out 10 of the figures" in html
    assert f"<h2>{stocks[59].name}</h2>" in html and "Only 50 of 60 stocks" in html
    figures = multirec.figures(run)
    assert all(f"{stock.name}/series" in figures for stock in stocks)
    for name in ("loadings", "deviations", "network", "linked_1", "latest"):
        assert faults(figures[name]) == []
    drawn.clear()
    assert f"<h2>{stocks[55].name}</h2>" in page.render(run._record, [stocks[55].name])
    assert drawn.count("series") == 1


def test_runs_of_one_stock(run, drawn):
    stock = with_series("sole", simulated()[0])
    borrowed, alone = run.borrow(stock), multirec.assess(stock)
    assert "comes from an earlier run" in words(page.render(borrowed._record))
    assert drawn == [
        "index",
        "calibrated_loadings",
        "loadings",
        "latest",
        "focal",
        "trace",
        "series",
    ]
    assert "in 1999 is 1,000 (981 to 1,020)" in words(page.render(alone._record))
    assert "not fitted" in words(page.render(multirec.assess(stock, fit=False)._record))
    assert faults(multirec.figures(alone)["sole/series"]) == []


@pytest.mark.parametrize("method", ["penalized", "marginal"])
def test_a_run_of_format_1_is_drawn_and_left_as_it_is(method, tmp_path, drawn):
    stored = gzip.decompress(
        (Path(__file__).parents[1] / f"store/data/format_1_{method}.h5.gz").read_bytes()
    )
    (tmp_path / "run.h5").write_bytes(stored)
    assert "converged" in words(multirec.write_report(tmp_path).read_text("utf-8"))
    assert {"index", "network", "focal", "trace"} <= set(drawn)
    assert (tmp_path / "run.h5").read_bytes() == stored


def test_the_page_is_made_without_matplotlib(run, tmp_path):
    run.save(tmp_path)
    code = (
        "import sys, multirec; multirec.write_report(sys.argv[1], sys.argv[2]); print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, tmp_path, tmp_path / "again.html"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "multirec.report.page" in loaded and "matplotlib" not in loaded
    assert (tmp_path / "again.html").read_bytes() == (tmp_path / "report.html").read_bytes()


def fail(*_, **__):
    raise ValueError("no ink")


@pytest.mark.parametrize("broken", ["figure", "section", "page"])
def test_a_failure_in_drawing_loses_no_result(broken, tmp_path, monkeypatch):
    if broken == "figure":
        monkeypatch.setattr(index, "_index", fail)
    elif broken == "section":
        monkeypatch.setitem(contents._FIT, "index", fail)
    else:
        monkeypatch.setattr(page, "render", fail)
    with pytest.warns(ReportWarning, match="no ink"):
        run = multirec.fit(simulated(), tmp_path, method="marginal")
    assert_allclose(multirec.load(tmp_path).index, run.index)
    assert_allclose(pd.read_csv(tmp_path / "index.csv"), run.index)
    if broken != "page":
        html = (tmp_path / "report.html").read_text("utf-8")
        assert "no ink" in html and 'id="network"' in html
        result = report(tmp_path)
        assert (result.exit_code, "no ink" in result.stderr) == (1, True)


def test_figures_are_written_as_files_that_no_name_can_steer(tmp_path, monkeypatch):
    names = ["../../a/b", "CON", "con", "鱈 $a$"]
    stocks = [with_series(name, stock) for name, stock in zip(names, simulated(), strict=True)]
    multirec.fit(stocks, tmp_path / "run", method="marginal")
    monkeypatch.setattr(contents, "_FIT", {"series": contents._FIT["series"]})
    assert report(tmp_path / "run", "--figures", "svg").exit_code == 0
    assert report(tmp_path / "run", "--figures", "PNG,pdf", "--stock", names[0]).exit_code == 0
    files = {path.name: path.read_bytes() for path in (tmp_path / "run/figures").iterdir()}
    assert sorted(files) == [
        *(f"stock01_a_b_series.{form}" for form in ("pdf", "png", "svg")),
        *("stock02_con_series.svg", "stock03_con_series.svg", "stock04_a_series.svg"),
    ]
    assert files["stock01_a_b_series.pdf"][:4] == b"%PDF"
    assert files["stock01_a_b_series.png"][1:4] == b"PNG"
    assert "Spawning output" in ElementTree.fromstring(files["stock02_con_series.svg"]).itertext()
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--figures", "gif"], "Choose png, svg or pdf"),
        (["--stock", "cdo"], 'no stock "cdo". Choose from cod'),
        (["--stock", "cod", "--all-stocks"], "not both"),
        (["--out", "run.h5"], "ends in .html"),
        (["--out", "index.csv/page.html"], "cannot be made"),
    ],
)
def test_bad_options_exit_2_and_change_nothing(run, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    run.save(".")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = report(".", *arguments)
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_run_in_memory_needs_a_place_and_a_missing_one_is_named(run, tmp_path):
    with pytest.raises(multirec.InputError, match="say where"):
        multirec.write_report(run)
    assert "no such file" in report(tmp_path / "none").stderr
    assert not list(tmp_path.iterdir())


def test_a_notebook_shows_the_verdict_and_figures(run):
    html = run._repr_html_()
    assert html.count("<img") == 1 and "The fit converged" in html and "<b>" not in html
    assert all(rule.startswith(".multirec") for rule in re.findall(r"^\s*(\S.*?) \{", html, re.M))
    assert multirec.figures(run)["index"]._repr_png_()[1:4] == b"PNG"


class Own:
    """A user's own kind of stock, which run.h5 cannot rebuild."""

    def __init__(self, stock):
        self.name, self.parameters, self.deviations = stock.name, stock.parameters, stock.deviations
        self.objective, self.hessian = stock.objective, stock.hessian

    def series(self, x):
        return {"price, $ per $": multirec.Series(np.array([2000]), x[:1], np.eye(1, len(x)))}


def test_a_users_own_stocks_are_drawn_even_with_no_standard_errors(tmp_path):
    multirec.fit(map(Own, simulated()), tmp_path, method="marginal")
    run = multirec.load(tmp_path)
    for table in run.tables.values():
        table[list(table.filter(regex="(^|_)se$"))] = np.nan
    run.summary["converged"] = False
    assert "That cannot be said" in words(page.render(run._record))
    figures = multirec.figures(run)
    for name in ("index", "loadings", "latest", "simulated_1/series"):
        assert faults(figure := figures[name]) == []
    assert figure.axes[0].get_title() == r"price, \$ per \$"
