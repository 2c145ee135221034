"""The time to project 10 stocks by 1,000 runs by 10 years by 20 F levels.

    python benchmarks/projection.py [RUN]

RUN is the folder of a finished fit. Without it the simulated region of `multirec demo` is fitted
first, which is not timed. Each figure is for all of `multirec.project`: rebuilding the stocks,
reference points with standard errors, joint draws, recent F, the profile and the F at 5% risk.
The first call also traces each shape of model, and compiles it unless it is in the cache.
"""

import argparse
import time
import warnings

import multirec
from multirec.api.example import example_region


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", nargs="?")
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    warnings.simplefilter("ignore", multirec.FitWarning)
    fitted = multirec.load(options.run) if options.run else multirec.fit(example_region())
    print("| call | stocks | years | F levels | wall, s | CPU, s |\n" + "| --- " * 6 + "|")
    for call in range(options.repeats + 1):
        wall, cpu = time.perf_counter(), time.process_time()
        run = multirec.project(fitted, {"profile": {"levels": 20}}, runs=1000, years=10)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        sizes = run.projection_profile.groupby("stock")[["year", "f"]].nunique()
        counts = f"{len(sizes)} | {sizes['year'].mean():g} | {sizes['f'].mean():g}"
        print(f"| {'warm' if call else 'first'} | {counts} | {wall:.1f} | {cpu:.1f} |", flush=True)


if __name__ == "__main__":
    main()
