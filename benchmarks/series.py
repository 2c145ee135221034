"""Compare the yearly series and tables with Stock Synthesis's, without fitting.

    python benchmarks/series.py FOLDER ...

Each FOLDER has a model's inputs, with its ss3.par and Report.sso there or in `fitted`. A cell is
the largest relative gap in any year. Report.sso has six digits, so 1e-5 is agreement.
"""

import sys
import warnings
from pathlib import Path

import jax

from multirec.errors import InputError
from multirec.stocks.age_structured import AgeStructuredStock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from ss3_series import QUANTITIES, gaps

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"| model | {' | '.join(QUANTITIES)} |\n|{' --- |' * (len(QUANTITIES) + 1)}")
    for folder in map(Path, sys.argv[1:]):
        outputs = folder / "fitted" if (folder / "fitted").is_dir() else folder
        try:
            found = gaps(AgeStructuredStock.from_ss3(folder, par=outputs / "ss3.par"), outputs)
            cells = " | ".join(f"{found[name]:.0e}" if name in found else "" for name in QUANTITIES)
        except InputError as error:
            cells = " ".join(str(error).split())
        print(f"| {'/'.join(folder.parts[-2:])} | {cells} |", flush=True)
        jax.clear_caches()
