import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from ices_files import CLASSIC, array_text, fleet, lines, read, simulated, write_sam

from multirec.errors import InputError
from multirec.formats.lowestoft import is_lowestoft
from multirec.formats.lowestoft.arrays import read_array
from multirec.formats.lowestoft.surveys import read_surveys
from multirec.formats.native import read_config, write_config

TABLES, SURVEYS, _ = simulated()
HEAD = "Title\n1 2\n2000 2001\n1 3\n"


@pytest.fixture
def folder(tmp_path):
    return write_sam(tmp_path / "sam", TABLES, SURVEYS)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    spec, warned = read(write_sam(tmp_path_factory.mktemp("sam"), TABLES, SURVEYS))
    assert not warned
    return spec


def array_of(text, tmp_path):
    (tmp_path / "a.dat").write_text(text)
    return read_array(tmp_path / "a.dat")


def rows_of(spec, name):
    return {(r.year, r.age): r for r in spec.data.numbers_at_age if r.fleet == name}


def at_age(spec, quantity):
    return np.array([r.values[1:] for r in spec.data.at_age if r.quantity == quantity])


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("1\n1 2 3\n4 5 6\n", [[1, 2, 3], [4, 5, 6]]),
        ("2\n1 2 3\n", [[1, 2, 3], [1, 2, 3]]),
        ("3\n0.2", [[0.2] * 3] * 2),
        ("5\n7\n8\n", [[7] * 3, [8] * 3]),
        ("2\n1 2 3\n1 2 3\n", [[1, 2, 3], [1, 2, 3]]),
        ("1,,\n1,2,3\n\n# note\n4, 5, 6,\nRevised in May\n", [[1, 2, 3], [4, 5, 6]]),
        ("1\n0,1;2;3\n4,500;5;6\n", [[0.1, 2, 3], [4.5, 5, 6]]),
        ("1\n1 2\n3\n4 5\n6\n", [[1, 2, 3], [4, 5, 6]]),
        ("1\n-1 NA 0\n1D2 1e-1 -99\n", [[np.nan, np.nan, 0], [100, 0.1, np.nan]]),
    ],
)
def test_every_format_code(body, expected, tmp_path):
    table = array_of(HEAD + body, tmp_path)
    assert (list(table.index), list(table.columns)) == ([2000, 2001], [1, 2, 3])
    np.testing.assert_array_equal(table, expected)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("4\n1\n", "line 5: 4 is no format code"),
        ("1\n1 2 3\n", "ends before the row for 2001"),
        ("1\n1 2 3\n4 5 6\n7 8 9\n", "line 8: there are more rows"),
        ("1\n1 2\n4 5 6\n", "line 6: the row for 2000 has 2 values, but needs 3"),
        ("1\n1 2 3\n4 x 6\n", 'line 7: expected a number in the row for 2001, but found "x"'),
        ("1\n1,100 2,200 3\n1 2 3\n", "line 6: write decimals with a point"),
        ("3\n0,2\n", "write decimals with a point"),
        ("1\n2000 1 2 3\n2001 4 5 6\n", "start with their years"),
        ("2\n1 2 3\n4 5 6\n", "format 2 takes one row"),
        ("1\n1 2 3\n4 5 6\n#' @weight\n", "attributes"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(body, words, tmp_path):
    with pytest.raises(InputError, match=words):
        array_of(HEAD + body, tmp_path)


@given(
    arrays(float, (3, 4), elements=st.floats(0, 1e12)),
    st.sampled_from([" ", "\t", ",", " , ", ";"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_values_read_back(tmp_path_factory, values, separator, newline):
    text = array_text(values).replace(" ", separator).replace("\n", newline)
    np.testing.assert_array_equal(array_of(text, tmp_path_factory.mktemp("any")), values)


def test_a_survey_is_catch_over_effort(tmp_path):
    path = tmp_path / "fleet.txt"
    path.write_text("T\n101\n4VW 2 boats\n2000 2002\n1 1 0.5 0.7\n0 1\n2 6 8\n0 1 1\n4 -1 2\n")
    [survey] = read_surveys(path)
    assert (survey.name, survey.time) == ("4VW 2 boats", pytest.approx(0.6))
    np.testing.assert_array_equal(survey.values, [[3, 4], [np.nan] * 2, [np.nan, 0.5]])


def test_the_model_follows_the_files(reference):
    assert (reference.years, reference.max_age, reference.recruitment.age) == ((1990, 2015), 6, 1)
    assert reference.recruitment.deviations.main.years == (1989, 2014)
    assert rows_of(reference, "catch")[1992, 3].value == TABLES["cn"][2, 2]
    assert rows_of(reference, "Spring trawl")[2015, 1].month == pytest.approx(1 + 12 * 0.3)
    assert reference.fleet("Eggs").index.quantity == "spawning_output"
    np.testing.assert_array_equal(at_age(reference, "natural_mortality"), TABLES["nm"])


@pytest.mark.parametrize("layout", ["index", "codes", "names", "upper case"])
def test_every_layout_gives_the_same_model(layout, reference, tmp_path):
    names = []
    for i, (key, (name, code)) in enumerate(CLASSIC.items()):
        names.append({"codes": f"file{i}.dat", "upper case": f"{key}.DAT"}.get(layout, name))
        (tmp_path / names[-1].upper()).write_text(array_text(TABLES[key], code))
    tuning = "SURVEY.DAT" if layout == "upper case" else "x.dat"
    (tmp_path / tuning).write_text(f"Surveys\n102\n{SURVEYS}")
    if layout in ("index", "codes"):
        listed = "".join(f"C:\\old machine\\{name.lower()}\n" for name in names)
        (tmp_path / "stock.idx").write_text(f"Title\n1\n{listed}****\n")
        assert read(tmp_path / "stock.idx")[0] == reference
    assert is_lowestoft(tmp_path)
    assert read(tmp_path) == (reference, "")


def test_landings_and_discards_add_up(tmp_path):
    catch, weight = TABLES["cn"], TABLES["cw"]
    parts = {"CANUM": (0.75 * catch, 2), "WECA": (1.1 * weight, 3)}
    parts |= {"DISNUM": (0.25 * catch, 22), "WEDIS": (0.7 * weight, 23)}
    parts |= {name: (TABLES[key], code) for key, (name, code) in list(CLASSIC.items())[2:]}
    parts["LATON"] = (np.sum(catch * weight, axis=1, keepdims=True) * 825, 1)
    for name, (values, code) in parts.items():
        (tmp_path / f"{name}.txt").write_text(array_text(values, code))
    spec, warned = read(tmp_path)
    assert rows_of(spec, "catch")[1990, 1].value == pytest.approx(catch[0, 0])
    np.testing.assert_allclose(at_age(spec, "fleet_weight"), weight)
    np.testing.assert_allclose(at_age(spec, "retained_share"), 0.75)
    assert spec.data.catch[0].catch == pytest.approx(0.825 * catch[0] @ weight[0])
    assert "0.001 times these totals" in warned
    assert "there is no survey" in warned
    assert "the discards are added" in warned

    (tmp_path / "CANUM.txt").rename(tmp_path / "LANUM.txt")
    (tmp_path / "CANUM.txt").write_text(array_text(catch, 2))
    assert rows_of(read(tmp_path)[0], "catch")[1990, 1].value == catch[0, 0]


def test_a_lower_plus_group_keeps_the_catch_in_numbers_and_weight(folder):
    spec, _ = read(folder, plus_group=3)
    catch = np.array([r.value for r in rows_of(spec, "catch").values()]).reshape(-1, 3)
    np.testing.assert_allclose(catch.sum(axis=1), TABLES["cn"].sum(axis=1))
    tonnes = np.sum(TABLES["cn"] * TABLES["cw"], axis=1)
    np.testing.assert_allclose([row.catch for row in spec.data.catch], tonnes, rtol=1e-7)
    whole = rows_of(read(folder)[0], "Spring trawl")
    pooled = whole[2000, 3].value + whole[2000, 4].value
    assert rows_of(spec, "Spring trawl")[2000, 3].value == pytest.approx(pooled)


def test_gaps_zeros_and_closures(tmp_path):
    catch, m = TABLES["cn"].copy(), TABLES["nm"].copy()
    catch[2, 1] = -1
    catch[3], catch[5], catch[7, 0], catch[10:16, 5], m[4, 1] = -1, 0, 0, 0, -1
    spec, warned = read(write_sam(tmp_path, TABLES | {"cn": catch, "nm": m}, SURVEYS))
    assert spec.max_age == 5
    assert not {(1993, 2), (1995, 2), (1997, 1)} & set(rows_of(spec, "catch"))
    landed = {row.year: row.catch for row in spec.data.catch}
    assert not {1992, 1993} & set(landed)
    assert landed[1995] == 0 < landed[1997]
    assert at_age(spec, "natural_mortality")[4, 1] == m[3, 1]
    for words in ("plus group is age 5", "caught in 1995", "is 0 in 1 of", "1 values are missing"):
        assert words in warned


def test_spawning_indices_from_ica(folder):
    rows = lines([(1995 + i, -1, 10 + i) for i in range(4)])
    (folder / "ssb.txt").write_text(f"Larvae\n1 4 2\nYEAR VPA MLAI\n{rows}")
    found = [(r.year, r.value) for r in read(folder)[0].data.indices if r.fleet == "MLAI"]
    assert found == [(1995, 10), (1996, 11), (1997, 12), (1998, 13)]


def test_settings_change_the_model(folder):
    own = {"Eggs": {"biomass": "exploitable"}, "Spring trawl": {"ages": (2, 4), "plus_group": True}}
    spec, _ = read(
        folder, years=(1995, 2010), fbar=(2, 3), winter_rings=True, drift_sd=0, surveys=own
    )
    assert (spec.years, spec.recruitment.age, spec.reporting.f_ages) == ((1995, 2010), 2, (3, 4))
    assert spec.recruitment.deviations.main.years[1] == 2008
    assert spec.fleet("catch").age_selectivity.drift is None
    assert spec.fleet("Eggs").age_selectivity.fleet == "catch"
    ages = {(r.age, r.last_age) for r in rows_of(spec, "Spring trawl").values()}
    assert ages == {(3, None), (4, None), (5, 7)}
    assert read_config(write_config(spec, folder / "out")) == spec


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"plusgroup": 5}, 'Did you mean "plus_group"'),
        ({"plus_group": 9}, "do not fit the catch"),
        ({"first_age": 0}, "no value for age 0"),
        ({"fbar": (2, 9)}, "settings.fbar"),
        ({"years": (1980, 2015)}, "the data run from 1990 to 2015"),
        ({"surveys": {"Egg": {"use": False}}}, 'Use "Eggs"'),
        ({"surveys": {"Eggs": {"ages": (1, 2)}}}, "not for a survey such as"),
        ({"files": {"maturity": "none.dat"}}, "no such file"),
    ],
)
def test_bad_settings_are_refused(settings, words, folder):
    with pytest.raises(InputError, match=words):
        read(folder, **settings)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("nm.dat", None, "no file gives natural_mortality"),
        ("mo.dat", array_text(100 * TABLES["mo"]), "year 1990, age 2: 30 is no proportion"),
        ("sw.dat", array_text(TABLES["sw"][:20]), "covers 1990 to 2009"),
        ("nm.dat", array_text(TABLES["cn"]), "leaves no fish"),
        ("cn_00001.dat", "", "one fishery"),
        ("survey.dat", "T\n101\n" + fleet("A", 1995, (3, 4), (1, 1), [1, 2]), "no part of a year"),
        ("survey.dat", f"T\n102\n{SURVEYS}1 2\n", "expected a fleet's name"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_faulty_folder_is_refused(name, text, words, folder):
    if text is None:
        (folder / name).unlink()
    else:
        (folder / name).write_text(text)
    with pytest.raises(InputError, match=words):
        read(folder)
