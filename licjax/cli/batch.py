"""Pairing many input files with their outputs, and working through them."""

import logging
import os
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from licjax.cli.messages import printable, progress_bar
from licjax.errors import LicjaxError, naming
from licjax.files import check_writable, write_atomically
from licjax.images import IMAGE_SUFFIXES

_log = logging.getLogger(__name__)


class Job(NamedTuple):
    source: Path
    target: Path


def plan_jobs(
    inputs: list[Path], output: str | None, kind: str, search: Callable[[Path], list[Path]], new_suffix: str
) -> list[Job]:
    """Folders are searched, and their layout is repeated under `output`."""
    found: dict[str, tuple[Path, Path]] = {}
    for given in inputs:
        if given.is_dir():
            paths = [(path, path.relative_to(given)) for path in search(given)]
            if not paths:
                raise LicjaxError(f"{given}: it holds no {kind}; give another folder")
        else:
            paths = [(given, Path(given.name))]
        for path, relative in paths:
            found.setdefault(os.path.abspath(path), (path, relative))

    if output is None:
        jobs = [Job(path, path.with_suffix(new_suffix)) for path, _ in found.values()]
    elif len(inputs) > 1 or inputs[0].is_dir() or output.endswith(("/", os.sep)) or Path(output).is_dir():
        if Path(output).is_file() or (
            Path(output).suffix.lower() in {new_suffix, *IMAGE_SUFFIXES} and not Path(output).is_dir()
        ):
            raise LicjaxError(f"{output}: several outputs cannot share one file; give a folder")
        jobs = [
            Job(path, Path(output) / relative.with_suffix(new_suffix)) for path, relative in found.values()
        ]
    else:
        jobs = [Job(inputs[0], Path(output))]
    _refuse_clashes(jobs)
    return jobs


def run_jobs(jobs: list[Job], convert: Callable[[Job], tuple[bytes, str]], *, overwrite: bool) -> int:
    """Writes what `convert` returns beside a remark for each job. One failure does not stop the rest."""
    read = written = failed = 0
    with progress_bar(jobs, unit="file", leave=False, disable=len(jobs) == 1) as bar:
        for job in bar:
            try:
                check_writable(job.target, overwrite=overwrite)
                with naming(job.source):
                    data, remark = convert(job)
                write_atomically(job.target, data, overwrite=overwrite)
            except LicjaxError as error:
                _log.error(error)
                failed += 1
                continue
            read, written = read + job.source.stat().st_size, written + len(data)
            bar.write(printable(f"{job.source} -> {job.target}: {len(data):,} bytes, {remark}"))
    if len(jobs) > 1:
        done = len(jobs) - failed
        print(f"{done} of {len(jobs)} files done, {failed} failed; {read:,} bytes became {written:,}")
    return 1 if failed else 0


def _refuse_clashes(jobs: list[Job]) -> None:
    sources = {os.path.realpath(job.source) for job in jobs}
    owners: dict[str, Path] = {}
    for source, target in jobs:
        real = os.path.realpath(target)
        if real in sources:
            raise LicjaxError(f"{target}: the output would replace an input; give another with -o")
        # Many file systems take names that differ only in case or accent encoding for the same file.
        owner = owners.setdefault(unicodedata.normalize("NFC", real).casefold(), source)
        if owner != source:
            raise LicjaxError(
                f"{owner} and {source} would both become {target}; rename one, or give it alone with -o"
            )
