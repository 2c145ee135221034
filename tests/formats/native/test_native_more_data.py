"""Tags, CPUE records, robust likelihoods and joint priors in a stock's own files."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from more_data_stock import content, free, more_data_stock
from pydantic import ValidationError

from multirec.errors import InputError
from multirec.formats.native import read_config, write_config
from multirec.spec import Specification
from multirec.stocks.age_structured import AgeStructuredStock


@pytest.fixture
def folder(tmp_path):
    return write_config(more_data_stock(), tmp_path).parent


def test_everything_reads_back(folder):
    assert read_config(folder).to_json() == more_data_stock().to_json()
    assert list(pd.read_csv(folder / "cpue.csv"))[-2:] == ["vessel", "depth"]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("cpue.csv", "depth\n", "deep\n", 'line 1, column "deep": no fleet names this column'),
        ("cpue.csv", "depth\n", "deep\n", 'line 1, column "depth": this column is missing'),
        ("cpue.csv", r"(trawl,.*),\d+\n", r"\1,\n", 'line 32, column "depth": there is no value'),
        ("cpue.csv", r"survey,\d+", "survey,1.5", 'line 2, column "catch": .* whole fish'),
        ("cpue.csv", r"survey,\d+", "survey,-1", 'line 2, column "catch": -1 is negative'),
        ("cpue.csv", "survey", "line", r'line 2: "line" has no \[fleets.cpue\]'),
        ("cpue.csv", "2001,2,trawl", "2001,,trawl", 'line 32: .* no value for the effect "month"'),
        ("cpue.csv", "Ann", "ANN", '"vessel" has both "ANN" and "Ann"'),
        ("cpue.csv", r"survey,\d+,(.*),true,\w+", r"survey,0,\1,true,Z", 'the vessel "Z" is 0'),
        ("tag_releases.csv", ",b,", ",a,", 'line 3, column "group": .* has a row already'),
        ("tag_releases.csv", "poisson", "fish", 'line 3: tags.parameters has no "fish"'),
        ("tag_releases.csv", "male,5", "male,7", "line 3: its age is above max_age"),
        ("tag_recaptures.csv", "2004,line", "2002,line", 'line 8, column "year": .* before the'),
        ("tag_recaptures.csv", "2004,line", "2004,survey", 'line 8, column "fleet": no fishery'),
        ("tag_recaptures.csv", ",c,", ",d,", 'line 10, column "group": no release'),
        ("tag_increments.csv", "female", "combined", 'line 2, column "sex": the sexes grow'),
        ("tag_increments.csv", "1.5", "540", "line 2, .* years, not days"),
        ("stock.toml", "poisson = 1", "poisson = 0.5", r"line \d+: .* variance over the mean"),
        ("stock.toml", "pooled_from = 3", "pooled_from = 0", "below mixing_years"),
        ("stock.toml", '"fournier"', '"huber"', "'huber' is not allowed: .*'contaminated'"),
        ("stock.toml", "(, |\n)range = 80", "", "give the width over which outliers spread"),
        ("stock.toml", "sd_multiplier = 3", "sd_multiplier = 0", "give a value above 0"),
        ("stock.toml", '"month"', '"catch"', '"catch" cannot be an effect'),
    ],
)
def test_a_fault_is_named_with_its_place(folder, file, old, new, message):
    text, count = re.subn(old, new, (folder / file).read_text(), count=1)
    assert count
    (folder / file).write_text(text)
    with pytest.raises(InputError, match=message):
        read_config(folder)


@pytest.mark.parametrize(
    ("kind", "column", "message"),
    [
        ("levels", lambda r: str(r["year"] > 2003), 'effect "new" is confounded with the year'),
        ("covariates", lambda r: r["year"] % 3, 'effect "new" is confounded with the year'),
        ("levels", lambda r: r["levels"]["vessel"][0].replace("A", "9"), '"vessel" and "new" are'),
        (
            "covariates",
            lambda r: r["covariates"]["depth"] / 1.8,
            '"depth" and "new" are .* other\\.',
        ),
        ("covariates", lambda r: r["month"] + r["year"], '"month" and "new" .* with the year'),
        ("covariates", lambda r: 3, '"new" has only one value'),
        ("levels", lambda r: "one", '"new" has 1 level'),
    ],
)
def test_confounded_effects_are_refused_by_name(kind, column, message):
    given = content()
    given["fleets"][0]["cpue"]["categorical" if kind == "levels" else "continuous"].append("new")
    for row in given["data"]["cpue"][30:]:
        row[kind]["new"] = column(row)
    with pytest.raises(ValidationError, match=f'fleet "trawl": in its cpue records, .*{message}'):
        Specification.model_validate(given)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("fleets.0.cpue.robust", "fournier", "rises without limit"),
        ("fleets.2.cpue.robust", "student_t", "has no robust"),
        ("fleets.0.ages.overdispersion", "theta", "Dirichlet likelihood cannot be robust"),
        ("fleets.0.discards.error", "truncated_normal", "neither robust"),
        ("fleets.0.sizes_at_age.sd_multiplier", free(1, 0.1, 5), "rises without limit"),
        ("log_sd_terms", False, "sd_multiplier of its mean_sizes needs log_sd_terms"),
        ("tags", None, r"add a \[tags\] table"),
        ("tag_growth", None, r"add a \[tag_growth\] table"),
        ("tag_growth.form", "age_based", "has no cv"),
        ("growth.cohort_effect", 1, "does not vary in time"),
        ("joint_priors.0.means", [1, 2], "give 3 means"),
        ("joint_priors.0.sds", None, "both sds and a correlation"),
        ("joint_priors.0.correlation.0", [1, 0, 0.1], "not symmetric"),
        ("joint_priors.0.correlation.0", [0.09, 0.6, 0.1], "Is it a covariance"),
        ("joint_priors.0.correlation", [[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]], "not positive"),
        ("joint_priors.0.parameters.2", "stepness", 'named "stepness". Try steepness'),
        ("natural_mortality.female.lower", 0, "is logged, so give"),
    ],
)
def test_options_that_do_not_go_together_are_refused(path, value, message):
    node = given = content()
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        node = node[key]
    node[last] = value
    with pytest.raises((ValidationError, InputError), match=message):
        AgeStructuredStock(Specification.model_validate(given))


def test_likely_oversights_are_warned_of():
    def warnings(**tables):
        given = content()
        given["data"] |= tables
        given["growth"]["female"]["k"] = 0.4
        return "\n".join(AgeStructuredStock(Specification.model_validate(given)).warnings)

    assert warnings().splitlines() == [
        "growth is fixed, so the tag increments cannot inform it. Give it a phase.",
        "fixed, though in a joint prior: growth.female.k, steepness. Give each a phase.",
    ]
    assert "no tag came back" in warnings(tag_recaptures=[])
    assert 'for the cpue of "trawl", but no rows in data.cpue' in warnings(cpue=[])
    in_thousands = [row | {"released": 0.5} for row in content()["data"]["tag_releases"]]
    assert "than were released in a, b, c" in warnings(tag_releases=in_thousands)


def with_prior(folder, keys):
    text = re.sub(
        r"\[\[joint_priors]].*?(\n\n|\Z)", "", (folder / "stock.toml").read_text(), flags=re.S
    )
    (folder / "stock.toml").write_text(f"{text}\n[[joint_priors]]\n{keys}\n")
    return read_config(folder).joint_priors[0]


def test_a_joint_prior_is_read_from_tables_in_any_order(folder):
    names = ["log_r0", "trawl.cpue.vessel.Ann", "growth.female.k"]
    matrix = pd.DataFrame([[4, 1, 0.2], [1, 2, -0.1], [0.2, -0.1, 0.25]], names, names)
    sds = np.sqrt(np.diag(matrix))
    pd.DataFrame({"Parameter": names, "Mean": [8, 0, 0.3], "SD": sds}).to_csv(folder / "m.csv")
    matrix.iloc[[2, 0, 1], ::-1].to_csv(folder / "v.csv", sep=";", decimal=",")
    (matrix / np.outer(sds, sds)).where(np.tri(3) > 0).to_csv(folder / "r.csv")
    for keys in ('covariance = "v.csv"', 'correlation = "r.csv"'):
        prior = with_prior(folder, f'means = "m.csv"\n{keys}')
        assert (prior.parameters, prior.means) == (names, [8, 0, 0.3])
        np.testing.assert_allclose(prior.matrix, matrix)
    assert AgeStructuredStock.from_config(folder).model.plan.joint_priors

    keys = 'means = "m.csv"\ncovariance = "v.csv"\nparameters = ["growth.female.k", "{}"]'
    picked = with_prior(folder, keys.format("log_r0"))
    assert (picked.means, picked.covariance) == ([0.3, 8], [[0.25, 0.2], [0.2, 4]])
    with pytest.raises(InputError, match=r'm\.csv: there is no row for "steepness"'):
        with_prior(folder, keys.format("steepness"))
    matrix[:0].to_csv(folder / "v.csv")
    with pytest.raises(InputError, match=r"v\.csv: there are no rows"):
        with_prior(folder, keys.format("log_r0"))


def test_the_examples_in_the_manual_load(tmp_path):
    docs = Path(__file__).parents[3] / "docs"
    pattern = re.compile(r"^`([\w.]+)`[^\n]*\n\n```\w+\n(.*?)```", re.S | re.M)
    for page in ("stock-file.md", "more-data.md"):
        for name, text in pattern.findall((docs / page).read_text("utf-8")):
            with (tmp_path / name).open("a") as file:
                file.write(text)
    tables = ("cpue", "tag_releases", "tag_recaptures", "tag_increments")
    listed = "[data]\n" + "".join(f'{name} = "{name}.csv"\n' for name in tables)
    text = (tmp_path / "stock.toml").read_text().replace("[data]\n", listed)
    (tmp_path / "stock.toml").write_text(text)
    names = AgeStructuredStock.from_config(tmp_path).model.names
    assert {"longline.cpue.vessel.Bess", "longline.cpue.encounter_logit", "tag_growth.sd"} < {
        *names
    }
