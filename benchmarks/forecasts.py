"""Compare multirec's forecasts with Stock Synthesis's, at its parameters.

    python benchmarks/forecasts.py [MODEL ...] [--ss3 EXECUTABLE] [--keep FOLDER] [--options]

A MODEL is a model's folder, or a folder of models. The default is every model in ../shared/data.
One with no results of its own is evaluated by the executable, and `--keep` saves those runs.
With `--options`, the models are made-up variants that use every option of forecast.ss, or those
whose names hold the words given as MODEL.

The OFL, the forecast catch and spawning output must be within 0.1% of ss_summary.sso in every
year. Where that has standard errors, the OFL's must be within 5%. Also shown are those of spawning
output, the OFL's if the benchmarks' spawning output at age is taken for known, as Stock Synthesis
takes it, and the largest difference in a reference point. `--no-errors` needs no Hessian. The exit
status is 1 if any model misses a limit or is refused.
"""

import argparse
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ss3_runs import Stopped, evaluate, given_par, kept_in
from world import models, tally

from multirec.advice.conditions import Unprojectable
from multirec.stocks.age_structured import AgeStructuredStock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from forecast_cases import CASES, KNOWN
from small_model import write_model
from ss3_forecasts import LABELS, at_start, compared, point_errors, with_known_fecundity

SETS = ("ss3", "ss3_west_coast", "ss3_world")
LIMIT, SE_LIMIT = 1e-3, 0.05


def variants(words, scratch):
    for name, changes in CASES.items():
        if not words or any(word in name for word in words):
            yield write_model(scratch / "variants" / name.replace(" ", "_"), **changes)


def outputs_of(folder, options):
    par = given_par(folder)
    if par and par.parent != folder and (par.parent / "ss_summary.sso").exists():
        return par.parent
    outputs = kept_in(options.keep, folder) / "par"
    if options.ss3 and not outputs.exists():
        with suppress(Stopped):
            evaluate(options.ss3, folder, par and par.read_text(), outputs)
    if outputs.exists():
        return outputs
    return None


def compare(folder, options):
    """Print the model's row. The result is whether it agrees, or None if that is not asked."""
    if not (outputs := outputs_of(folder, options)):
        cause = "Stock Synthesis cannot evaluate it" if options.ss3 else "give --ss3"
        print(f"| {folder.name} |{' |' * 8} not compared: {cause} |")
        return None
    if "OFLCatch_" not in (outputs / "ss_summary.sso").read_text():
        return None
    stock = AgeStructuredStock.from_ss3(folder, par=outputs / "ss3.par")
    fitted = any(outputs.glob("covar.sso*")) and outputs.name == "fitted" and not options.no_errors
    forecaster = at_start(stock, fitted)
    table, points = compared(forecaster, outputs), point_errors(forecaster, outputs)
    worst = table.set_index("quantity")[["error", "se_error"]].abs().groupby("quantity").max()
    worst = worst.reindex(LABELS)
    finite = table["value"].notna().all()
    agrees = (
        finite and not (worst["error"] > LIMIT).any() and not worst["se_error"]["ofl"] > SE_LIMIT
    )
    cells = [f"{each:.0e}".replace("nan", "") for each in worst["error"]]
    cells += [f"{each:.2%}".replace("nan%", "") for each in worst["se_error"][["ofl", "ssb"]]]
    like = compared(with_known_fecundity(forecaster), outputs) if fitted else table
    like = like[like["quantity"] == "ofl"]["se_error"].abs().max()
    cells.append(f"{like:.2%}".replace("nan%", ""))
    cells.append(f"{points.abs().max():.0e} ({points.abs().idxmax()})" if len(points) else "")
    years, known = table["year"].nunique(), KNOWN.get(folder.name.replace("_", " "))
    note = "" if agrees else f"differs, as {known}" if known else "MISSES"
    print(f"| {folder.name} | {years} | {' | '.join(cells)} | {note} |")
    if options.details:
        print(f"Stock Synthesis's outputs are in {outputs}\n{table.to_string()}\n{points}")
    return agrees or (None if known else False)


def main(scratch):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--ss3", type=Path, help="Stock Synthesis's executable")
    parser.add_argument("--keep", type=Path, default=scratch, help="a folder for its runs")
    parser.add_argument("--options", action="store_true", help="compare the made-up variants")
    parser.add_argument("--no-errors", action="store_true", help="leave out standard errors")
    parser.add_argument("--details", action="store_true", help="print both programs' numbers")
    options = parser.parse_args()
    errors = "SE of OFL | SE of output | SE of OFL, fecundity known | reference points"
    print(f"| model | years | OFL | catch | spawning output | {errors} | note |\n{'| --- ' * 10}|")
    folders = models(options.models or SETS, options.data)
    folders = variants(options.models, scratch) if options.options else folders
    return tally(folders, compare, options, 8, Unprojectable)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
