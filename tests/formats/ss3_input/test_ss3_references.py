"""At Stock Synthesis's estimates, multirec gives its numbers for every reference assessment."""

import re

import numpy as np
import pytest
from more_data_stock import fitted_by_differences
from ss3_agreement import COMPONENTS, objective_of, summary

from multirec.numerics.curvature import Curvature
from multirec.numerics.phases import fit_in_phases
from multirec.stocks.age_structured import AgeStructuredStock

FOLDERS = [
    "simple",
    "simple_discard",
    "hake",
    "blackgill",
    "bocaccio",
    "canary",
    "darkblotched",
    "dover",
    "petrale",
    "pop",
    "sablefish",
    "tagging",
    "widow",
    "yelloweye",
]
F_IS_A_RATIO = {"simple_discard", "blackgill"}


def test_every_reference_folder_is_listed(shared_data):
    assert {path.name for path in (shared_data / "ss3").iterdir()} == set(FOLDERS)


@pytest.mark.parametrize("name", FOLDERS)
def test_agrees_at_the_estimates(shared_data, name):
    folder = shared_data / "ss3" / name
    stock, theirs = (
        AgeStructuredStock.from_ss3(folder, par=folder / "fitted/ss3.par"),
        summary(folder / "fitted"),
    )
    terms, series = stock.model.values(stock.parameters.start, to_status_year=True)

    assert sum(terms.values()) == pytest.approx(objective_of(folder / "fitted"), abs=1e-6)
    for label, term in COMPONENTS.items():
        printed = float(theirs.get(label, [0])[0])
        assert terms.get(term, 0.0) == pytest.approx(printed, rel=5e-6, abs=1e-6), label
    years = range(stock.spec.years[0], stock.spec.years[1] + 1)
    for key, label, own in (("ssb", "SSB", [*years, years[-1] + 1]), ("recruits", "Recr", years)):
        expected = [float(theirs[f"{label}_{year}"][0]) for year in own]
        np.testing.assert_allclose(series[key], expected, rtol=1e-5)
    unfished = float(theirs["SSB_Virgin"][0])
    np.testing.assert_allclose(series["depletion"], series["ssb"] / unfished, rtol=1e-5)
    if name not in F_IS_A_RATIO:
        assert series["f"][-1] == pytest.approx(float(theirs[f"F_{years[-1]}"][0]), rel=1e-5)


@pytest.mark.parametrize("name", FOLDERS)
def test_deviations_are_the_estimated_ones_by_birth_year(shared_data, name):
    folder = shared_data / "ss3" / name
    stock, expected = AgeStructuredStock.from_ss3(folder, par=folder / "fitted/ss3.par"), {}
    for label, words in summary(folder / "fitted").items():
        if (match := re.fullmatch(r"\w+_(RecrDev|InitAge)_(\d+)", label)) and words[2] == "Act":
            year = int(match[2]) if match[1] == "RecrDev" else stock.spec.years[0] - int(match[2])
            expected[year] = float(words[0])
    assert stock.deviations.years.tolist() == sorted(expected)
    values = stock.deviations.values(stock.parameters.start)
    np.testing.assert_allclose(values, list(expected.values()), rtol=1e-5, atol=1e-9)
    assert AgeStructuredStock.from_inputs(name, stock.inputs()).spec == stock.spec


def test_fit_from_the_control_file_gives_the_same_standard_errors(shared_data):
    folder = shared_data / "ss3" / "simple"
    stock, theirs = AgeStructuredStock.from_ss3(folder), summary(folder / "fitted")
    p = stock.parameters
    best = fit_in_phases(stock.objective, stock.hessian, p.start, p.lower, p.upper, p.phases)

    assert best.converged
    assert best.value == pytest.approx(objective_of(folder / "fitted"), abs=1e-6)
    curvature, series = Curvature(best.hessian, best.free), stock.series(best.x)
    for jacobian, years, label in (
        (series["ssb"].jacobian, series["ssb"].years, "SSB"),
        (series["recruits"].jacobian, series["recruits"].years, "Recr"),
        (series["f"].jacobian[1:], series["f"].years[1:], "F"),
        (stock.deviations.jacobian(len(p)), stock.deviations.years, "Main_RecrDev"),
    ):
        expected = [float(theirs[f"{label}_{year}"][1]) for year in years]
        np.testing.assert_allclose(np.sqrt(curvature.variances(jacobian)), expected, rtol=1e-3)


def test_the_fit_to_tags_converges(shared_data):
    folder = shared_data / "ss3" / "tagging"
    best = fitted_by_differences(AgeStructuredStock.from_ss3(folder).model)
    assert best.converged
    assert best.value == pytest.approx(objective_of(folder / "fitted"), abs=1e-4)
