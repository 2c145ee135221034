"""What the reader accepts and refuses. Nothing here is compiled."""

import contextlib
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from option_cases import CASES
from small_model import (
    GROWTH,
    LOGISTIC,
    SECTIONS,
    end,
    fixed,
    lengths,
    long,
    par_text,
    short,
    write_model,
)

from multirec.errors import InputError
from multirec.formats.ss3_input import read_model
from multirec.spec import named_parameters
from multirec.stocks.age_structured import AgeStructuredStock

DATA = SECTIONS["data.ss"]


@pytest.fixture
def read(tmp_path):
    return lambda par=None, **changes: read_model(write_model(tmp_path / "model", **changes), par)


@pytest.mark.parametrize(
    ("words", "section", "text", "others"),
    [
        ("composition error type 3", "age_options", "-1 0.001 0 0 3 1 1\n", {}),
        ("variation in time of female spread", "female_spread", long(0.1, block="1 1"), {}),
        ("sd offset", "lambdas", "1 0.5\n" + end(5), {}),
        ("fleet type 0", "fleets", "3 0 -1 1 1 0 a\n1 -1 1 1 0 b\n3 1 1 1 0 c\n", {}),
        ("catch unit 3", "fleets", "3 1 -1 1 3 0 a\n1 -1 1 1 0 b\n3 1 1 1 0 c\n", {}),
        ("negative switch for a floating q", "q_setup", "3 1 0 0 0 -1\n" + end(6), {}),
        ("after the last year", "deviations", "2 2003 2016 2\n", {"retrospective": "2\n"}),
    ],
)
def test_refusals_name_the_feature_file_and_line(tmp_path, words, section, text, others):
    write_model(tmp_path, **{section: text}, **others)
    file = next(file for file, sections in SECTIONS.items() if section in sections)
    line = (tmp_path / file).read_text().splitlines().index(f"# {section}") + 2
    with pytest.raises(InputError, match=f"{file}, line {line}: multirec does not .*{words}"):
        read_model(tmp_path)


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        (r"starter.ss.*version 3.24", {"starter_end": "999\n"}),
        (r'no file "other.dat"', {"files": "other.dat\ncontrol.ss\n"}),
        (r"starting values from ss3.par", {"read_par": "1\n"}),
        (r"forecast.ss.*ends before", {"forecast_recruitment": "", "forecast_end": ""}),
        (r"starter.ss, line 17: the summary age is 30", {"summaries": "30 1 1 4\n"}),
        (r"starter.ss, line 15: the retrospective year leaves none", {"retrospective": "-20\n"}),
        (r"starter.ss, line 19: the F reporting ages", {"f_units": "4 6 2 0\n"}),
        (r"control.ss, line \d+: the age for L2 is 30", {"growth_form": "1 1 30 -999 0\n"}),
        (r"control.ss, line \d+: .*sigmaR must be positive", {"sigma_r": fixed(0)}),
        (r"control.ss, line \d+: .*steepness must lie", {"steepness": fixed(3)}),
        (r"data.ss, line \d+: .*compresses all", {"age_options": "-1 0.001 0 9 0 0 1\n" * 3}),
        (
            r"forecast.ss, line 10: the recruitment multiplier",
            {"forecast_recruitment": "3 3 2 0 0\n"},
        ),
        (r"line \d+: the fleet is 7", {"catch": "2003 1 7 3 0.1\n"}),
        (r"line \d+: .*does not have 5 values", {"catch": "2003 1 1 3\n"}),
        (r"line \d+: the value must be positive", {"indices": "2003 7 3 0 0.2\n"}),
        (r"line \d+: .*already has a value", {"indices": "2003 7 3 9 0.2\n2003 8 3 9 0.2\n"}),
        (r"line \d+: .*no retention", {"lengths": lengths(2003, 1, part=1)}),
        (r"line \d+: .*no fish", {"lengths": "2003 7 1 3 0 40" + " 0" * 12 + "\n"}),
        (r"line \d+: .*has no end", {"lengths": lengths(2003, 1, month=-7)}),
        (
            r"line \d+: 33 is not the lower edge",
            {"ages": "2003 7 1 3 0 1 33 40 9" + " 1" * 10 + "\n"},
        ),
        (r"control.ss, line \d+", {"female_growth": GROWTH + fixed(1)}),
        (r"closing 999", {"control_end": "0 0 999\n"}),
    ],
)
def test_faults_are_placed(read, words, changes):
    with pytest.raises(InputError, match=words):
        read(**changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"max_age": "10#the plus group\n"},
        {"lengths": DATA["lengths"].replace(" 40 ", " 40\n\n\t")},
        {"catch": DATA["catch"] + "-2003 1 1 50 0.1\n2030 1 1 50 0.1\n-999 1 1 0 0.1\n"},
        {"indices": DATA["indices"] + "-2003 7 3 50 0.1\n2017 7 3 50 0.1\n"},
        {"mean_sizes": "1 30\n" + end(7)},
        {"sizes_at_age": "1\n" + end(27)},
        {"data_end": "0 0\n999\n2001 2015 further data sets\nENDDATA\n"},
        {"files": ".\\DATA.SS\nControl.SS\n"},
        {"population_bins": "3 17 " + " ".join(map(str, range(8, 73, 4))) + "\n"},
    ],
)
def test_legal_forms_give_the_same_model(read, changes):
    assert read(**changes) == read()


