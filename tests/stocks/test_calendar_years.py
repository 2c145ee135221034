"""A model that counts quarters as years is linked, reported and exported by calendar year."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import multirec
from multirec import AgeStructuredStock, InputError, SummaryStock
from multirec.formats.ss3_export import FLEET
from multirec.spec.dating import Dating
from multirec.stocks.protocol import by_model_year

pytestmark = pytest.mark.filterwarnings("ignore::multirec.FitWarning")
# The model's "years" are 1971 to 2001. So 1990 lacks its first quarter, and 1997 is whole.
CALENDAR = {"model_year": 1971, "year": 1990, "month": 4}
YEARS = list(range(1991, 1998))


@pytest.fixture
def folder(shared_data):
    return shared_data.parent / "faults/ss3-output-quarters-as-years"


@given(st.sampled_from([1, 2, 3, 4, 6, 12]), st.integers(1, 12), st.integers(-30, 30))
def test_a_period_belongs_to_the_calendar_year_in_which_it_begins(months, month, later):
    dating = Dating(model_year=101, year=1952, month=month, months=months)
    begins = pd.Timestamp(1952, month, 1) + pd.DateOffset(months=months * later)
    assert dating.calendar_years([101 + later]).tolist() == [begins.year]


def test_inputs_and_outputs_give_the_mean_of_each_years_quarters(folder):
    model = AgeStructuredStock.from_ss3(
        folder / "inputs", par=folder / "expected.par", calendar=CALENDAR
    )
    summary = SummaryStock.from_ss3(folder / "output", calendar=CALENDAR)
    x, z = model.parameters.start, summary.parameters.start
    quarters = by_model_year(model).values(x)[3:].reshape(-1, 4)
    _, own = model.model.values(x)
    for stock, at in ((model, x), (summary, z)):
        assert stock.deviations.years.tolist() == YEARS
        assert stock.deviations.sigma_r == pytest.approx(by_model_year(model).sigma_r / 2)
        assert_allclose(stock.deviations.values(at), quarters.mean(axis=1), atol=1e-5)
        ssb, recruits = (stock.series(at)[name] for name in ("ssb", "recruits"))
        assert (ssb.years.tolist(), recruits.years.tolist()) == ([*YEARS, 1998], YEARS)
        assert_allclose(ssb.values[:-1], own["ssb"][3::4], rtol=1e-5)
        assert_allclose(recruits.values, own["recruits"][3:].reshape(-1, 4).sum(axis=1), rtol=1e-5)
    assert AgeStructuredStock.from_inputs("again", model.inputs()).deviations.years[0] == 1991

    # multirec's own Hessian gives the standard errors that Stock Synthesis's covariance does
    covariance = np.linalg.inv(model.hessian(x))
    slopes = model.deviations.jacobian(len(x))
    assert_allclose(slopes @ covariance @ slopes.T, summary.inputs()["covariance"], atol=1e-4)
    slopes = model.series(x)["recruits"].jacobian
    se = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    assert_allclose(se, summary.inputs()["series"]["recruits"]["se"], rtol=0.01)


def region(folder, tmp_path, method, calendar="{ model_year = 1971, year = 1990, month = 4 }"):
    text = f'[index]\nmethod = "{method}"\n[[stock]]\nname = "tuna"\ncalendar = {calendar}\n'
    text += f"ss3_output = '{tmp_path / 'tuna/output'}'\n"
    for i, stock in enumerate(multirec.simulate_summaries([0.8] * 3, years=(1985, 2000)).stocks):
        own = stock.inputs()
        table = {"year": own["years"], "deviation": own["deviations"], "se": 0.2}
        pd.DataFrame(table).to_csv(tmp_path / f"{i}.csv", index=False)
        text += f'[[stock]]\nname = "{i}"\nsummary = "{i}.csv"\nsigma_r = 0.6\n'
    (tmp_path / "tuna/output").mkdir(parents=True)
    for path in (*(folder / "inputs").iterdir(), *(folder / "output").iterdir()):
        copy = tmp_path / "tuna" / ("output" * (path.parent.name == "output")) / path.name
        copy.write_bytes(path.read_bytes())
    (tmp_path / "tuna/output/ss3.par").write_bytes((folder / "expected.par").read_bytes())
    (tmp_path / "region.toml").write_text(text)
    return tmp_path / "region.toml"


@pytest.mark.parametrize("method", ["penalized", "marginal", "averaged"])
def test_every_link_goes_by_calendar_year_and_is_exported_by_quarter(folder, tmp_path, method):
    file = region(folder, tmp_path, method)
    run = multirec.fit(file)
    assert run.summary["converged"]
    assert run.deviations.query("stock == 'tuna'")["year"].tolist()[:7] == YEARS
    assert run.series.query("stock == 'tuna'")["year"].tolist() == [*YEARS, 1998]

    multirec.export(run, file, tmp_path / "copies")
    table = pd.read_csv(tmp_path / "copies/tuna/multirec_export.csv").dropna(subset="survey")
    copy = AgeStructuredStock.from_ss3(tmp_path / "copies/tuna", calendar=CALENDAR)
    rows = [row for row in copy.spec.data.indices if row.fleet == FLEET]
    assert [row.year for row in rows if row.fit] == (1974 + 4 * (table["year"] - 1991)).tolist()
    assert len(rows) == 4 * len(table) == 4 * len({row.period for row in rows})


def test_a_calendar_that_contradicts_the_model_is_refused(folder):
    for read, source in (
        (AgeStructuredStock.from_ss3, "inputs"),
        (SummaryStock.from_ss3, "output"),
    ):
        with pytest.raises(InputError, match=r"last 3(.0)? months, not 6"):
            read(folder / source, calendar=CALENDAR | {"months": 6})


def test_a_table_of_quarters_needs_their_length(tmp_path):
    table = pd.DataFrame({"year": range(101, 110), "deviation": np.arange(9) / 10, "se": 0.2})
    table.to_csv(path := tmp_path / "tuna.csv", index=False)
    calendar = {"model_year": 101, "year": 1952}
    with pytest.raises(InputError, match="Add months"):
        SummaryStock.from_csv(path, sigma_r=0.6, calendar=calendar)
    own = SummaryStock.from_csv(path, sigma_r=0.6, calendar=calendar | {"months": 3}).inputs()
    assert (own["years"].tolist(), own["sigma_r"]) == ([1952, 1953], 0.3)
    assert_allclose([own["deviations"], own["se"]], [[0.15, 0.55], [0.1, 0.1]])
