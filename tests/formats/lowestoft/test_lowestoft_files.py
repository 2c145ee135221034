"""No data file is passed over in silence, and a setting always wins."""

import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ices_files import CLASSIC, array_text, fleet, read, simulated, write_sam

from multirec import AgeStructuredStock
from multirec.errors import InputError

TABLES, SURVEYS, _ = simulated()
AUTUMN = "T\n101\n" + fleet("Autumn", 2000, (0.7, 0.8), (1, 2), TABLES["cn"][10:, :2] / 7)


@pytest.fixture
def sam(tmp_path):
    return write_sam(tmp_path / "sam", TABLES, SURVEYS)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return read(write_sam(tmp_path_factory.mktemp("sam"), TABLES, SURVEYS))[0]


def write_indexed(folder, pattern="{name}.txt", code=None):
    names = [pattern.format(name=name.lower(), code=own) for name, own in CLASSIC.values()]
    for file, (key, (_, own)) in zip(names, CLASSIC.items(), strict=True):
        (folder / file).write_text(array_text(TABLES[key], code or own))
    (folder / "fleet.txt").write_text(f"Surveys\n102\n{SURVEYS}")
    (folder / "index.txt").write_text("\n".join(["Title", "1", *names, "fleet.txt"]))
    return folder


def surveys(spec):
    return [each.name for each in spec.fleets[1:]]


def landed_share(spec):
    return np.array([r.values[1:] for r in spec.data.at_age if r.quantity == "retained_share"])


def fault(shared_data, name, entry=None):
    folder = shared_data.parent / "faults" / f"lowestoft-{name}"
    keys = tomllib.loads((folder / entry).read_text()) if entry else {"lowestoft": "."}
    return AgeStructuredStock.from_lowestoft(folder / keys["lowestoft"], None, keys.get("settings"))


@pytest.mark.parametrize(
    ("name", "entry"),
    [
        ("second-tuning-file", None),
        ("files-setting-ignored", "stock_entry.toml"),
        ("west-with-wrong-code", None),
    ],
)
def test_rearranged_cod_has_all_its_surveys_and_parameters(shared_data, name, entry):
    stock = fault(shared_data, name, entry)
    cod = AgeStructuredStock.from_lowestoft(shared_data / "lowestoft/cod")
    assert (len(stock.parameters), surveys(stock.spec)) == (226, ["IBTS_Q1_gam", "IBTS_Q3_gam"])
    assert stock.spec.data.numbers_at_age == cod.spec.data.numbers_at_age
    assert "not read:" not in " ".join(stock.warnings + cod.warnings)


@pytest.mark.parametrize("entry", ["named.toml", None])
def test_cod_with_landed_numbers_in_lf(shared_data, entry):
    stock = fault(shared_data, "lf-holds-numbers", entry)
    assert landed_share(stock.spec)[0, 0] == pytest.approx(0.16528, abs=5e-6)
    assert any("they are the landings" in each for each in stock.warnings) == (entry is None)


def test_percentages_in_lf_are_not_taken_for_numbers(sam):
    (sam / "lf.dat").write_text(array_text(np.full_like(TABLES["cn"], 80)))
    with pytest.raises(InputError, match=r"80 is no proportion.*files.landed_numbers"):
        read(sam)


@pytest.mark.parametrize("name", ["autumn.txt", "cod_survey.dat", "fleet"])
def test_every_tuning_file_is_read_unless_a_setting_chooses(sam, name):
    (sam / name).write_text(AUTUMN)
    spec, warned = read(sam)
    assert surveys(spec) == ["Spring trawl", "Eggs", "Autumn"] and "all fitted" in warned
    assert read(sam, files={"surveys": ["survey.dat", name]}) == (spec, "")
    spec, warned = read(sam, files={"surveys": name})
    assert surveys(spec) == ["Autumn"] and "not read: survey.dat" in warned


