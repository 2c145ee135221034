"""What whole commands cost from an empty cache, with their workers and their reports.

    python benchmarks/commands.py [--data ../shared/data] [--beside CHECKOUT] [NAME ...]

With --beside, another checkout of multirec runs each command too, and the last column is this
one's wall time as a share of that one's.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

from measure import measured

HERE = Path(__file__).resolve().parents[1]
COMMANDS = {
    "simple": "assess ss3/simple",
    "petrale": "assess ss3/petrale --no-fit",
    "demo": "demo",
    "summaries": "fit regions/west_coast_summaries.toml",
    "west_coast": "fit regions/west_coast.toml",
}


def cold(command, checkout, data):
    with tempfile.TemporaryDirectory() as scratch:
        settings = {"MULTIREC_CACHE": f"{scratch}/cache", "PYTHONPATH": str(checkout.resolve())}
        whole = [sys.executable, "-m", "multirec", *command.split(), "--out", f"{scratch}/run"]
        return measured(whole, os.environ | settings, data)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=COMMANDS)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--beside", type=Path, help="a checkout to compare with")
    options = parser.parse_args()
    columns = ["command", "wall s", "CPU s", "GB", "exit status"]
    columns += [*columns[1:], "share"] if options.beside else []
    print(f"| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")
    for command in (COMMANDS[name] for name in options.names):
        ours = cold(command, HERE, options.data)
        cells = [f"`{command}`", ours.cells()]
        if options.beside:
            theirs = cold(command, options.beside, options.data)
            cells += [theirs.cells(), f"{ours.wall / theirs.wall:.0%}"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
