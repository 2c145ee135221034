"""The links, and principal components of point estimates, against a simulated truth.

    python benchmarks/simulation_study.py summaries --replicates 500
    python benchmarks/simulation_study.py models --replicates 100

Replicates are appended to a file as they finish, so a stopped study carries on where it was.
"""

import argparse
import json
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import multirec
from multirec.api.fitting import open_region
from multirec.linking.regional_fit import RegionState, fit_region
from multirec.parallel.executor import Executor, cores, executor

YEARS = np.arange(1978, 2008)
LAST_YEAR = 2010  # of the simulated species' catches
RELATED = 0.7
AUXILIARY_NOISE, FOCAL_NOISE = 0.15, 1.0  # standard errors near 0.27 and 0.53, at sigma_r 0.6
FOCAL = ("related", "unrelated")


class Case(NamedTuple):
    """Auxiliary loadings are uniform between two limits. `quality` scales their sample sizes."""

    stocks: int
    loadings: tuple[float, float]
    quality: float = 1.0


CASES = {
    "strong": Case(8, (0.5, 0.9)),
    "mixed": Case(8, (-0.9, 0.9)),
    "nothing": Case(8, (0.0, 0.0)),
    "4 stocks": Case(4, (0.5, 0.9)),
    "16 stocks": Case(16, (0.5, 0.9)),
    "poor data": Case(8, (0.5, 0.9), quality=0.1),
}
# With the trait, the unrelated stock is of another guild than all the rest
LINKS = ("averaged", "averaged, trait", "marginal", "penalized")
SHOWN = {
    **{f"{label} coverage": (*LINKS, "alone") for label in FOCAL},
    **{f"{label} error": (*LINKS, "components") for label in FOCAL},
    **{f"{label} depletion coverage": (*LINKS, "alone") for label in FOCAL},
    "correlation": (*LINKS, "components"),
    "index coverage": LINKS,
    "signs": (*LINKS, "components"),
    "rejects": ("marginal", "components"),
}


def draw(kind, case, loadings, seed):
    """Stocks, the last two of them focal, with the true index and the focal stocks' truth."""
    loadings = [*loadings, RELATED if any(case.loadings) else 0.0, 0.0]
    if kind == "summaries":
        noise = [AUXILIARY_NOISE / case.quality**0.5] * case.stocks + [FOCAL_NOISE] * 2
        region = multirec.simulate_summaries(loadings, noise=noise, seed=seed)
        return region.stocks, region.index, [(r, None) for r in region.deviations[-2:]]
    rich = ["bocaccio", "widow", "petrale", "pop", "sablefish", "darkblotched", "canary", "dover"]
    specs, truth = multirec.simulate_species_region(
        [*np.resize(rich, case.stocks).tolist(), "yelloweye", "yelloweye"],
        loadings=loadings,
        data_quality=[case.quality] * case.stocks + [1.0] * 2,
        seed=seed,
    )
    stocks = [multirec.AgeStructuredStock(spec, name) for name, spec in specs.items()]
    focal = [truth.stocks[stock.name] for stock in stocks[-2:]]
    known = [(t.deviations[YEARS].to_numpy(), t.series["depletion"][LAST_YEAR]) for t in focal]
    return stocks, truth.index[YEARS].to_numpy(), known


def replicate(kind, name, number, links):
    """One row of scores for each method."""
    seed = zlib.crc32(f"{kind} {name} {number}".encode())
    case, rng = CASES[name], np.random.default_rng([seed, 1])
    loadings = rng.uniform(*case.loadings, case.stocks)
    stocks, index, truths = draw(kind, case, loadings, seed)
    singles, rows = {}, {}
    for method in links:
        settings = {"method": method.partition(",")[0], "years": (YEARS[0], YEARS[-1])}
        if method.endswith("trait"):
            guilds = ["a"] * (len(stocks) - 1) + ["b"]
            settings["traits"] = pd.DataFrame({"stock": [s.name for s in stocks], "guild": guilds})
        region = open_region(stocks[:-2], stocks[-2:], settings=settings)
        results, lent = fit_region(
            region, Executor(), RegionState(singles), lambda *_: None, bare=True
        )
        tables = results.tables
        found, se = tables["index"]["index"].to_numpy(), tables["index"]["se"].to_numpy()
        rows[method] = recovery(found, tables["links"]["sign"][:-2], index, loadings)
        rows[method]["converged"] = results.summary["converged"]
        target = index * np.sign(found @ index)
        if method == "penalized":  # its index sums to zero
            target = target - target.mean()
        rows[method]["index coverage"] = np.mean(abs(found - target) < 1.96 * se)
        for label, stock, truth in zip(FOCAL, stocks[-2:], truths, strict=True):
            rows[method] |= borrowing(label, tables, stock.name, truth, "linked")
            rows.setdefault("alone", {}).update(
                borrowing(label, tables, stock.name, truth, "single")
            )
    if "marginal" in rows:
        rows["marginal"]["rejects"] = lent.sharing.test(19, seed)["p_value"] <= 0.05
    rows["components"] = two_step(tables, stocks, index, loadings, truths, rng)
    return [{"case": name, "number": number, "method": m, **row} for m, row in rows.items()]


