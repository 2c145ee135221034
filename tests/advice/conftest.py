import pytest
from projected_stocks import region

import multirec


@pytest.fixture(scope="session")
def four_stocks():
    return region()


@pytest.fixture(scope="session")
def alone(four_stocks):
    return multirec.assess(four_stocks[0])


@pytest.fixture(scope="session", params=["marginal", "penalized", "averaged"])
def together(request, four_stocks):
    *auxiliary, poor = four_stocks
    return multirec.fit(auxiliary, focal=[poor], method=request.param, years=(2001, 2020))
