"""Working through many files."""

import contextlib
import functools
import logging
import os
import stat
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, BinaryIO, NamedTuple

from licjax.cli import streams
from licjax.cli.jobs import Job
from licjax.cli.messages import printable, progress_bar
from licjax.cli.streams import STANDARD_INPUT, STANDARD_OUTPUT
from licjax.cli.waiting import showing_waits
from licjax.errors import LicjaxError, naming
from licjax.files import check_output, make_folder, write_output

_log = logging.getLogger(__name__)

_COARSEST_CLOCK_NS = 2 * 10**9  # FAT's.


class Converted(NamedTuple):
    data: bytes
    remark: str
    source_bytes: int


class Steps(NamedTuple):
    read: Callable[[Job], Any]
    code: Callable[[Job, Any], Callable[[], Converted]]
    """From what was read, to the rest of the work, which needs no model."""
    fits: Callable[[Job], bool]
    """Whether an existing output suits this call."""


class _Fetched(NamedTuple):
    content: Any
    like: os.stat_result | None


def messages_off_pipes(jobs: list[Job]) -> tuple[BinaryIO | None, contextlib.AbstractContextManager[object]]:
    """Standard output if it takes a file, and a context that keeps anything printed away from a pipe."""
    output = streams.binary_output() if jobs[0].target is STANDARD_OUTPUT else None
    is_piped = output or jobs[0].source is STANDARD_INPUT
    return output, contextlib.redirect_stdout(sys.stderr) if is_piped else contextlib.nullcontext()


def run_jobs(jobs: list[Job], steps: Steps, *, overwrite: bool, pipe: BinaryIO | None) -> int:
    """One failure does not stop the rest. While a file is coded, the next is read and the last is written."""
    is_batch = len(jobs) > 1 or jobs[0].depth > 0
    sizes: list[tuple[int, int]] = []
    earlier = 0

    def fetch(job: Job) -> _Fetched | None:
        if is_batch and not overwrite and _is_done(job, steps.fits):
            return None
        if pipe is None:
            check_output(job.target, overwrite=overwrite)
        # Taken first, so that a source that changes meanwhile does not look done.
        like = streams.status_of(job.source)
        with naming(job.source):
            return _Fetched(steps.read(job), like)

    def code(job: Job, fetched: _Fetched) -> Callable[[], object]:
        with naming(job.source):
            finish = steps.code(job, fetched.content)
        return functools.partial(deliver, job, finish, fetched.like)

    def deliver(job: Job, finish: Callable[[], Converted], like: os.stat_result | None) -> None:
        try:
            with naming(job.source):
                result = finish()
            _write(job, result.data, like, overwrite, pipe)
        except LicjaxError as error:
            _log.error(error)
            return
        sizes.append((result.source_bytes, len(result.data)))
        bar.write(printable(f"{job.source} -> {job.target}: {len(result.data):,} bytes, {result.remark}"))

    with (
        progress_bar(jobs, unit="file", leave=False, disable=len(jobs) == 1) as bar,
        showing_waits(),
        ThreadPoolExecutor(2) as pool,
    ):
        ahead: Future[_Fetched | None] | None = None
        behind: Future[object] | None = None
        for job, following in zip(bar, [*jobs[1:], None], strict=True):
            # A thread that waits on a named pipe could not be interrupted.
            is_file = following is not None and streams.status_of(following.source) is not None
            take, ahead = ahead.result if ahead else functools.partial(fetch, job), None
            try:
                try:
                    fetched = take()
                finally:
                    ahead = pool.submit(fetch, following) if following and is_file else None
                if fetched is None:
                    earlier += 1
                    sizes.append((job.source.stat().st_size, job.target.stat().st_size))
                    continue
                rest = code(job, fetched)
            except LicjaxError as error:
                rest = functools.partial(_log.error, error)
            if behind:
                behind.result()
            if following:
                behind = pool.submit(rest)
            else:
                rest()
        if behind:
            behind.result()
    if is_batch:
        done = f"{len(sizes)} of {len(jobs)} files done, {len(jobs) - len(sizes)} failed"
        kept = f"; {earlier} had their output already" * bool(earlier)
        print(f"{done}; {sum(x for x, _ in sizes):,} bytes became {sum(x for _, x in sizes):,}{kept}")
    return 1 if len(sizes) < len(jobs) else 0


def _write(
    job: Job, data: bytes, like: os.stat_result | None, overwrite: bool, pipe: BinaryIO | None
) -> None:
    if pipe is not None:
        streams.write_to_pipe(pipe, data)
        return
    for source, target in reversed(
        list(zip(job.source.parents, job.target.parents, strict=False))[: job.depth]
    ):
        make_folder(target, stat.S_IMODE(source.stat().st_mode) | stat.S_IRWXU)
    write_output(job.target, data, overwrite=overwrite, like=like)


def _is_done(job: Job, fits: Callable[[Job], bool]) -> bool:
    """An output has its source's time, as far as its file system can hold that."""
    with contextlib.suppress(OSError, LicjaxError):
        source, target = job.source.stat(), job.target.stat()
        slack = _COARSEST_CLOCK_NS if target.st_mtime_ns % 10**7 == 0 else 1000
        # So has the original beside a .lic file, and the output of a source since edited under its time.
        came_first = target.st_dev == source.st_dev and target.st_ctime_ns < source.st_ctime_ns
        has_time = abs(source.st_mtime_ns - target.st_mtime_ns) < slack
        return has_time and not came_first and job.target.is_file() and fits(job)
    return False
