"""Tables, TOML files and paths, as people save and write them. docs/input.md lists the forms."""

import ast
import gzip
import re
from pathlib import Path

import pytest
from native_stocks import every_table
from numpy.testing import assert_array_equal
from small_model import SECTIONS, end, long, row, short, write_model

import multirec
from multirec.errors import InputError
from multirec.formats.native import read_config, write_config
from multirec.formats.ss3_input import read_model
from multirec.formats.tables import read_table
from multirec.formats.text import find_file, read_text
from multirec.formats.toml import key_lines, read_toml, resolve

TABLE = "year,sample size,value,note\n2001,12,-0.25,côte\n2002,7,,\n2003,1500,1.5e-3,b\n"
NAN = float("nan")
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def numbered(text):
    """As R's write.table saves it."""
    header, *rows = (
        text.replace(",,", ",NA,NA").replace("sample size", '"sample size"').splitlines()
    )
    return "\n".join([header, *(f'"{i}",{r}' for i, r in enumerate(rows, 1))]).replace(",", " ")


FORMS = {
    "windows line endings": lambda t: t.replace("\n", "\r\n"),
    "old mac line endings": lambda t: t.replace("\n", "\r"),
    "doubled line endings": lambda t: t.replace("\n", "\r\r\n"),
    "no last line ending": str.rstrip,
    "end-of-file mark": lambda t: t + "\x1a",
    "semicolons": lambda t: t.replace(",", ";"),
    "semicolons and decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "tabs": lambda t: t.replace(",", "\t"),
    "tabs and decimal commas": lambda t: t.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": lambda t: re.sub(r"(-?\d)\.([\de-]+)", r'"\1,\2"', t),
    "bars": lambda t: t.replace(",", "|"),
    "row numbers from R": numbered,
    "spaces mixed with tabs": lambda t: numbered(t).replace("2002 ", "2002 \t "),
    "header in capitals": lambda t: t.replace("year,sample size", "YEAR,Sample Size"),
    "spaces around cells": lambda t: t.replace(",", " ,\N{NO-BREAK SPACE}"),
    "title": lambda t: 'Cod, area 4\n"Survey", 2003\n\n' + t,
    "long preamble": lambda t: "# about these data\n" * 60 + t,
    "excel's separator line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "empty rows": lambda t: t.replace("\n", "\n\n,,,\n"),
    "empty first column": lambda t: "," + t.replace("\n", "\n,"),
    "trailing commas": lambda t: t.replace("\n", "," * 16_000 + "\n"),
    "comment rows": lambda t: t.replace("2002", "# redone in 2004\n2002"),
    "minus sign": lambda t: t.replace("-0.25", "\N{MINUS SIGN}0.25"),
    "whole numbers as decimals": lambda t: t.replace("2002", "2002.0"),
    "a note of two lines": lambda t: t.replace(",b", ',"first line\nsecond, 2 of them"'),
} | {
    f"missing as {word}": lambda t, word=word: t.replace(",,", f",{word},")
    for word in (
        "NA",
        "n/a",
        "#N/A",
        "N.A.",
        "<NA>",
        "NaN",
        "NULL",
        "None",
        "-",
        ".",
        "\N{EN DASH}",
    )
}


def assert_is_the_table(path):
    table = read_table(path, ["year", "sample_size", "value"])
    assert_array_equal(table.integers("year"), [2001, 2002, 2003])
    assert_array_equal(table.numbers("sample_size"), [12, 7, 1500])
    assert_array_equal(table.numbers("value", missing=True), [-0.25, NAN, 0.0015])
    assert table.texts("note")[0] == "côte"


