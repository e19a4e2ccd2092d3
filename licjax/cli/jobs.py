"""Pairing input files with their outputs."""

import os
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from licjax.cli.streams import STANDARD_INPUT, STANDARD_OUTPUT
from licjax.errors import LicjaxError
from licjax.images import IMAGE_SUFFIXES


class Job(NamedTuple):
    source: Path
    target: Path
    depth: int = 0
    """How many of the source's folders, from its own upwards, are among the inputs."""


def plan_jobs(
    inputs: list[Path], output: str | None, kind: str, search: Callable[[Path], list[Path]], new_suffix: str
) -> list[Job]:
    """Folders are searched, and their layout is repeated under `output`."""
    is_folder = output not in (None, "-") and (
        str(output).endswith(("/", os.sep)) or Path(str(output)).is_dir()
    )
    if output == "-" or any(given is STANDARD_INPUT for given in inputs):
        if len(inputs) > 1 or is_folder or (inputs[0] is not STANDARD_INPUT and inputs[0].is_dir()):
            raise LicjaxError("-: a pipe carries one file, which has no name; give one input and one output")
        return [Job(inputs[0], STANDARD_OUTPUT if output in (None, "-") else Path(str(output)))]

    found: dict[str, Job] = {}
    for given in inputs:
        if given.is_dir():
            relative = [(path, path.relative_to(given)) for path in search(given)]
            paths = [Job(path, name, len(name.parts)) for path, name in relative]
            if not paths:
                raise LicjaxError(f"{given}: it holds no {kind}; give another folder")
        else:
            paths = [Job(given, Path(given.name))]
        for job in paths:
            found.setdefault(os.path.abspath(job.source), job)

    if output is None:
        jobs = [job._replace(target=job.source.with_suffix(new_suffix)) for job in found.values()]
    elif len(inputs) > 1 or inputs[0].is_dir() or is_folder:
        if Path(output).is_file() or (
            Path(output).suffix.lower() in {new_suffix, *IMAGE_SUFFIXES} and not Path(output).is_dir()
        ):
            raise LicjaxError(f"{output}: several outputs cannot share one file; give a folder")
        jobs = [
            job._replace(target=Path(output) / job.target.with_suffix(new_suffix)) for job in found.values()
        ]
    else:
        jobs = [Job(inputs[0], Path(output))]
    _refuse_clashes(jobs)
    return jobs


def _refuse_clashes(jobs: list[Job]) -> None:
    sources = {os.path.realpath(job.source) for job in jobs}
    owners: dict[str, Path] = {}
    for source, target, _ in jobs:
        real = os.path.realpath(target)
        if real in sources:
            raise LicjaxError(f"{target}: the output would replace an input; give another with -o")
        # Many file systems take names that differ only in case or accent encoding for the same file.
        owner = owners.setdefault(unicodedata.normalize("NFC", real).casefold(), source)
        if owner != source:
            raise LicjaxError(
                f"{owner} and {source} would both become {target}; rename one, or give it alone with -o"
            )
