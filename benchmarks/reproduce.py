"""Check that a change to the code changes no number. It uses only the public interface.

    python benchmarks/reproduce.py record build/before        # with the earlier code
    python benchmarks/reproduce.py compare build/before       # with the later code

--cases takes patterns, such as "objective/*" or "*/widow". Rows and columns that only the later
code has are passed over, and so are cases that were not recorded.
"""

import argparse
import pickle
import sys
import warnings
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import multirec

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SPECIES = Path(__file__).resolve().parents[1] / "species_configs"
FURTHER = ["black_or", "hake_2025", "lingcod_n", "sablefish_2023", "scorpionfish", "yellowtail_n"]
PROJECTED = ["simple_discard", "widow", "canary", "hake", "petrale"]
SCENARIOS = [{"name": "recent"}, {"name": "rule", "rule": "40-10"}, {"name": "spr", "f": "spr"}]
# Relative to a column's largest value. A fit ends anywhere within its own tolerance.
ROUNDING = {"objective": 1e-9, "project": 1e-7, "fit": 1e-5}
UNSTABLE = ["max_gradient", "gradient"]


def model(folder):
    pars = [par for sub in ("fitted", "reference") if (par := folder / sub / "ss3.par").exists()]
    return multirec.AgeStructuredStock.from_ss3(folder, par=pars[0] if pars else None)


def objective(folder):
    """At Stock Synthesis's parameters, and at a point beside them."""
    stock, tables = model(folder), {}
    given = stock.parameters
    step = np.random.default_rng(0).normal(size=len(given)) * 0.01 * (abs(given.start) + 1)
    inside = np.clip(given.start + step, given.lower, given.upper)
    for name, x in {"par": given.start, "beside": (given.start + inside) / 2}.items():
        value, gradient = stock.objective(x)
        terms = {"total": value, **stock.components(x)}
        tables[f"{name} terms"] = pd.DataFrame({"name": list(terms), "value": terms.values()})
        if name == "beside":
            tables["gradient"] = pd.DataFrame({"name": given.names, "slope": gradient})
    return tables


def projected(run):
    """With no noise, and then with seeded noise."""
    steady = [each | {"recruitment": {"residuals": "none"}} for each in SCENARIOS]
    multirec.project(run, {"scenario": steady}, runs=20, uncertainty=False)
    tables = {f"steady {name}": table for name, table in run.tables.items() if "projection" in name}
    return tables | multirec.project(run, {"scenario": SCENARIOS}, runs=200, seed=1).tables


def project(folder):
    return projected(multirec.assess(model(folder), fit=False))


def fit(path):
    """With its residuals, projections, and a simulated set of data."""
    run = multirec.diagnose(multirec.assess(path))
    tables = projected(run)
    if path.name != "cod":
        stock = multirec.AgeStructuredStock.from_ss3(path)
        data = multirec.simulate_observations(stock.spec, {}, seed=1)[0].data.model_dump()
        for name in ("indices", "discards", "lengths", "ages", "sizes_at_age"):
            rows = [np.sum(np.square(row.get("values", row.get("value")))) for row in data[name]]
            tables[f"simulated {name}"] = pd.DataFrame({"squares": rows})
    return tables


def region(method):
    return projected(multirec.fit(SPECIES / "region.toml", method=method))


def cases():
    folders = [*sorted((DATA / "ss3").iterdir()), *(DATA / "ss3_west_coast" / n for n in FURTHER)]
    found = {f"objective/{folder.name}": partial(objective, folder) for folder in folders}
    found |= {f"project/{name}": partial(project, DATA / "ss3" / name) for name in PROJECTED}
    for path in ("ss3/simple", "ss3/simple_discard", "lowestoft/cod"):
        found[f"fit/{Path(path).name}"] = partial(fit, DATA / path)
    return found | {f"fit/{m} region": partial(region, m) for m in ("penalized", "marginal")}


def gaps(before, after):
    """The largest relative difference in each column of numbers."""
    for name, old in before.items():
        if (new := after.get(name)) is None:
            yield name, np.inf
            continue
        if name == "series":
            new = new.merge(old[["stock", "year"]])
        for column in old.select_dtypes("number").columns.difference(UNSTABLE):
            if column not in new or len(new) != len(old):
                yield f"{name}: {column}", np.inf
            elif len(
                known := old[column].to_numpy(float)[(kept := old[column].notna().to_numpy())]
            ):
                apart = abs(new[column].to_numpy(float)[kept] - known).max()
                yield (
                    f"{name}: {column}",
                    np.nan_to_num(apart / max(abs(known).max(), 1e-6), nan=np.inf),
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", nargs="+", default=["*"])
    options, failed = parser.parse_args(), False
    warnings.simplefilter("ignore", multirec.FitWarning)
    options.folder.mkdir(parents=True, exist_ok=True)
    for name, case in cases().items():
        file = options.folder / f"{name.replace('/', ' ')}.pickle"
        if not any(fnmatch(name, pattern) for pattern in options.cases):
            continue
        if options.action == "record":
            file.write_bytes(pickle.dumps(dict(case())))
            print(f"{name}: recorded", flush=True)
        elif file.exists():
            found = pd.Series(dict(gaps(pickle.loads(file.read_bytes()), case())))
            beyond = found[found > ROUNDING[name.partition("/")[0]]]
            print(f"{name}: {found.max():.1e}", flush=True)
            for column, gap in beyond.nlargest(20).items():
                print(f"    {column} differs by {gap:.1e}", flush=True)
            failed |= bool(len(beyond))
    sys.exit(failed)


if __name__ == "__main__":
    main()
