"""What Stock Synthesis lets pass is read as it reads it, and each warning is given once."""

import ast
import re
import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_model import LOGISTIC, SECTIONS, end, fixed, long, short, write_model

from multirec.errors import FitWarning, InputError
from multirec.formats import ss3_input
from multirec.formats.ss3_export.document import EditableFile
from multirec.formats.ss3_export.model import Original
from multirec.formats.ss3_input import read_model
from multirec.formats.ss3_input.tokens import Tokens
from multirec.stocks.age_structured import AgeStructuredStock

DATA = SECTIONS["data.ss"]
EXTRA_SD = {"q_setup": "3 1 0 1 0 1\n" + end(6), "q": fixed(0, 0.1)}
POWER = {"q_setup": "3 3 0 0 0 0\n" + end(6), "q": fixed(0, 0.1)}
RANGE = {"age_types": "11 0 0 0\n12 0 0 0\n10 0 0 0\n", "trawl_age": fixed(1, 8)}
DIRICHLET = {"age_options": "-1 0.001 0 0 1 1 1\n" * 3, "more_selectivity": fixed(0.5)}
ESTIMATED_F = {"f_method": "2 3 0.1 1 0\n"}


def heard(folder, par=None):
    """A model, and the warnings from reading it."""
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        return read_model(folder, par), [str(warning.message) for warning in caught]


def fleets(old, new):
    return {"fleets": DATA["fleets"].replace(old, new)}


def case(words, slip, meant=None):
    return pytest.param(words, (meant or {}) | slip, meant or {}, id=words)


@pytest.mark.parametrize(
    ("words", "slip", "meant"),
    [
        case("mature age is 3.6", {"maturity_form": "1 3.6\n"}, {"maturity_form": "1 3\n"}),
        case("last age is 10.9", {"max_age": "10.9\n"}),
        case("last age is 10e1", {"max_age": "10e1\n"}),
        case("growth model is 1.5", {"growth_form": "1.5 1 8 -999 0\n"}),
        case("multiplier switch is 0.01", fleets("0 trawl", "0.01 trawl")),
        case("only a switch of 1", fleets("0 trawl", "2 trawl")),
        case("fleet type is 3.5", fleets("3 1 1", "3.5 1 1")),
        case("fleet type 5", fleets("3 1 1", "5 1 1")),
        case("year is 2003.5", {"catch": DATA["catch"].replace("2003 1 1", "2003.5 1 1")}),
        case("fleet is 3.2", {"indices": DATA["indices"].replace("2003 7 3", "2003 7 3.2")}),
        case("index unit is 1.5", {"index_units": "1 0 0 0\n2 0 0 0\n3 1.5 0 0\n"}),
        case("catch is -3", {"catch": DATA["catch"] + "2004 1 2 -3 0.1\n"}),
        case("phase is -0.5", {"regime": long(0, phase=-0.5)}, {"regime": long(0, phase=0)}),
        case("design is 0.5", {"fecundity": long(1, -2000, 2000, block="0.5 0") + fixed(0)}),
        case("catchability setting is 0.5", {"q_setup": "3 1 0 0.5 0 1\n" + end(6)}),
        case("catchability link 0", {"q_setup": "3 0 0 0 0 1\n" + end(6)}),
        case("catchability link 7", {"q_setup": "3 7 0 0 0 1\n" + end(6)}),
        case("mirrors no other", {"q_setup": "3 2 1 0 0 1\n" + end(6)}),
        case("environmental link of", {"regime": long(0, -2000, 2000, link=1)}),
        case("link of regime has no", {"regime": long(0, -2000, 2000, link=501)}),
        case("deviation link of", {"regime": long(0, -2000, 2000, devs="-1 2003 2010 2")}),
        case("sigma_r does not vary", {"sigma_r": long(0.5, 0.1, 2, block="1 1")}),
        case("autocorrelation does not", {"autocorrelation": long(0, devs="2 2003 2010 2")}),
        case("extra_sd does not", {"q": fixed(0) + long(0.1, -2000, 2000, block="1 2")}, EXTRA_SD),
        case("power does not", {"q": fixed(0) + long(0.1, -2000, 2000, link=201)}, POWER),
        case(
            "range start does not",
            {"trawl_age": long(1, block="1 2") + fixed(8), "more_selectivity": short(3) * 2},
            RANGE,
        ),
        case("range is 8.7", {"trawl_age": fixed(1, 8.7)}, RANGE),
        case(
            "log_theta_1 does not",
            {"more_selectivity": long(0.5, -2000, 2000, block="2 2") + short(3)},
            DIRICHLET,
        ),
        case("negative male option", {"length_types": "1 0 -1 0\n0 0 0 0\n1 0 0 0\n"}),
        case("retrospective year is 2", {"retrospective": "2\n"}),
        case("selectivity priors", {"data_end": "0 1\n999\n"}),
        case("mean body size is -1", {"mean_sizes": "-1\n"}),
        case("no component 19", {"lambdas": "1 1\n19 1 1 0 1\n" + end(5)}),
        case(
            "no fleet 9",
            {"f_method": "4 3\n9 0.1 1\n" + end(3) + "4\n"},
            {"f_method": "4 3\n" + end(3) + "4\n"},
        ),
        case("decimals with a point", {"spawning_month": "1,5\n"}),
        case('"10y" is read as 10', {"max_age": "10y\n"}),
        case("starts no comment", {"years": "2001#first 2015\n"}),
    ],
)
def test_a_slip_gives_the_model_that_stock_synthesis_reads(tmp_path, words, slip, meant):
    expected, usual = heard(write_model(tmp_path, **meant))
    spec, said = heard(write_model(tmp_path, **slip))
    assert (spec, usual) == (expected, [])
    (warning,) = said
    assert re.search(rf"\.ss, line \d+: .*{words}", warning)


