"""A small made-up input for each reader. Each function writes one, and returns how to read it."""

import gzip
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w
from more_data_stock import more_data_stock
from native_stocks import every_table
from small_model import end, row, write_model

from multirec import AgeStructuredStock, StockRecruitStock, SummaryStock
from multirec.api.fitting import open_region
from multirec.formats.covariates import read_covariates
from multirec.formats.native import write_config
from multirec.formats.scenarios import read_scenarios
from multirec.formats.ss3_export import NewSurvey, Original
from multirec.formats.ss3_input.par import Par

SUMMARY = "year,deviation,se\n2001,-0.25,0.2\n2002,0.5,0.3\n2003,1.125,0.4\n"
COVARIANCE = "year,2001,2002,2003\n2001,0.04,0.01,0\n2002,0.01,0.09,-0.02\n2003,0,-0.02,0.16\n"
PAR = "# Number of parameters = 3\n# SRparm[1]:\n7.9\n# recdev2:\n 0.1 -0.2\n# Q_parm[1]:\n0\n"
# Label, value, standard error, and the vector that ADMB keeps it in
ESTIMATES = [
    *((f"Main_RecrDev_{y}", 0.1 * (y - 2002), 0.3, "recdev1") for y in (2001, 2002, 2003)),
    *((f"SSB_{y}", 900.0, 50.0, "SSB_std") for y in ("Virgin", "Initial", 2001, 2002, 2003)),
]


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")


def summary(folder):
    write(folder, {"cod.csv": SUMMARY, "cov.csv": COVARIANCE})
    paths = folder / "cod.csv", folder / "cov.csv"
    return lambda: SummaryStock.from_csv(paths[0], sigma_r=0.6, covariance=paths[1])


def packed(folder):
    (folder / "cod.csv.gz").write_bytes(gzip.compress(SUMMARY.encode(), mtime=0))
    return lambda: SummaryStock.from_csv(folder / "cod.csv.gz", sigma_r=0.6)


def workbook(folder):
    pytest.importorskip("openpyxl")
    write(folder, {"cod.csv": SUMMARY})
    pd.read_csv(folder / "cod.csv").to_excel(folder / "cod.xlsx", index=False)
    (folder / "cod.csv").unlink()
    return lambda: SummaryStock.from_csv(folder / "cod.xlsx", sigma_r=0.6)


def region(folder):
    (folder / "tables").mkdir()
    write(folder / "tables", {"cod.csv": SUMMARY})
    stocks = "".join(
        f'[[stock]]\nname = "{name}"\nsummary = "tables/cod.csv"\nsigma_r = 0.6\n{more}\n'
        for name, more in (("a", "sign = 1"), ("b", 'tune = ["sigma_r"]'), ("c", 'role = "focal"'))
    )
    index = '[index]\nyears = [2001, 2003]\nmethod = "marginal"\nfactors = 1\n'
    write(folder, {"region.toml": f'name = "Sea"\n{index}{stocks}loading_prior = [0.5, 0.2]\n'})
    return lambda: open_region(folder / "region.toml")


def stock_file(folder):
    write_config(every_table(), folder)
    return lambda: AgeStructuredStock.from_config(folder)


def ss3_model(folder):
    weights = "".join(row(-2001, -1, sex, 1, 1, -2, 0, 0.5, 1) for sex in (1, 2))
    lengths = {"length_types": "0 0 0 0\n" * 3, "trawl_length": "", "survey_length": ""}
    write_model(folder, "2\n" + weights + end(9), empirical="1\n", **lengths)
    return lambda: AgeStructuredStock.from_ss3(folder)


def par(folder):
    write(folder, {"ss3.par": PAR})
    return lambda: Par(folder / "ss3.par").take("recdev", 2)


def ss3_export(folder):
    """A model that the reader refuses, so that only the export's own reading sees the damage."""
    ss3_model(folder)
    write_model(folder, seasons="2 6 6\n", empirical="1\n", read_par="1\n")
    par(folder)
    return lambda: Original(folder).copy(NewSurvey([2003], [0.5], [0.4], 1.6), None)


def ss3_report(folder):
    listed = "".join(f"{i} {n} {v} {i} {se}\n" for i, (n, v, se, _) in enumerate(ESTIMATES[:3], 1))
    derived = "".join(f"{n} {v} {se}\n" for n, v, se, _ in ESTIMATES[3:])
    report = (
        "Convergence_Level: 1e-5\n\nPARAMETERS\nNum Label Value Active_Cnt Parm_StDev\n"
        f"4 SR_sigmaR 0.6 _ _\n{listed}\nDERIVED_QUANTITIES\nLabel Value StdDev\n{derived}\n"
        "TIME_SERIES\nArea Yr Era\n1 2001 TIME\n1 2003 TIME\n\n"
        "SPAWN_RECRUIT\nYr SpawnBio\n2002 900 1 1 1 1 0.0 1 Main\n\n"
    )
    covar = f"3 {len(ESTIMATES)}\nactive-i active-j corr\n"
    for i, (name, _, se, _) in enumerate(ESTIMATES):
        covar += f"1 0 1 1 Par Std {name} _ {se}\n"
        covar += "".join(f"1 1 1 1 Par Par {name} {other[0]} 0.1\n" for other in ESTIMATES[:i])
    write(folder, {"Report.sso": report, "covar.sso": covar})
    return lambda: SummaryStock.from_ss3(folder)


