"""Small published models agree with Stock Synthesis. benchmarks/world.py has all."""

import pytest
from ss3_agreement import misses, pairs

from multirec.spec.peel import peeled
from multirec.stocks.age_structured import AgeStructuredStock

MODELS = {
    "cps_sardine": "seasons",
    "se_yellowtail_snapper_pr": "several settlements, and deviations from R0",
    "med_hake_gsa6": "platoons",
    "eu_seabream_9": "hermaphroditism",
    "pi_uku": "generalized size compositions",
    "sa_chile_hake": "the Ricker power curve",
    "iotc_swordfish": "movement",
}


@pytest.mark.parametrize("name", MODELS)
def test_agrees_at_the_par_file_and_can_be_peeled(shared_data, name):
    folder = shared_data / "ss3_world" / name
    stock = AgeStructuredStock.from_ss3(folder, par=folder / "reference/ss3.par")
    assert not misses(pairs(stock, folder / "reference")), MODELS[name]
    assert peeled(stock.spec, 3).years[1] == stock.spec.years[1] - 3
