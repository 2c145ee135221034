import gzip
import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from summaries import moments

import multirec
from multirec import InputError, SummaryStock
from multirec.formats.ss3_output.from_unfished import restating
from multirec.formats.ss3_output.listing import ListedParameter, Listing


def unzipped(path):
    return gzip.decompress(path.read_bytes()).decode().replace("\r", "")


def series_of(stock, name):
    series = stock.series(stock.parameters.start)[name]
    se = np.sqrt(np.sum(series.jacobian**2, axis=1) + series.extra_variance)
    return dict(zip(series.years, zip(series.values, se, strict=True), strict=True))


@pytest.fixture
def simple(shared_data, tmp_path):
    for name in ("Report.sso", "covar.sso"):
        (tmp_path / name).write_text(unzipped(shared_data / f"ss3/simple/fitted/{name}.gz"))
    shutil.copyfile(shared_data / "ss3/simple/fitted/ss_summary.sso", tmp_path / "ss_summary.sso")
    return tmp_path


def write_cor(folder):
    """Rewrite covar.sso in ADMB's layout: vector names, five digits and four decimals."""
    listed = (folder / "ss_summary.sso").read_text().split("\n")
    values = {words[0]: words[1] for words in map(str.split, listed) if len(words) > 2}
    vectors = {"Main": "recdev1", "ForeRecr": "Fcast_recruitments"}
    rows = []
    for line in (folder / "covar.sso").read_text().split("corr\n")[1].splitlines():
        *_, kind, label, _, number = line.split()
        if kind == "Std":
            name = vectors.get(label.split("_")[0], "other")
            if match := re.fullmatch(r"(SSB|Recr)_(\d+|Virgin|Initial)", label):
                name = {"SSB": "SSB_std", "Recr": "recr_std"}[match[1]]
            value = float(values.get(label, 0))
            rows.append(f"{len(rows) + 1} {name} {value:.4e} {float(number):.4e}")
        else:
            rows[-1] += f" {float(number):.4f}"
    header = " index name value std.dev " + " ".join(str(i + 1) for i in range(len(rows)))
    top = " The logarithm of the determinant of the hessian = 156.2"
    (folder / "ss3.cor").write_text("\n".join([top, header, *(f"{r} 1.0000" for r in rows), ""]))
    (folder / "covar.sso").unlink()


@pytest.mark.parametrize(
    ("folder", "first", "last", "sigma_r"),
    [
        ("ss3_other_versions/sablefish_3.22_no_covar", 1851, 2010, 1.1),
        ("ss3_other_versions/simple_3.24", 1971, 2001, 0.6),
        ("ss3_other_versions/simple_3.30.25", 2011, 2022, 0.6),
        ("ss3/hake/fitted", 1946, 2017, 1.4),
    ],
)
def test_every_version_gives_what_its_files_print(shared_data, folder, first, last, sigma_r):
    stock = SummaryStock.from_ss3(shared_data / folder)
    report = unzipped(shared_data / folder / "Report.sso.gz")
    assert list(stock.deviations.years) == list(range(first, last + 1))
    assert stock.deviations.sigma_r == sigma_r

    printed = re.findall(r"^\d+ (\w+_(?:RecrDev|InitAge)_\d+) (\S+) .* act (\S+)", report, re.M)
    mean, covariance = moments(stock)
    se = np.sqrt(np.diag(covariance))
    assert_allclose(np.column_stack([mean, se]), np.array(printed)[:, 1:].astype(float), rtol=1e-6)

    for name, label in (("ssb", "S[SP]B"), ("recruits", "Recr")):
        for year, estimate in series_of(stock, name).items():
            line = re.search(rf"^ ?{label}_{year} (\S+) (\S+)", report, re.M)
            assert estimate == pytest.approx((float(line[1]), float(line[2])), rel=1e-3)
    fraction = float(re.search(r"(\d+)%\*Virgin_Biomass", report)[1]) / 100
    line = re.search(rf"^ ?Bratio_{last} (\S+) (\S+)", report, re.M)
    expected = fraction * float(line[1]), fraction * float(line[2])
    assert series_of(stock, "depletion")[last] == pytest.approx(expected, rel=1e-3)

    covar = shared_data / folder / "covar.sso.gz"
    assert bool(stock.warnings) != covar.exists()
    if covar.exists():
        line = re.search(rf"{printed[-1][0]} {printed[-3][0]} (\S+)", unzipped(covar))
        assert covariance[-1, -3] / se[-1] / se[-3] == pytest.approx(float(line[1]), abs=1e-7)