@pytest.mark.parametrize(
    "changes",
    [
        {"forecast_end": ""},
        {"forecast": "1 2 1\n-12345\n12 1 2003 2010\n-9999 0 0 0\n1 0.4 0.1 -1 2016 1 -9999 0\n"},
    ],
)
def test_other_forecast_settings_leave_the_rest_of_the_model(read, changes):
    others = {"benchmarks": {"forecast"}}
    assert read(**changes).model_dump(exclude=others) == read().model_dump(exclude=others)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_files_give_the_same_model(read, tmp_path, encoding):
    folder = write_model(tmp_path / "windows")
    for path in list(folder.iterdir()):
        text = "# Åland\n" + path.read_text()
        path.unlink()
        (folder / path.name.upper()).write_text(text, encoding=encoding, newline="\r\n")
    assert read_model(folder) == read()


def test_sections_without_rows(read):
    no_ages = ("ageing_errors", "age_options", "length_bin_method", "ages", "ages_end")
    spec = read(lengths="", age_bins="0\n", **dict.fromkeys(no_ages, ""))
    assert (spec.data.lengths, spec.data.ages, spec.data.age_bins) == ([], [], [])
    assert len(AgeStructuredStock(spec).parameters) > 0


def test_a_negative_fleet_keeps_the_row_out_of_the_fit(read):
    rows = read(indices="2003 7 -3 50 0.1\n2004 7 3 60 0.1\n").data.indices
    assert [(row.year, row.fit) for row in rows] == [(2003, False), (2004, True)]


def test_repeated_catches_add_up(read):
    (row,) = read(catch="2003 1 1 50 0.1\n2003 1 1 20 0.2\n").data.catch
    assert (row.catch, row.se) == (70, 0.2)


def test_phases(read):
    phases = {name: p.phase for name, p in named_parameters(read(last_phase="0 2\n"))}
    assert (phases["log_r0"], phases["growth.female.k"], phases["steepness"]) == (1, 2, None)
    assert read().recruitment.deviations.late.phase == 4


@pytest.mark.parametrize(
    ("words", "changes"),
    [
        ("nothing is estimated", {"last_phase": "0 0\n"}),
        ("removes no fish", {"catch": "2003 1 3 50 0.1\n"}),
        ("starts at 70 instead", {"trawl_length": LOGISTIC.replace(" 35 ", " 75 ")}),
        (
            "both the offset and the slope",
            {
                "environment": "1\n2005 1 0.5\n" + end(3),
                "female_mortality": long(0.25, link=401),
                "biology_variation": short(0.1) + short(0.3),
            },
        ),
        (
            'discards of "line"',
            {
                "length_types": "1 0 0 0 15 1 0 1 1 0 0 0\n",
                "trawl_length": LOGISTIC + long(28, block="2 2") + fixed(4, 2, 0),
                "more_selectivity": short(20),
            },
        ),
        ("has no prior", {"female_mortality": long(0.25, 0, 0.6, 3, "-1.5 0.4 3")}),
    ],
)
def test_what_stock_synthesis_drops_gets_a_warning(read, words, changes):
    with pytest.warns(UserWarning, match=rf"line \d+: .*{words}"):
        read(**changes)


def test_par_file_gives_the_values(read, tmp_path):
    (write_model(tmp_path / "model") / "ss.par").write_text(par_text())
    spec = read(read_par="1\n")
    values = {name: parameter.value for name, parameter in named_parameters(spec)}
    assert (values["natural_mortality.female"], values["log_r0"]) == (0.21, 7.9)
    assert values["trawl.length_selectivity.inflection"] == 30
    assert spec.recruitment.deviations.late.values == [0.3] * 3
    assert read(par=tmp_path / "model" / "ss.par") == spec != read()


@pytest.mark.parametrize("count", [5, 7])
def test_par_file_of_another_model_is_refused(read, tmp_path, count):
    (tmp_path / "other.par").write_text(par_text([3] * count))
    with pytest.raises(InputError, match=f"other.par: it has {count} values of selparm"):
        read(par=tmp_path / "other.par")


@settings(max_examples=150)
@given(
    st.sampled_from(sorted(CASES)),
    st.sampled_from(["control.ss", "control.ss", "data.ss", "starter.ss", "forecast.ss"]),
    st.floats(0, 1, exclude_max=True),
    st.sampled_from(["", "0", "-1", "2", "0.5", "-999", "1e9", "1e300", "nan", "x", "1 1"]),
)
def test_a_damaged_file_gives_a_model_or_an_input_error(tmp_path_factory, case, file, place, word):
    path = write_model(tmp_path_factory.mktemp("damaged"), **CASES[case]) / file
    words = [w for line in path.read_text().splitlines() for w in line.partition("#")[0].split()]
    words[int(place * len(words))] = word
    path.write_text("\n".join(words))
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(InputError):
        assert AgeStructuredStock.from_ss3(path.parent).spec.max_age >= 2
