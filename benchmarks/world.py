"""Compare multirec with Stock Synthesis on published models, without fitting.

    python benchmarks/world.py [MODEL ...] [--ss3 EXECUTABLE] [--keep FOLDER] [--details]

A MODEL is a name in ../shared/data/ss3_world, a model's folder, or a folder of models. The default
is all of ss3_world. Each is evaluated at its par file. With the executable, it is also evaluated at
a seeded point where deviations, movement and the shares of recruits are moved, and a model with no
par file is evaluated at its control file's values. `--keep` saves those runs for the next time.

The objective and each component must agree within 0.01, and spawning output and recruits within
0.01% in every year. The exit status is 1 if any model misses a limit or is refused.

Give Stock Synthesis's ordinary ("safe") build. The optimised one reads an array that it has not
set, which spoils its results for models in which some fish are absent from an area or a season.
"""

import argparse
import sys
import traceback
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import jax
from ss3_runs import Stopped, given_outputs, points

from multirec.errors import InputError
from multirec.formats.text import find_file
from multirec.stocks.age_structured import AgeStructuredStock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from ss3_agreement import LIMITS, contradiction, misses, pairs, worst


def models(given, data):
    for name in given or [data]:
        folder = Path(name) if Path(name).is_dir() else data / name
        if not folder.is_dir():
            sys.exit(f"{name} is no folder, and no model in {data}.")
        inside = [folder] if find_file(folder, "starter.ss") else sorted(folder.iterdir())
        yield from (path for path in inside if path.is_dir() and find_file(path, "starter.ss"))


def show_details(found, outputs):
    """Every component, and the first years that miss."""
    print(f"    Stock Synthesis's outputs are in {outputs}")
    for key, own in found.items():
        if key in ("objective", "component"):
            shown = [pair for pair in own if pair.ours or pair.theirs]
        else:
            shown = [pair for pair in own if not pair.gap <= LIMITS[key]][:6]
        for label, ours, theirs, gap in shown:
            print(f"    {key:16}{label:22}{ours:16.8g}{theirs:16.8g}{gap:10.1e}")


def compare(folder, options):
    """Print a row for each point, and return whether all agree."""
    agrees, outputs_at = True, points(folder, options.keep, options.ss3)
    if not outputs_at:
        raise Stopped("It has no ss3.par with an ss_summary.sso. Give --ss3.")
    for point, outputs in outputs_at.items():
        if options.point not in (None, point):
            continue
        found = pairs(AgeStructuredStock.from_ss3(folder, par=outputs / "ss3.par"), outputs)
        cells = " | ".join(f"{pair.gap:.0e}" for pair in worst(found).values())
        missed = ", ".join(f"{key} ({pair.label})" for key, pair in misses(found).items())
        notes = [f"MISSES {missed}."] if missed else []
        if point == "par" and (given := given_outputs(folder)) not in (None, outputs):
            notes.append(f"Run again, as its own outputs have {contradiction(given)}.")
        if both := contradiction(outputs):
            notes.append(f"Stock Synthesis has {both}.")
        print(f"| {folder.name} | {point} | {cells} | {' '.join(notes)} |")
        if options.details:
            show_details(found, outputs)
        agrees &= not missed
    return agrees


def tally(folders, compare, options, columns, refusal):
    """Compare each model, and give the exit status. One for which `compare` gives None is left out.

    A failure gets a row of empty `columns`, and a traceback unless it is a `refusal` or bad input.
    """
    agreed = []
    for folder in folders:
        try:
            if (found := compare(folder, options)) is not None:
                agreed.append(found)
        except Exception as error:  # one model's failure should not hide the others' rows
            if not isinstance(error, InputError | refusal):
                traceback.print_exc(limit=None if options.details else -2)
            said = " ".join(f"{type(error).__name__}: {error}".split())
            print(f"| {folder.name} |{' |' * columns} {said} |")
            agreed.append(False)
        sys.stdout.flush()
        jax.clear_caches()
    print(f"\n{sum(agreed)} of {len(agreed)} models agree.")
    return int(not (agreed and all(agreed)))


def main(scratch):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL")
    parser.add_argument("--data", type=Path, default=Path("../shared/data/ss3_world"))
    parser.add_argument("--ss3", type=Path, help="Stock Synthesis's executable")
    parser.add_argument("--keep", type=Path, default=scratch, help="a folder for its runs")
    parser.add_argument("--point", choices=["par", "moved"], help="compare at this point only")
    parser.add_argument("--details", action="store_true", help="print both programs' numbers")
    options = parser.parse_args()
    print(f"| model | point | {' | '.join(LIMITS)} | note |\n|{' --- |' * (len(LIMITS) + 3)}")
    return tally(models(options.models, options.data), compare, options, len(LIMITS) + 1, Stopped)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