def recovery(found, signs, index, loadings):
    """The index is known only up to its sign. A sign counts where the loading is beyond 0.3."""
    correlation, clear = np.corrcoef(found, index)[0, 1], abs(loadings) > 0.3
    right = np.sign(correlation) * np.asarray(signs) == np.sign(loadings)
    return {"correlation": abs(correlation), "signs": right[clear].mean() if clear.any() else None}


def borrowing(label, tables, name, truth, column):
    own = tables["deviations"].query("stock == @name and in_index", local_dict={"name": name})
    miss = own[column].to_numpy() - truth[0]
    scores = {
        f"{label} coverage": np.mean(abs(miss) < 1.96 * own[f"{column}_se"].to_numpy()),
        f"{label} error": np.mean(miss**2),
    }
    if truth[1] is not None:
        last = tables["series"][tables["series"]["stock"] == name].set_index("year").loc[LAST_YEAR]
        key = "depletion" if column == "linked" else "single_depletion"
        scores[f"{label} depletion coverage"] = abs(last[key] - truth[1]) < 1.96 * last[f"{key}_se"]
    return scores


def two_step(tables, stocks, index, loadings, truths, rng):
    """The usual practice, which takes point estimates as data: their first principal component,
    a permutation test of its share, and a regression of the focal stock's estimates on it."""
    linked = tables["deviations"].query("in_index")
    wide = linked.pivot(index="year", columns="stock", values="single")[[s.name for s in stocks]]
    values = wide.to_numpy()[:, :-2]
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    left, sizes, right = np.linalg.svd(values, full_matrices=False)
    shuffled = [np.linalg.norm(rng.permuted(values, axis=0), 2) for _ in range(99)]
    row = recovery(left[:, 0], np.sign(right[0]), index, loadings)
    row["rejects"] = np.sum(shuffled >= sizes[0]) < 5
    for label, estimates, truth in zip(FOCAL, wide.to_numpy()[:, -2:].T, truths, strict=True):
        fitted = estimates.mean() + left[:, 0] * (left[:, 0] @ estimates)
        row[f"{label} error"] = np.mean((fitted - truth[0]) ** 2)
    return row


def summarise(rows):
    """Percentages and their Monte Carlo errors. Squared errors are relative to the stock alone."""
    scores = pd.DataFrame(rows).set_index(["case", "method", "number"]).astype(float).sort_index()
    cases = [name for name in CASES if name in scores.index]

    def cell(case, score, method):
        if (case, method) not in scores.index:
            return ""
        values = scores.loc[(case, method), score]
        mean = values.mean()
        if score.endswith("error"):
            alone = scores.loc[(case, "alone"), score]
            ratio = mean / alone.mean()
            mean, values = ratio - 1, (values - ratio * alone) / alone.mean()
        return "" if np.isnan(mean) else f"{100 * mean:.1f} ({100 * values.sem():.1f})"

    print(f"| score | method | {' | '.join(cases)} |\n" + "| --- " * (len(cases) + 2) + "|")
    for score, methods in SHOWN.items():
        for method in methods if score in scores else ():
            label = score if method == methods[0] else ""
            print(f"| {label} | {method} | {' | '.join(cell(c, score, method) for c in cases)} |")
    print("Replicates:", {case: len(scores.loc[(case, "alone")]) for case in cases})
    print("Fits that did not converge:", int((scores["converged"] == 0).sum()))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=["summaries", "models"])
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--links", nargs="+", choices=LINKS, default=LINKS)
    parser.add_argument("--out", type=Path, default=Path("build"))
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--scheduler")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    log = options.out / f"study_{options.kind}.jsonl"
    rows = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []
    done = {(row["case"], row["number"]) for row in rows}
    wanted = [(name, n) for n in range(options.replicates) for name in options.cases]
    calls = [(options.kind, *pair, options.links) for pair in wanted if pair not in done]
    jobs = options.jobs or (None if options.scheduler else cores())
    with executor(jobs, options.scheduler) as pool, log.open("a") as file:
        for _, new in pool.as_finished(replicate, calls):
            file.write("".join(json.dumps(row, default=float) + "\n" for row in new))
            file.flush()
            rows += new
    summarise(rows)


if __name__ == "__main__":
    main()
