"""A projection is the assessment's own model carried on, and settles at its equilibria."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from projected_stocks import YEARS, assessed_stock, recruitment
from small_stock import estimated, small_stock

from multirec.advice.engine import simulate
from multirec.advice.equilibrium import equilibrium
from multirec.advice.projector import Projector
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.recruiting import Recruiting
from multirec.advice.reference_points import reference_points
from multirec.formats.scenarios import ScenarioFishing, ScenarioRecruitment, Scenarios

AGES = np.arange(16)
EARLY = {"main": {"years": (2001, 2016), "phase": 2, "values": list(np.sin(np.arange(16)) / 2)}}


def two_areas():
    """Two sexes, discards, a held bycatch fleet, and recruits of age 2 from a mid-year spawning."""
    trawl = small_stock().fleets[0].model_dump()
    trawl |= {"retention": {"inflection": 38, "width": 3}, "discard_mortality": {"level": 0.5}}
    f = {"trawl": 0.2, "line": 0.1, "shrimp": 0.03}
    catch = [
        {"year": y, "fleet": name, "catch": 1, "f_method": "fixed", "f": f[name] * scale}
        for y in YEARS
        for name, scale in (("trawl", 1 + y % 3), ("line", 1 + y % 3), ("shrimp", 1))
    ]
    return small_stock(
        sexes=2,
        areas=2,
        spawning_month=7,
        natural_mortality={"female": 0.2, "male": 0.3},
        recruitment=recruitment(
            form="ricker", steepness=None, shape=1.2, age=2, area_logits=[0, 0.7], deviations=EARLY
        ),
        fleets=[trawl, {"name": "line", "area": 2}, {"name": "shrimp", "kind": "bycatch"}],
        data={"catch": catch},
        reporting={"f": "mean", "f_ages": (4, 9)},
        benchmarks={"bycatch": {"shrimp": {"f_years": (2001, 2010), "in_yield": False}}},
    )


def empirical():
    """Pope's method, weights from a table, and a Shepherd curve."""
    weight = list(2 * (1 - np.exp(-0.3 * (AGES + 0.5))) ** 3)
    tables = {"weight": weight, "fleet_weight": weight, "spawning_output": weight * (AGES > 2)}
    trawl = {"form": "logistic", "parameters": {"inflection": 3, "width": 2}}
    return small_stock(
        growth=None,
        fishing={"method": "pope"},
        recruitment=recruitment(form="shepherd", shape=1.3, deviations=EARLY),
        fleets=[{"name": "trawl", "age_selectivity": trawl}],
        data={
            "catch": small_stock().data.model_dump()["catch"],
            "at_age": [{"year": 2001, "quantity": q, "values": list(v)} for q, v in tables.items()],
        },
    )


def pups():
    """The survival curve, with a mean F and shares of M and F before spawning."""
    spec = empirical().model_dump()
    for quantity, share in ("m_before_spawning", 0.6), ("f_before_spawning", 0.4):
        spec["data"]["at_age"].append({"year": 2001, "quantity": quantity, "values": [share] * 16})
    own = recruitment(form="survival", steepness=None, z_fraction=0.7, shape=1.5, deviations=EARLY)
    spec["fleets"][0]["log_f"] = -2.5
    changes = {"recruitment": own | {"log_r0": estimated(8.5, 5, 12)}}
    changes |= {"fishing": {}, "reporting": {"f": "unweighted_mean"}}
    return small_stock(**spec | changes)


@pytest.fixture(scope="module", params=[two_areas, empirical, pups])
def spec(request):
    return request.param()


def deterministic(assessed, years, **fishing):
    projector = Projector(assessed, Scenarios(), RandomNumbers.of(0, 2))
    recruiting = Recruiting(
        assessed, ScenarioRecruitment(), projector.random, assessed.origin + years
    )
    runs = projector.estimate
    strategy = projector.strategy(ScenarioFishing(**fishing), runs)
    paths = simulate(runs.conditions, *recruiting.begin(runs, False), strategy, years=years)
    return projector, type(paths)(*(each[:, 0] for each in paths))


def test_a_projection_under_the_recorded_catches_is_the_model_run_further(spec):
    model, lag = assessed_stock(spec).estimate.history, spec.recruitment_lag
    _, paths = deterministic(assessed_stock(spec, 2016), 4, catch=list(model.dead_catch[0, -4:]))
    assert_allclose(paths.ssb, model.ssb[0, -4:], rtol=1e-6)
    assert_allclose(paths.recruits, model.recruits[0, 16 - lag : 20 - lag], rtol=1e-6)
    assert_allclose(paths.f, model.f[0, -4:], rtol=1e-6)
    assert not paths.capped.any()


def test_with_no_noise_f_at_msy_settles_at_the_msy_equilibrium(spec):
    assessed = assessed_stock(spec)
    projector, paths = deterministic(assessed, 400, f="msy")
    table = reference_points(assessed, projector.benchmarks).set_index("name")["value"]
    found = [path[-1].sum() for path in (paths.ssb, paths.dead, paths.retained, paths.f)]
    # The model adds 0.1 to spawning output in its curve, and equilibria do not
    assert_allclose(found, table[["ssb_msy", "msy", "retained_msy", "f_msy"]], rtol=1e-3)
    assert deterministic(assessed, 400, f=table["f_msy"])[1].ssb[-1] == pytest.approx(paths.ssb[-1])
    near = equilibrium(
        projector.benchmarks.conditions, table["apical_f_msy"] * np.r_[0.99, 1, 1.01]
    )
    assert np.argmax(near.counted * near.recruits) == 1


def test_recent_f_is_the_mean_of_the_last_three_years():
    spec = two_areas()
    conditions = assessed_stock(spec).estimate.future
    assert conditions.recent[0] == pytest.approx((0.2 + 0.1) * 2)
    assert_allclose(conditions.fleets.f_at(conditions.recent), [[0.4, 0.2, 0.03]])


def test_each_fleet_has_the_catch_that_the_model_gives_it():
    spec, whole = two_areas(), assessed_stock(two_areas())
    model = whole.stock.model.population(whole.spread.x)
    catches = list(whole.estimate.history.dead_catch[0, -4:])
    _, paths = deterministic(assessed_stock(spec, 2016), 4, catch=catches)
    assert_allclose(paths.dead, model.caught("dead", in_weight=True)[-4:], rtol=1e-6)
    assert_allclose(paths.retained, model.caught("retained", in_weight=True)[-4:], rtol=1e-6)


def test_pooled_fleets_take_what_they_take_apart():
    conditions = assessed_stock(two_areas()).estimate.future
    apart = replace(conditions, fleets=replace(conditions.fleets, area=(0, 0, 0)))
    assert apart.pooled.fleets.held == (False, True)
    intensities = np.array([0, 0.1, 0.7])
    assert_allclose(equilibrium(apart.pooled, intensities), equilibrium(apart, intensities))
