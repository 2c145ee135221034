"""Each check catches a fault that is planted, and is seldom raised by a correct model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from simulated_stock import assessed, correct, edited, simulated, verdicts

import multirec
from multirec import diagnose

EVERY_CHECK = {"retro": 5, "jitter": 2, "profile": "log_r0", "sensitivity": [0], "bootstrap": 15}


def with_fleet(spec, name, **fields):
    content = spec.model_dump()
    next(fleet for fleet in content["fleets"] if fleet["name"] == name).update(fields)
    return type(spec).model_validate(content)


def overstated(times=5):
    def larger(row):
        return {"sample_size": row.sample_size * (times if row.fleet == "trawl" else 1)}

    return edited(correct(), "ages", larger)


def creeping():
    """The survey's catchability grows by 5% a year."""
    return edited(correct(), "indices", lambda r: {"value": r.value * 1.05 ** (r.year - 2005)})


@pytest.fixture(scope="module")
def quiet():
    return diagnose(assessed(correct()), **EVERY_CHECK)


def test_false_alarms_on_a_correct_model_are_rare():
    """Each verdict may be wrong in 5% of data sets. The limit is the count that any of them would
    then pass with a chance below 1%."""
    seeds, cheap = range(20), EVERY_CHECK | {"jitter": 1, "bootstrap": 10}
    runs = [diagnose(assessed(simulated(seed)), **cheap).diagnostics for seed in seeds]
    judged = [run[run["verdict"].isin(["passed", "worry"])] for run in runs]
    rows = pd.concat(run.assign(number=run.groupby("check").cumcount()) for run in judged)
    assert set(rows["check"]) == {
        *("residuals", "confounding", "retrospective", "jitter"),
        *("profile of log_r0", "sensitivity", "bootstrap"),
    }
    alarms = (rows["verdict"] == "worry").groupby([rows["check"], rows["number"]]).sum()
    assert alarms.max() <= stats.binom.isf(0.01 / len(alarms), len(seeds), 0.05), alarms


def test_the_retrospective_table_keeps_the_contract_and_gives_mohns_rho(quiet):
    table = quiet.retrospective
    assert list(table)[:4] == ["stock", "peel", "year", "ssb"] and "recruits" in table
    assert table.groupby("peel")["year"].max().to_dict() == {k: 2020 - k for k in range(6)}
    ssb = table.set_index(["peel", "year"])["ssb"]
    assert ssb[0].to_numpy() == pytest.approx(quiet.series["ssb"][:-1])
    by_hand = np.mean([ssb[k, 2020 - k] / ssb[0, 2020 - k] - 1 for k in range(1, 6)])
    assert quiet.mohns_rho.query("quantity == 'ssb'")["rho"].item() == pytest.approx(by_hand)


def test_checks_compare_fits_in_the_last_model_year(quiet):
    assert quiet.series["year"].iloc[-1] == 2021
    for table in (quiet.sensitivity, quiet.profile_series):
        assert set(table["year"]) == {2020} and table[["recruits", "f"]].notna().all(axis=None)
    assert quiet.jitter["ssb"].iloc[0] == pytest.approx(quiet.series["ssb"].iloc[-2])
    assert quiet.bootstrap_series["year"].max() == 2020
    assert quiet.bootstrap_series["truth"].notna().all()


def test_a_trend_in_m_gives_a_retrospective_pattern():
    run = diagnose(assessed(simulated(1, m_trend=1.0)), retro=5)
    assert run.mohns_rho.query("quantity == 'ssb'")["rho"].item() > 0.2
    assert run.diagnostics.query("message.str.startswith('Mohn')")["verdict"].item() == "worry"


def test_a_change_in_catchability_costs_hindcast_skill(quiet):
    tripled = edited(correct(), "indices", lambda r: {"value": r.value * 3 ** (r.year > 2011)})
    run = diagnose(assessed(tripled), retro=5)
    assert run.diagnostics.query("message.str.contains('MASE')")["verdict"].item() == "worry"
    good, bad = (each.hindcast_skill.set_index("data")["mase"]["indices"] for each in (quiet, run))
    assert good < 1 < bad


def test_a_cycle_in_catchability_fails_the_runs_test(quiet):
    def cycle(row):
        return {"value": row.value * np.exp(0.5 * np.sin(row.year / 2))}

    run = diagnose(assessed(edited(correct(), "indices", cycle)))
    good, bad = (each.residual_tests.set_index("data").loc["indices"] for each in (quiet, run))
    assert bad["runs_p"] < 0.01 < good["runs_p"] and bad["sdnr_p"] < 0.01 < good["sdnr_p"]
    assert (run.diagnostics.query("check == 'residuals'")["verdict"][:2] == "worry").all()


