"""Checkpoints and final files of one run, in the order that keeps a folder consistent."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from multirec.atomic import write_atomically
from multirec.errors import InputError, WorkerError, WriteError
from multirec.parallel.executor import Executor
from multirec.report import failure
from multirec.report.model_fits import add_fits, without_fits
from multirec.stocks.protocol import Assessment
from multirec.store.folder import (
    REPORT_FILE,
    RUN_FILE,
    UNFINISHED_FILE,
    claimed,
    earlier_outputs,
    remove,
    unfinished_notice,
    write_tables,
)
from multirec.store.inputs import changes
from multirec.store.runfile import Record, read_record, write_record

_SECONDS_BETWEEN_CHECKPOINTS = 10
_QUICK_TO_WRITE = 500_000  # bytes


class Output:
    """With no folder, nothing is written.

    Earlier files stay until their replacements are in place. Meanwhile a notice lists them.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._outdated = earlier_outputs(folder) if folder else []
        self._last_checkpoint, self._size = time.monotonic(), 0

    def resume(self, record: Record) -> None:
        """Take up the last checkpoint, if there is one. A run that converged stands as it is."""
        if not self._folder or not (self._folder / RUN_FILE).exists():
            return
        path = self._folder / RUN_FILE
        saved = read_record(path)
        differences = changes(saved.inputs, record.inputs)
        if saved.command != record.command:
            differences = [f"it was written by {saved.command}"]
        if differences:
            raise InputError.at(
                path,
                f"cannot resume, since the inputs changed: {'; '.join(differences)}. "
                "Restore them, choose another folder, or fit afresh with --overwrite.",
            )
        record.state = saved.state
        if saved.results and saved.results.summary["converged"]:
            record.results, record.index = saved.results, saved.index

    def checkpoint_if_due(self, record: Record, milestone: bool) -> None:
        """A large run file can take longer to write than a step of the fit, so it waits."""
        waited = time.monotonic() - self._last_checkpoint
        if waited > _SECONDS_BETWEEN_CHECKPOINTS or (milestone and self._size < _QUICK_TO_WRITE):
            self.checkpoint(record)

    def checkpoint(self, record: Record) -> None:
        if not self._folder:
            return
        notice = self._folder / UNFINISHED_FILE
        noticed = notice.exists()
        if self._outdated:
            write_atomically(notice, unfinished_notice(self._outdated))
        try:
            write_record(self._folder / RUN_FILE, record)
        except WriteError:
            if not noticed:
                remove(notice)
            raise
        self._last_checkpoint = time.monotonic()
        self._size = (self._folder / RUN_FILE).stat().st_size

    def finish(
        self, record: Record, stocks: Iterable[Assessment] = (), workers: Executor | None = None
    ) -> None:
        """Models among `stocks` add their fits to the data. `workers` are those that fitted them.

        The results are on disk before anything is made for the report.
        """
        if not self._folder:
            return
        assert record.results is not None
        page = self._folder / REPORT_FILE
        live = {stock.name: stock for stock in stocks}
        if live and without_fits(record):
            self.checkpoint(record)
            add_fits(record, live, workers)
        unwanted = self._write(self._folder, record)
        try:
            from multirec.report.page import render

            content = render(record)
        except Exception as error:
            unwanted.append(page)  # it would show other results
            failure(REPORT_FILE, error)
        else:
            write_atomically(page, content)
        self._tidy(self._folder, unwanted)

    def save(self, record: Record) -> None:
        """Write all but the report."""
        if self._folder:
            self._tidy(self._folder, self._write(self._folder, record))

    def _write(self, folder: Path, record: Record) -> list[Path]:
        """Return the earlier tables that the run does not have."""
        assert record.results is not None
        self.checkpoint(record)
        kept = {*write_tables(folder, record.results), folder / REPORT_FILE}
        return [path for path in self._outdated if path not in kept]

    def _tidy(self, folder: Path, unwanted: list[Path]) -> None:
        for path in (*unwanted, folder / UNFINISHED_FILE):
            remove(path)
        self._outdated = []


@contextmanager
def opened(out: Path | str | None, may_replace: bool, resumable: bool = False) -> Iterator[Output]:
    """Only a command that is `resumable` is advised to resume."""
    if out is None:
        yield Output(None)
        return
    with claimed(Path(out), may_replace, resumable):
        try:
            yield Output(Path(out))
        except (WriteError, WorkerError) as error:
            if resumable:
                error.args = (f"{error} With --resume, the fit goes on from its last checkpoint.",)
            raise
