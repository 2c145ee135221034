"""The text of an exported model. Nothing here is compiled."""

import difflib
import math

import pytest
import structure_cases
from option_cases import CASES
from small_model import SECTIONS, end, fixed, long, par_text, write_model

from multirec.errors import InputError
from multirec.formats.ss3_export import FLEET, NewSurvey, Original
from multirec.formats.ss3_input import read_model
from multirec.spec import named_parameters, with_deviations, with_estimated
from multirec.stocks.age_structured import AgeStructuredStock

SURVEY = NewSurvey([2003, 2004, 2006], [0.5, -1.25, 0.0], [0.4, 0.5, 0.6], 1.6, 0.1, True)


def exported(folder, fitted=None, par=None):
    """The folder of the copy, and the changes that it carries."""
    original, copy = Original(folder, par), folder.with_name("copy")
    files, changes = original.copy(SURVEY, fitted or original.spec)
    copy.mkdir()
    for name, content in files.items():
        (copy / name).write_bytes(content)
    return copy, changes


def edits(folder, copy, name):
    """The lines that were taken out, and those that were put in."""
    old, new = ((f / name).read_bytes().decode("latin-1").splitlines(True) for f in (folder, copy))
    lines = list(difflib.unified_diff(old, new, n=0))[2:]
    return [[line[1:] for line in lines if line[0] == mark] for mark in "-+"]


