"""The `multirec` command. Commands import what they need as they run, so that help is quick."""

import io
import sys

from multirec.cli.app import app
from multirec.parallel.settings import settle_in


def main() -> None:
    settle_in()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a stock's name may not fit the code page
    app(prog_name="multirec")
