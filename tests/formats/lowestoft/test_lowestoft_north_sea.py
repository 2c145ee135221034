import numpy as np
import pandas as pd
import pytest

import multirec


@pytest.mark.parametrize(("name", "age"), [("cod", 1), ("herring", 0)])
def test_the_defaults_agree_with_sam(name, age, shared_data):
    run = multirec.assess(shared_data / "lowestoft" / name)
    sam = pd.read_csv(shared_data / "lowestoft" / f"{name}_sam_estimates.csv")
    assert run.summary["converged"]
    assert list(run.series["year"]) == list(sam["year"])
    assert list(run.deviations["year"]) == list(sam["year"] - age)
    assert np.log(run.series["recruits"]).corr(np.log(sam["recruits"])) >= 0.9
    assert (run.series["ssb"] / sam["ssb"] - 1).abs().median() <= 0.2


def test_saithe_converges(shared_data):
    run = multirec.assess(shared_data / "lowestoft" / "saithe")
    assert run.summary["converged"]
    assert (run.series["ssb_se"] / run.series["ssb"]).between(0.01, 0.5).all()
