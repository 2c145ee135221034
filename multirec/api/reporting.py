"""`multirec.write_report` and `multirec.figures`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from multirec.api.output import opened
from multirec.api.run import Progress, Run, load
from multirec.errors import InputError
from multirec.parallel.executor import executor
from multirec.report import failure
from multirec.report.model_fits import add_fits, without_fits
from multirec.store.atomic import write_atomically
from multirec.store.folder import REPORT_FILE, RUN_FILE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from multirec.report.section import Chart

FORMATS = ("png", "svg", "pdf")


class Figures(Mapping[str, "Figure"]):
    """A run's figures by name. Each is drawn afresh when it is asked for."""

    def __init__(self, charts: Mapping[str, "Chart"]) -> None:
        self._charts = charts

    def __getitem__(self, name: str) -> "Figure":
        from multirec.report.images import drawn

        return drawn(self._charts[name])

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

    run = run if isinstance(run, Run) else load(run)
    _complete(run)
    return Figures({entry.name: entry.chart for entry in gather(run._record).entries})


def write_report(
    run: Run | Path | str,
    out: Path | str | None = None,
    *,
    stocks: str | Iterable[str] = (),
    all_stocks: bool = False,
    figures: str | Iterable[str] = (),
    jobs: int | None = None,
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
        jobs, scheduler: as for `fit`. They serve only to evaluate models, where the run does not
            hold their fits to the data yet.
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
    say = progress or (lambda line: None)
    if isinstance(run, Run):
        if out is None:
            raise InputError('say where the page goes, as in write_report(run, "report.html").')
        _check(run, names)
        _complete(run, jobs, scheduler, say)
    else:
        folder = Path(run).parent if Path(run).is_file() else Path(run)
        run, out = _completed(Path(run), names, jobs, scheduler, say), out or folder / REPORT_FILE

    from multirec.report.page import render

    page = Path(out)
    _make_folder(page.parent)
    say("Drawing the page")
    write_atomically(page, render(run._record, names, all_stocks))
    if forms:
        _write_figures(run, page.parent / "figures", names, forms, say)
    return page


def _check(run: Run, stocks: Sequence[str]) -> None:
    known = [entry["name"] for entry in run._record.inputs["stocks"]]
    for name in (name for name in stocks if name not in known):
        raise InputError(f'there is no stock "{name}". Choose from {", ".join(known)}.')


def _complete(
    run: Run, jobs: int | None = None, scheduler: str | None = None, say: Progress | None = None
) -> None:
    if names := without_fits(run._record):
        if say:
            say("Evaluating the models, for their fits to the data")
        with executor(jobs, scheduler) as workers:
            add_fits(run._record, names, run._live, workers)


def _completed(
    path: Path, stocks: Sequence[str], jobs: int | None, scheduler: str | None, say: Progress
) -> Run:
    """A stored run. A folder that lacked its models' fits to the data is saved with them."""
    run = load(path)
    _check(run, stocks)
    if path.is_file() and path.name != RUN_FILE:
        _complete(run, jobs, scheduler, say)
    elif without_fits(run._record):
        with opened(path.parent if path.is_file() else path, may_replace=True) as output:
            run = load(path)  # again, now that no other command can change it
            _complete(run, jobs, scheduler, say)
            output.save(run._record)
    return run


def _write_figures(
    run: Run, folder: Path, stocks: Sequence[str], forms: Sequence[str], say: Progress
) -> None:
    from multirec.report.contents import gather
    from multirec.report.images import as_files

    _make_folder(folder)
    entries = gather(run._record, stocks).entries
    entries = [entry for entry in entries if not stocks or entry.chart.stock in (None, *stocks)]
    for number, entry in enumerate(entries, 1):
        say(f"Writing figure {number} of {len(entries)}")
        try:
            files = as_files(entry.chart, forms)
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
