"""What cannot be meant is refused in a stock file, and warned of in any other model."""

import re

import numpy as np
import pandas as pd
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st
from small_model import fixed, write_model
from small_stock import edited, estimated, small_stock

from multirec import AgeStructuredStock, InputError, StockRecruitStock, SummaryStock, fit
from multirec.cli.console import working
from multirec.formats.covariates import read_covariates
from multirec.formats.native import write_config
from multirec.formats.native.reader import read_config
from multirec.formats.region import RegionFile
from multirec.formats.toml import validated
from multirec.model.memory import GIB, memory_needs
from multirec.spec import Specification
from multirec.spec.plausibility import findings
from multirec.stocks.sources import open_stock
from multirec.years import stray_years

BASE = small_stock().model_dump(exclude_defaults=True)
WIDTH, RAMP = "fleets.0.length_selectivity.parameters.width", "recruitment.deviations.bias_ramp"
MALES = {"sexes": 2}


def block(value, own, years=(2005, 2010), form="replace"):
    return {"value": value, "blocks": {"form": form, "periods": [{"years": years, "value": own}]}}


def at_age(*more, output=1.0):
    kinds = {"weight": 1.0, "fleet_weight": 1.0, "spawning_output": output}
    rows = [(2001, *pair) for pair in kinds.items()] + [(year, "weight", 1.0) for year in more]
    return {
        "data.at_age": [{"year": y, "quantity": q, "values": [0] + [v] * 15} for y, q, v in rows]
    }


def covariates(*years):
    return {"data.covariates": [{"year": year, "name": "sst", "value": 1} for year in years]}


MISTAKES = [
    ({"maturity.slope": 0.3}, "maturity.slope: 0.3 makes maturity fall"),
    ({"maturity.slope": block(-0.3, 0.5, form="add")}, "maturity.slope: 0.2 makes"),
    ({"maturity.midpoint": 400}, "maturity.midpoint: 400 leaves no fish mature"),
    ({"maturity.form": "age_logistic"}, "maturity.midpoint: 40 leaves no fish mature"),
    ({"maturity.first_age": 16}, "maturity.first_age"),
    ({"maturity": {"form": "by_age", "values": [0] * 16}}, "no fish spawns"),
    ({"maturity": {"form": "by_age", "values": [0] + [100] * 15}}, "100 is no share"),
    ({"maturity": {"form": "by_length", "values": [1] * 7 + [0] * 7}}, "they fall with size"),
    ({"maturity": {"form": "spawning_output_by_age", "values": [1] + [0] * 15}}, "no fish spawns"),
    (at_age(output=0.0), "spawning_output is 0 at every age"),
    ({"growth.female.length_young": 65}, "length_young: 65 is not below length_old"),
    ({"growth.female.length_old": block(60, 15)}, "length_old: 15 is not above length_young"),
    ({"growth.female.length_old": 600}, "length_old: 600 is far above the length bins"),
    ({"growth.female.length_young": 0.2, "growth.female.length_old": 0.6}, "below the length bins"),
    ({"growth.female.k": -0.25}, "k: -0.25 is not above 0"),
    ({"growth.female.spread_young": 0}, "spread_young: 0 is not above 0"),
    ({"growth.female.spread_old": 8}, "spread_old: 8 is too large for a CV"),
    ({"growth.age_young": 20}, "growth.age_young"),
    ({"growth.cohort_effect": 0}, "cohort_effect: 0 is not above 0"),
    ({"growth.form": "richards", "growth.female.shape": 0}, "no Richards curve"),
    (MALES | {"growth.male.length_old": 0}, "growth.male.length_old: 0 is not above"),
    (MALES | {"offsets": "male", "growth.male.length_old": 50}, "after the log offset"),
    ({"weight.female.scale": -1e-5}, "scale: -1e-05 is not above 0"),
    ({"weight.female.exponent": -3}, "makes weight fall"),
    ({"weight.female.exponent": 30}, "exponent: 30 is far"),
    ({"fecundity.a": 0}, "fecundity: it is 0 for the oldest"),
    ({"fecundity": {"a": -1, "b": 1}}, "negative for some mature fish"),
    ({"natural_mortality.female": -0.2}, "female: -0.2 is not above 0"),
    ({"natural_mortality.female": block(0.2, 0)}, "female: 0 is not above 0"),
    ({"natural_mortality.female": 20}, "not a percentage"),
    (MALES | {"natural_mortality.male": 0}, "natural_mortality.male: 0 is not above 0"),
    ({"fraction_female": 50}, "fraction_female: 50 is no share"),
    ({"fraction_female": 0}, "fraction_female: 0 is not above 0"),
    ({"recruitment.steepness": block(0.7, 1.4)}, "1.4 is no steepness"),
    ({"recruitment.log_r0": 3000}, "logarithm of R0"),
    ({"recruitment.autocorrelation": 1}, "1 is no correlation"),
    ({"recruitment": {"form": "ricker", "log_r0": 8, "shape": -1}}, "shape: -1 is not above 0"),
    ({"recruitment": {"form": "survival", "log_r0": 8, "shape": 1, "z_fraction": 2}}, "no share"),
    ({"fleets.0.initial_f": -0.1}, "initial_f: -0.1 is negative"),
    ({"fleets.0.catch_multiplier": 0}, "catch_multiplier: 0 is not above 0"),
    ({RAMP: {"years": (2001, 2005, 2015, 2018), "maximum": 80}}, "80 is no share of the bias"),
    ({RAMP: {"years": (201, 2005, 2015, 2018)}}, "201 is far from the model's years"),
    ({RAMP: {"years": (2001, 2005, 20150, 2018)}}, "do not rise"),
    ({RAMP: {"years": (1, 5, 15, 18)}}, "15 is far from"),
    ({WIDTH: block(8, 9, (205, 210))}, "205 is far from"),
    ({WIDTH: {"value": 8, "deviations": {"years": (2005, 2910), "sd": 1}}}, "2910 is far from"),
    ({WIDTH: {"value": 8, "trend": {"final": 9, "midpoint": 10, "width": 2}}}, "10 is far from"),
    ({"recruitment.late": {"first_year": 20150}}, "20150 is far from"),
    ({"benchmarks.biology_years": (2015, 20200)}, "20200 is far from"),
    (at_age(2905), "2905 is far from"),
    (at_age(205), "205 is far from"),
    (covariates(2001, 2002, 20030), "20030 is not allowed"),
    (covariates(2001, 2002, 203), "203 is not allowed"),
]
ODDITIES = [
    ({"maturity.slope": 0}, "half the fish"),
    ({"maturity.midpoint": 70}, "oldest fish immature"),
    ({"weight.female.scale": 0.01}, "weigh 4.22e\\+03 kg"),
    ({"weight.female": {"scale": 3, "exponent": 1e-5}}, "far from the usual 3"),
    ({"fecundity": {"form": "length_power", "b": -1}}, "falls as fish grow"),
    ({"growth.variability": "sd_by_age"}, "very small for an sd"),
    ({"natural_mortality.female": 4}, "under 5%"),
    (MALES | {"fraction_female": 1}, "no males"),
    ({"recruitment.steepness": estimated(0.7, 0, 2)}, "bounds let it leave"),
    ({"recruitment.sigma_r": 6}, "sigma_r: 6 is very large"),
    ({WIDTH: -8}, "fall with size"),
    ({WIDTH: block(8, 9, (2005, 2910))}, "2910 is far from"),
    ({"years": (2001, 2200)}, "the data cover only 2001 to 2020"),
    (covariates(1, 2, 3), "so it has no effect"),
]
SOUND = [
    {},
    MALES | {"offsets": "male", "natural_mortality.male": -0.1, "growth.male.k": -0.2},
    {"offsets": "male_and_old", "growth.female.spread_old": -0.3},
    {"growth.female.spread_young": 0, "growth.added_sd": 0.1},
    {RAMP: {"years": (1001, 1986, 2018, 2021)}},
    {WIDTH: block(8, 9, (2015, 2100))},
    covariates(*range(1850, 2301)),
    at_age(2030),
]