@pytest.mark.parametrize("form", FORMS)
def test_a_table_in_each_form(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(FORMS[form](TABLE).encode())
    assert_is_the_table(tmp_path / "t.csv")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_table_in_each_encoding(tmp_path, encoding, pack):
    (tmp_path / "t.csv").write_bytes(pack(TABLE.encode(encoding)))
    assert_is_the_table(tmp_path / "t.csv")


def test_a_table_in_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    rows = [["Cod"], [], ["Year", "Sample size", "Value", "Note"], [2001, 12, -0.25, "côte"], []]
    for cells in [*rows, [2002.0, "7", "#N/A"], [2003, 1500, 0.0015]]:
        book.active.append([None, *cells])
    book.save(tmp_path / "t.XLSX")
    assert_is_the_table(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="this is a workbook"):
        read_table((tmp_path / "t.XLSX").rename(tmp_path / "t.csv"), ["year"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("year;value\n2001;1.500\n2002;2.250\n", "line 2.*decimal mark or a thousands separator"),
        ("year\tvalue\n2001\t1,500\n2002\t2,250\n", "line 2.*decimal mark or a thousands"),
        ("year;value\n2001;0,5\n2002;0.5\n", "line 2.*decimal mark or a thousands"),
        ("year,value\n1,0,5\n2,0,25\n", "line 2: this row has 3 cells.*decimal comma"),
        ("year value\n2001 1 500\n2002 7\n", "line 2: this row has 3 cells"),
        ("year se value\n2001 3\n", "line 2.*write NA in each empty one"),
        ("year,value\n2001,12%\n", 'line 2.*"12%" is not a number'),
        ("year,value\n2001,#DIV/0!\n", 'line 2.*"#DIV/0!" is not a number'),
        ("year,value,Value\n2001,1,2\n", '"value" is there twice'),
        ('year,value,note\n2001,1,"5 inch\n2002,2,\n2003,3,\n', "line 2: a quotation mark"),
        ('year,value,note\n2001,1,"5 inch\n2002,2,a"\n2003,3,\n', "line 2: a quotation mark"),
        ("{\\rtf1 year,value", "rich text"),
    ],
)
def test_an_ambiguous_table_is_refused_with_the_cause(tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_table(tmp_path / "t.csv", ["year", "value"]).numbers("value")


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_model_files_in_each_encoding_line_ending_and_case(tmp_path, encoding, newline):
    plain = read_model(write_model(tmp_path / "plain"))
    write_config(every_table("côtier"), write_model(tmp_path / "saved"))
    for path in list((tmp_path / "saved").iterdir()):
        text = "# Åland\n" + path.read_text("utf-8").replace(" 0 ", "\t0\t")
        path.unlink()
        path.with_name(path.name.upper()).write_text(text, encoding, newline=newline)
    assert read_model(tmp_path / "SAVED") == plain
    assert read_config(tmp_path / "saved") == every_table("côtier")


@pytest.mark.parametrize(
    "written",
    [
        r"'Data\North\table.CSV'",
        r'"data\\north\\table.csv"',
        '\N{NO-BREAK SPACE}"data/north/table.csv"',
        r'"data\north\table.csv"',  # valid TOML, with a line break and a tab
        r'"..\Data\..\region\DATA\North\table.csv"',
        r'".\data/north\Table.csv" # not "C:\Users\me"',
    ],
)
def test_a_windows_path_in_any_case_is_found(tmp_path, written):
    table, file = tmp_path / "region/data/north/table.csv", tmp_path / "region/region.toml"
    table.parent.mkdir(parents=True)
    table.write_text("found")
    (tmp_path / "data").mkdir()
    file.write_text(f'name = "a\\tb"\npath = {written}\nlast = 1\n')
    content = read_toml(file)
    assert resolve(file, content["path"]).samefile(table)
    assert (content["name"], key_lines(read_text(file))["last",]) == ("a\tb", 3)


def test_names_that_differ_only_in_case_are_not_guessed_at(tmp_path):
    for name in ("Catch.csv", "CATCH.csv"):
        (tmp_path / name).write_text(name)
    if len(list(tmp_path.iterdir())) == 1:
        pytest.skip("this file system cannot hold both")
    assert find_file(tmp_path, "Catch.csv").name == "Catch.csv"
    with pytest.raises(InputError, match="could each be catch"):
        read_text(tmp_path / "catch.csv")


def test_nothing_needs_posix_or_the_systems_code_page():
    modules = {"fcntl", "pwd", "grp", "resource", "termios", "pty", "tty", "posix", "syslog"}
    calls = re.compile(
        r"os\.(fork|kill\w*|get(e?[ug]|pg)id|setsid|nice|uname|statvfs|chown|symlink|link|mkfifo|"
        r"getloadavg|sysconf|O_NOFOLLOW|O_DIRECTORY)|signal\.(SIG(KILL|ALRM|HUP|USR.|PIPE)|alarm)"
    )
    found = []
    for path in Path(multirec.__file__).parent.rglob("*.py"):
        tree = ast.parse(path.read_text("utf-8"))
        guarded = r'def .*\n(    ["\'].*\n)?    if sys.platform == .win32.:\n +return'
        tree.body = [node for node in tree.body if not re.match(guarded, ast.unparse(node))]
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = {getattr(node, "module", None), *(name.name for name in node.names)}
                wrong = names & modules
            elif isinstance(node, ast.Attribute):
                wrong = isinstance(node.value, ast.Name) and calls.fullmatch(ast.unparse(node))
            elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
                needed = {"read_text": 1, "write_text": 2}.get(node.func.attr, 0)
                wrong = len(node.args) + len(node.keywords) < needed
            else:
                wrong = isinstance(node, ast.Constant) and node.value in ("fork", "/tmp")
            found += [f"{path.name}:{node.lineno}"] if wrong else []
    assert not found


DATA = SECTIONS["data.ss"]


@pytest.fixture
def model(tmp_path):
    return lambda **changes: read_model(write_model(tmp_path, **changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"sexes": "2#_Ngenders\n", "max_age": "10#\n", "fleets": DATA["fleets"][:-1] + "#last\n"},
        {name: DATA[name].replace(" ", "\n") for name in ("fleets", "catch", "lengths", "ages")},
        {"female_weight": SECTIONS["control.ss"]["female_weight"].replace(" 0 ", " 0 # on\n")},
        {
            "lengths": DATA["lengths"]
            + DATA["lengths"].replace("200", "-200").replace("201", "-201")
        },
        {"catch": DATA["catch"] + "-999 1 1 0 0.01\n-999 1 2 0 0.01\n"},
        {"adjustments": "-9999 1 0 # none\n"},
    ],
    ids=["touching", "wrapped", "wrapped parameter", "negative years", "no equilibrium", "none"],
)
def test_stock_synthesis_forms_that_change_nothing(model, changes):
    assert model(**changes) == model()


def test_composition_sections_with_no_rows_or_no_bins(model):
    assert not any((spec := model(lengths="", ages="")).data.lengths + spec.data.ages)
    absent = ("ageing_errors", "age_options", "length_bin_method", "ages", "ages_end")
    spec = model(age_bins="0\n", **dict.fromkeys(absent, ""))
    assert (spec.data.age_bins, spec.data.lengths) == ([], model().data.lengths)


def test_equilibrium_catch(model):
    spec = model(initial_catch="-999 1 1 80 0.2\n", initial_f=short(0.06, 0, 1, 1))
    assert (spec.fleets[0].initial_catch, spec.fleets[0].initial_f.value) == (80, 0.06)
    assert spec.data.catch == model().data.catch


def test_a_bycatch_fleet(model):
    fleets = DATA["fleets"].replace("1 -1 1 2", "2 -1 1 2") + "2 1 1 0 0 0\n"
    assert model(fleets=fleets, f_method="2 3\n0.08 1 0\n").fleets[1].kind == "bycatch"
    with pytest.raises(InputError, match="a bycatch fleet needs F method 2 or 4"):
        model(fleets=fleets)


def test_a_negative_fleet_is_kept_and_not_fitted(model):
    spec = model(ages=row(2005, 7, -1, 3, 0, 1, -1, -1, 25, *[1] * 10), lengths_end=end(18))
    assert [(r.year, r.fleet, r.fit) for r in spec.data.ages] == [(2005, "trawl", False)]


@pytest.mark.parametrize("option", [-1, 0])
def test_a_forecast_file_that_ends_at_its_option(model, option):
    early = {"forecast": f"{option}\n", "forecast_recruitment": "", "forecast_end": ""}
    spec = model(**early, steepness=long(0.7, 0.2, 1))
    assert (spec.recruitment.deviations.late is None) == (option == -1)
