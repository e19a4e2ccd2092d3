"""Pairs input files with their outputs."""

import collections
import os
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from licjax.cli.streams import STANDARD_INPUT, STANDARD_OUTPUT
from licjax.codec.container import SUFFIX
from licjax.errors import LicjaxError
from licjax.files import find_files, open_for_reading
from licjax.images.formats import IMAGE_SUFFIXES, SIGNATURE_BYTES, is_picture

PARTS_SUFFIX = ".parts"
"""That of the file beside a picture, for the parts of its source that it cannot hold."""


class Job(NamedTuple):
    source: Path
    target: Path
    depth: int = 0
    """How many of the source's folders, from its own upwards, are among the inputs."""


class Kind(NamedTuple):
    """The files that a command takes from a folder."""

    name: str
    includes: Callable[[Path], bool]


def _holds_a_picture(path: Path) -> bool:
    """One that cannot be opened may be a picture, so it is taken, and then fails by name."""
    if path.suffix == PARTS_SUFFIX or (path.exists() and not path.is_file()):
        return False
    try:
        with open_for_reading(path) as file:
            return is_picture(file.read(SIGNATURE_BYTES), path.name)
    except LicjaxError:
        return True


def _is_compressed(path: Path) -> bool:
    is_file = path.is_file() or not path.exists()
    return is_file and path.suffix.lower() == SUFFIX and not path.name.startswith("._")


PICTURES, COMPRESSED = Kind("pictures", _holds_a_picture), Kind(f"{SUFFIX} files", _is_compressed)


def find_inputs(inputs: list[Path], kind: Kind) -> tuple[list[Job], list[Path]]:
    """The files of this kind, each with its path within its folder as a target, and all the other files."""
    found, others = dict[str, Job](), dict[str, Path]()
    for given in inputs:
        if given is STANDARD_INPUT or not given.is_dir():
            found.setdefault(os.path.abspath(given), Job(given, Path(given.name)))
            continue
        paths = {path: kind.includes(path) for path in find_files(given)}
        if not any(paths.values()):
            raise LicjaxError(f"{given}: it holds no {kind.name}; give another folder")
        for path, is_wanted in paths.items():
            if is_wanted:
                name = path.relative_to(given)
                found.setdefault(os.path.abspath(path), Job(path, name, len(name.parts)))
            else:
                others[os.path.abspath(path)] = path
    return list(found.values()), [path for key, path in others.items() if key not in found]


def plan_jobs(
    inputs: list[Path], output: str | None, kind: Kind, names: Callable[[Path], tuple[str, ...]]
) -> tuple[list[Job], list[Path]]:
    """Searches folders and repeats their layout under `output`. Also returns the files that are left.

    `names` gives the names that a source's output may have. The last is for when the first would clash.
    """
    is_folder = output not in (None, "-") and (
        str(output).endswith(("/", os.sep)) or Path(str(output)).is_dir()
    )
    if output == "-" or any(given is STANDARD_INPUT for given in inputs):
        if len(inputs) > 1 or is_folder or (inputs[0] is not STANDARD_INPUT and inputs[0].is_dir()):
            raise LicjaxError("-: a pipe carries one file, which has no name; give one input and one output")
        return [Job(inputs[0], STANDARD_OUTPUT if output in (None, "-") else Path(str(output)))], []

    found, others = find_inputs(inputs, kind)
    if output is not None and not (len(inputs) > 1 or inputs[0].is_dir() or is_folder):
        jobs = [Job(inputs[0], Path(output))]
    elif output is not None and (
        Path(output).is_file() or (Path(output).suffix.lower() in {SUFFIX, *IMAGE_SUFFIXES} and not is_folder)
    ):
        raise LicjaxError(f"{output}: several outputs cannot share one file; give a folder")
    else:
        places = [job.source if output is None else Path(output) / job.target for job in found]
        choices = [
            [x.with_name(name) for name in names(y.source)] for x, y in zip(places, found, strict=True)
        ]
        takers = collections.Counter(key for paths in choices for key in set(map(_identity, paths)))
        jobs = [
            job._replace(target=paths[-1 if takers[_identity(paths[0])] > 1 else 0])
            for job, paths in zip(found, choices, strict=True)
        ]
    _refuse_clashes(jobs)
    targets = {_identity(job.target) for job in jobs}
    return jobs, [path for path in others if _identity(path) not in targets]


def _identity(path: Path) -> str:
    """Many file systems take names that differ only in case or accent encoding for the same file."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()


def _refuse_clashes(jobs: list[Job]) -> None:
    sources = {os.path.realpath(job.source) for job in jobs}
    owners: dict[str, Path] = {}
    for source, target, _ in jobs:
        if os.path.realpath(target) in sources:
            raise LicjaxError(f"{target}: the output would replace an input; give another with -o")
        if (owner := owners.setdefault(_identity(target), source)) != source:
            raise LicjaxError(
                f"{owner} and {source} would both become {target}; rename one, or give it alone with -o"
            )