def ss3_summary(folder):
    lines = [f"{name} {value} {se} Act\n" for name, value, se, _ in ESTIMATES]
    listed = "\n#_PARAMETERS\nSR_sigmaR 0.6 0 Fix\n" + "".join(lines[:3])
    listed += "#_Derived_Quantities\n" + "".join(lines[3:]) + "#_Mgmt_Quantity\n"
    listed += "TotBio_2001 9 0\nTotBio_2003 9 0\nTotCatch_2003 1 0\n"
    cor = " index name value std.dev " + row(*range(1, len(ESTIMATES) + 1))
    for i, (_, value, se, vector) in enumerate(ESTIMATES):
        cor += row(i + 1, vector, value, se, *[0.1] * i, 1)
    write(folder, {"ss_summary.sso": listed, "ss3.cor": cor})
    return lambda: SummaryStock.from_ss3(folder)


def covariates(folder):
    rows = "".join(f"{2001 + m // 12},{m % 12 + 1},{np.sin(m):.2f},0.1\n" for m in range(24))
    write(folder, {"sst.csv": "year,month,sst,sst_se\n" + rows})
    return lambda: read_covariates(folder / "sst.csv", months=[12, 1])


def stock_recruit(folder):
    rows = "".join(f"{2001 + i},{50 + i * 37 % 40}.5,{200 + i * 53 % 90},0.2\n" for i in range(12))
    write(folder, {"pink.csv": "year,spawners,recruits,recruits_cv\n" + rows})
    return lambda: StockRecruitStock.from_csv(folder / "pink.csv")


def more_data(folder):
    """Tags, CPUE records, and a joint prior from tables."""
    path = write_config(more_data_stock(), folder)
    content = tomllib.loads(path.read_text("utf-8"))
    one, other = content["joint_priors"][0]["parameters"][:2]
    content["joint_priors"] = [{"means": "means.csv", "correlation": "correlation.csv"}]
    files = {
        "means.csv": f"parameter,mean,sd\n{one},1,0.5\n{other},1,0.5\n",
        "correlation.csv": f"name,{one},{other}\n{one},1,\n{other},0.3,1\n",
    }
    write(folder, files | {path.name: tomli_w.dumps(content)})
    return lambda: AgeStructuredStock.from_config(folder)


def ss3_tags(folder):
    releases = "1 1 2002 1 0 0 2 400\n2 1 2005 1 0 1 9 250\n"
    recaptures = "1 2003 1 1 5\n1 2003 1 2 2\n2 2006 1 1 6\n"
    write_model(
        folder,
        tags="1 2 3 1 4\n" + releases + recaptures,
        catch="2003 1 1 90 0.1\n2003 1 2 9 0.1\n2006 1 1 90 0.1\n",
        lengths="",
        ages="",
    )
    return lambda: AgeStructuredStock.from_ss3(folder)


def lowestoft(folder):
    def array(code, *rows):
        return f"Title\n1 2\n2001 2006\n1 4\n{code}\n" + "".join(row(*each) for each in rows)

    numbers = [[900 + 50 * i, 600 - 20 * i, 250, 90 + i] for i in range(6)]
    survey = "Title\n101\nSpring\n2002 2006\n1 1 0.25 0.5\n1 3\n"
    files = {
        "cn.dat": array(1, *numbers),
        "cw.dat": array(2, [0.2, 0.5, 0.9, 1.4]),
        "sw.dat": array(2, [0.1, 0.4, 0.8, 1.3]),
        "mo.dat": array(2, [0, 0.3, 0.9, 1]),
        "nm.dat": array(3, [0.2]),
        "survey.dat": survey + "".join(row(1, *each[:3]) for each in numbers[1:]),
        "ssb.dat": "Title\n1 4 2\nYear VPA Eggs\n"
        + "".join(row(2002 + i, 1, 9 + i) for i in range(4)),
    }
    write(folder, files)
    return lambda: AgeStructuredStock.from_lowestoft(folder)


def scenarios(folder):
    text = (
        'years = 10\nruns = 200\nlimit = { unfished = 0.2 }\nstocks = ["cod"]\n'
        '[recruitment]\ncurve = "ricker"\nresiduals = "arma"\n'
        "order = [1, 0]\nyears = [1990, 2005]\n"
        'covariates = [{ file = "sst.csv", lag = 1, values = [0.5] }]\n'
        "[profile]\nf = [0.1, 0.2]\n[hindcast]\nback = [2, 5]\nrefit = true\n"
        '[[scenario]]\nname = "rule"\nrule = "ices"\ntrigger = 900\nf = "msy"\n'
        "[scenario.stock.cod]\ncatch = [100, 120]\n"
    )
    write(folder, {"scenarios.toml": text})
    return lambda: read_scenarios(folder / "scenarios.toml")


SAMPLES = [
    scenarios,
    more_data,
    ss3_tags,
    lowestoft,
    summary,
    packed,
    workbook,
    region,
    stock_file,
    ss3_model,
    par,
    ss3_export,
    ss3_report,
    ss3_summary,
    covariates,
    stock_recruit,
]
