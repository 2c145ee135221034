"""Each link on real cohorts that it has not seen.

python benchmarks/borrowing.py salmon        # hide years of sockeye and chum stocks
python benchmarks/borrowing.py west-coast    # 29 groundfish: skill, and each stock left out
python benchmarks/borrowing.py focal         # the same stocks' skill as focal stocks
python benchmarks/borrowing.py scale         # time and memory, on 84 real and 500 simulated stocks
"""

import argparse
import resource
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import multirec
from multirec.api.fitting import open_region
from multirec.linking.regional_fit import RegionState, fit_region
from multirec.linking.skill import pooled
from multirec.parallel.executor import executor

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
BROODS = np.arange(1970, 2016)
FOLDS = 4
# Which of a focal stock's years are hidden
TASKS = {"latest": slice(-6, None), "short": slice(None, -8)}


def bare_fit(stocks, focal=(), **settings):
    """The tables of a fit, without the skill that a run adds."""
    with executor() as here:
        region = open_region(stocks, focal, settings=settings)
        return fit_region(region, here, RegionState(), lambda *_: None, bare=True)[0].tables


def salmon(species):
    """Each stock's standardised Ricker residuals by brood year, and the stocks' traits."""
    traits = pd.read_csv(DATA / "salmon/stocks.csv")
    traits = traits[traits["species"] == species][["stock", "latitude", "longitude"]]
    series = pd.read_csv(DATA / "salmon/series.csv")
    series = series[series["stock"].isin(traits["stock"]) & series["year"].isin(BROODS)]
    residuals = {}
    for name, own in series.dropna().sort_values("year").groupby("stock"):
        if len(own) >= 20:
            y = np.log(own["recruits"] / own["spawners"])
            left = y - np.polyval(np.polyfit(own["spawners"], y, 1), own["spawners"])
            residuals[name] = (left / left.std()).set_axis(own["year"])
    return residuals, traits


def summary(name, residuals):
    seen = residuals.reindex(BROODS)
    variance = np.diag(np.where(seen.isna(), 1, 0.01))
    deviations = 0.99 * seen.fillna(0)
    return multirec.SummaryStock(
        name, years=BROODS, deviations=deviations, covariance=variance, sigma_r=1
    )


def salmon_task(residuals, task, **settings):
    """Skill and coverage. In fold k, every fourth stock is focal, with the task's years hidden."""
    names, rows = list(residuals), []
    for fold in range(FOLDS):
        hidden = {name: residuals[name].iloc[TASKS[task]] for name in names[fold::FOLDS]}
        lenders = [summary(name, residuals[name]) for name in names if name not in hidden]
        focal = [summary(name, residuals[name].drop(own.index)) for name, own in hidden.items()]
        found = bare_fit(lenders, focal, **settings)["deviations"].set_index(["stock", "year"])
        rows += [found.loc[name].loc[own.index].assign(truth=own) for name, own in hidden.items()]
    rows = pd.concat(rows)
    miss = rows["linked"] - rows["truth"]
    return 1 - (miss**2).sum() / (rows["truth"] ** 2).sum(), np.mean(
        abs(miss) < 1.96 * rows["linked_se"]
    )


def salmon_study(methods):
    rows = []
    for species in ("sockeye", "chum"):
        residuals, traits = salmon(species)
        links = {
            "averaged": {"method": "averaged", "traits": traits},
            "averaged, no traits": {"method": "averaged"},
            "marginal": {"method": "marginal"},
            "penalized": {"method": "penalized"},
        }
        for task in TASKS:
            for label in methods or links:
                skill, coverage = salmon_task(residuals, task, **links[label])
                rows.append({"link": label, "skill": skill})
                print(f"{species}, {task}, {label}: {skill:.1%} ({coverage:.1%})", flush=True)
    print(pd.DataFrame(rows).groupby("link").mean().round(3))


def west_coast_stocks():
    table = pd.read_csv(DATA / "west_coast_deviations/deviations.csv")
    return [
        multirec.SummaryStock(
            name,
            years=own["year"],
            deviations=own["deviation"],
            se=own["se"],
            sigma_r=own["sigma_r"].iloc[0],
        )
        for name, own in table.groupby("stock")
    ]


def hiding(stock, years):
    given = stock.inputs()
    hidden = np.isin(given["years"], years)
    blank = {"deviations": 0.0, "se": given["sigma_r"]}
    changes = {key: np.where(hidden, value, given[key]) for key, value in blank.items()}
    return multirec.SummaryStock(stock.name, **given | changes)