def assert_has_survey(spec):
    index, rows = spec.fleets[-1].index, [row for row in spec.data.indices if row.fleet == FLEET]
    assert (index.quantity, index.error) == ("exp_recruitment_deviation", "lognormal")
    assert (index.q.value, bool(index.q.phase), index.power.phase) == (0.1, True, None)
    assert index.power.value == pytest.approx(0.6)
    assert [(row.year, row.se) for row in rows] == list(zip(SURVEY.years, SURVEY.se, strict=True))
    assert [math.log(row.value) for row in rows] == pytest.approx(SURVEY.values, abs=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_every_option_keeps_its_lines_and_gains_the_survey(tmp_path, case):
    folder = write_model(tmp_path / "model", **CASES[case])
    copy, changes = exported(folder)
    given, spec = read_model(folder), read_model(copy)
    assert_has_survey(spec)
    assert (spec.fleets[:-1], spec.recruitment, changes) == (given.fleets, given.recruitment, [])
    for path in folder.iterdir():
        removed, added = edits(folder, copy, path.name)
        assert removed == ["3\n"] * (path.name == "data.ss")
        assert all(FLEET in line or line == "4\n" for line in added)
        assert bool(added) == (path.name not in ("starter.ss", "forecast.ss"))


@pytest.mark.parametrize("case", structure_cases.CASES)
def test_every_structure_gains_the_survey(tmp_path, case):
    folder = write_model(tmp_path / "model", **structure_cases.CASES[case])
    assert_has_survey(read_model(exported(folder)[0]))


def test_deviations_from_r0_are_exported_from_the_curve(tmp_path):
    advanced = SECTIONS["control.ss"]["advanced"].replace("1998 2004", "2001 2004")
    changes = {"deviations": "3 2003 2012 2\n", "advanced": advanced, "read_par": "1\n"}
    folder = write_model(tmp_path / "model", **changes)
    (folder / "ss3.par").write_text(par_text())
    stock = AgeStructuredStock.from_ss3(folder)
    copy, carried = exported(folder, stock.spec)
    again = AgeStructuredStock.from_ss3(copy)
    assert carried == ["recruitment deviations are from the curve (option 2)"]
    assert not again.spec.recruitment.deviations.from_unfished
    before, after = (s.model.values(s.parameters.start) for s in (stock, again))
    assert after[1]["recruits"] == pytest.approx(before[1]["recruits"])
    assert after[0]["recruitment"] == pytest.approx(before[0]["recruitment"])

    write_model(folder, **changes | {"deviations": "4 2003 2012 2\n"})
    with pytest.raises(InputError, match="the penalty on their sum"):
        Original(folder).copy(SURVEY, AgeStructuredStock.from_ss3(folder).spec)


@pytest.mark.parametrize("separator", [" ", "\n", "#note\n"])
def test_any_layout_of_the_values_will_do(tmp_path, separator):
    folder = write_model(tmp_path / "model", **CASES["empirical weights, retention by age"])
    for path in folder.iterdir():
        lines = [line.partition("#")[0] for line in path.read_text().splitlines()]
        path.write_text(separator.join(" ".join(lines).split()))
    assert_has_survey(read_model(exported(folder)[0]))


def test_a_model_with_no_index_gains_its_first(tmp_path):
    folder = write_model(tmp_path / "model", indices="", q_setup=end(6), q="", read_par="1\n")
    (folder / "ss.par").write_text(par_text().replace("# Q_parm[1]:\n0\n", ""))
    assert_has_survey(read_model(exported(folder)[0]))


@pytest.mark.parametrize(
    ("encoding", "kept"), [("cp1252", "cp1252"), ("utf-8-sig", "utf-8"), ("utf-16", "utf-8")]
)
def test_windows_files_stay_as_stock_synthesis_can_read_them(tmp_path, encoding, kept):
    folder = write_model(tmp_path / "model", files="..\\Shared\\DATA.SS\ncontrol.ss\n")
    (tmp_path / "shared").mkdir()
    for path in list(folder.iterdir()):
        text = "# Åland\n" + path.read_text()
        path.unlink()
        place = tmp_path / "shared" if path.name == "data.ss" else folder
        (place / path.name.title()).write_text(text, encoding=encoding, newline="\r\n")
    copy = exported(folder)[0]
    assert {p.name for p in copy.iterdir()} == {
        "starter.ss",
        "DATA.SS",
        "control.ss",
        "forecast.ss",
    }
    for content in (path.read_bytes() for path in copy.iterdir()):
        assert content.startswith("# Åland\r\n".encode(kept))
        assert content.count(b"\n") == content.count(b"\r\n")
    assert_has_survey(read_model(copy))


def test_new_par_values_go_before_those_that_vary_in_time(tmp_path):
    varying = long(0, -5, 5, 1, block="1 1") + "-5 5 0 0 1 0 2\n" * 2
    folder = write_model(tmp_path / "model", q_setup="3 1 0 0 0 0\n" + end(6), q=varying)
    par = tmp_path / "best.par"
    par.write_text(
        par_text().replace("# selparm[1]", "# Q_parm[2]:\n0.7\n# Q_parm[3]:\n0.8\n# selparm[1]")
    )
    copy, changes = exported(folder, par=par)
    values = "".join(f"# Q_parm[{i}]:\n{v}\n" for i, v in enumerate([0, 0.1, 0.6, 0.7, 0.8], 1))
    assert all(values in (copy / name).read_text() for name in ("ss3.par", "ss.par"))
    assert read_model(copy).fleets[:-1] == read_model(folder, par).fleets
    assert changes == ["values are read from best.par"]


@pytest.mark.parametrize("names", [["ss3.par"], ["ss.par"], ["ss3.par", "ss.par"]])
def test_every_version_finds_the_same_starting_values(tmp_path, names):
    folder = write_model(tmp_path / "model", read_par="1\n")
    for i, name in enumerate(names):
        (folder / name).write_text(par_text().replace("Q_parm[1]:\n0\n", f"Q_parm[1]:\n0.{i}5\n"))
    copy = exported(folder)[0]
    assert (copy / "ss.par").read_bytes() == (copy / "ss3.par").read_bytes()
    assert "Q_parm[1]:\n0.05\n" in (copy / "ss.par").read_text()
    assert_has_survey(read_model(copy, copy / "ss.par"))


def test_only_inputs_and_a_par_file_of_this_model_are_copied(tmp_path):
    folder = write_model(tmp_path / "model")
    (folder / "ss3.par").write_text(par_text())
    (folder / "ss.par").write_text(par_text([3] * 5))
    (folder / "Report.sso").write_text("out of date")
    copy = exported(folder)[0]
    assert {path.name for path in copy.iterdir()} == {*SECTIONS, "ss3.par"}
    assert_has_survey(read_model(copy, copy / "ss3.par"))


@pytest.mark.parametrize("reads_par", [False, True])
@pytest.mark.parametrize(
    "changes", [{}, {"deviations": "0 2003 2012 2\n", "advanced": "0\n"}], ids=["moved", "new"]
)
def test_deviations_from_the_region_file_are_carried(tmp_path, changes, reads_par):
    folder = write_model(tmp_path / "model", read_par=f"{reads_par:d}\n", **changes)
    (folder / "ss3.par").write_text(
        par_text().partition("# recdev_early")[0] if changes else par_text()
    )
    fitted = with_deviations(read_model(folder), (2002, 2010), 2.5)
    copy, carried = exported(folder, fitted)
    for par in (None, copy / "ss3.par"):
        found, wanted = AgeStructuredStock(read_model(copy, par)), AgeStructuredStock(fitted)
        assert found.deviations.years.tolist() == list(range(2002, 2011))
        assert found.deviations.sigma_r == found.spec.recruitment.sigma_r.upper == 2.5
        assert found.deviations.bias_adjustment == pytest.approx(wanted.deviations.bias_adjustment)
        assert not found.spec.recruitment.deviations.late.values
    assert "# Fcast_recruitments:\n" + " 0" * 7 + "\n" in (copy / "ss3.par").read_text()
    assert "recruitment deviations are estimated from 2002 to 2010" in carried


@pytest.mark.parametrize("advanced", [SECTIONS["control.ss"]["advanced"], "0\n"])
def test_a_tuned_sigma_r_and_ramp_are_carried(tmp_path, advanced):
    folder = write_model(tmp_path / "model", sigma_r=long(0.5, 0.1, 2, 4), advanced=advanced)
    tuned = AgeStructuredStock.from_ss3(folder).retuned(0.4321, [1990.5, 2002.25, 2011, 2016, 0.7])
    recruitment = read_model(exported(folder, tuned.spec)[0]).recruitment
    assert (recruitment.sigma_r.value, recruitment.sigma_r.phase) == (0.4321, None)
    assert recruitment.deviations.bias_ramp == tuned.spec.recruitment.deviations.bias_ramp


def test_freed_parameters_are_carried(tmp_path):
    folder = write_model(tmp_path / "model", steepness=long(0.7, 0.2, 1, -3, "0.72 0.15 2"))
    names = ["steepness", "growth.male.k", "line.age_selectivity.width"]
    copy, _ = exported(folder, with_estimated(read_model(folder), names))
    before, after = (
        {n for n, s in named_parameters(read_model(f)) if s.phase} for f in (folder, copy)
    )
    assert after - before == {*names, f"{FLEET}.index.q"}
    assert len(edits(folder, copy, "control.ss")[0]) == 3


def test_what_cannot_be_carried_is_refused_by_name(tmp_path):
    changes = {"generation": "1\n1 1 1 1 0\n", "line_age": long(3, 1, 8, block="1 2") + fixed(1.5)}
    folder = write_model(tmp_path / "model", **changes)
    fitted = with_estimated(read_model(folder), ["line.age_selectivity.inflection"])
    with pytest.raises(InputError, match=r"fleets.line.age_selectivity.*cannot carry"):
        exported(folder, fitted)


def test_a_lambda_that_would_fall_on_the_new_fleet_is_refused(tmp_path):
    folder = write_model(tmp_path / "model", lambdas="1 1\n1 4 1 0.5 1\n" + end(5))
    with pytest.raises(InputError, match="a lambda for fleet 4"):
        exported(folder)


def test_a_copy_is_not_given_the_survey_twice(tmp_path):
    with pytest.raises(InputError, match="already"):
        Original(exported(write_model(tmp_path / "model"))[0])


def test_a_model_that_multirec_cannot_fit_gets_the_same_lines(tmp_path):
    added, changes = [], {"lambdas": "1 1\n4 1 1 -1 1\n" + end(5)}
    for name, own in (("plain", {}), ("other", changes)):
        folder = write_model(tmp_path / name / "model", **CASES["variation in time"] | own)
        copy = exported(folder)[0]
        for file in ("data.ss", "control.ss"):
            lines = (copy / file).read_text().splitlines()
            added.append([lines[i - 1 : i + 2] for i, line in enumerate(lines) if FLEET in line])
    assert Original(folder).spec is None
    assert added[:2] == added[2:]


def test_reference_models_keep_every_line_but_the_number_of_fleets(shared_data, tmp_path):
    for name in ("hake", "tagging"):
        folder = shared_data / "ss3" / name
        original, copy = Original(folder), tmp_path / name
        copy.mkdir()
        removed = []
        for file, content in original.copy(SURVEY, original.spec)[0].items():
            (copy / file).write_bytes(content)
            removed += edits(folder, copy, file)[0]
        assert len(removed) == 1
        assert "fleets" in removed[0].lower()
