"""ICES's reference points and catch options, against closed forms."""

import re
import tomllib
from pathlib import Path

import ices_files
import numpy as np
import pytest
from numpy.testing import assert_allclose
from projected_stocks import YEARS, assessed_stock, recruitment, rows
from scipy.optimize import brentq, minimize_scalar
from small_stock import estimated, small_stock

import multirec
from multirec.advice.conditions import Unprojectable
from multirec.advice.ices.curves import breakpoint_of
from multirec.advice.ices.points import IcesPoints
from multirec.advice.ices.tables import ices_advice
from multirec.advice.ices.year_classes import follows_ices, last_catch_year
from multirec.advice.random_numbers import RandomNumbers
from multirec.advice.stock import Subject
from multirec.formats.ices import IcesError, IcesSettings

M, AGES = 0.25, np.arange(1, 16)
WEIGHT = 2 * (1 - np.exp(-0.3 * (AGES + 0.5))) ** 3
OUTPUT, SELECTED = WEIGHT * (AGES > 2), 1.0 * (AGES > 1)
EXACT = {"recruitment_sd": 0, "uncertainty": False, "error": {"f": 0}, "runs": 1, "years": 100}
AGREED = {"flim": 0.9, "fpa": 0.6, "fmsy": 0.3, "fmsy_lower": 0.2, "fmsy_upper": 0.45}


@pytest.fixture(scope="module")
def assessed():
    """Knife-edged fishing from age 2, which drives the stock down and then eases to an F of 0.5."""
    tables = {"weight": WEIGHT, "fleet_weight": WEIGHT, "spawning_output": OUTPUT}
    at_age = [{"year": 2001, "quantity": q, "values": [0, *v]} for q, v in tables.items()]
    catch = [
        {"year": y, "fleet": "trawl", "catch": 1, "f_method": "fixed", "f": 0.9 - 0.4 * (y > 2012)}
        for y in YEARS
    ]
    deviations = {"main": {"years": (2001, 2020), "values": list(np.sin(2 * np.arange(1, 21)) / 5)}}
    own = recruitment(age=1, steepness=0.6, log_r0=estimated(8.5, 5, 12), deviations=deviations)
    spec = small_stock(
        growth=None,
        natural_mortality={"female": M},
        recruitment=own,
        fleets=[{"name": "trawl", "age_selectivity": {"form": "flat", "range": (2, 15)}}],
        data={"catch": catch, "at_age": at_age},
        reporting={"f": "unweighted_mean", "f_ages": (3, 6)},
    )
    return assessed_stock(spec)


def baranov(numbers, f):
    z = M + f * SELECTED
    return np.sum(numbers * WEIGHT * f * SELECTED / z * (1 - np.exp(-z)))


def per_recruit(f):
    """Spawners and yield."""
    z = M + f * SELECTED
    numbers = np.exp(z - np.cumsum(z))
    numbers[-1] /= 1 - np.exp(-z[-1])
    return numbers @ OUTPUT, baranov(numbers, f)


def advice(assessed, **settings):
    return ices_advice(Subject(assessed.stock, assessed.spread, "single"), IcesSettings(**settings))


@pytest.mark.parametrize("seed", range(3))
def test_the_breakpoint_is_that_of_least_squares(seed):
    rng = np.random.default_rng(seed)
    spawners, true = rng.uniform(10, 200, 30), rng.uniform(40, 150)
    assert breakpoint_of(spawners, 3 * np.minimum(spawners, true)) == pytest.approx(true, rel=1e-6)
    recruits = np.minimum(spawners, true) * rng.lognormal(0, 0.5, 30)
    every = np.linspace(spawners.min(), spawners.max(), 20_000)
    misfit = np.var(np.log(recruits / np.minimum(spawners, every[:, None])), axis=1)
    assert breakpoint_of(spawners, recruits) == pytest.approx(every[misfit.argmin()], rel=1e-3)


