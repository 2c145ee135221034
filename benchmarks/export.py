"""Print the tables of docs/export.md.

    python benchmarks/export.py summaries [REGION]
    python benchmarks/export.py refit RUN REGION [--stock NAME]... [--ss3 EXECUTABLE]
    python benchmarks/export.py read EXECUTABLE FOLDER...

`summaries` works on simulated regions, or on a region of finished assessments. `refit` fits each
exported copy, starting from the linked fit. `read` adds a made-up survey to models that have a par
file, and has Stock Synthesis evaluate the copies there.
"""

import argparse
import re
import subprocess
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy import linalg
from ss3_runs import given_par

import multirec
from multirec.api.run import unwrapped
from multirec.exporting.model_copy import deviation_prior
from multirec.exporting.survey import with_survey
from multirec.formats.ss3_export import FLEET, NewSurvey, Original
from multirec.numerics.newton import quasi_newton

OBJECTIVE = re.compile(r"Objective function value = (\S+)")


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def nearness(run):
    """A summary's objective is quadratic, so one Newton step gives what a refit would."""
    stocks = unwrapped(run).stocks
    for i, restored in enumerate(stocks.found):
        prior, fit, _ = deviation_prior(unwrapped(run), i, calibrated=False)
        survey, stock = prior.survey(fit, 0, 9999), restored.stock
        x, curvature = with_survey(prior.member, fit, survey)
        own, inside = run.deviations[run.deviations["stock"] == stock.name], prior.member.linked
        se = np.sqrt(curvature.variances(stock.deviations.jacobian(len(x))))
        row = {"link": run.summary["method"], "role": restored.membership.role, "stock": stock.name}
        row["largest_gap"] = abs(stock.deviations.values(x) - own["linked"]).max()
        row["adjustment"] = rms((survey.values - survey.index) / survey.se)
        row["se_ratio"] = (se / own["linked_se"])[inside].mean()
        if ssb := stock.series(x).get("ssb"):
            last = run.series[run.series["stock"] == stock.name].set_index("year")["ssb_se"]
            variance = curvature.variances(ssb.jacobian) + ssb.extra_variance
            row["last_ssb_se_ratio"] = variance[-1] ** 0.5 / last[ssb.years[-1]]
        yield row


def summaries(region=None, replicates=20):
    loadings, noise = [0.8, 0.7, 0.6, 0.5, -0.6, 0.3, 0.7], [0.2, 0.4, 0.2, 0.4, 0.3, 0.3, 1.5]
    rows = []
    for method in ("penalized", "marginal"):
        if region:
            rows += nearness(multirec.fit(region, method=method))
        for seed in range(0 if region else replicates):
            *auxiliary, poor = multirec.simulate_summaries(loadings, noise=noise, seed=seed).stocks
            rows += nearness(multirec.fit(auxiliary, focal=[poor], method=method))
    table = pd.DataFrame(rows)
    if not region:
        how = {"largest_gap": "max", "adjustment": rms, "se_ratio": ["mean", "min", "max"]}
        table = table.groupby(["link", "role"]).agg(how)
    print(table.to_string(float_format="{:.3g}".format))


def refit(run, region, names, executable):
    run = multirec.load(run)
    stocks = {stock.stock.name: stock for stock in unwrapped(run).stocks.found}
    print("| stock | link effect | largest gap | any quantity, in SEs | adjustment | SE ratio |")
    with TemporaryDirectory() as scratch:
        for row in multirec.export(run, region, scratch, stocks=names).itertuples():
            copy, linked = multirec.AgeStructuredStock.from_ss3(row.folder), stocks[row.stock]
            given, known = copy.parameters, linked.stock.parameters.names
            new = [name for name in given.names if name not in known]
            order = [[*known, *new].index(name) for name in given.names]
            start = np.append(linked.linked.x, given.start[np.isin(given.names, new)])[order]
            guess = linalg.block_diag(linked.linked.hessian, 100 * np.eye(len(new)))
            bounds, guess = (given.lower, given.upper), guess[np.ix_(order, order)]
            x = quasi_newton(copy.objective, start, *bounds, guess, tolerance=1e-10).x
            table = pd.read_csv(Path(row.folder) / "multirec_export.csv")
            gap = abs(copy.deviations.values(x) - table["linked"]).max()
            step = np.where(np.isin(given.names, new), 0, x - start)
            distance = abs(step @ guess @ step) ** 0.5
            line = (
                f"| {row.stock} | {row.link_effect:.3f} | {gap:.0e} | {distance:.0e} | "
                f"{row.adjustment:.2f} | {row.se_ratio:.2f} |"
            )
            if executable:
                theirs = evaluated(executable, Path(row.folder))
                line += f" {theirs - copy.objective(given.start)[0]:.0e} |"
            print(line, flush=True)


def evaluated(executable, folder):
    command = [executable, "-maxfn", "0", "-phase", "99", "-nohess"]
    subprocess.run(command, cwd=folder, capture_output=True, check=False)
    return float(OBJECTIVE.search((folder / "ss3.par").read_text())[1])


def read(executable, folders):
    """The copy's objective should be the par file's, plus the survey's term in closed form."""
    for folder in folders:
        par = given_par(folder)
        original = Original(folder, par)
        pooled = round(12 / original.months)
        last = original.observed_years[1] - 4
        years = range(last - 8 * pooled, last, pooled)
        values, se = np.cos(years), np.linspace(0.5, 1, len(years))
        survey = NewSurvey(years, values.tolist(), se.tolist(), 1.4, 0.1, True, pooled)
        fitted = original.spec and multirec.AgeStructuredStock(original.spec).spec
        with TemporaryDirectory() as scratch:
            copy = Path(scratch)
            for name, content in original.copy(survey, fitted)[0].items():
                (copy / name).write_bytes(content)
            after = evaluated(executable, copy)
            listed = (copy / "ss_summary.sso").read_text()
            own = dict(re.findall(r"_RecrDev_(\d+) (\S+)", listed))
            r = np.array([float(own.get(str(year), 0)) for year in range(years[0], last)])
            expected = np.log(np.exp(1.4 * r) + 1e-6).reshape(-1, pooled).mean(axis=1)
            term = np.sum((values - 0.1 - expected) ** 2 / se**2) / 2
            before = float(OBJECTIVE.search(par.read_text())[1])
            # log(se) counts only where the control file's sd_offset is 1
            miss = min(abs(after - before - term - k * np.log(se).sum()) for k in (0, 1))
            notes = (copy / "warning.sso").read_text().count(FLEET)
        print(f"| {folder.name} | {original.spec is not None} | {miss:.0e} | {notes} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", multirec.FitWarning)
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=["summaries", "refit", "read"])
    parser.add_argument("paths", nargs="*", type=Path)
    parser.add_argument("--stock", action="append", default=[])
    parser.add_argument("--ss3")
    options = parser.parse_args()
    if options.what == "summaries":
        summaries(*options.paths)
    elif options.what == "refit":
        refit(*options.paths, options.stock, options.ss3)
    else:
        read(options.paths[0], options.paths[1:])