def west_coast_blocks(stocks, **settings):
    """Skill when every fourth stock is focal, with each block of 8 years hidden in turn."""
    errors = []
    for fold in range(FOLDS):
        focal = stocks[fold::FOLDS]
        copies = {
            f"{stock.name} {first}": (stock, range(first, first + 8))
            for stock in focal
            for first in range(1987, 2019, 8)
        }
        hidden = [multirec.SummaryStock(n, **hiding(*own).inputs()) for n, own in copies.items()]
        own = dict(settings)
        if "traits" in own:
            table = pd.read_csv(own["traits"], index_col="stock")
            own["traits"] = pd.concat(
                [table, table.loc[[n.split()[0] for n in copies]].set_axis([*copies])]
            ).rename_axis("stock")
        found = bare_fit([s for s in stocks if s not in focal], hidden, **own)["deviations"]
        for name, (stock, years) in copies.items():
            truth = (
                pd.Series(stock.deviations.offset, stock.deviations.years).reindex(years).dropna()
            )
            linked = found[found["stock"] == name].set_index("year")["linked"][truth.index]
            errors.append(
                np.sum(np.square([linked - truth, truth]), axis=1) / stock.deviations.sigma_r**2
            )
    linked, alone = np.sum(errors, axis=0)
    return 1 - linked / alone


def west_coast_focal():
    stocks, traits = west_coast_stocks(), DATA / "regions/west_coast_traits.csv"
    for link in (
        {"method": "marginal"},
        {"method": "averaged"},
        {"method": "averaged", "traits": traits},
    ):
        skill = west_coast_blocks(stocks, years=(1985, 2018), **link)
        print(
            f"As focal stocks, {link['method']}, traits {'traits' in link}: {skill:.1%}", flush=True
        )


def west_coast_study():
    stocks = west_coast_stocks()
    for traits in (None, DATA / "regions/west_coast_traits.csv"):
        settings = {"method": "averaged", "years": (1985, 2018), "traits": traits}
        run, shifts = multirec.fit(stocks, **settings), {}
        print(f"\nTraits: {traits is not None}", pooled(run.skill).round(3), sep="\n")
        own = run.skill.query("task == 'blocks' and method == 'averaged'")
        print(own["verdict"].value_counts(), run.ways_of_sharing.round(2).to_string(), sep="\n")
        for stock in stocks:
            without = bare_fit([s for s in stocks if s is not stock], **settings)["index"]
            shifts[stock.name] = np.max(
                abs(without["index"] - run.index["index"]) / run.index["se"]
            )
        print("Largest moves of the index:", pd.Series(shifts).nlargest(3).round(2).to_dict())


def simulated_coast(count, seed=0):
    """Stocks along 3,000 km of coast, whose correlation falls from 0.6 over 400 km."""
    rng = np.random.default_rng(seed)
    latitude = rng.uniform(33, 60, count)
    correlation = 0.6 * np.exp(-111 * abs(latitude - latitude[:, None]) / 400) + 0.4 * np.eye(count)
    values = np.linalg.cholesky(correlation) @ rng.normal(size=(count, len(BROODS)))
    residuals = {f"simulated_{i}": pd.Series(row, BROODS) for i, row in enumerate(values)}
    return residuals, pd.DataFrame(
        {"stock": list(residuals), "latitude": latitude, "longitude": -125}
    )


def scale_study():
    for residuals, traits in (salmon("sockeye"), simulated_coast(500)):
        stocks, began = [summary(*item) for item in residuals.items()], time.perf_counter()
        used = time.process_time()
        run = multirec.fit(stocks, method="averaged", traits=traits)
        seconds = f"{time.perf_counter() - began:.0f} s ({time.process_time() - used:.0f} CPU s)"
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{len(stocks)} stocks: {seconds}, {peak:.2f} GB",
            pooled(run.skill),
            sep="\n",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=["salmon", "west-coast", "focal", "scale"])
    parser.add_argument("--links", nargs="+", help="for salmon, in place of all")
    options = parser.parse_args()
    warnings.simplefilter("ignore", multirec.FitWarning)
    if options.study == "salmon":
        salmon_study(options.links)
    else:
        studies = {"west-coast": west_coast_study, "focal": west_coast_focal, "scale": scale_study}
        studies[options.study]()


if __name__ == "__main__":
    main()
