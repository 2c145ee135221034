"""What the commands show, and their exit status."""

import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import typer
from rich.cells import cell_len
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from multirec.errors import FitWarning, InputError, WorkerError
from multirec.report import ReportWarning

if TYPE_CHECKING:
    import pandas as pd

    from multirec import Run
    from multirec.report.view import View

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130
_MOST_ROWS, _MOST_LEFT_OUT = 40, 10
_GAP = 2  # between columns
_FOLDED = 24  # the least width to which text is folded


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
        _show_linked(_view(run))
    warn(run.warnings)
    say(f"Results are in {out}." + " Start with report.html." * (out / "report.html").exists())
    if fitted and not run.converged:
        raise typer.Exit(NOT_CONVERGED)


def show_sharing(run: "Run") -> None:
    """What `multirec sharing` found."""
    from multirec.report import skill, synchrony

    view, left_out = _view(run), run.left_out
    if len(left_out) > _MOST_LEFT_OUT:
        left_out = left_out.sort_values("index_shift", ascending=False).head(_MOST_LEFT_OUT)
    some = f": the {len(left_out)} stocks that move the index most"
    tables = {
        "sharing_test.csv": run.sharing_test,
        "factors.csv": run.factors,
        f"left_out.csv{some * (len(left_out) < len(run.left_out))}": left_out,
    }
    for title, table in tables.items():
        say(f"\n{title}", style="bold")
        show_table(table)
    _say_each([synchrony.FLATTERS])
    say("\nskill.csv, over all the stocks' hidden years", style="bold")
    show_table(skill.pooled_skill(view))
    say("\nWhom does borrowing help?", style="bold")
    _say_each(skill.whom_it_helps(view))


def _view(run: "Run") -> "View":
    from multirec.report.view import View

    return View(run._record, run.tables)


def _show_linked(view: "View") -> None:
    from multirec.report import latest, lending, skill, verdict

    if "factor" not in view.tables["index"]:
        _say_each(verdict.extreme_cohorts(view).values())
    show_table(table := _closing_table(view))
    if view.penalized:
        rely = "Rely on the calibrated SE. " * ("calibrated" in view.in_index)
        rely += "The loading is calibrated too. " * ("loading" in table)
        _say_each([f"{rely}The linked SE is that of the paper's link, and is too small."])
    _say_each([*skill.whom_it_helps(view), *lending.ways_in_words(view), *latest.in_words(view)])


def _closing_table(view: "View") -> "pd.DataFrame":
    """The mean standard errors of each stock's deviations, with its verdict or else its tie."""
    from multirec.report import gains, skill

    table = view.tables["links"].filter(["stock", "role", "factor", "sign", "tau"])
    if view.calibrated_links is not None:
        table = view.calibrated_links.drop(columns="loading_se")
    elif not view.penalized:
        table = view.tables["links"].filter(["stock", "role", "factor", "loading", "loading_se"])
    errors = gains.standard_errors(view).rename(columns={"alone": "single"})
    table = table.join(errors.filter(["single", "calibrated", "linked"]).add_suffix(" SE"), "stock")
    if view.calibrated_links is not None:
        table["sign"] = view.tables["links"]["sign"]
    if "skill" in view.tables and view.summary["converged"]:
        table = table.filter(regex="^(stock|role|.* SE)$").drop_duplicates("stock")
        table = table.join(skill.by_stock(view)[["skill", "borrowing"]].round(3), "stock")
    if len(table) > _MOST_ROWS:
        table = table.sort_values("role", ascending=False, kind="stable")  # focal stocks first
    return table


def _say_each(sentences: Iterable[str]) -> None:
    """Folded between words on a terminal, which would break them anywhere."""
    console = _console()
    for sentence in sentences:
        console.print(sentence, soft_wrap=not console.is_terminal)


def show_table(frame: "pd.DataFrame") -> None:
    """Nothing is cut. A table too wide folds its headings and text, and then continues below."""
    console, shown = _console(), frame.head(_MOST_ROWS)
    columns = [_Column.of(str(name), column) for name, column in shown.items()]
    parts = [columns[:1]]
    for column in columns[1:]:
        if len(parts[-1]) > 1 and _width([c.least for c in (*parts[-1], column)]) > console.width:
            parts.append(columns[:1])
        parts[-1].append(column)
    for number, part in enumerate(parts):
        if number:
            console.print()
        console.print(_fitted(part, console.width))
    if len(frame) > _MOST_ROWS:
        say(f"... and {len(frame) - _MOST_ROWS} more")


class _Column(NamedTuple):
    """`least` is its width when folded, and `full` when not."""

    heading: str
    cells: list[str]
    numeric: bool
    least: int
    full: int

    @classmethod
    def of(cls, heading: str, values: "pd.Series") -> Self:
        cells, numeric = [_cell(value) for value in values], values.dtype.kind in "if"
        widest = max(map(cell_len, cells), default=1)
        word = max(map(cell_len, _words(heading)), default=1)
        least = max(word, widest if numeric else min(widest, _FOLDED))
        return cls(heading, cells, numeric, least, max(widest, cell_len(heading)))


def _words(heading: str) -> list[str]:
    """The pieces between which a heading may be folded."""
    return heading.replace("_", "_ ").split()


def _width(widths: list[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _fitted(columns: list[_Column], room: int) -> Table:
    """Spare room goes first to columns that it unfolds wholly, and the rest to text."""
    widths = [column.least for column in columns]
    for i in sorted(range(len(columns)), key=lambda i: columns[i].full - widths[i]):
        spare, wanted = max(room - _width(widths), 0), columns[i].full - widths[i]
        widths[i] += wanted if wanted <= spare else 0 if columns[i].numeric else spare
    table = Table(box=None, pad_edge=False)
    for column, width in zip(columns, widths, strict=True):
        heading = column.heading
        if cell_len(heading) > width:
            heading = "\n".join(textwrap.wrap(" ".join(_words(heading)), width)).replace("_ ", "_")
        justify: Literal["right", "left"] = "right" if column.numeric else "left"
        table.add_column(heading, justify=justify, max_width=width, overflow="fold")
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*row)
    return table


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if 0 < abs(value) < 0.001:
        return f"{value:.0e}"
    return "" if value != value else f"{value:.3f}" if abs(value) < 1000 else f"{value:.0f}"
