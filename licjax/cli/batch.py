"""Works through many files. One failure does not stop the rest."""

import contextlib
import functools
import logging
import os
import stat
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from licjax.cli import streams
from licjax.cli.jobs import Job, Kind
from licjax.cli.messages import printable, progress_bar
from licjax.cli.outcomes import Outcome, reporting
from licjax.cli.streams import STANDARD_INPUT, STANDARD_OUTPUT
from licjax.cli.waiting import showing_waits
from licjax.errors import LicjaxError, naming
from licjax.files import make_folder, write_output
from licjax.memory import out_of_memory_in_one_line

_log = logging.getLogger(__name__)


class Converted(NamedTuple):
    files: dict[Path, bytes]
    """What is to be written. An output that is there already is left out."""
    remark: str
    keeps_time: bool = True


class Steps(NamedTuple):
    """Both steps note in the outcome what they learn."""

    read: Callable[[Job, Outcome], Any]
    """Returns None if the output is there already."""
    code: Callable[[Job, Outcome, Any], Callable[[], Converted]]
    """From what was read, to the rest of the work, which needs no model."""


class Batch(NamedTuple):
    command: str
    kind: Kind
    jobs: list[Job]
    others: list[Path]
    """The files of the folders that are not of that kind."""
    overwrite: bool
    report: Path | None

    @property
    def resumes(self) -> bool:
        """Whether an output that is there already may count as done."""
        return self._is_many and not self.overwrite

    @property
    def _is_many(self) -> bool:
        return len(self.jobs) > 1 or self.jobs[0].depth > 0

    def run(self, prepare: Callable[[], Steps]) -> int:
        """Returns the exit status. Nothing that is printed reaches a pipe that carries a file."""
        pipe = streams.binary_output() if self.jobs[0].target is STANDARD_OUTPUT else None
        is_piped = pipe or self.jobs[0].source is STANDARD_INPUT
        outcomes = [Outcome(job.source, job.target) for job in self.jobs]
        left = [Outcome(path, outcome="left out") for path in self.others]
        with (
            contextlib.redirect_stdout(sys.stderr if is_piped else sys.stdout),
            reporting(self.command, outcomes + left, self.report),
        ):
            self._work(outcomes, prepare(), pipe)
            if self._is_many:
                print(printable(self._summary(outcomes)))
        return int(any(outcome.error for outcome in outcomes))

    def _work(self, outcomes: list[Outcome], steps: Steps, pipe: BinaryIO | None) -> None:
        """While a file is coded, the next is read and the last is written."""

        def fetch(job: Job, outcome: Outcome) -> tuple[Any, os.stat_result | None]:
            with failing(outcome):
                return steps.read(job, outcome), streams.status_of(job.source)
            return None, None

        def deliver(job: Job, outcome: Outcome, finish: Callable[[], Converted], like: Any) -> None:
            with failing(outcome):
                result = finish()
                self._write(job, result, like, pipe)
                outcome.outcome = "done" if result.files else "done before"
                for path, data in result.files.items():
                    bar.write(printable(f"{job.source} -> {path}: {len(data):,} bytes, {result.remark}"))

        pairs = list(zip(self.jobs, outcomes, strict=True))
        with (
            progress_bar(pairs, unit="file", leave=False, disable=len(pairs) == 1) as bar,
            showing_waits(),
            ThreadPoolExecutor(2) as pool,
        ):
            ahead: Future[Any] | None = None
            behind: Future[None] | None = None
            for (job, outcome), following in zip(bar, [*pairs[1:], None], strict=True):
                content, like = ahead.result() if ahead else fetch(job, outcome)
                # A thread that waits on a named pipe could not be interrupted.
                ahead = (
                    pool.submit(fetch, *following) if following and following[0].source.is_file() else None
                )
                if content is None:
                    outcome.outcome = "failed" if outcome.error else "done before"
                    continue
                with failing(outcome):
                    rest = functools.partial(deliver, job, outcome, steps.code(job, outcome, content), like)
                if behind:
                    behind.result()
                if following and not outcome.error:
                    behind = pool.submit(rest)
                elif not outcome.error:
                    rest()
            if behind:
                behind.result()

    def _write(self, job: Job, result: Converted, like: os.stat_result | None, pipe: BinaryIO | None) -> None:
        if pipe is not None:
            return streams.write_to_pipe(pipe, result.files[job.target])
        folders = list(zip(job.source.parents, job.target.parents, strict=False))[: job.depth]
        for source, target in reversed(folders):
            make_folder(target, stat.S_IMODE(source.stat().st_mode) | stat.S_IRWXU)
        for path, data in result.files.items():
            write_output(path, data, overwrite=self.overwrite, like=like, keeps_time=result.keeps_time)

    def _summary(self, outcomes: list[Outcome]) -> str:
        done = [x for x in outcomes if not x.error]
        sizes = sum(x.source_bytes or 0 for x in done), sum(x.output_bytes or 0 for x in done)
        parts = [f"{len(done)} of {len(outcomes)} files done, {len(outcomes) - len(done)} failed"]
        parts.append("{:,} bytes became {:,}".format(*sizes))
        if earlier := sum(x.outcome == "done before" for x in done):
            parts.append(f"{earlier} had their output already")
        if self.others:
            names = ", ".join([*map(str, self.others[:3]), *["..."] * (len(self.others) > 3)])
            parts.append(f"{len(self.others)} left out as not {self.kind.name} ({names})")
        return "; ".join(parts)


@contextlib.contextmanager
def failing(outcome: Outcome) -> Iterator[None]:
    """Says a fault of the input in one line and notes it in the outcome, in place of raising it."""
    try:
        with naming(outcome.source), out_of_memory_in_one_line():
            yield
    except LicjaxError as error:
        outcome.outcome, outcome.error = "failed", str(error)
        _log.error(error)
