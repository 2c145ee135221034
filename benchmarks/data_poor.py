"""The paper's own use, on real data: strip a well-informed stock, and let it borrow.

    python benchmarks/data_poor.py

The 28 West Coast models are fitted under the averaged link, into build/, and resumed if that run
is there. docs/borrowing.md gives the design, which was fixed before any result was seen.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import multirec
from multirec.api.fitting import open_region
from multirec.linking.regional_fit import RegionState, fit_region
from multirec.linking.skill import pooled
from multirec.numerics.curvature import Curvature
from multirec.parallel.executor import executor
from multirec.spec import Specification
from multirec.store.runfile import read_record

REGIONS = Path(__file__).resolve().parents[2] / "shared" / "data" / "regions"
REGION, TRAITS = REGIONS / "west_coast_28.toml", REGIONS / "west_coast_traits.csv"
STOCKS, YEARS_OF_LENGTHS = 8, 5
NO_PAR = ("hake", "lingcod_s")  # their files do not start from published estimates
DROPPED = ("indices", "discards", "mean_sizes", "ages", "sizes_at_age")
STILL_ESTIMATED = ("log_r0", "initial_f", "fishing", "catch")


def well_informed(deviations, sigma_r, species):
    """The stock of each species whose deviations of 1985-2010 are best known, and the best 8."""
    rows = deviations.query("1985 <= year <= 2010 and stock not in @NO_PAR")
    error = rows.groupby("stock")["single_se"].mean() / sigma_r
    ranked = error.dropna().sort_values().index
    return list(ranked[~species[ranked].duplicated().to_numpy()][:STOCKS])


def held(node, key=""):
    """A specification's content, with every phase removed but those of `STILL_ESTIMATED`."""
    if key in STILL_ESTIMATED:
        return node
    if isinstance(node, dict):
        return {k: None if k == "phase" else held(value, k) for k, value in node.items()}
    return [held(item) for item in node] if isinstance(node, list) else node


def stripped(stock):
    """Its catches, and the last years of lengths of the fishery that has the most."""
    spec, content = stock.spec, held(stock.spec.model_dump())
    content["recruitment"]["deviations"] = spec.recruitment.deviations.model_dump()
    fisheries = {fleet.name for fleet in spec.fleets if fleet.kind == "fishery"}
    lengths = pd.DataFrame(content["data"]["lengths"]).query(
        "fit and fleet in @fisheries and part != 'discarded'", local_dict={"fisheries": fisheries}
    )
    lengths = lengths[lengths["fleet"] == lengths.groupby("fleet")["sample_size"].sum().idxmax()]
    kept = lengths.index[lengths["year"].isin(sorted(set(lengths["year"]))[-YEARS_OF_LENGTHS:])]
    content["data"] |= {table: [] for table in DROPPED}
    content["data"]["lengths"] = [content["data"]["lengths"][i] for i in kept]
    return multirec.AgeStructuredStock(Specification.model_validate(content), stock.name)


def as_summary(stock, fit):
    """A lender, by its quadratic approximation."""
    own = stock.deviations
    root = Curvature(fit.hessian, fit.free).whiten(own.jacobian(len(fit.x)).T)
    covariance = root.T @ root
    kept = (own.years >= 1980) & (np.diag(covariance) > 0)
    return multirec.SummaryStock(
        stock.name,
        years=own.years[kept],
        deviations=own.values(fit.x)[kept],
        covariance=covariance[np.ix_(kept, kept)],
        sigma_r=own.sigma_r,
    )


def borrowed(poor, lenders):
    """The stock's deviations and series: alone, and under each link."""
    singles, found = {}, {}
    for method, traits in (("penalized", None), ("averaged", TRAITS)):
        settings = {"method": method, "years": (1980, 2020), "traits": traits}
        with executor() as here:
            region = open_region(lenders, [poor], settings=settings)
            results = fit_region(region, here, RegionState(singles), lambda *_: None, bare=True)[0]
        own = [
            results.tables[name].query("stock == @poor.name", local_dict={"poor": poor})
            for name in ("deviations", "series")
        ]
        fits = {"alone": ("single", "single_"), method: ("linked", "")}
        if method == "penalized":
            fits["calibrated"] = ("calibrated", "calibrated_")
        for label, (column, prefix) in fits.items():
            found[label] = [
                table.set_index("year")[[name, f"{name}_se"]].set_axis(["value", "se"], axis=1)
                for table, name in zip(own, (column, f"{prefix}depletion"), strict=True)
            ]
        for warning in results.warnings:
            if warning.startswith(poor.name) and ("converge" in warning or "bound" in warning):
                print(f"  {method}: {warning}")
    return found


def scores(run, poor, found):
    """Against the full-data fit alone, in the years in which that resolves half the variance."""
    full, series = (
        table[table["stock"] == poor.name].set_index("year")
        for table in (run.deviations, run.series)
    )
    full = full[full["in_index"] & (full["single_se"] ** 2 < poor.deviations.sigma_r**2 / 2)]
    year = poor.spec.years[1]
    for fit, (deviations, depletion) in found.items():
        miss = (deviations["value"] - full["single"])[full.index]
        estimate, se = depletion.loc[year]
        yield {
            "stock": poor.name,
            "fit": fit,
            "years": len(miss),
            "error": np.sum(miss**2) / poor.deviations.sigma_r**2,
            "held": np.sum(abs(miss) < 1.96 * deviations["se"][full.index]),
            "depletion": estimate,
            "depletion_se": se,
            "full_depletion": series["single_depletion"][year],
        }


def summarise(rows):
    rows["skill"] = 1 - rows["error"] / rows.groupby("stock")["error"].transform("first")
    rows["depletion_miss"] = abs(rows["depletion"] - rows["full_depletion"])
    rows["depletion_held"] = rows["depletion_miss"] < 1.96 * rows["depletion_se"]
    print(rows.round(3).to_string())
    total = rows.groupby("fit", sort=False).sum(numeric_only=True)
    total = {
        "skill": 1 - total["error"] / total["error"]["alone"],
        "coverage": total["held"] / total["years"],
        "median depletion miss": rows.groupby("fit")["depletion_miss"].median(),
        "depletions held": total["depletion_held"],
    }
    print(pd.DataFrame(total).round(3).to_string())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("build/west_coast_28"))
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    warnings.simplefilter("ignore", multirec.FitWarning)
    settings = {"method": "averaged", "traits": TRAITS, "jobs": options.jobs, "progress": print}
    run = multirec.fit(REGION, options.out, resume=True, **settings)
    print(
        run.summary, pooled(run.skill).round(3), run.ways_of_sharing.round(2).to_string(), sep="\n"
    )

    stocks = {member.stock.name: member.stock for member in open_region(REGION).auxiliary}
    singles = read_record(options.out / "run.h5").state.singles
    species = pd.read_csv(TRAITS, index_col="stock")["species"]
    sigma_r = pd.Series({name: stock.deviations.sigma_r for name, stock in stocks.items()})
    lenders, rows = [as_summary(stock, singles[name].fit) for name, stock in stocks.items()], []
    for name in well_informed(run.deviations, sigma_r, species):
        print(name, flush=True)
        poor = stripped(stocks[name])
        others = [stock for stock in lenders if species[stock.name] != species[name]]
        rows += scores(run, poor, borrowed(poor, others))
    summarise(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
