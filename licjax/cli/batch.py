"""Working through many files."""

import contextlib
import logging
import stat
import sys
from collections.abc import Callable
from typing import BinaryIO, NamedTuple

from licjax.cli import streams
from licjax.cli.jobs import Job
from licjax.cli.messages import printable, progress_bar
from licjax.cli.streams import STANDARD_INPUT, STANDARD_OUTPUT
from licjax.errors import LicjaxError, naming
from licjax.files import check_output, make_folder, write_output

_log = logging.getLogger(__name__)

_COARSEST_CLOCK_NS = 2 * 10**9  # FAT's.


class Converted(NamedTuple):
    data: bytes
    remark: str
    source_bytes: int


def messages_off_pipes(jobs: list[Job]) -> tuple[BinaryIO | None, contextlib.AbstractContextManager[object]]:
    """Standard output if it takes a file, and a context that keeps anything printed away from a pipe."""
    output = streams.binary_output() if jobs[0].target is STANDARD_OUTPUT else None
    is_piped = output or jobs[0].source is STANDARD_INPUT
    return output, contextlib.redirect_stdout(sys.stderr) if is_piped else contextlib.nullcontext()


def run_jobs(
    jobs: list[Job],
    convert: Callable[[Job], Converted],
    fits: Callable[[Job], bool],
    *,
    overwrite: bool,
    pipe: BinaryIO | None,
) -> int:
    """One failure does not stop the rest. `fits` says whether an existing output suits this call."""
    is_batch = len(jobs) > 1 or jobs[0].depth > 0
    read = written = failed = earlier = 0
    with progress_bar(jobs, unit="file", leave=False, disable=len(jobs) == 1) as bar:
        for job in bar:
            try:
                if is_batch and not overwrite and _is_done(job, fits):
                    earlier += 1
                    sizes = job.source.stat().st_size, job.target.stat().st_size
                else:
                    result = _run(job, convert, overwrite, pipe)
                    sizes = result.source_bytes, len(result.data)
                    bar.write(printable(f"{job.source} -> {job.target}: {sizes[1]:,} bytes, {result.remark}"))
            except LicjaxError as error:
                _log.error(error)
                failed += 1
                continue
            read, written = read + sizes[0], written + sizes[1]
    if is_batch:
        done = f"{len(jobs) - failed} of {len(jobs)} files done, {failed} failed"
        kept = f"; {earlier} had their output already" * bool(earlier)
        print(f"{done}; {read:,} bytes became {written:,}{kept}")
    return 1 if failed else 0


def _run(job: Job, convert: Callable[[Job], Converted], overwrite: bool, pipe: BinaryIO | None) -> Converted:
    if pipe is None:
        check_output(job.target, overwrite=overwrite)
    # Taken first, so that a source that changes meanwhile does not look done.
    like = streams.status_of(job.source)
    with naming(job.source):
        result = convert(job)
    if pipe is not None:
        streams.write_to_pipe(pipe, result.data)
        return result
    for source, target in reversed(
        list(zip(job.source.parents, job.target.parents, strict=False))[: job.depth]
    ):
        make_folder(target, stat.S_IMODE(source.stat().st_mode) | stat.S_IRWXU)
    write_output(job.target, result.data, overwrite=overwrite, like=like)
    return result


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
