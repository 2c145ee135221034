"""Files of older versions, and the values of a profile."""

import pytest
from small_model import long, write_model

from multirec.errors import InputError
from multirec.formats.ss3_input import read_model

WITHOUT_LEAST_SAMPLE_SIZE = {"length_options": "1\n" + "-1 0.001 0 0 0 0\n" * 3}


def message(folder, version=None, **changes):
    data = write_model(folder, **changes) / "data.ss"
    data.write_text(f"#V{version};_safe\n" * bool(version) + data.read_text())
    with pytest.raises(InputError) as raised:
        read_model(folder)
    return str(raised.value)


@pytest.mark.parametrize(
    ("version", "changes"), [(None, {"starter_end": "999\n"}), ("3.24z", {"subseasons": ""})]
)
def test_version_3_24_is_told_of_the_converter_and_of_linking(tmp_path, version, changes):
    said = message(tmp_path, version, **changes)
    assert all(words in said for words in ("version 3.24", "ss_trans", "3.30.17", "ss3_output"))


@pytest.mark.parametrize(
    ("version", "words"),
    [("3.30.04.02", "need the compositions' least sample size"), (None, "before version 3.30.12")],
)
def test_an_early_layout_is_named(tmp_path, version, words):
    said = message(tmp_path, version, **WITHOUT_LEAST_SAMPLE_SIZE)
    assert "data.ss, line" in said
    assert "early 3.30 layout" in said
    assert words in said


def test_a_slip_in_a_recent_file_is_not_blamed_on_its_version(tmp_path):
    assert "layout" not in message(tmp_path, "3.30.22.1", **WITHOUT_LEAST_SAMPLE_SIZE)


@pytest.mark.filterwarnings("ignore:.*profilevalues.ss")
@pytest.mark.parametrize(("runs_made", "expected"), [(None, (0.11, 0.61)), (2, (0.13, 0.63))])
def test_a_profile_gives_the_values_of_the_next_run(tmp_path, runs_made, expected):
    write_model(tmp_path, female_mortality=long(0.2, phase=-9999), steepness=long(0.7, phase=-9999))
    with pytest.raises(InputError, match=r"control.ss, line \d+: .*profilevalues.ss, which is not"):
        read_model(tmp_path)
    (tmp_path / "profilevalues.ss").write_text("2\n0.11 0.61\n0.12 0.62\n0.13 0.63\n")
    if runs_made:
        (tmp_path / "runnumber.ss").write_text(f"{runs_made}\n")
    spec = read_model(tmp_path)
    assert (spec.natural_mortality.female[0].value, spec.recruitment.steepness.value) == expected
