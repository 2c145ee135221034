"""What the commands show, and their exit status."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from multirec.errors import FitWarning, InputError, WorkerError
from multirec.report import ReportWarning

if TYPE_CHECKING:
    import pandas as pd

    from multirec import Run

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130
_MOST_ROWS = 40


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(text: str, *, stderr: bool = False, style: str | None = None) -> None:
    _console(stderr).print(text, style=style)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"Warning: {message}", stderr=True, style="yellow")


def _show_warning(usual: Callable[..., None], message: Warning, *rest: Any) -> None:
    if isinstance(message, ReportWarning):
        warn([str(message)])
    else:
        usual(message, *rest)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """multirec's warnings, to show after a command's tables. The list is filled at the end."""
    ours, messages = (FitWarning, ReportWarning), list[str]()
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", FitWarning)
        yield messages
    messages += [str(each.message) for each in raised if each.category in ours]


@contextmanager
def working(if_interrupted: str = "") -> Iterator[Callable[[str], None]]:
    """Show progress on a terminal, and end on bad input with a message, not a traceback."""
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    display = Progress(*columns, console=Console(stderr=True), transient=True)
    task = display.add_task("Reading")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # `conclude` shows them
            warnings.showwarning = partial(_show_warning, warnings.showwarning)
            if sys.stderr.isatty():
                with display:
                    yield lambda line: display.update(task, description=line, refresh=True)
            else:
                yield lambda line: None
    except (InputError, OSError) as error:
        say(f"Error: {error}", stderr=True, style="red")
        raise typer.Exit(BAD_INPUT) from None
    except WorkerError as error:
        say(f"Error: {error}", stderr=True, style="red")
        raise typer.Exit(FAILED) from None
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and "out of memory" not in str(error).lower():
            raise
        cure = "Use fewer workers, or fewer years, ages or length bins."
        say(f"Error: the memory ran out. {cure}", stderr=True, style="red")
        raise typer.Exit(FAILED) from None
    except KeyboardInterrupt:
        say(f"Interrupted. {if_interrupted}".strip(), stderr=True)
        raise typer.Exit(INTERRUPTED) from None


def conclude(run: "Run", out: Path) -> None:
    """The closing table, the warnings, and the exit status."""
    figures = [f"objective {run.summary['objective']:.3f}"]
    if "tau_bar" in run.summary:
        figures.append(f"tau_bar {run.summary['tau_bar']:.3f}")
    figures.append(f"largest gradient {run.summary['max_gradient']:.1e}")
    fitted = run.summary.get("fitted", True)
    verdict = "converged" if run.converged else "DID NOT CONVERGE" if fitted else "not fitted"
    say(f"{run.name}: {verdict} ({', '.join(figures)})", style="bold")
    if "links" not in run.tables:
        show_table(run.series.filter(regex="^(year|ssb|recruits|depletion)").tail(5))
        if "depletion" in run.series and len(known := run.series.dropna(subset="depletion")):
            last = known.iloc[-1]
            error = f" (standard error {last['depletion_se']:.3f})" * int(last["depletion_se"] > 0)
            say(f"Depletion in {last['year']} is {last['depletion']:.3f}{error}.")
    else:
        if "factor" not in run.index:
            years = run.index.sort_values("index")["year"].astype(str)
            say(
                f"Strongest cohorts: {', '.join(years[::-1][:3])}. Weakest: {', '.join(years[:3])}."
            )
        show_table(_closing_table(run))
    warn(run.warnings)
    say(f"Results are in {out}." + " Start with report.html." * (out / "report.html").exists())
    if fitted and not run.converged:
        raise typer.Exit(NOT_CONVERGED)


def _closing_table(run: "Run") -> "pd.DataFrame":
    linked = run.deviations.query("in_index").set_index("stock")
    errors = linked.filter(like="_se").groupby("stock").mean()
    errors.columns = [name.removesuffix("_se") + " SE" for name in errors]
    shown = [column for column in run.links if column not in ("sign_margin", "q1", "q2")]
    return run.links[shown].join(errors, on="stock")


def show_table(frame: "pd.DataFrame") -> None:
    table = Table(box=None, pad_edge=False)
    for name, column in frame.items():
        table.add_column(str(name), justify="right" if column.dtype.kind in "if" else "left")
    for row in frame.head(_MOST_ROWS).itertuples(index=False):
        table.add_row(*(_cell(cell) for cell in row))
    _console().print(table)
    if len(frame) > _MOST_ROWS:
        say(f"... and {len(frame) - _MOST_ROWS} more")


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if 0 < abs(value) < 0.001:
        return f"{value:.0e}"
    return "" if value != value else f"{value:.3f}" if abs(value) < 1000 else f"{value:.0f}"
