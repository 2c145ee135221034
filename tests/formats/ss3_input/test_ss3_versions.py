"""Files of older versions, and the values of a profile."""

import pytest
from small_model import write_model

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
