import numpy as np
import pytest
from simulated_stock import correct, edited, estimated

from multirec import AgeStructuredStock, InputError
from multirec.diagnostics.peel import Peel
from multirec.model import programs
from multirec.model.compiled import Model
from multirec.spec import Specification
from multirec.spec.peel import peeled


def somewhere(stock, seed=0):
    own = stock.parameters
    return own.start + np.random.default_rng(seed).normal(0, 0.1, len(own))


def changed(spec, edit):
    content = spec.model_dump()
    edit(content)
    return Specification.model_validate(content)


def test_a_peel_drops_years_blocks_and_deviations_and_keeps_the_other_names():
    whole, short = Model(correct()), Model(peeled(correct(), 4))
    assert short.spec.years == (1991, 2016)
    assert {row.year for row in short.spec.data.ages} == set(range(1991, 2017))
    assert set(whole.names) - set(short.names) == {
        "trawl.age_selectivity.inflection.block_2018_2020",
        *(f"recruitment_deviation_{year}" for year in (2017, 2018, 2019)),
    }
    assert set(short.names) < set(whole.names)
    assert "trawl.age_selectivity.inflection.block_2018_2020" in Model(peeled(correct(), 2)).names


def test_a_peel_keeps_ramps_and_trends_where_they_were_and_drops_unfinished_pools():
    def edit(content):
        trend = {"final": 0.4, "midpoint": 2010, "width": 3}
        steps = {"years": (2010, 2020), "sd": 0.1, "phase": 2, "values": list(range(-5, 6))}
        content["natural_mortality"]["female"] = {"value": 0.2, "trend": trend, "deviations": steps}
        content["recruitment"]["deviations"] |= {
            "bias_ramp": {"years": (1990, 1995, 2015, 2020)},
            "late": {"years": (2020, 2020), "phase": 3},
        }
        content["fishing"]["ballpark"] = {"year": 2019, "f": 0.2}
        for row in content["data"]["indices"]:
            if row["year"] in (2000, 2001, 2015, 2016, 2017):
                row |= {"period": str(row["year"] // 10), "fit": row["year"] in (2000, 2015)}

    spec = changed(correct(), edit)
    short = peeled(spec, 4)
    rate, deviations = short.natural_mortality.female[0], short.recruitment.deviations
    assert (rate.trend.last_year, rate.deviations.values) == (2020, list(range(-5, 2)))
    assert deviations.bias_ramp == spec.recruitment.deviations.bias_ramp
    assert (deviations.main.years, deviations.late) == ((1991, 2016), None)
    assert short.fishing.ballpark.year == 2016
    assert [row.year for row in short.data.indices] == list(range(1991, 2015))
    assert peeled(peeled(spec, 1), 3) == short


@pytest.mark.parametrize("years", [-1, 28])
def test_too_many_years_are_refused(years):
    with pytest.raises(InputError, match="Give 0 to 27"):
        peeled(correct(), years)


def test_the_masked_peel_equals_the_true_one_and_compiles_nothing():
    AgeStructuredStock(correct()).model.compile()
    compiled = programs._graph.cache_info().misses
    masked, true = Peel(correct(), 4, "cod"), AgeStructuredStock(peeled(correct(), 4))
    x, direction = somewhere(true), np.random.default_rng(1).normal(size=len(true.parameters))
    (value, gradient), hessian, series = masked.objective(x), masked.hessian(x), masked.series(x)
    assert programs._graph.cache_info().misses == compiled

    terms, yearly = true.model.values(x)
    constant = masked.components(x)["recruitment"] - terms["recruitment"]
    assert constant == pytest.approx(3 * np.log(0.6))  # the dropped years' log(sigma_r)
    assert value - constant == pytest.approx(sum(terms.values()), rel=1e-12)
    (up, higher), (down, lower) = (true.model.values(x + h * direction) for h in (1e-6, -1e-6))
    slope = (sum(up.values()) - sum(down.values())) / 2e-6
    assert gradient @ direction == pytest.approx(slope, rel=1e-6)
    bend = masked.objective(x + 1e-6 * direction)[1] - masked.objective(x - 1e-6 * direction)[1]
    assert hessian @ direction == pytest.approx(bend / 2e-6, rel=1e-5, abs=1e-4)
    for name, own in series.items():
        assert own.values == pytest.approx(yearly[name], rel=1e-12)
        change = (higher[name] - lower[name]) / 2e-6
        assert own.jacobian @ direction == pytest.approx(change, rel=1e-5, abs=1e-7)


def test_nothing_leaks_from_the_dropped_years():
    def late(fields):
        return lambda row: fields if row.year > 2016 else {}

    other = edited(correct(), "indices", late({"value": 1e6}))
    other = edited(other, "ages", late({"values": [0, 0, 0, 0, 0, 0, 0, 9]}))
    other = edited(other, "catch", late({"catch": 1e7}))
    other = edited(other, "covariates", late({"value": 3.0}))
    first, second = Peel(correct(), 4, "cod"), Peel(other, 4, "cod")
    x = somewhere(first)
    assert first.objective(x)[0] == second.objective(x)[0]
    assert np.array_equal(first.hessian(x), second.hessian(x))


@pytest.mark.parametrize(
    "fields", [{"autocorrelation": 0.5}, {"sigma_r": estimated(0.6, 0.1, 2)}], ids=str
)
def test_a_model_whose_dropped_years_would_pull_on_the_rest_is_peeled_in_earnest(fields):
    spec = changed(correct(), lambda content: content["recruitment"].update(fields))
    assert Peel(spec, 4, "cod")._masked is None
