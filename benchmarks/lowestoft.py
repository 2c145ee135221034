"""Fit the North Sea stocks with no settings, and set them beside SAM's estimates.

python benchmarks/lowestoft.py ../shared/data/lowestoft
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import multirec


def figures(folder: Path) -> dict[str, object]:
    stock = multirec.AgeStructuredStock.from_lowestoft(folder)
    stock.model.compile()
    start = time.process_time()
    run = multirec.assess(stock)
    row = {
        "stock": stock.name,
        "parameters": len(stock.parameters),
        "converged": run.summary["converged"],
        "seconds": time.process_time() - start,
        "sigma_r": run.tables["tuning"]["sigma_r"].item(),
        "fbar_ages": stock.spec.reporting.f_ages,
    }
    if not (file := folder.with_name(f"{folder.name}_sam_estimates.csv")).exists():
        return row
    own, sam = run.series.set_index("year"), pd.read_csv(file, index_col="year")
    return row | {
        "log_recruits_correlation": np.log(own["recruits"]).corr(np.log(sam["recruits"])),
        "ssb_gap": (own["ssb"] / sam["ssb"] - 1).abs().median(),
        "f_gap": (own["f"] / sam["fbar"] - 1).abs().median(),
        "ssb_se_ratio": (own["ssb_se"] / own["ssb"] / sam["ssb_log_se"]).median(),
    }


if __name__ == "__main__":
    folders = sorted(path for path in Path(sys.argv[1]).iterdir() if path.is_dir())
    print(pd.DataFrame(map(figures, folders)).round(3).T.to_string(header=False))