def spec_of(changes):
    return Specification.model_validate(edited(BASE, changes))


@pytest.mark.parametrize(("changes", "message"), MISTAKES)
def test_a_mistake_is_refused_with_its_line_but_a_stored_model_opens(changes, message, tmp_path):
    spec = spec_of(changes)
    write_config(spec, tmp_path)
    with pytest.raises(InputError, match=rf"(toml|csv), line \d+.*{re.escape(message)}"):
        read_config(tmp_path)
    stored = AgeStructuredStock.from_inputs("old", {"specification": spec.to_json()})
    assert message in " ".join(stored.warnings)


@pytest.mark.parametrize(("changes", "message"), ODDITIES)
def test_what_is_odd_is_read_with_a_warning(changes, message, tmp_path):
    write_config(spec_of(changes), tmp_path)
    assert re.search(message, " ".join(AgeStructuredStock.from_config(tmp_path).warnings))


@pytest.mark.parametrize("changes", SOUND)
def test_what_is_sound_passes_in_silence(changes):
    assert not list(findings(spec_of(changes)))


def test_what_stock_synthesis_runs_is_read_with_a_warning(tmp_path):
    stock = AgeStructuredStock.from_ss3(write_model(tmp_path, maturity=fixed(38, 0.3)))
    assert "makes maturity fall" in " ".join(stock.warnings)


def test_no_real_model_has_a_mistake_or_is_too_large(shared_data):
    folders = [*shared_data.glob("ss3/*/"), *shared_data.glob("ss3_west_coast/*/")]
    assert len(folders) > 30
    for folder in folders:
        spec = AgeStructuredStock.from_ss3(folder).spec
        assert not [finding for finding in findings(spec) if finding.mistake], folder
        assert sum(memory_needs(spec).values()) < GIB, folder


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("maturity-slope-reversed", "stock.toml, line 16: maturity.slope"),
        ("stock-recruit-year-typo/stock.toml", 'sr.csv, line 9, column "year": 19970'),
        ("memory-under-limits/stock.toml", "GiB of memory.*Use wider length_bins"),
        ("memory-under-limits/medium.toml", r"about 4\d\.\d GiB of memory"),
    ],
)
def test_the_faulty_files_are_refused(shared_data, monkeypatch, path, message):
    monkeypatch.setenv("MULTIREC_MEMORY", "16")
    with pytest.raises(InputError, match=message):
        open_stock(shared_data.parent / "faults" / path)


