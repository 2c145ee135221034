import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

from multirec.api.example import example_region
from multirec.cli.app import app
from multirec.simulation.summaries import simulate_summaries

CONTRACT = {
    "index": "year index se",
    "links": "stock role sign q1 q2 tau",
    "deviations": "stock year single single_se linked linked_se",
    "series": "stock year ssb ssb_se recruits recruits_se",
    "likelihood": "stock component value",
}


def multirec(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def assert_follows_the_contract(out):
    for name, columns in CONTRACT.items():
        assert " ".join(pd.read_csv(out / f"{name}.csv").columns).startswith(columns)
    summary = json.loads((out / "summary.json").read_text())
    assert {"converged", "objective", "max_gradient", "method", "tau_bar"} <= set(summary)
    assert (out / "run.h5").exists()
    return summary


@pytest.fixture
def region(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, text = ["cod", "ling", "hake", "sole"], "[index]\nyears = [1980, 2005]\n"
    for stock in simulate_summaries([0.8, 0.8, -0.8, 0.8], names=names, noise=0.1).stocks:
        given = stock.inputs()
        table = pd.DataFrame({"year": given["years"], "deviation": given["deviations"], "se": 0.15})
        table.to_csv(f"{stock.name}.csv", index=False)
        entry = f'name = "{stock.name}"\nsummary = "{stock.name}.csv"\nsigma_r = 0.6\n'
        (tmp_path / f"{stock.name}.toml").write_text(entry)
        text += f"[[stock]]\n{entry}" if stock.name != "sole" else ""
    (tmp_path / "region.toml").write_text(text)
    return tmp_path / "region.toml"


def test_fit_then_borrow(region, tmp_path):
    assert "cod (auxiliary): 30 parameters" in multirec("check", region).output
    result = multirec("fit", region, "--out", "run", "--resume")
    assert result.exit_code == 0
    assert "converged" in result.stdout
    assert "Round" not in result.output  # no progress off a terminal
    assert assert_follows_the_contract(tmp_path / "run")["converged"] is True

    assert multirec("borrow", "run", "sole.toml", "--out", "sole").exit_code == 0
    assert_follows_the_contract(tmp_path / "sole")
    assert (tmp_path / "sole/index.csv").read_text() == (tmp_path / "run/index.csv").read_text()
    assert pd.read_csv("sole/links.csv").iloc[:, :3].values.tolist() == [["sole", "focal", 1]]
    assert "count twice" in multirec("borrow", "run", "cod.toml", "--out", "cod").stderr
    assert multirec("borrow", "run", "sole.toml", "--out", "run", "--overwrite").exit_code == 2

    (tmp_path / "ling.csv").write_text((tmp_path / "cod.csv").read_text())
    result = multirec("fit", region, "--out", "run", "--resume")
    assert result.exit_code == 2
    assert 'stock "ling" differs in its deviations' in result.stderr


def test_sharing_adds_its_tables_to_a_marginal_run(region, tmp_path):
    assert multirec("fit", region, "--out", "run", "--method", "marginal").exit_code == 0
    assert list(pd.read_csv("run/links.csv")) == ["stock", "role", "sign", "loading", "loading_se"]
    before = (tmp_path / "run/index.csv").read_text()
    assert multirec("sharing", "run", "--replicates", 19).exit_code == 0
    assert pd.read_csv("run/sharing_test.csv")["p_value"][0] == 0.05
    assert pd.read_csv("run/factors.csv")["bic"].idxmin() == 1
    assert len(pd.read_csv("run/left_out.csv")) == 3
    assert (tmp_path / "run/index.csv").read_text() == before
    multirec("fit", region, "--out", "run", "--method", "marginal", "--resume")
    assert (tmp_path / "run/left_out.csv").exists()
    assert multirec("borrow", "run", "sole.toml", "--out", "sole").exit_code == 0
    assert pd.read_csv("sole/links.csv")["loading"][0] > 0.5


def test_assess_and_convert_a_stock_synthesis_model(shared_data, tmp_path):
    folder, par = shared_data / "ss3/simple", shared_data / "ss3/simple/fitted/ss3.par"
    assert (
        multirec("assess", folder, "--par", par, "--no-fit", "--out", tmp_path / "a").exit_code == 0
    )
    assert multirec("convert", folder, "--out", tmp_path / "native").exit_code == 0
    assert (
        multirec("assess", tmp_path / "native/stock.toml", "--out", tmp_path / "b").exit_code == 0
    )
    for name, fitted in (("a", False), ("b", True)):
        summary = json.loads((tmp_path / name / "summary.json").read_text())
        assert summary["objective"] == pytest.approx(1306.378, abs=0.001)
        assert summary["converged"] is fitted
        series = pd.read_csv(tmp_path / name / "series.csv")
        assert " ".join(series).startswith(CONTRACT["series"])
        assert series["ssb_se"].notna().all() == fitted
        assert not (tmp_path / name / "index.csv").exists()
    result = multirec("borrow", tmp_path / "b", folder, "--out", tmp_path / "c")
    assert (result.exit_code, "has no index" in result.stderr) == (2, True)


def test_a_region_switches_deviations_on_and_frees_parameters(shared_data, tmp_path):
    entry = f"ss3 = '{shared_data / 'ss3/blackgill'}'\n"
    (tmp_path / "off.toml").write_text(entry)
    assert "24 parameters, deviations in no year" in multirec("check", tmp_path / "off.toml").output
    entry += 'deviations = { years = [1970, 2010], sigma_r = 0.35 }\nestimate = ["steepness"]'
    (tmp_path / "on.toml").write_text(entry)
    echo = multirec("check", tmp_path / "on.toml").output
    assert "66 parameters, deviations in 1970-2010, sigma_r 0.35" in echo


def test_a_fit_that_does_not_converge_exits_3_and_says_so(region, tmp_path):
    region.write_text(region.read_text().replace("[index]", "[index]\nmax_rounds = 1"))
    assert multirec("fit", region, "--out", "run").exit_code == 3
    assert assert_follows_the_contract(tmp_path / "run")["converged"] is False
    assert "did not converge" in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(
    ("old", "new", "messages"),
    [
        (".csv", ".txt", ["cod.txt: there is no such file", "hake.txt", 'Stock "ling" in region']),
        ("sigma_r", "sigmar", ['region.toml, stock "cod", key "sigmar"', 'mean "sigma_r"']),
        ("sigma_r = 0.6", "", ["a summary needs sigma_r"]),
        ("0.6", "-1", ['key "sigma_r": -1 is not allowed']),
        ("years", "yaers", ['key "index.yaers": unknown key']),
        ("[index]\n", "", ['key "years": this key belongs under [index]']),
        ("1980, 2005", "1900, 1950", ['region.toml: stock "cod"', "must overlap"]),
        ("[[stock]]", "[[stock]", ["not valid TOML", "line 3"]),
        ("sigma_r", 'ss3_output = "x"\nsigma_r', ["exactly one of"]),
        ("summary", "ss3_output", ['"sigma_r" does not apply to ss3_output']),
        ("sigma_r", 'role = "focal"\nsigma_r', ["at least two auxiliary"]),
    ],
)
def test_a_bad_region_exits_2_and_writes_nothing(region, tmp_path, old, new, messages):
    region.write_text(region.read_text().replace(old, new))
    for command in (["fit", region, "--out", "run"], ["check", region]):
        result = multirec(*command)
        assert result.exit_code == 2
        for message in messages:
            assert message in result.stderr
    assert not (tmp_path / "run").exists()


def test_missing_paths_exit_2(region):
    for command in (
        ["fit", "none.toml", "--out", "run"],
        ["fit", ".", "--out", "run"],
        ["fit", region, "--out", "cod.csv"],
        ["borrow", "none", "sole.toml", "--out", "run"],
        ["check", "cod.csv"],
    ):
        result = multirec(*command)
        assert (result.exit_code, result.stderr[:6]) == (2, "Error:")


def test_the_demo_recovers_its_simulated_index(tmp_path):
    result = multirec("demo", "--out", tmp_path)
    assert result.exit_code == 0
    assert "Simulated" in result.stdout
    assert "Simulated" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert_follows_the_contract(tmp_path)
    truth = pd.read_csv(example_region().with_name("true_index.csv"), index_col="year")["index"]
    assert pd.read_csv(tmp_path / "index.csv", index_col="year")["index"].corr(truth) > 0.8
    focal = pd.read_csv(tmp_path / "deviations.csv").query("stock == 'yelloweye' and in_index")
    assert (focal["linked_se"] < focal["calibrated_se"]).all()
    assert focal["calibrated_se"].mean() < focal["single_se"].mean()
    assert "calibrated SE" in result.stdout

    assert multirec("init", tmp_path / "own").exit_code == 0
    catch = tmp_path / "own/widow/catch.csv"
    catch.write_text("".join(catch.read_text().splitlines(keepends=True)[:-1]))
    result = multirec("fit", tmp_path / "own/region.toml", "--out", tmp_path, "--resume")
    assert 'changed: stock "widow" differs in its data.catch.' in result.stderr


def test_init_writes_a_sound_region_once(tmp_path):
    assert multirec("init", tmp_path).exit_code == 0
    assert multirec("check", tmp_path / "region.toml").exit_code == 0
    assert multirec("init", tmp_path).exit_code == 2


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal(region):
    import pty

    leader, follower = pty.openpty()
    command = [sys.executable, "-m", "multirec", "fit", region, "--out", "run"]
    environment = os.environ | {"TERM": "xterm", "PYTHONPATH": os.pathsep.join(sys.path)}
    with (
        subprocess.Popen(command, stderr=follower, env=environment),
        os.fdopen(leader, "rb") as screen,
    ):
        os.close(follower)
        shown = b""
        while b"Warning" not in shown:
            shown += screen.read1()
    assert b"Round 1" in shown


def test_help_and_import_stay_light():
    code = "import sys, multirec.cli; print({'jax', 'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
