import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from native_stocks import every_table

from multirec.errors import InputError
from multirec.formats.native import read_config, write_config
from multirec.formats.native.schema import TABLES
from multirec.formats.ss3_input import read_model
from multirec.spec import Specification

DOCS = Path(__file__).parents[3] / "docs"
PAGE = (DOCS / "stock-file.md").read_text("utf-8")
REFERENCES = (
    "blackgill bocaccio canary darkblotched dover hake petrale pop sablefish simple "
    "simple_discard tagging widow yelloweye"
)


@pytest.mark.parametrize("name", REFERENCES.split())
def test_a_stock_synthesis_model_reads_back_exactly(name, shared_data, tmp_path):
    spec = read_model(shared_data / "ss3" / name)
    back = read_config(write_config(spec, tmp_path))
    assert back == spec
    assert back.to_json() == spec.to_json()  # the order of the parameters too


names = st.text(st.characters(min_codepoint=32, codec="utf-8"), min_size=1, max_size=8)
odd_names = st.sampled_from(
    ["NA", "=1+1", "../../up", "#1", " a", "1,5", "'", 'a"b', "1.234", "x;y"]
)


@given(odd_names | names, st.floats(0, 1e300), st.floats(0.01, 1), st.floats(1e-3, 5))
def test_any_name_and_number_reads_back(tmp_path_factory, name, catch, first, step):
    content = every_table(name).model_dump()
    content["data"]["catch"][0]["catch"] = catch
    content["data"]["age_bins"] = [first, first + step, first + 2 * step]
    content["length_bins"] += [75 + step * i for i in range(3)]
    spec, folder = Specification.model_validate(content), tmp_path_factory.mktemp("names")
    assert read_config(write_config(spec, folder / "a" / "b")) == spec
    written = {path.relative_to(folder).as_posix() for path in folder.rglob("*.*")}
    assert written <= {"a/b/stock.toml", *(f"a/b/{key}.csv" for key in TABLES)}


@pytest.mark.parametrize("name", ["NA", "=1+1", "../../up", "#1", " a", "1,5", "'a'", "-"])
def test_an_awkward_name_reads_back_and_is_no_formula(name, tmp_path):
    assert read_config(write_config(every_table(name), tmp_path)) == every_table(name)
    assert pd.read_csv(tmp_path / "catch.csv")["fleet"][0][0] not in "=+-@"


def test_other_programs_see_plain_files_without_defaults(tmp_path):
    text = write_config(every_table(), tmp_path, comment="Made up").read_text("utf-8")
    content = tomllib.loads(text)
    assert text.startswith("# Made up\n")
    assert "log_r0 = { value = 8, lower = 2, upper = 12, phase = 1 }\n" in text
    assert content["length_bins"] == {"from": 10, "to": 70, "by": 2.5}
    assert content["natural_mortality"] == {"female": 0.3, "male": "female"}
    assert "fishing" not in content
    assert list(pd.read_csv(tmp_path / "catch.csv")) == ["year", "fleet", "catch"]
    lengths = pd.read_csv(tmp_path / "lengths.csv")
    assert (lengths["40"][0], lengths["f32.5"][3], lengths["m20"][3]) == (3.5, 2, 5)


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "ages.csv").write_text("mine")
    with pytest.raises(InputError, match=r"ages\.csv: this exists already"):
        write_config(every_table(), tmp_path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("ages.csv", "mine")]
    assert read_config(write_config(every_table(), tmp_path, overwrite=True)) == every_table()
    with pytest.raises(InputError, match="cannot be written"):
        write_config(every_table(), tmp_path / "ages.csv")


def test_the_example_in_the_manual_loads(tmp_path):
    for name, text in re.findall(r"^`([\w.]+)`[^\n]*\n\n```\w+\n(.*?)```", PAGE, re.S | re.M):
        (tmp_path / name).write_text(text)
    spec = read_config(tmp_path)
    assert spec.data.lengths[1].values == [0, 2, 15, 17, 13, 3, 0]
    assert [row.values for row in spec.data.ages] == [[18, 6, 7, 9]]
    assert spec.fleet("trawl").length_selectivity.parameters["inflection"].phase == 2


def test_the_manual_names_every_key_and_option():
    linked = {DOCS / name for name in re.findall(r"\]\(([\w-]+\.md)", PAGE)}
    text = "\n".join([PAGE, *(page.read_text("utf-8") for page in linked)])
    schema, words = Specification.model_json_schema(), set(re.findall(r"\w+", text))
    tables = [table["properties"] for table in (schema, *schema["$defs"].values())]
    keys = {key for table in tables for key in table} - {"counts"}
    options = {o for table in tables for key in table.values() for o in key.get("enum", [])}
    assert {str(word) for word in keys | options} - words == set()
