"""Compare multirec with Stock Synthesis on the reference assessments.

    python benchmarks/ss3_fits.py [--data ../shared/data/ss3] [--no-fit] [NAME ...]

Each stock is evaluated at Stock Synthesis's estimates, then fitted from the control file's values.
Standard errors are compared at the same optimum: multirec's own when it is Stock Synthesis's, and
otherwise Stock Synthesis's. The exit status is 1 if any stock misses a limit.
"""

import argparse
import re
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from multirec.numerics.curvature import Curvature
from multirec.numerics.newton import refine
from multirec.numerics.phases import fit_in_phases
from multirec.stocks.age_structured import AgeStructuredStock

COLUMNS = {
    "objective at par": ("{:.0e}", 0.01),
    "spawning output": ("{:.0e}", 1e-4),
    "recruits": ("{:.0e}", 1e-4),
    "fitted objective": ("{:+.4f}", 0.05),
    "largest gradient": ("{:.0e}", np.inf),
    "deviation SEs": ("{:.2%}", 0.02),
    "spawning output SEs": ("{:.2%}", 0.02),
}
SAME_OPTIMUM = 1e-3


def read_summary(path: Path, first_year: int) -> dict[str, tuple[float, float]]:
    """Each quantity's value and standard error. Deviations are named dev_<birth year>."""
    found = {}
    for label, value, se in re.findall(r"^(\S+) (\S+) (\S+)", path.read_text(), re.MULTILINE):
        if match := re.fullmatch(r"\w+_(RecrDev|InitAge)_(\d+)", label):
            label = f"dev_{match[2] if match[1] == 'RecrDev' else first_year - int(match[2])}"
        if re.fullmatch(r"(dev|SSB|Recr)_\d+", label):
            found[label] = float(value), float(se)
    return found


def largest_gap(ours, prefix, years, reference, column) -> float:
    theirs = np.array([reference.get(f"{prefix}_{year}", (0, 0))[column] for year in years])
    return float(np.max(np.abs(ours[theirs > 0] / theirs[theirs > 0] - 1), initial=0))


def fit(stock, start=None):
    p, functions = stock.parameters, (stock.objective, stock.hessian)
    if start is None:
        return fit_in_phases(*functions, p.start, p.lower, p.upper, p.phases)
    return refine(*functions, start, p.lower, p.upper)


def compare(folder: Path, with_fit: bool) -> tuple[dict[str, float], str]:
    par = folder / "fitted" / "ss3.par"
    objective = float(re.search(r"value = *(\S+)", par.read_text())[1])
    at_par = AgeStructuredStock.from_ss3(folder, par=par)
    first, last = at_par.spec.years
    years = range(first, last + 1)
    reference = read_summary(folder / "fitted" / "ss_summary.sso", first)
    terms, series = at_par.model.values(at_par.parameters.start)
    born = at_par.model.population(at_par.parameters.start).recruits  # by birth year, as listed
    row = {
        "objective at par": abs(sum(terms.values()) - objective),
        "spawning output": largest_gap(series["ssb"], "SSB", years, reference, 0),
        "recruits": largest_gap(born, "Recr", years, reference, 0),
    }
    if not with_fit:
        return row, ""

    stock = AgeStructuredStock.from_ss3(folder)
    best = fit(stock)
    ssb = stock.series(best.x)["ssb"]
    row["fitted objective"] = best.value - objective if best.converged else np.nan
    row["largest gradient"] = np.abs(best.gradient[best.free]).max()
    note = ""
    if abs(best.value - objective) > SAME_OPTIMUM:
        best = fit(at_par, at_par.parameters.start)
        ssb = at_par.series(best.x)["ssb"]
        note = f"SEs from Stock Synthesis's optimum ({best.value - objective:+.4f})"
    curvature, deviations = Curvature(best.hessian, best.free), stock.deviations
    errors = np.sqrt(curvature.variances(ssb.jacobian))
    row["spawning output SEs"] = largest_gap(errors, "SSB", ssb.years, reference, 1)
    if len(deviations.years):
        errors = np.sqrt(curvature.variances(deviations.jacobian(len(best.x))))
        row["deviation SEs"] = largest_gap(errors, "dev", deviations.years, reference, 1)
    return row, note


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="folders to compare (default: all)")
    parser.add_argument("--data", type=Path, default=Path("../shared/data/ss3"))
    parser.add_argument("--no-fit", action="store_true", help="only evaluate at the estimates")
    options = parser.parse_args()
    names = options.names or sorted(p.name for p in options.data.iterdir())
    print(f"| stock | {' | '.join(COLUMNS)} | note |\n|{' --- |' * (len(COLUMNS) + 2)}")
    failed = False
    for name in names:
        row, note = compare(options.data / name, not options.no_fit)
        missed = [column for column, value in row.items() if not value <= COLUMNS[column][1]]
        cells = [form.format(row[c]) if c in row else "" for c, (form, _) in COLUMNS.items()]
        note += f" MISSES: {', '.join(missed)}" if missed else ""
        print(f"| {name} | {' | '.join(cells)} | {note.strip()} |", flush=True)
        failed |= bool(missed)
    return int(failed)


if __name__ == "__main__":
    with threadpool_limits(1, user_api="blas"):
        sys.exit(main())