def test_a_model_too_large_for_the_machine_is_refused_unless_it_is_stored(monkeypatch):
    spec = small_stock()
    monkeypatch.setenv("MULTIREC_MEMORY", "1e-5")
    with pytest.raises(InputError, match="a fit would need"):
        AgeStructuredStock(spec)
    assert AgeStructuredStock.from_inputs("old", {"specification": spec.to_json()}).spec == spec
    monkeypatch.setenv("MULTIREC_MEMORY", "plenty")
    with pytest.raises(InputError, match="Give a number of GiB"):
        AgeStructuredStock(spec)


def test_many_deviations_count_toward_the_memory():
    changes = {"years": (2001, 2020), "first_size": 10, "sd": [1] * 14, "phase": 2}
    stock = AgeStructuredStock(spec_of({"fleets.0.length_selectivity.deviations": changes}))
    assert f"Hessian of {len(stock.parameters)} parameters" in " ".join(memory_needs(stock.spec))


def series(years):
    rng = np.random.default_rng(1)
    spawners, recruits = rng.lognormal(size=(2, len(years)))
    summary = {"years": years, "deviations": np.log(recruits), "se": spawners, "sigma_r": 0.6}
    return summary, {"years": years, "spawners": spawners, "recruits": recruits}


@pytest.mark.parametrize("typo", [19970, 197, 97, 2997, 1097, -1997, 0, 199701])
def test_a_mistyped_year_is_refused_in_every_series_but_a_stored_one(typo, tmp_path):
    years = np.array([*range(1985, 1997), typo])
    summary, pairs = series(years)
    table = pd.DataFrame(summary | pairs).rename(
        columns={"years": "year", "deviations": "deviation"}
    )
    table.to_csv(path := tmp_path / "table.csv", index=False)
    for read in (
        lambda: SummaryStock.from_csv(path, sigma_r=0.6),
        lambda: StockRecruitStock.from_csv(path),
        lambda: read_covariates(path, ["recruits"]),
    ):
        with pytest.raises(InputError, match=f'line 14, column "year": {typo} is not allowed'):
            read()
    for kind, inputs in (SummaryStock, summary), (StockRecruitStock, pairs):
        with pytest.raises(InputError, match=f"the year {typo} is not allowed"):
            kind("new", **inputs)
        assert typo in kind.from_inputs("old", inputs).retuned(0.5, None).deviations.years


def test_a_lone_year_is_warned_of_once():
    summary, pairs = series(np.array([1897, *range(1985, 1997)]))
    for stock in SummaryStock("a", **summary), StockRecruitStock("b", **pairs):
        found = " ".join(stock.retuned(0.5, None).warnings)
        assert found.count("no year between 1897 and 1985") == 1


@given(st.integers(-50, 2300), st.lists(st.integers(1, 30), max_size=60))
def test_a_series_may_count_from_any_year(first, steps):
    assert not stray_years(first + np.cumsum([0, *steps]))[0].any()


def test_an_unknown_parameter_is_refused_with_the_nearest():
    stock = AgeStructuredStock(small_stock())
    for use in (stock.without_priors, lambda n: AgeStructuredStock(stock.spec, estimate=n)):
        with pytest.raises(InputError, match=r'named "recruitment.log_r0"\. Try log_r0\.'):
            use(["recruitment.log_r0"])


def test_deviations_without_a_phase_are_told_so():
    stock = AgeStructuredStock(spec_of({"recruitment.deviations.main.phase": None}))
    other = SummaryStock("b", **series(np.arange(2001, 2019))[0])
    with pytest.raises(InputError, match=r"without a phase are fixed\. Give them a phase"):
        fit([stock, other])


@pytest.mark.parametrize(
    ("schema", "content", "home"),
    [
        (Specification, BASE | {"steepness": 1}, r"under \[recruitment\]\."),
        (Specification, edited(BASE, {"growth.max_age": 9}), "at the top of the file"),
        (Specification, edited(BASE, {"fleets.0.q": 1}), r"under \[fleets.index\] or under"),
        (RegionFile, {"role": "focal"}, r"under \[\[stock\]\]"),
    ],
)
def test_a_misplaced_key_is_told_its_table(schema, content, home):
    with pytest.raises(InputError, match=f"this key belongs {home}"):
        validated(schema, content, "file.toml")


@pytest.mark.parametrize(
    "error", [MemoryError(), RuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes.")]
)
def test_running_out_of_memory_ends_in_a_message(error, capsys):
    with pytest.raises(typer.Exit), working():
        raise error
    assert "the memory ran out" in capsys.readouterr().err
