"""Tag recaptures give Stock Synthesis's objective."""

import pytest
from small_model import write_model
from tag_cases import RECAPTURES, RELEASES, TAG_CASES, parameters, tags

from multirec.errors import FitWarning, InputError
from multirec.formats.native import read_config, write_config
from multirec.formats.ss3_input import read_model
from multirec.model.compiled import Model

# Stock Synthesis 3.30.25 (commit a3081ef) at the control file's values: ss3 -maxfn 0 -phase 99.
OBJECTIVES = dict(zip(TAG_CASES, (277.567269883962, 424.638402634484), strict=True))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TAG_CASES)
def test_objective_before_and_after_converting(tmp_path, name):
    spec = read_model(write_model(tmp_path / "ss3", **TAG_CASES[name]))
    assert read_config(write_config(spec, tmp_path / "own")) == spec
    model = Model(spec)
    assert sum(model.values(model.start)[0].values()) == pytest.approx(OBJECTIVES[name], abs=1e-7)


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ((1, 2001, 1, 1, 9), "comes before its release"),
        ((5, 2003, 1, 1, 9), "the tag group is 5"),
        ((1, 2003, 1, 3, 9), '"survey" has no catch'),
    ],
)
def test_an_impossible_recapture_is_refused(tmp_path, first, message):
    write_model(tmp_path, tags=tags(recaptures=[first, *RECAPTURES[1:]]))
    line = (tmp_path / "data.ss").read_text().splitlines().index("# tags") + 3 + len(RELEASES)
    with pytest.raises(InputError, match=f"data.ss, line {line}: .*{message}"):
        read_model(tmp_path)


def test_a_phase_that_points_nowhere_is_refused_and_one_that_strays_is_followed(tmp_path):
    def read(phase):
        lines = parameters(((0.8, 2), (0, phase)))
        return read_model(write_model(tmp_path, tags=tags(), tag_parameters=lines))

    with pytest.raises(InputError, match="reporting_logit_2 points to a parameter that does not"):
        read(-1017)
    with pytest.warns(FitWarning, match="makes reporting_logit_2 initial_loss_logit_1"):
        assert read(-1001).fleet("line").tags.reporting_logit == "initial_loss_logit_1"


def test_recaptures_after_the_last_year_are_left_out_with_a_warning(tmp_path):
    write_model(tmp_path, tags=tags(recaptures=[(4, 2016, 1, 1, 2), *RECAPTURES[1:]]))
    with pytest.warns(FitWarning, match="recaptures after the last year are left out"):
        assert len(read_model(tmp_path).data.tag_recaptures) == len(RECAPTURES) - 1