@pytest.mark.parametrize(
    ("form", "meant"),
    [
        ({"max_age": "10_#_the plus group\n"}, {}),
        ({"years": "2001, 2015,\n"}, {}),
        ({"starter_end": "0 0 -1 3.30_#_version\n"}, {}),
        ({"sexes": "-2\n"}, {}),
        ({"discards": "-1\n", "environment": "-1\n", "size_frequencies": "-1 0\n"}, {}),
        ({"tag_parameters": "2\n"}, {}),
        ({"f_method": "2 3 0.1 1 -1\n"}, ESTIMATED_F),
        ({"regime": long(0, -2000, 2000, devs="0 0 0 0.5", block="0 0.5")}, {}),
        ({"control_end": "1\n1 1 -1 -1 0 0 0 -1 0\n999\n"}, {}),
    ],
)
def test_harmless_forms_get_no_warning(tmp_path, form, meant):
    assert heard(write_model(tmp_path, **form)) == (read_model(write_model(tmp_path, **meant)), [])


def test_a_fleet_name_keeps_a_hash_that_tells_it_from_another(tmp_path):
    text = DATA["fleets"].replace("trawl", "boat#1").replace("line", "boat#2 # second")
    spec = read_model(write_model(tmp_path, fleets=text))
    assert [fleet.name for fleet in spec.fleets] == ["boat#1", "boat#2", "survey"]


def test_short_lines_without_effect_keep_their_priors(tmp_path):
    lines = long(0.5, block="2 2") + short(3, phase=2, prior="1 2 6")
    spec, _ = heard(write_model(tmp_path, **DIRICHLET | {"more_selectivity": lines}))
    (block,) = spec.other_parameters["log_theta_1_variation"].blocks.periods
    assert (block.value, block.phase, block.prior.mean, block.prior.sd) == (3, 2, 1, 2)


def test_a_deviation_outside_the_bounds_starts_on_them(tmp_path):
    advanced = "1\n1997 3 0 1\n1998 2004 2010 2015 0.8\n0 -2 2 1\n2003 2.5\n"
    spec, (warning,) = heard(write_model(tmp_path, advanced=advanced))
    assert spec.recruitment.deviations.main.values[0] == 2
    assert "outside the bounds -2 to 2" in warning


def test_a_repeated_warning_is_given_once_with_its_lines(tmp_path):
    catch = "".join(f"{year} 1 {fleet} 5 0.1\n" for year, fleet in enumerate([3, 3, 3, 1, 3], 2003))
    folder = write_model(tmp_path, catch=catch, trawl_length=LOGISTIC.replace(" 1 0 2 ", " 1 3 2 "))
    first = (folder / "data.ss").read_text().splitlines().index("# catch") + 2
    (warning,) = heard(folder)[1]
    assert f"data.ss, lines {first} to {first + 2} and {first + 4}: " in warning

    lines = long(75, 10, 70, 2) + long(40, 1, 30, 2)
    (warning,) = heard(write_model(tmp_path, trawl_length=lines))[1]
    assert warning.endswith("starts at 70 instead. The same goes for trawl length width.")


@given(st.text("12 \t\n#_a.-", max_size=40))
def test_an_export_counts_the_words_that_the_reader_reads(tmp_path_factory, text):
    path = tmp_path_factory.mktemp("words") / "data.ss"
    path.write_text(f"1 {text}")
    assert [word[0] for word in EditableFile(path).words] == Tokens(path).rest()


@pytest.mark.parametrize(
    "changes",
    [
        EXTRA_SD | {"q": fixed(0) + long(0.1, block="1 2")},
        {"q_setup": "3 0 0 0 0 1\n" + end(6), "q": long(0, link=1)},
    ],
)
def test_an_export_finds_the_catchability_of_a_model_with_slips(tmp_path, changes):
    assert Original(write_model(tmp_path, **changes)).spec == heard(tmp_path)[0]


