"""Many stocks from one long table. The small tables here are simulated."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import multirec
from multirec import FitWarning, InputError, read_stocks
from multirec.api.checking import check_path
from multirec.api.fitting import open_region

YEARS = np.arange(1990, 2010)


def series(names=("a", "b", "c")):
    rng = np.random.default_rng(1)
    shared = rng.normal(0, 0.5, len(YEARS))
    frames = []
    for name in names:
        spawners = rng.uniform(200, 900, len(YEARS))
        recruits = spawners * np.exp(1 - spawners / 800 + shared + rng.normal(0, 0.3, len(YEARS)))
        columns = {"stock": name, "year": YEARS, "spawners": spawners, "recruits": recruits}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


def deviations():
    frame = series()
    return frame[["stock", "year"]].assign(
        deviation=np.log(frame.recruits / frame.spawners), se=0.2, sigma_r=0.6
    )


def region(folder, frame, keys="", index=""):
    frame.to_csv(folder / "long.csv", index=False)
    kind = "summary" if "deviation" in frame else "stock_recruit"
    text = f'[index]\nmethod = "marginal"\n{index}\n[[stocks]]\n{kind} = "long.csv"\n{keys}'
    (folder / "region.toml").write_text(text)
    return folder / "region.toml"


def values(stock):
    return stock.deviations.values(stock.parameters.start)


def names(stocks):
    return [stock.name for stock in stocks]


@given(st.integers(0, 3), st.sets(st.integers(0, 19), max_size=3), st.integers(0, 99))
def test_deviations_are_a_regressions_residuals_by_birth_year(age, gaps, seed):
    frame = series().drop(index=list(gaps)).sample(frac=1, random_state=seed)
    frame["recruit_age"] = np.where(frame.stock == "a", age, 0)
    (stock,) = read_stocks(stock_recruit=frame, only="a")
    own = frame[frame.stock == "a"].set_index("year").sort_index()
    born = [year for year in own.index if year + age in own.index]
    s, r = own.spawners[born].to_numpy(), own.recruits[np.add(born, age)].to_numpy()
    line = np.polyval(np.polyfit(s, np.log(r / s), 1), s)
    assert list(stock.deviations.years) == born
    assert values(stock) == pytest.approx(np.log(r / s) - line, abs=1e-9)


def test_years_are_birth_years():
    stock = read_stocks(stock_recruit=series(), recruit_age=2, years=(1993, 2004))[0]
    assert list(stock.deviations.years) == list(range(1993, 2005))
    stock = read_stocks(summary=deviations(), recruit_age=2, years=(1993, 2004))[0]
    assert list(stock.deviations.years) == list(range(1993, 2005))
    assert values(stock) == pytest.approx(deviations().deviation[5:17])


def test_errors_are_used_where_given_and_zeros_are_left_out():
    frame = series()
    frame.loc[frame.stock == "a", "recruits_cv"] = 0.2
    frame.loc[frame.stock == "b", "recruits_log_se"] = 0.1
    frame.loc[43, "recruits"] = 0
    a, b, c = read_stocks(stock_recruit=frame)
    assert a.classes.recruits_log_se == pytest.approx(np.log(1.04) ** 0.5)
    assert b.classes.recruits_log_se == pytest.approx(0.1)
    assert not c.classes.recruits_log_se.any() and 1993 not in c.deviations.years
    assert "0 in 1993" in c.warnings[0]


def test_summaries_with_other_headings_and_missing_cells():
    frame = deviations().rename(columns={"stock": "River", "deviation": "Rec Dev"})
    frame.loc[2, "Rec Dev"] = frame.loc[4, "se"] = np.nan
    frame.loc[frame.River == "c", "se"] = np.nan
    columns = {"stock": "River", "deviation": "Rec Dev"}
    a, b, c = read_stocks(
        summary=frame.set_index(["River", "year"]), columns=columns, sigma_r={"b": 0.9}
    )
    assert set(YEARS) - set(a.deviations.years) == {1992, 1994} and "1994" in a.warnings[0]
    assert [stock.deviations.sigma_r for stock in (a, b, c)] == [0.6, 0.9, 0.6]
    assert b.inputs()["se"] == pytest.approx(0.2)
    assert c.inputs()["se"] == pytest.approx(0.06) and "nearly exact" in c.warnings[0]


def test_one_stocks_rows_take_the_decimal_mark_of_the_whole_file(tmp_path):
    rows = [f"{s};{y};{d};0,200" for s, d in (("a", "1,250"), ("b", "0,5")) for y in YEARS]
    (tmp_path / "t.csv").write_text(
        "\n".join(["stock;year;deviation;se", *rows]).replace("0,200", "1")
    )
    assert values(read_stocks(summary=tmp_path / "t.csv", sigma_r=2)[0]) == pytest.approx(1.25)


ABOUT = pd.DataFrame({"stock": [*"abc"], "species": ["Chum", "pink", "chum"], "lat": [50, 55, 60]})


@pytest.mark.parametrize(
    ("keys", "chosen"),
    [
        ({"only": ["A", "c"]}, "ac"),
        ({"only": "*", "exclude": "b"}, "ac"),
        ({"where": {"Species": "CHUM"}}, "ac"),
        ({"where": {"species": ["ch*", "pink"], "latitude": {"min": 55}}}, "bc"),
        ({"where": {"lat": 55}}, "b"),
        ({"where": {"stock": "c", "year": {"max": 2005}}}, "c"),
    ],
)
def test_stocks_are_chosen(keys, chosen):
    assert names(read_stocks(stock_recruit=series(), stock_table=ABOUT, **keys)) == [*chosen]


def changed(frame, row, column, value):
    frame = frame.astype(object)
    frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (series(), 'only = ["d"]', 'only names no stock "d"'),
        (series(), 'exclude = ["x*"]', 'exclude names no stock "x*"'),
        (series(), 'where = { species = "chum" }', 'no column "species"'),
        (series(), "where = { year = 1800 }", "no stock has year = 1800"),
        (series(), "where = { year = { over = 3 } }", "min and max"),
        (series(), 'focal = ["a"]\nexclude = ["a"]', '"a" is asked for'),
        (series(), 'focal = ["a"]\nmin_years = 30', 'stock "a" cannot be used: fewer than 30'),
        (series(), "min_years = 30", "none of its stocks can be used"),
        (series(), "recruit_age = 1.5", "a whole number"),
        (series(), "years = [2000, 1990]", "is not before"),
        (series(), 'curve = "line"', 'no curve "line"'),
        (series(), 'name = "a"', "write [[stock]]"),
        (series(), "min_year = 3", 'Did you mean "min_years"'),
        (changed(series(), 22, "recruits", "12a"), "", 'line 24, column "recruits"'),
        (changed(series(), 22, "recruits", -99), "", 'line 24, column "recruits"'),
        (changed(series(), 22, "year", 1990), "", "has a row already"),
        (changed(series(), 22, "stock", ""), "", "Name the stock"),
        (changed(series(), 22, "stock", "B"), "", "Spell it one way"),
        (changed(deviations(), 22, "sigma_r", 0.7), "", 'line 24, column "sigma_r"'),
        (deviations().drop(columns="sigma_r"), "", "need their sigma_r"),
        (deviations(), 'curve = "ricker"', "does not apply"),
    ],
)
def test_faults_are_named(tmp_path, frame, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        open_region(region(tmp_path, frame, keys))


def test_membership_and_the_traits_of_the_index(tmp_path):
    ABOUT.to_csv(tmp_path / "about.csv", index=False)
    keys = 'focal = ["b"]\nloading_prior = [0.5, 0.2]\nstock_table = "about.csv"'
    found = open_region(region(tmp_path, series(), keys)).members
    roles = [(m.stock.name, m.membership.role, bool(m.membership.loading_prior)) for m in found]
    assert roles == [("a", "auxiliary", False), ("c", "auxiliary", False), ("b", "focal", True)]
    file = region(tmp_path, series(), 'where = { species = "chum" }', 'traits = "about.csv"')
    file.write_text(file.read_text().replace("marginal", "averaged"))
    assert names(m.stock for m in open_region(file).members) == ["a", "c"]
    frame = series("abcdef").assign(sea=np.repeat(["North", "Irish"], 60))
    found = open_region(region(tmp_path, frame, 'group_by = "sea"')).members
    assert [m.membership.group for m in found] == ["north"] * 3 + ["irish"] * 3


def test_stocks_left_out_reach_check_and_the_run(tmp_path):
    frame = series(["a", "b", "c", "short", "empty", "early"])
    frame.loc[frame.stock == "empty", "recruits"] = np.nan
    frame.loc[frame.stock == "early", "year"] -= 19
    frame = frame[(frame.stock != "short") | (frame.year < 1995)]
    file = region(tmp_path, frame, index="years = [1990, 2009]")
    run = multirec.fit(file, tmp_path / "run")
    (note,) = [warning for warning in run.warnings if "left out" in warning]
    assert re.search("3 of 6 .*index: early. No recruits: empty. Fewer than 10 .*: short", note)
    assert f"Warning: {note}" in check_path(file)
    assert note in multirec.load(tmp_path / "run").warnings
    one_by_one = [
        multirec.StockRecruitStock(name, years=YEARS, spawners=own.spawners, recruits=own.recruits)
        for name, own in series().groupby("stock")
    ]
    pd.testing.assert_frame_equal(run.index, multirec.fit(one_by_one, method="marginal").index)


HEADER = (
    "AssessmentKey,AssessmentYear,FishStock,Purpose,Year,StockDescription,Low_Recruitment,"
    "Recruitment,High_Recruitment,UnitOfRecruitment,RecruitmentDescription,StockSize,"
    "StockSizeDescription,Landings,RecruitmentAge,Published,CustomRefPointName1,"
    "CustomRefPointValue1,ConfidenceIntervalDefinition"
)


def assessment(name, key=1, year=2009, purpose="Advice", age=1, z=1.959964, **texts):
    """Rows whose log recruits have a standard error of 0.2."""
    t = {"about": "Cod", "size": "SSB", "point": "Bpa", "limits": "95%"} | texts
    return [
        f"{key},{year},{name},{purpose},{y},{t['about']},{r / np.exp(0.2 * z)},{r},"
        f"{r * np.exp(0.2 * z)},thousands,Recruitment,{s},{t['size']},7,{age},True,{t['point']},5,"
        f"{t['limits']}"
        for _, y, s, r in series(["a"]).itertuples(index=False)
    ]


def download(folder, *assessments):
    path = folder / "graphs.csv"
    path.write_text("\n".join([HEADER, *(row for rows in assessments for row in rows)]))
    return path


@pytest.mark.parametrize(
    ("limits", "z"),
    [
        ("95% CI", 1.959964),
        ("0.95", 1.959964),
        ("90%", 1.644854),
        ("2*sd", 2),
        ("se", 1),
        ("", 1.959964),
    ],
)
def test_ices_limits_follow_their_definition(tmp_path, limits, z):
    (stock,) = read_stocks(stock_recruit=download(tmp_path, assessment("a", z=z, limits=limits)))
    assert stock.classes.recruits_log_se == pytest.approx(0.2, rel=1e-6)
    assert any("taken as 95%" in warning for warning in stock.warnings) == (not limits)
    assert list(stock.deviations.years) == list(range(1990, 2008))  # 2009's recruits are assumed


@pytest.mark.parametrize("limits", ["95%", ""])
@pytest.mark.parametrize(
    "texts", [{"about": "Cod, in 4, and 7"}, {"size": "SSB, females"}, {"point": "Bmgt, Bpa"}]
)
def test_ices_rows_with_stray_commas_are_repaired(tmp_path, texts, limits):
    path = download(
        tmp_path, assessment("a", limits=limits), assessment("b", limits=limits, **texts)
    )
    a, b = read_stocks(stock_recruit=path)
    assert b.recruit_age == 1 and b.warnings == a.warnings
    for column, clean in vars(a.classes).items():
        assert np.array_equal(getattr(b.classes, column), clean)


def test_ices_row_with_a_split_number_is_left_out(tmp_path):
    rows = assessment("a")
    cells = rows[5].split(",")
    rows[5] = ",".join([*cells[:7], cells[7].replace(".", ","), *cells[8:]])
    with pytest.warns(FitWarning, match="1 of a, from line 7"):
        (stock,) = read_stocks(stock_recruit=download(tmp_path, rows))
    assert 1995 not in stock.data.years


def test_ices_assessments_and_ages(tmp_path):
    path = download(
        tmp_path,
        assessment("a", key=1, year=2008, age=3),
        assessment("a", key=2, age=2),
        assessment("a", key=3, purpose="Replaced"),
        assessment("half", age=0.5),
        assessment("none", age=""),
    )
    with pytest.warns(
        FitWarning, match=r"0\.5, which is not a whole.*: half. No recruit_age.*: none"
    ):
        assert [stock.recruit_age for stock in read_stocks(stock_recruit=path)] == [2]
    stocks = read_stocks(stock_recruit=path, recruit_age={"half": 0, "none": 4})
    assert [stock.recruit_age for stock in stocks] == [2, 0, 4]
    assert read_stocks(stock_recruit=path, where={"AssessmentYear": 2008})[0].recruit_age == 3
    assert "Age is 2" in read_stocks(stock_recruit=path, only="a", recruit_age=1)[0].warnings[0]
    with pytest.raises(InputError, match='"none" cannot be used: no recruit_age'):
        read_stocks(stock_recruit=path, only=["a", "none"])


def test_ices_last_years_that_repeat_one_value_are_assumed():
    frame = series(["a"]).set_axis(["FishStock", "Year", "StockSize", "Recruitment"], axis=1)
    frame.loc[17:, "Recruitment"] = 500
    (stock,) = read_stocks(stock_recruit=frame.assign(RecruitmentAge=0, AssessmentYear=2009))
    assert stock.deviations.years[-1] == 2006


@pytest.fixture(scope="module")
def documented(shared_data, tmp_path_factory):
    """The regions of the manual's page, by their data's folder."""
    page = (Path(__file__).parents[3] / "docs/long-tables.md").read_text("utf-8")
    regions = {}
    for text in re.findall(r"```toml\n(.*?)```", page, re.DOTALL):
        file = tmp_path_factory.mktemp("region") / "region.toml"
        file.write_text(re.sub(r'"(\w+/\w+\.csv)"', rf'"{shared_data.as_posix()}/\1"', text))
        regions[re.search(r'"(\w+)/', text)[1]] = open_region(file)
    return regions


def test_west_coast_deviations(documented, shared_data):
    found = documented["west_coast_deviations"]
    table = pd.read_csv(shared_data / "west_coast_deviations/deviations.csv")
    assert len(found.members) == 29 and len(found.notes) == 1
    for stock in (member.stock for member in found.members):
        own = table[table.stock == stock.name].sort_values("year")
        assert values(stock) == pytest.approx(own.deviation.to_numpy())
        assert stock.deviations.sigma_r == own.sigma_r.iloc[0] and not stock.warnings


def test_salmon(documented, shared_data):
    table = pd.read_csv(shared_data / "salmon/series.csv")
    chum = pd.read_csv(shared_data / "salmon/stocks.csv").query("species == 'chum'").stock
    counts = table.groupby("stock").size()[chum]
    assert {m.stock.name for m in documented["salmon"].members} == set(counts.index[counts >= 20])
    assert len(read_stocks(stock_recruit=shared_data / "salmon/series.csv")) == 155


def test_ices_download(documented, shared_data):
    stocks = {member.stock.name: member.stock for member in documented["ices_summaries"].members}
    assert stocks["her.27.3a47d"].recruit_age == 1
    cod = stocks["cod.27.47d20"].classes  # the advice, and not the assessment that it replaced
    assert cod.years[-1] == 2020 and cod.recruits[-1] == pytest.approx(132_320, rel=1e-4)
    with pytest.warns(FitWarning, match="100 of 181 stocks are left out") as caught:
        stocks = read_stocks(stock_recruit=shared_data / "ices_summaries/StockAssessmentGraphs.csv")
    (saithe,) = [stock for stock in stocks if stock.name == "pok.27.5a"]  # it has a stray comma
    assert len(caught) == 1 and saithe.recruit_age == 3
    assert (saithe.data.spawners[0], saithe.data.recruits[0]) == (113_844, 28_194)


def test_ices_word_in_place_of_a_number(tmp_path):
    landings = [row.replace(",SSB,7,", ",SSB,<1,") for row in assessment("a")]
    path = download(tmp_path, landings, assessment("b", age="1+"))
    with pytest.warns(FitWarning, match=r'Line 22, column "recruitmentage".*: b\.'):
        (stock,) = read_stocks(stock_recruit=path)
    assert len(stock.deviations.years) == 18


def test_ices_stock_is_not_passed_over_silently_for_a_cell_in_doubt(tmp_path):
    path = download(tmp_path, assessment("a"), assessment("b", about="Cod, in 4"))
    path.write_text(path.read_text().replace("StockDescription,", "StockDescription,SpeciesName,"))
    path.write_text(re.sub(r"(Cod(, in 4)?),", r"\1,Gadus morhua,", path.read_text()))
    assert names(read_stocks(stock_recruit=path)) == ["a", "b"]
    with pytest.warns(FitWarning, match="SpeciesName in doubt: b"):
        assert names(read_stocks(stock_recruit=path, where={"SpeciesName": "gadus*"})) == ["a"]


def test_ices_rows_with_one_key_are_one_assessment(tmp_path):
    rows = assessment("a")
    rows[0] = rows[0].replace("Advice", "Advice.")
    assert read_stocks(stock_recruit=download(tmp_path, rows))[0].deviations.years[0] == 1990
