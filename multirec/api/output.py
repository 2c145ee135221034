"""Checkpoints and final files of one run, in the order that keeps a folder consistent."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from multirec.errors import InputError
from multirec.parallel.executor import Executor
from multirec.report import failure
from multirec.report.model_fits import add_fits, without_fits
from multirec.stocks.protocol import Assessment
from multirec.store.atomic import write_atomically
from multirec.store.folder import REPORT_FILE, RUN_FILE, claimed, earlier_outputs, write_tables
from multirec.store.inputs import changes
from multirec.store.runfile import Record, read_record, write_record

_SECONDS_BETWEEN_CHECKPOINTS = 10


class Output:
    """With no folder, nothing is written."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._outdated = earlier_outputs(folder) if folder else []
        self._last_checkpoint = time.monotonic()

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

    def checkpoint(self, record: Record, always: bool = True) -> None:
        due = time.monotonic() - self._last_checkpoint > _SECONDS_BETWEEN_CHECKPOINTS
        if not self._folder or not (always or due):
            return
        write_record(self._folder / RUN_FILE, record)
        self._last_checkpoint = time.monotonic()
        while self._outdated:
            path = self._outdated.pop()
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                problem = f"it cannot be replaced ({error.strerror}). Close it, and use --resume."
                raise InputError.at(path, problem) from None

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
        earlier = ""
        with suppress(OSError):
            earlier = page.read_text("utf-8", errors="replace")
        live = {stock.name: stock for stock in stocks}
        if live and without_fits(record):
            self.checkpoint(record)
            add_fits(record, live, workers)
        self.save(record)
        try:
            from multirec.report.page import render  # matplotlib is slow to import

            content = render(record, earlier=earlier, workers=workers)
        except Exception as error:
            failure(REPORT_FILE, error)
        else:
            write_atomically(page, content)

    def save(self, record: Record) -> None:
        """Write all but the report."""
        if self._folder:
            assert record.results is not None
            self.checkpoint(record)
            write_tables(self._folder, record.results)


@contextmanager
def opened(out: Path | str | None, may_replace: bool) -> Iterator[Output]:
    if out is None:
        yield Output(None)
    else:
        with claimed(Path(out), may_replace):
            yield Output(Path(out))
