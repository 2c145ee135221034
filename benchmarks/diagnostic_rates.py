"""How often each check doubts a correct simulated model, and one whose M rises unseen.

python benchmarks/diagnostic_rates.py [--replicates 40]
"""

import argparse
import sys
import warnings
from pathlib import Path

import pandas as pd

import multirec

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from simulated_stock import assessed, simulated


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--replicates", type=int, default=40)
    replicates, parts = parser.parse_args().replicates, []
    warnings.simplefilter("ignore", multirec.FitWarning)
    for model, trend in {"correct": 0.0, "rising M": 1.0}.items():
        for seed in range(100, 100 + replicates):
            run = assessed(simulated(seed, m_trend=trend))
            found = multirec.diagnose(run, retro=5, profile="log_r0", sensitivity=[0]).diagnostics
            found = found.query("verdict in ('passed', 'worry')")
            parts.append(found.assign(model=model, test=found.groupby("check").cumcount() + 1))
    verdicts = pd.concat(parts).assign(worry=lambda table: table["verdict"] == "worry")
    print(verdicts.pivot_table("worry", ["check", "test"], "model").round(2))


if __name__ == "__main__":
    main()
