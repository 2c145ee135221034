"""One covariate, whichever way it is given or stored."""

from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError

from multirec.formats.region import IndexSettings
from multirec.spec import CovariateRow
from multirec.spec.covariates import Covariate

STORED = {"name": "sst", "years": [2000, 2002], "values": [1.0, 3.0], "se": [0.0, 0.5]}


def test_arrays_rows_and_settings_give_the_same_series():
    given = Covariate.of("sst", [2002, 2001, 2000], [3, np.nan, 1], [0.5, 9, 0])
    rows = [(2002, "sst", 3, 0.5), (2000, "sst", 1, None), (2001, "wind", 7, None)]
    rows = [CovariateRow(year=y, name=name, value=value, se=se) for y, name, value, se in rows]
    settings = IndexSettings(method="marginal", covariates=[STORED])
    assert (
        settings.covariates
        == [given]
        == [Covariate.in_data(SimpleNamespace(covariates=rows), "sst")]
    )
    assert settings.model_dump()["covariates"] == [STORED]
    assert given != given.lagged(1)


@pytest.mark.parametrize(
    "fault",
    [{"years": [2002, 2000]}, {"se": [0.0]}, {"se": [0, -1]}, {"values": [1, np.inf]}, {"lag": 1}],
)
def test_a_faulty_series_in_the_settings_is_refused(fault):
    with pytest.raises(ValidationError):
        IndexSettings(method="marginal", covariates=[STORED | fault])