def test_with_no_noise_the_points_are_those_of_the_hockey_stick(assessed):
    """Above the break, yield follows yield per recruit. The stock sits at the break when a recruit
    replaces itself, and the rule then gives that F from F Btrigger / Blim."""
    points = IcesPoints(assessed, IcesSettings(simulation=EXACT))
    ssb, recruits = assessed.estimate.history.ssb[0], assessed.estimate.history.recruits[0]
    blim = breakpoint_of(ssb, recruits)
    slope = np.exp(np.mean(np.log(recruits / np.minimum(ssb, blim))))
    flim = brentq(lambda f: slope * per_recruit(f)[0] - 1, 0, 3)
    fmax = minimize_scalar(lambda f: -per_recruit(f)[1], bounds=(0, 3)).x
    lower = brentq(lambda f: per_recruit(f)[1] - 0.95 * per_recruit(fmax)[1], 0, fmax)
    assert fmax < flim
    expected = {"blim": blim, "bpa": blim * np.exp(0.329), "btrigger": blim * np.exp(0.329)}
    expected |= {"flim": flim, "fp05": flim * np.exp(0.329), "fmsy_lower": lower}
    assert_allclose([points[name] for name in expected], list(expected.values()), rtol=3e-3)
    assert points["fmsy"] == pytest.approx(fmax, rel=5e-3)


def test_with_no_noise_the_range_of_fmsy_is_that_of_the_ricker_curve(assessed):
    """S = log(a SPR) / b at equilibrium."""
    ssb, recruits = assessed.estimate.history.ssb[0], assessed.estimate.history.recruits[0]
    b, log_a = np.polyfit(-ssb, np.log(recruits / ssb), 1)

    def catch(f):
        spawners, caught = per_recruit(f)
        return (log_a + np.log(spawners)) / b / spawners * caught

    fmsy = minimize_scalar(lambda f: -catch(f), bounds=(0.01, 1)).x
    ends = [brentq(lambda f: catch(f) - 0.95 * catch(fmsy), fmsy, end) for end in (0, 2)]
    points = IcesPoints(assessed, IcesSettings(fpa=2, simulation=EXACT | {"curves": "ricker"}))
    found = [points[name] for name in ("fmsy", "fmsy_lower", "fmsy_upper")]
    assert_allclose(found, [fmsy, *ends], rtol=0.01)
    capped = IcesPoints(assessed, IcesSettings(fpa=0.1, simulation=EXACT | {"curves": "ricker"}))
    assert capped["fmsy"] == capped["fmsy_upper"] == 0.1
    assert catch(capped["fmsy_lower"]) == pytest.approx(0.95 * catch(0.1), rel=5e-3)


def test_errors_have_the_spread_and_autocorrelation_of_eqsim():
    logs = np.log(RandomNumbers.of(0, 4000).errors_of(IcesError(), np.arange(8), "a")[0])
    assert_allclose(logs.std(axis=1), 0.212 / np.sqrt(1 - 0.423**2), rtol=0.04)
    assert np.corrcoef(logs[1:].ravel(), logs[:-1].ravel())[0, 1] == pytest.approx(0.423, abs=0.02)


def by_hand(assessed, f_before, f):
    """The catch in the advice year, and SSB at its start and end."""
    history = assessed.estimate.history
    recent = np.exp(np.log(history.recruits[0, -10:]).mean())
    years = [np.r_[history.recruits[0, -1], history.survivors[0, 0, 0, 2:]]]
    for rate in (f_before, f):
        left = years[-1] * np.exp(-M - rate * SELECTED)
        years.append(np.r_[recent, left[:-2], left[-2:].sum()])
    return baranov(years[1], f), years[1] @ OUTPUT, years[2] @ OUTPUT