def par_groups(errors=0):
    biology = [0.21, 18, 55, 0.3, 0.15, 0.1, 1e-5, 3, 38, -0.3, 1, 0, 0.3, 0, 50, 0.35, 0, 0.12]
    return {
        "dummy_parm": [1],
        "MGparm": [*biology, 1.2e-5, 2.95, 1, 0.45, 0.4, 0],
        "SRparm": [7.9, 0.7, 0.5, 0, 0],
        "recdev_early": [0.1] * 6,
        "recdev2": [i / 10 for i in range(10)],
        "Fcast_recruitments": [-0.1, -0.2, -0.3, -0.4, -0.5],
        "Fcast_impl_error": [0] * errors,
        "F_rate": [i / 100 for i in range(1, 26)],
        "Q_parm": [0],
        "selparm": [30, 8, 25, 12, 3, 1.5],
        "parm_dev": [0.5, -0.5, 0.25],
        "checksum999": [999],
    }


def with_par(folder, groups, labels=True, **changes):
    varying = long(0.25, 0.05, 0.6, 3, devs="1 2003 2005 3")
    changes |= {"female_mortality": varying, "biology_variation": short(0.5) + short(0)}
    write_model(folder, read_par="1\n", **ESTIMATED_F, **changes)
    lines = (f"# {name}:\n" * labels + " ".join(map(str, row)) for name, row in groups.items())
    (folder / "ss3.par").write_text("\n".join(lines))
    return heard(folder)


@pytest.mark.parametrize("errors", [0, 2])
def test_a_par_file_without_labels_is_read_by_position(tmp_path, errors):
    spec, said = with_par(tmp_path, par_groups(errors), labels=False)
    assert (spec, said) == (with_par(tmp_path, par_groups())[0], [])
    assert spec.natural_mortality.female[0].deviations.values == [0.5, -0.5, 0.25]
    with pytest.raises(InputError, match=r"ss3.par: it has \d+ values, but the model needs 86"):
        with_par(tmp_path, par_groups(errors) | {"Q_parm": []}, labels=False)


def test_a_par_file_from_before_a_peel_is_read_by_position(tmp_path):
    spec, (warning,) = with_par(tmp_path, par_groups(), retrospective="-5\n")
    assert spec.recruitment.deviations.late.values == [0.8, 0.9, -0.1, -0.2, -0.3]
    assert "read by position" in warning


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("catch-multiplier-fraction", "catch multiplier switch is 0.01"),
        ("underscore-before-comment", None),
        ("par-without-labels", None),
        ("block-on-extra-sd", "does not vary in time"),
        ("positive-retro-year", "no year is left out"),
    ],
)
def test_edited_samples_give_stock_synthesis_objective(shared_data, name, words):
    folder = shared_data.parent / "faults" / f"ss3-{name}"
    spec, said = heard(folder)
    assert [words in warning for warning in said] == [True] * bool(words)
    stock = AgeStructuredStock(spec)
    terms, _ = stock.model.values(stock.parameters.start)
    expected = re.search(r"value = (\S+)", (folder / "expected.par").read_text())[1]
    assert sum(terms.values()) == pytest.approx(float(expected), abs=1e-6)


def test_averaging_past_the_peel_names_the_line_of_the_forecast_file(shared_data):
    folder = shared_data.parent / "faults/ss3-retro-mean-recruitment-message"
    with pytest.raises(InputError, match=r"averaged up to 2001.*end in 1998") as error:
        read_model(folder)
    line = int(re.search(r"forecast.ss, line (\d+)", str(error.value))[1])
    assert (folder / "forecast.ss").read_text().splitlines()[line - 1].split()[4:6] == ["-999", "0"]


def test_an_assessment_with_a_fractional_mature_age_agrees(shared_data):
    folder = shared_data / "ss3_world/ca_canary"
    spec, (warning,) = heard(folder, par := folder / "reference/ss3.par")
    assert "first mature age is 10.6" in warning
    stock = AgeStructuredStock(spec)
    terms, _ = stock.model.values(stock.parameters.start)
    expected = float(re.search(r"value = (\S+)", par.read_text())[1])
    assert sum(terms.values()) == pytest.approx(expected, abs=1e-6)


def refusals():
    """The fixed words of each refusal in the reader, and of each setting with a list of codes."""
    position = {"refuse": 0, "choose": 2, "option": 1, "_error": 3}
    for path in Path(ss3_input.__file__).parent.glob("*.py"):
        for call in ast.walk(ast.parse(path.read_text("utf-8"))):
            function = getattr(call, "func", None)
            name = getattr(function, "attr", getattr(function, "id", None))
            if name in position and path.name != "tokens.py":
                parts = ast.walk(call.args[position[name]])
                texts = [part.value for part in parts if isinstance(part, ast.Constant)]
                texts = [text for text in texts if isinstance(text, str) and len(text) > 5]
                yield from (re.sub(r" ?\([^)]*$", "", text).strip(' ",') for text in texts[:1])


def test_the_manual_lists_every_refusal():
    manual = (Path(__file__).parents[3] / "docs/stock-synthesis.md").read_text("utf-8")
    section = manual.partition("## Refused")[2].partition("\n## ")[0]
    found = set(refusals())
    assert len(found) > 60
    assert {words for words in found if words not in section} == set()