def test_a_hindcast_never_sees_what_it_predicts(quiet):
    other = edited(correct(), "indices", lambda r: {"value": r.value * (1 + (r.year == 2020))})
    first, second = (
        r.hindcast.query("peel == 1") for r in (quiet, diagnose(assessed(other), retro=1))
    )
    assert second["expected"].to_numpy() == pytest.approx(first["expected"], rel=1e-6)
    index = {row.year: row.value for row in correct().data.indices}
    row = first.query("data == 'indices'").iloc[0]
    assert (row["year"], row["observed"], row["naive"]) == (2020, index[2020], index[2019])


def test_an_overstated_sample_size_shows_in_the_residuals(quiet):
    run = diagnose(assessed(overstated()))
    for column in ("osa", "pearson"):
        good, bad = (r.composition_residuals.groupby("fleet")[column].std() for r in (quiet, run))
        assert good.to_numpy() == pytest.approx(1, abs=0.12)
        assert bad["trawl"] > 1.8
    assert "trawl ages" in run.diagnostics.query("verdict == 'worry'")["message"].item()


@pytest.mark.parametrize("method", ["francis", "mcallister_ianelli"])
def test_an_overstated_sample_size_is_down_weighted_and_the_model_written(tmp_path, method):
    run = diagnose(assessed(overstated()), reweight=method, out=tmp_path)
    last = run.reweighting.drop_duplicates("fleet", keep="last").set_index("fleet")
    # Thirty samples give a factor only roughly, but it must end where the correct model's does
    assert last["adjustment"][["trawl", "survey"]].tolist() == pytest.approx([1 / 5, 1], rel=0.5)
    usual = diagnose(assessed(correct()), reweight=method).reweighting.groupby("fleet").last()
    ratios = (last["adjustment"] / usual["adjustment"])[["trawl", "survey"]]
    assert ratios.tolist() == pytest.approx([1 / 5, 1], rel=0.05)
    assert last[method].to_numpy() == pytest.approx(1, abs=0.021)
    assert verdicts(run, "reweighting") == {"passed"}
    again = multirec.assess(tmp_path / "stock.toml")
    reweighted = run.reweighted_series.query("weights == 'reweighted'")
    assert again.series["ssb"].to_numpy() == pytest.approx(reweighted["ssb"], rel=1e-5)


def test_conflicting_data_show_in_the_profile_and_the_sensitivity(quiet):
    run = diagnose(assessed(creeping()), profile="log_r0", sensitivity=[0])
    for check in ("profile of log_r0", "sensitivity"):
        (finding,) = run.diagnostics.query(f"check == {check!r}").itertuples()
        assert finding.verdict == "worry" and "survey indices" in finding.message
    assert run.sensitivity.query("data == 'indices'")["ssb_change"].item() < -0.2
    assert len(quiet.sensitivity) == 3


def test_a_profiles_parts_add_up_and_its_interval_is_near_the_hessians(quiet):
    profile = quiet.profile.set_index("value")
    total, parts = profile.query("component == 'total'"), profile.query("component != 'total'")
    assert parts.groupby("value")["objective"].sum().to_numpy() == pytest.approx(total["objective"])
    assert set(parts.query("component == 'ages'")["fleet"]) == {"trawl", "survey"}
    best, se = quiet.parameters.set_index("parameter").loc["log_r0", ["single", "single_se"]]
    limits = quiet.profile_intervals.iloc[0]
    assert limits["estimate"] == pytest.approx(best, abs=0.02 * se)
    assert limits["upper"] - limits["lower"] == pytest.approx(2 * 1.96 * se, rel=0.05)


def test_the_self_test_catches_data_that_count_too_much(quiet):
    heavy = correct()
    for name in ("trawl", "survey"):
        heavy = with_fleet(heavy, name, weights={"ages": 25, "indices": 25})
    run = diagnose(assessed(heavy), bootstrap=15)
    good, bad = (r.bootstrap_series.query("quantity == 'ssb'") for r in (quiet, run))
    assert bad["coverage"].mean() < 0.6 < 0.85 < good["coverage"].mean()
    assert "too seldom" in run.diagnostics.query("verdict == 'worry'")["message"].item()
    assert good["sd"].mean() == pytest.approx(good["mean_se"].mean(), rel=0.35)


def test_the_bootstrap_catches_data_that_the_model_could_not_have_produced():
    run = diagnose(assessed(overstated()), bootstrap=10)
    assert run.bootstrap_fit.set_index("component")["p"]["ages"] == pytest.approx(1 / 11)
    assert "wrong for: ages." in " ".join(run.diagnostics["message"])
