"""`multirec.write_report` and `multirec.figures`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from multirec.api.common import job_count, silent
from multirec.api.output import opened
from multirec.api.run import Progress, Run, load, unwrapped
from multirec.atomic import write_atomically
from multirec.errors import InputError
from multirec.parallel.executor import Executor, executor
from multirec.report import failure
from multirec.report.model_fits import add_fits, without_fits
from multirec.store.finished import FinishedRun
from multirec.store.folder import REPORT_FILE, RUN_FILE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from multirec.report.section import Chart

FORMATS = ("png", "svg", "pdf")
_WORTH_WORKERS = 4  # models


class Figures(Mapping[str, "Figure"]):
    """A run's figures by name. Each is drawn afresh when it is asked for."""

    def __init__(self, charts: Mapping[str, "Chart"]) -> None:
        self._charts = charts

    def __getitem__(self, name: str) -> "Figure":
        return self._charts[name].draw()

    def __contains__(self, name: object) -> bool:
        return name in self._charts

    def __iter__(self) -> Iterator[str]:
        return iter(self._charts)

    def __len__(self) -> int:
        return len(self._charts)

    def __repr__(self) -> str:
        return f"<Figures: {', '.join(self._charts)}>"

    def caption(self, name: str) -> str:
        return f"{self._charts[name].title}. {self._charts[name].caption}"


def figures(run: Run | Path | str) -> Figures:
    """Every figure of a run, as matplotlib figures by name, such as "index" and "cod/series"."""
    from multirec.report.contents import gather

    finished = unwrapped(run if isinstance(run, Run) else load(run))
    add_fits(finished.record, finished.live)
    return Figures(
        {entry.name: entry.chart for entry in gather(finished.record, every=True).entries}
    )


def write_report(
    run: Run | Path | str,
    out: Path | str | None = None,
    *,
    stocks: str | Iterable[str] = (),
    all_stocks: bool = False,
    figures: str | Iterable[str] = (),
    jobs: int | Literal["auto"] | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Path:
    """Draw a run's report afresh, and return the page's path.

    Args:
        run: a run, or its folder.
        out: the page, an .html file. For a folder, the default is its report.html.
        stocks: only these stocks get figures of their own.
        all_stocks: every stock gets all its figures on the page, however many there are.
        figures: any of "png", "svg" and "pdf". Each figure is then also written in that format,
            to the folder "figures" beside the page.
        jobs, scheduler: as for `fit`.
        progress: called with a line of text at each step.
    """
    names, forms = (
        [given] if isinstance(given, str) else list(given) for given in (stocks, figures)
    )
    forms = list(dict.fromkeys(form.lower() for form in forms))
    for form in (form for form in forms if form not in FORMATS):
        raise InputError(f'figures cannot be written as "{form}". Choose png, svg or pdf.')
    if names and all_stocks:
        raise InputError("name some stocks or ask for all of them, not both.")
    if out is not None and Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError.at(out, "the report is a web page. Give a name that ends in .html.")
    if isinstance(run, Run) and out is None:
        raise InputError('say where the page goes, as in write_report(run, "report.html").')
    path = None if isinstance(run, Run) else Path(run)
    finished = unwrapped(run if isinstance(run, Run) else load(run))
    folder = Path() if path is None else path.parent if path.is_file() else path
    page, say = Path(out or folder / REPORT_FILE), progress or silent
    finished.require_stocks(names)
    models = list(finished.kinds.values()).count("AgeStructuredStock")
    jobs = job_count(jobs, scheduler, models if models >= _WORTH_WORKERS else 0)

    from multirec.report.page import render

    _make_folder(page.parent)
    with executor(jobs, scheduler) as workers:
        if without_fits(finished.record):
            say("Evaluating the models, for their fits to the data")
            if path and (path.is_dir() or path.name == RUN_FILE):
                finished = _completed(folder, workers)
            else:
                add_fits(finished.record, finished.live, workers)
    say("Drawing the page")
    write_atomically(page, render(finished.record, names, all_stocks))
    if forms:
        _write_figures(finished, page.parent / "figures", names, forms, say)
    return page


def _completed(folder: Path, workers: Executor) -> FinishedRun:
    """Save a run again with its models' fits to the data."""
    with opened(folder, may_replace=True) as output:
        finished = unwrapped(load(folder))  # again, now that no other command can change it
        add_fits(finished.record, {}, workers)
        output.save(finished.record)
    return finished


def _write_figures(
    finished: FinishedRun, folder: Path, stocks: Sequence[str], forms: Sequence[str], say: Progress
) -> None:
    from multirec.report.contents import gather
    from multirec.report.drawing.plotted import as_files

    _make_folder(folder)
    entries = gather(finished.record, stocks, every=not stocks).entries
    entries = [entry for entry in entries if not stocks or entry.chart.stock in (None, *stocks)]
    for number, entry in enumerate(entries, 1):
        say(f"Writing figure {number} of {len(entries)}")
        try:
            files = as_files(entry.chart.describe(), forms)
        except Exception as error:
            failure(f'The figure "{entry.name}"', error)
            continue
        for form, content in files.items():
            write_atomically(folder / f"{entry.stem}.{form}", content)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        problem = f"this folder cannot be made ({error.strerror}). Choose another place."
        raise InputError.at(folder, problem) from None
