import sys
import tomllib

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from native_stocks import every_table

from multirec.errors import InputError
from multirec.formats.native import read_config, write_config
from multirec.formats.toml import key_lines


@pytest.fixture
def folder(tmp_path):
    return write_config(every_table(), tmp_path).parent


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), "utf-8")


def problems(folder):
    with pytest.raises(InputError) as caught:
        read_config(folder)
    return [line.removeprefix(str(folder))[1:] for line in str(caught.value).splitlines()]


def line_with(path, text):
    lines = path.read_text("utf-8").splitlines()
    return next(number for number, line in enumerate(lines, start=1) if text in line)


def test_a_table_melted_by_pandas_is_the_same(folder):
    wide = pd.read_csv(folder / "lengths.csv").rename_axis("sample").reset_index()
    long = wide.melt(["sample", "year", "fleet", "sex", "sample_size"], var_name="length")
    long[long["value"] > 0].sort_values("sample").to_csv(folder / "lengths.csv", index=False)
    assert read_config(folder) == every_table()


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16"},
        {"sep": " ", "na_rep": "NA"},
        {"index": True, "na_rep": "NA", "quoting": 1, "encoding": "utf-8-sig"},
    ],
)
def test_tables_as_people_save_them(options, tmp_path):
    write_config(every_table("chalut côtier"), tmp_path)
    for path in list(tmp_path.glob("*.csv")):
        table = pd.read_csv(path).iloc[:, ::-1]
        path.unlink()
        table.columns = [f"X{name}" if name[0].isdigit() else name.upper() for name in table]
        table.to_csv(path.with_name(path.name.upper()), **{"index": False} | options)
    assert read_config(tmp_path) == every_table("chalut côtier")


def test_one_workbook_holds_every_table(folder):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(folder / "data.xlsx") as book:
        for path in list(folder.glob("*.csv")):
            pd.read_csv(path).to_excel(book, sheet_name=path.stem.title(), index=False, startrow=2)
            edit(folder / "stock.toml", f'"{path.name}"', '"data.xlsx"')
            path.unlink()
    assert read_config(folder) == every_table()


def test_a_workbook_is_not_guessed_at(folder):
    book = pytest.importorskip("openpyxl").Workbook()
    edit(folder / "stock.toml", "indices.csv", "i.xlsx")
    book.active.append(["year", "month", "fleet", "value", "se"])
    book.active.append([2002, 7, "survey", 5, 0.2])
    book.active.append([2003, "=B2", "survey", 4, 0.2])
    book.save(folder / "i.xlsx")
    assert "cell B3: the formula has no saved result" in problems(folder)[0]
    book.active.merge_cells("B2:B3")
    book.save(folder / "i.xlsx")
    assert [row.month for row in read_config(folder).data.indices] == [7, 7]
    book.copy_worksheet(book.active)
    book.save(folder / "i.xlsx")
    assert 'Name the right one "indices"' in problems(folder)[0]
    (folder / "i.xlsx").write_text("year,fleet")
    assert "not a readable workbook" in problems(folder)[0]