def test_ss_summary_with_a_cor_file_equals_the_report_with_covar(simple):
    expected = SummaryStock.from_ss3(simple)
    write_cor(simple)
    (simple / "Report.sso").unlink()
    stock = SummaryStock.from_ss3(simple)
    assert not stock.warnings
    for found, wanted in zip(moments(stock), moments(expected), strict=True):
        assert_allclose(found, wanted, atol=2e-5)
    for name in ("ssb", "recruits", "depletion"):
        found, wanted = (list(series_of(s, name).values()) for s in (stock, expected))
        assert_allclose(np.array(found)[5:], np.array(wanted)[5:], rtol=0.01)

    text = (simple / "ss3.cor").read_text()
    (simple / "ss3.cor").write_text(text[: text.index("\n40 ")])
    with pytest.raises(InputError, match=r"ss3.cor, line 41: the file is cut short"):
        SummaryStock.from_ss3(simple)


def test_ss_summary_dates_the_initial_ages(shared_data, tmp_path):
    shutil.copy(shared_data / "ss3/hake/fitted/ss_summary.sso", tmp_path)
    stock, full = map(SummaryStock.from_ss3, (tmp_path, shared_data / "ss3/hake/fitted"))
    assert list(stock.deviations.years) == list(full.deviations.years)
    assert_allclose(moments(stock)[0], moments(full)[0])


def test_without_a_covariance_series_are_not_passed_off_as_linked(shared_data):
    folder = shared_data / "ss3_other_versions"
    run = multirec.fit(map(SummaryStock.from_ss3, sorted(folder.iterdir())[:2]))
    series = run.series.query("stock == 'sablefish_3.22_no_covar'")
    assert series["ssb"].isna().all()
    assert series["single_ssb"].iloc[0] == 178804
    assert any("cannot follow the link" in warning for warning in run.warnings)


@pytest.mark.parametrize("name", ["Report.sso", "covar.sso"])
@pytest.mark.parametrize("kept", [0, 0.005, 0.02, 0.1, 0.5, 0.8])
@pytest.mark.parametrize("whole_lines", [False, True])
def test_a_truncated_file_is_refused(simple, name, kept, whole_lines):
    text = (simple / name).read_text()
    end = int(kept * len(text))
    (simple / name).write_text(text[: text.index("\n", end) + 1 if whole_lines else end])
    with pytest.raises(InputError, match=rf"{name}.*(cut short|no header)"):
        SummaryStock.from_ss3(simple)


def test_a_truncated_older_report_or_gzip_is_refused(shared_data, tmp_path):
    source = shared_data / "ss3_other_versions/simple_3.24/Report.sso.gz"
    (tmp_path / "report.sso.gz").write_bytes(source.read_bytes()[:50_000])
    with pytest.raises(InputError, match="gzip data are cut short"):
        SummaryStock.from_ss3(tmp_path)
    (tmp_path / "Report.sso").write_text("".join(unzipped(source).splitlines(True)[:2000]))
    with pytest.raises(InputError, match="line 2001: the file is cut short"):
        SummaryStock.from_ss3(tmp_path)


def test_a_covar_file_left_by_another_run_is_refused(shared_data, simple):
    (simple / "covar.sso").write_text(
        unzipped(shared_data / "ss3/simple_discard/fitted/covar.sso.gz")
    )
    with pytest.raises(InputError, match=r"covar.sso, line \d+: .*not from the same run"):
        SummaryStock.from_ss3(simple)


def test_deviations_that_are_not_about_the_curve_are_refused(simple):
    text = (simple / "Report.sso").read_text()
    (simple / "Report.sso").write_text(re.sub(r"(Main_RecrDev_1980) \S+", r"\1 0.9", text))
    with pytest.raises(InputError, match="do_recdev 3 or 4"):
        SummaryStock.from_ss3(simple)


