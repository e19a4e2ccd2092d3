"""Works through many files and records what becomes of each. One failure does not stop the rest."""

import contextlib
import dataclasses
import json
import logging
import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal

from licjax.api import streams
from licjax.api.codec import PathLike
from licjax.api.jobs import Job
from licjax.data.tally import Tally
from licjax.errors import LicjaxError, naming
from licjax.files import check_output, make_folder, open_for_reading, write_output
from licjax.memory import out_of_memory_in_one_line

Progress = Callable[[list[Any], str], Iterable[Any]]
"""Wraps a long loop, as `tqdm` does. It is given the items and a label."""

_REPORT_START = b'{\n "licjax": '
_log = logging.getLogger(__name__)


@dataclasses.dataclass
class Outcome:
    """Says what became of one file. A field that does not apply is None."""

    source: Path
    output: Path | None = None
    outcome: Literal["done", "done before", "failed", "left out", "not reached"] = "not reached"
    """A file of a folder is "left out" if it is of another kind, such as a video."""
    source_bytes: int | None = None
    output_bytes: int | None = None
    size: tuple[int, int] | None = None
    """The picture's width and height."""
    parts: Path | None = None
    """A file beside the output, with the parts of the source that its format cannot hold."""
    lossless: bool | None = None
    ssimulacra2: float | None = None
    notices: tuple[str, ...] = ()
    error: str | None = None


class Batch:
    """Holds the jobs of one call, and their outcomes."""

    def __init__(self, jobs: list[Job], others: list[Path], *, overwrite: bool) -> None:
        self.jobs, self.overwrite = jobs, overwrite
        self.resumes = not overwrite and (len(jobs) > 1 or jobs[0].depth > 0)
        """Whether an output that is there already may count as done."""
        self.outcomes = [Outcome(job.source, job.target) for job in jobs]
        self.outcomes += [Outcome(path, outcome="left out") for path in others]
        self._pipe = streams.binary_output() if jobs[0].target is streams.STANDARD_OUTPUT else None

    def guarding_pipe(self) -> contextlib.AbstractContextManager[object]:
        """Keeps what is printed, such as by a user's model, out of a pipe that carries a file."""
        return contextlib.redirect_stdout(sys.stderr) if self._pipe else contextlib.nullcontext()

    def run(
        self,
        convert: Callable[[Job, Outcome], Iterator[None]],
        on_file: Callable[[Outcome], object] | None = None,
        progress: Progress | None = None,
    ) -> None:
        """Codes each file while the next is read and the last is written.

        `convert` is a generator that yields twice: when it has read its file, and when it has coded it.
        """
        work = [(y, convert(x, y)) for x, y in zip(self.jobs, self.outcomes, strict=False)]

        def advance(outcome: Outcome, steps: Iterator[None], is_last: bool = False) -> None:
            with failing(outcome):
                next(steps, None)
            if is_last and on_file:
                on_file(outcome)

        reading: Future[None] | None = None
        writing: Future[None] | None = None
        shown = progress(work, "") if progress else work
        with ThreadPoolExecutor(2) as pool:
            for this, following in zip(shown, [*work[1:], None], strict=True):
                reading.result() if reading else advance(*this)
                reading = None
                if following and following[0].source.is_file():  # No thread may be stuck on a named pipe.
                    reading = pool.submit(advance, *following)
                advance(*this)
                if writing:
                    writing.result()
                writing = pool.submit(advance, this[0], this[1], True) if following else None
        advance(*work[-1], True)

    def write(self, job: Job, files: dict[Path, bytes], like: os.stat_result | None, dated: bool) -> None:
        """Writes a job's files, with the modes of their source and its folders, and if `dated` its time."""
        if self._pipe:
            return streams.write_to_pipe(self._pipe, files[job.target])
        for up in reversed(range(job.depth)):
            mode = stat.S_IMODE(job.source.parents[up].stat().st_mode)
            make_folder(job.target.parents[up], mode | stat.S_IRWXU)
        for path, data in files.items():
            write_output(path, data, overwrite=self.overwrite, like=like, keeps_time=dated)


@contextlib.contextmanager
def failing(outcome: Outcome) -> Iterator[None]:
    """Logs a fault of the input and notes it in the outcome, in place of raising it."""
    try:
        with naming(outcome.source), out_of_memory_in_one_line():
            yield
    except LicjaxError as error:
        outcome.outcome, outcome.error = "failed", str(error)
        _log.error(error)


@contextlib.contextmanager
def reporting(command: str, outcomes: list[Outcome], json_file: PathLike | None) -> Iterator[None]:
    """Logs the outcomes' notices at the end and writes them as JSON, even if the work is interrupted."""
    if report := Path(json_file) if json_file else None:
        # Only an earlier report is replaced. That needs no --force, which would also code all files again.
        check_output(report, overwrite=True)
        is_taken = os.path.realpath(report) in (os.path.realpath(x.output) for x in outcomes if x.output)
        if report.exists():
            with open_for_reading(report) as file:
                is_taken |= file.read(len(_REPORT_START)) not in (_REPORT_START, b"")
        if is_taken:
            raise LicjaxError(f"{report}: the report would replace another file; give --json another name")
    try:
        yield
    finally:
        notices = Tally()
        for outcome in outcomes:
            notices.add(outcome.source, outcome.notices)
        notices.say()
        if report:
            document = {"licjax": command, "files": list(map(vars, outcomes))}
            write_output(report, json.dumps(document, indent=1, default=str).encode(), overwrite=True)