def test_a_workbook_without_openpyxl_says_what_to_install(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    edit(folder / "stock.toml", "indices.csv", "indices.xlsx")
    assert 'extra "excel"' in problems(folder)[0]


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("catch", "101.5", "-3.2", 'line 3, column "catch": -3.2 is negative.'),
        ("catch", "101.5", "NA", 'line 3, column "catch": there is no value. Write 0 if'),
        ("catch", "2002", "#N/A", 'line 3, column "year": there is no value.'),
        ("catch", "2002", "2002.5", 'line 3, column "year": 2002.5 is not allowed.'),
        ("catch", "2002", "2001", 'line 3, column "year": "trawl" already has a catch'),
        ("catch", "2002", "1990", 'line 3, column "year": 1990 is outside'),
        ("catch", "2002,trawl", "2002,Trawl", 'line 3, column "fleet": no fishery is named'),
        ("indices", "month", "mnth", 'line 1, column "mnth": unknown column. Did you mean "month"'),
        ("indices", "month", "", "line 1: column 2 has no name."),
        ("indices", "false", "maybe", 'line 3, column "fit": "maybe" is not an option.'),
        ("indices", "1500.25", "0", 'line 2, column "value": the value must be positive'),
        ("lengths", ",male,", ",,", 'line 4, column "sex": there is no value.'),
        ("lengths", ",both,", ",female,", 'line 5, column "sex": the sex "female" takes bins'),
        ("lengths", ",both,", ",combined,", 'line 5, column "sex": the sex "combined" takes'),
        ("lengths", "3.5", "", 'line 2, column "40": there is no value for this bin. Write 0'),
        ("lengths", "3.5", "-1", 'line 2, column "40": -1 is negative.'),
        ("lengths", "1,2,3.5", "0,0,0", "line 2: the sample has no fish."),
        ("ages", ",reader,", ",other,", 'line 2, column "ageing_error": no ageing error is'),
        ("sizes_at_age", "\n2,", "\n1,", 'line 5, column "age": the sample that starts on line 2'),
        ("sizes_at_age", ",4,50", ",3,50", 'line 4, column "age": "3" is not one of the bins'),
        ("ageing_errors", "\n3,", "\n7,", 'line 2, column "age": "reader" has no row for age 3'),
    ],
)
def test_a_fault_in_a_table_is_placed(folder, file, old, new, expected):
    edit(folder / f"{file}.csv", old, new)
    [found] = problems(folder)
    assert found.startswith(f"{file}.csv, {expected}")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("steepness = 0.7", "steepness = 0.7\nsigmar = 1", 'unknown key. Did you mean "sigma_r"?'),
        ('kind = "survey"', 'kind = "srvey"', 'fleets "survey", key "kind": \'srvey\' is not'),
        ("upper = 12, phase = 1", "upper = 12, phase = true", "true and false are not numbers"),
        ("steepness = 0.7", 'steepness = "0.7"', "Give a number with no quotes"),
        ('male = "female"', "male = { value = 1, fase = 1 }", 'male.fase": unknown key. Did you'),
        ("to = 70, by = 2.5", "to = 70, by = 7", "steps of 7 do not end on 70"),
        ('catch = "catch.csv"', "catch = 3", 'give the name of a file, such as "catch.csv"'),
    ],
)
def test_a_fault_in_the_toml_is_placed(folder, old, new, expected):
    edit(folder / "stock.toml", old, new)
    [found] = problems(folder)
    line = line_with(folder / "stock.toml", new.splitlines()[-1])
    assert found.startswith(f"stock.toml, line {line}, ")
    assert expected in found


def test_every_problem_is_listed_at_once(folder):
    edit(folder / "stock.toml", "max_age = 6", "max_age = 6\ncolour = 1")
    edit(folder / "catch.csv", "101.5", "x")
    edit(folder / "catch.csv", "103.5", "-1")
    edit(folder / "lengths.csv", ",32.5,", ",33,")
    (folder / "discards.csv").unlink()
    assert [line.partition(":")[0] for line in problems(folder)] == [
        'catch.csv, line 3, column "catch"',
        'catch.csv, line 5, column "catch"',
        "discards.csv",
        'lengths.csv, line 1, column "33"',
        "lengths.csv, line 1",
        f'stock.toml, line {line_with(folder / "stock.toml", "colour")}, key "colour"',
    ]


def test_a_repeated_problem_is_told_once(folder):
    (folder / "indices.csv").write_text("year,fleet,value,se\n" + "2002,boat,1,1\n" * 30)
    [found] = problems(folder)
    assert found.endswith("(Also lines 3, 4, 5, 6, 7, 8, 9, 10 and 21 more.)")


def test_a_long_sample_has_one_sample_size(folder):
    rows = "year,fleet,sample_size,age,value\n2002,trawl,50,1,3\n2002,trawl,5,2,4\n"
    (folder / "ages.csv").write_text(rows)
    assert problems(folder)[0].startswith('ages.csv, line 3, column "sample_size": the sample')


def test_key_lines_follow_arrays_of_tables_and_long_values():
    text = 'a = [\n[1],\n]\n[[f]]\nx = """\n[g]\n"""\n[[f]]\n[f."s.t"]\n# y = 1\ny.z = 2\n'
    assert tomllib.loads(text)["f"][1]["s.t"]["y"]["z"] == 2
    lines = key_lines(text)
    assert [lines[at] for at in [("a",), ("f", 0, "x"), ("f", 1)]] == [1, 5, 8]
    assert lines["f", 1, "s.t", "y", "z"] == 11
    assert ("g",) not in lines


PIECES = ["", ",", "\n", '"', "-", "1e999", "nan", "[]", "{}", "true", "f", "0", "#", "9" * 30]


@settings(max_examples=100)
@given(st.randoms(use_true_random=False))
def test_damaged_files_end_in_a_stock_or_a_placed_error(tmp_path_factory, random):
    folder = write_config(every_table(), tmp_path_factory.mktemp("fuzz")).parent
    path = random.choice([*sorted(folder.iterdir()), *[folder / "stock.toml"] * 8])
    text = path.read_text("utf-8")
    start = random.randrange(len(text))
    end = start + random.randrange(4)
    if path.suffix == ".toml" and (equals := text.find("= ", start)) > 0:
        start, end = equals + 2, text.index("\n", equals)
    path.write_text(text[:start] + random.choice(PIECES) + text[end:], "utf-8")
    try:
        spec = read_config(folder)
    except InputError as error:
        assert str(error).startswith(str(folder))
    else:
        assert spec.checked() == spec