@pytest.mark.parametrize("renamed", [False, True])
def test_another_version_of_the_tuning_file_does_not_count_twice(sam, reference, renamed):
    text = SURVEYS.replace("Spring", "April").replace("Eggs", "Ova") if renamed else SURVEYS
    (sam / "survey_old.dat").write_text(f"T\n102\n{text}")
    spec, warned = read(sam)
    assert spec == reference and "not read: survey_old.dat" in warned


def test_an_index_says_which_tuning_files_count(tmp_path, reference):
    (write_indexed(tmp_path) / "autumn.txt").write_text(AUTUMN)
    spec, warned = read(tmp_path)
    assert spec == reference and "not read: autumn.txt" in warned
    with (tmp_path / "index.txt").open("a") as index:
        index.write("\nautumn.txt\n")
    spec, warned = read(tmp_path)
    assert (surveys(spec)[-1], warned) == ("Autumn", "")


@pytest.mark.parametrize("name", ["mo_new.dat", "old_mo.dat", "MATPROP.txt", "mo.csv", "tag.dat"])
def test_a_data_file_that_is_not_read_is_named(sam, reference, name):
    (sam / name).write_text(array_text(TABLES["mo"] / 2))
    (sam / "notes.txt").write_text("Revised\nin May\n2014 is provisional\n")
    (sam / "results.csv").write_text("year,ssb\n" + "1990,5\n" * 9)
    spec, warned = read(sam)
    assert spec == reference and f"not read: {name}. To use" in warned
    spec, warned = read(sam, files={"maturity": name})
    assert spec != reference and "not read: mo.dat. To use" in warned


def test_an_empty_or_damaged_further_tuning_file_is_named(sam, reference):
    (sam / "survey_q3.dat").touch()
    (sam / "autumn.txt").write_text(AUTUMN[: len(AUTUMN) // 2])
    spec, warned = read(sam)
    assert spec == reference and "not read: autumn.txt, survey_q3.dat" in warned


@given(st.integers(1, 30), st.sampled_from(["{name}.txt", "west_{name}.txt", "{name}_west.txt"]))
def test_a_name_outranks_any_code(tmp_path_factory, reference, code, pattern):
    folder = write_indexed(tmp_path_factory.mktemp("codes"), pattern, code)
    assert read(folder) == (reference, "")


def test_codes_tell_apart_the_files_of_a_western_stock(tmp_path, reference):
    assert read(write_indexed(tmp_path, "west{code}.txt")) == (reference, "")


@pytest.mark.parametrize("old", ["kept", "missing"])
def test_a_setting_replaces_a_file_that_the_index_lists(tmp_path, reference, old):
    (write_indexed(tmp_path, code=2) / "canum.txt").rename(tmp_path / "revised.txt")
    if old == "kept":
        (tmp_path / "canum.txt").write_text(array_text(TABLES["cn"] / 2))
    spec, warned = read(tmp_path, files={"catch_numbers": "revised.txt"})
    assert spec == reference and ("not read: canum.txt" in warned) == (old == "kept")


def test_a_setting_says_what_a_listed_file_holds(tmp_path, reference):
    write_indexed(tmp_path, "file{code}.txt")
    (tmp_path / "file5.txt").write_text(array_text(TABLES["nm"], 99))
    with pytest.raises(InputError, match=r"file5.txt, line 2: .*settings.files"):
        read(tmp_path)
    assert read(tmp_path, files={"natural_mortality": "./FILE5.txt"}) == (reference, "")


@pytest.mark.parametrize(("kind", "share"), [("landed_numbers", 0.25), ("discard_numbers", 0.75)])
def test_numbers_from_a_setting_outrank_the_landed_share(sam, kind, share):
    (sam / "lf.dat").write_text(array_text(np.full_like(TABLES["cn"], 0.5)))
    (sam / "part.dat").write_text(array_text(TABLES["cn"] / 4))
    spec, warned = read(sam, files={kind: "part.dat"})
    np.testing.assert_allclose(landed_share(spec), share)
    assert "not read: lf.dat" in warned