def test_catch_options_follow_baranov_and_the_advice_rule(assessed):
    ssb = by_hand(assessed, 0.4, 0)[1]
    levels = {"blim": ssb / 2, "bpa": 1.1 * ssb, "btrigger": 1.25 * ssb}
    given = {"intermediate": {"f": 0.4}, "tac": ssb / 4, "previous_advice": ssb / 5}
    tables, _ = advice(assessed, **AGREED, **levels, **given)
    options = tables["catch_options"].set_index("option")
    assert "ices_equilibria" not in tables
    known = {"advice: the MSY approach": 0.3 / 1.25, "F = Fmsy": 0.3, "F = Fpa": 0.6, "F = 0": 0}
    known["F = F(2021), status quo"] = 0.4
    assert_allclose(options["f"][list(known)], list(known.values()), rtol=1e-7)
    for _, row in options.dropna(subset="f").iterrows():
        catch, _, after = expected = by_hand(assessed, 0.4, row["f"])
        assert_allclose(row[["catch", "ssb", "ssb_next"]].astype(float), expected, rtol=1e-7)
        changes = row[["ssb_change", "tac_change", "advice_change"]].astype(float)
        assert_allclose(1 + changes / 100, [after / ssb, 4 * catch / ssb, 5 * catch / ssb], 1e-7)
    assert options["ssb_next"]["SSB(2023) = Bpa"] == pytest.approx(1.1 * ssb)
    assert options["tac_change"]["catch = TAC(2021)"] == pytest.approx(0, abs=1e-5)
    assert options["below_blim"]["F = 0"] == 0
    assert tables["advice"]["ofl"][1] == pytest.approx(options["catch"]["F = Fmsy"])


def test_a_stock_below_blim_is_brought_to_it_or_closed(assessed):
    most = by_hand(assessed, 0.5, 0)[2]
    for share in (0.97, 1.03):
        levels = dict.fromkeys(("blim", "bpa", "btrigger"), share * most)
        first = advice(assessed, **AGREED, **levels)[0]["catch_options"].iloc[0]
        assert first["ssb_next"] == pytest.approx(min(share, 1) * most)
        assert (first["catch"] > 0) == (share < 1)


def test_what_cannot_be_meant_is_refused(assessed):
    with pytest.raises(ValueError, match="blim and bpa must rise"):
        IcesSettings(blim=100, bpa=50)
    with pytest.raises(Unprojectable, match="cannot supply what is given for 2021"):
        advice(assessed, intermediate={"catch": 1e9})
    with pytest.raises(Unprojectable, match="only 4 year classes"):
        advice(assessed, simulation={"classes": (2001, 2004)})


def test_the_manuals_settings_are_valid():
    page = (Path(__file__).parents[2] / "docs/ices.md").read_text("utf-8")
    for text in re.findall(r"```toml\n(.*?)```", page, re.S):
        assert IcesSettings(**tomllib.loads(text)["ices"]) != IcesSettings()


def test_lowestoft_stocks_follow_ices_and_others_do_not(assessed, tmp_path):
    spec = ices_files.read(ices_files.write_sam(tmp_path, *ices_files.simulated()[:2]))[0]
    assert follows_ices(spec)
    assert not follows_ices(assessed.spec)
    assert last_catch_year(spec) == spec.years[1] - 1 == 2014


def test_projections_take_recent_recruits_and_blim_and_doubt_what_was_never_seen(assessed):
    scenarios = [{"name": "as now"}, {"name": "closed", "f": 0, "recruitment": {}}]
    scenarios.append({"name": "heavy", "f": 1.5})
    settings = {"ices": {}, "profile": {"levels": 0}, "scenario": scenarios}
    run = multirec.project(multirec.assess(assessed.stock, fit=False), settings, years=40, runs=50)
    ssb, recruits = assessed.estimate.history.ssb[0], assessed.estimate.history.recruits[0]
    blim = breakpoint_of(ssb, recruits)
    assert run.projection_stocks["limit"][0] == pytest.approx(blim)
    assert f"{blim:.6g} (Blim" in run.tables["projection_assumptions"]["value"][0]
    recent = np.exp(np.log(recruits[-10:]).mean())
    found, lowest = rows(run, "ssb", "as now")["deterministic"].to_numpy(), ssb[-10:].min()
    expected = recent * np.minimum(found[:-1] / min(lowest, blim), 1)
    assert_allclose(rows(run, "recruits", "as now")["deterministic"][1:], expected)
    notes = " ".join(run.projection_notes["note"])
    assert re.search(r'"heavy", spawning output falls to \S+ times the lowest', notes)
    assert '"closed", recruitment averages' in notes
    assert '"as now", recruitment' not in notes