def test_deviations_from_r0_are_restated_by_the_curves_elasticity(tmp_path):
    """For Beverton and Holt's curve, d log g / d log D = (1 - h) / (1 - h + (5 h - 1) D)."""
    h, d = 0.6, 0.25
    share = 4 * h * d / (1 - h + (5 * h - 1) * d)
    values = {"SR_LN(R0)": 7, "SR_BH_steep": h, "SR_sigmaR": 0.5, "Recr_Virgin": 1e3}
    values |= {"Main_RecrDev_2000": 0.1, "Late_RecrDev_2001": 0.2}
    values |= {"SSB_2000": d * 1e8, "SSB_2001": 3e7, "SSB_Virgin": 1e8}
    estimates = {n: ListedParameter(v, 1, 1, n != "SR_sigmaR") for n, v in values.items()}
    listing = Listing(tmp_path, estimates, curve=3, from_unfished=True, bias_adjustment={2000: 0})
    listing.residuals, listing.on_curve = {2000: 0.1 - np.log(share)}, {2000: 1e3 * share, 2001: 1}
    deviations = {2000: "Main_RecrDev_2000", 2001: "Late_RecrDev_2001"}
    labels = [*deviations.values(), "SSB_2000", "SSB_2001", "SR_BH_steep", "SSB_Virgin"]
    elasticity = (1 - h) / (1 - h + (5 * h - 1) * d)
    in_h = 1 / h - (5 * d - 1) / (1 - h + (5 * h - 1) * d)
    expected = [[1, 0, -elasticity / (d * 1e8), 0, -in_h, elasticity / 1e8], [0, 1, 0, 0, 0, 0]]
    assert_allclose(restating(listing, deviations, labels), expected, rtol=1e-4)
    listing.on_curve[2000] *= 1.1
    with pytest.raises(InputError, match="the curve varies in time"):
        restating(listing, deviations, labels)


@pytest.mark.parametrize(
    ("folder", "message"),
    [("blackgill", "estimates no recruitment deviations"), ("tagging", "no standard error")],
)
def test_runs_with_nothing_to_link_are_refused(shared_data, folder, message):
    with pytest.raises(InputError, match=message):
        SummaryStock.from_ss3(shared_data / "ss3" / folder / "fitted")


@pytest.mark.parametrize("fault", ["ss3-output-3.30.16", "ss3-output-survival-curve"])
def test_other_layouts_give_the_same_deviations(shared_data, fault):
    stock = SummaryStock.from_ss3(shared_data.parent / "faults" / fault)
    mean, covariance = moments(stock)
    assert list(stock.deviations.years) == list(range(2011, 2023))
    assert (mean[0], covariance[0, 0] ** 0.5) == pytest.approx((-0.0600525, 0.266329))
    usual = SummaryStock.from_ss3(shared_data / "ss3_other_versions/simple_3.30.25")
    assert_allclose(mean, moments(usual)[0])
    assert_allclose(stock.deviations.bias_adjustment, usual.deviations.bias_adjustment)


def test_a_truncated_report_with_indented_headings_is_refused(shared_data, tmp_path):
    text = unzipped(shared_data.parent / "faults/ss3-output-3.30.16/Report.sso.gz")
    (tmp_path / "Report.sso").write_text(text[: text.index("\n NUMBERS_AT_AGE report") + 1])
    with pytest.raises(InputError, match=r"cut short.*it lists"):
        SummaryStock.from_ss3(tmp_path)


@pytest.mark.parametrize("method", [1, 3])
def test_the_survival_curve_in_the_older_heading(shared_data, tmp_path, method):
    text = unzipped(shared_data.parent / "faults/ss3-output-survival-curve/Report.sso.gz")
    heading = "\nSPAWN_RECRUIT report:19"
    text = text.replace("\nRecDev_method: 1", "").replace(
        f"{heading}\n7 # SR_Function", f"{heading}  Function: 7  RecDev_method: {method}"
    )
    (tmp_path / "Report.sso").write_text(text)
    if method == 1:
        assert len(SummaryStock.from_ss3(tmp_path).deviations.years) == 12
    else:
        with pytest.raises(InputError, match="do_recdev 3 or 4"):
            SummaryStock.from_ss3(tmp_path)


def test_undated_quarters_are_not_linked_from_outputs_or_inputs(shared_data):
    folder = shared_data.parent / "faults/ss3-output-quarters-as-years"
    with pytest.raises(InputError, match=r"Report.sso.gz, line \d+: .*lasts 3 months.*calendar ="):
        multirec.fit(folder / "region.toml")
    quarterly = multirec.AgeStructuredStock.from_ss3(folder / "inputs")
    yearly = SummaryStock.from_csv(folder / "annual.csv", sigma_r=0.6)
    with pytest.raises(InputError, match=r'stock "inputs": .*lasts 3 months.*calendar ='):
        multirec.fit([quarterly, yearly])


@pytest.mark.parametrize(("months", "refused"), [("6", True), ("12", False), ("3 3 3 3", False)])
def test_ss_summary_takes_the_seasons_from_the_echo_of_the_data(simple, months, refused):
    (simple / "Report.sso").unlink()
    (simple / "data_echo.ss_new").write_text(f"2001 #_EndYr\n {months} #_months/season\n")
    if refused:
        with pytest.raises(InputError, match=r"data_echo.ss_new, line 2: .*lasts 6 months"):
            SummaryStock.from_ss3(simple)
    else:
        assert len(SummaryStock.from_ss3(simple).deviations.years) == 31
