"""How often one more row of data leaves a model's compiled programs as they are.

    python benchmarks/padding.py [STOCK ...] [--time]

Each fleet's latest row of each table is repeated in a year that has none, or else as a replicate.
The plans' shapes are compared, and nothing is compiled. `--time` instead times the gradient with
and without the spare room that this takes.
"""

import argparse
import time
import warnings
from collections import Counter
from pathlib import Path

import jax
import numpy as np

from multirec.formats.ss3_input import read_model
from multirec.model.objective import evaluate, plan_model
from multirec.model.precision import float64
from multirec.model.programs import Programs
from multirec.spec.base import span

STOCKS = ["bocaccio", "canary", "darkblotched", "dover", "petrale", "pop", "sablefish", "widow"]
TABLES = ["indices", "lengths", "ages", "discards", "mean_sizes"]


def shape(spec, every_row=False):
    leaves, tree = jax.tree.flatten(plan_model(spec, every_row)[0])
    return tree, [(np.shape(leaf), np.asarray(leaf).dtype) for leaf in leaves]


def additions(spec):
    """Each table and fleet's name, with the stock that has one more such row."""
    for table in TABLES:
        rows = getattr(spec.data, table)
        for fleet, row in {row.fleet: row for row in rows if row.fit}.items():
            empty = set(span(spec.years)) - {each.year for each in rows if each.fleet == fleet}
            more = row.model_copy(update={"year": max(empty, default=row.year), "period": None})
            data = spec.data.model_copy(update={table: [*rows, more]})
            yield table, fleet, spec.model_copy(update={"data": data})


def kept_shares(specs):
    print("| stock | additions | keep the fit's program | keep every program | the others |")
    print("| --- | --- | --- | --- | --- |")
    total = Counter()
    for name, spec in specs.items():
        before, own, others = (shape(spec), shape(spec, True)), Counter(), Counter()
        for table, _, longer in additions(spec):
            fitted = shape(longer) == before[0]
            every = fitted and shape(longer, True) == before[1]
            own.update(rows=1, fitted=fitted, every=every)
            others[table] += not every
        total.update(own)
        listed = ", ".join(f"{count} {table}" for table, count in others.items() if count)
        print(f"| {name} | {own['rows']} | {own['fitted']} | {own['every']} | {listed} |")
    shares = " | ".join(f"{total[key] / total['rows']:.0%}" for key in ("fitted", "every"))
    print(f"| all | {total['rows']} | {shares} | |")


def gradient(x, plan):
    return jax.grad(lambda x: sum(evaluate(x, plan).terms.values()))(x)


def costs(specs):
    print("| stock | gradient, ms | with spare room, ms | ratio |\n| --- | --- | --- | --- |")
    for name, spec in specs.items():
        plans = [plan_model(spec, padded=padded)[0] for padded in (False, True)]
        programs, times = [Programs(plan) for plan in plans], np.zeros((150, 2))
        x = plans[0].start[plans[0].free]
        for turn, i in np.ndindex(times.shape):
            start = time.process_time()
            jax.block_until_ready(programs[i](gradient, x))
            times[turn, i] = 1000 * (time.process_time() - start)
        bare, padded = np.median(times, axis=0)
        print(f"| {name} | {bare:.2f} | {padded:.2f} | {padded / bare:.3f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("stocks", nargs="*", default=STOCKS)
    parser.add_argument("--data", type=Path, default=Path("../shared/data/ss3"))
    parser.add_argument("--time", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with float64():
        read = {name: read_model(options.data / name).checked() for name in options.stocks}
        (costs if options.time else kept_shares)(read)
