"""Finds the input files of a call, and pairs each with its output."""

import collections
import os
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from licjax.api.codec import PathLike, listed
from licjax.api.streams import STANDARD_INPUT, STANDARD_OUTPUT, input_path
from licjax.codec.container import SUFFIX
from licjax.errors import LicjaxError
from licjax.files import find_files, open_for_reading, refuse_urls
from licjax.images.formats import IMAGE_SUFFIXES, SIGNATURE_BYTES, is_picture

PARTS_SUFFIX = ".parts"
"""That of the file beside a picture, for the parts of its source that it cannot hold."""

Kind = Literal["pictures", ".lic files"]


class Job(NamedTuple):
    source: Path
    target: Path
    depth: int = 0
    """How many of the source's folders, from its own upwards, are among the inputs."""


def find_inputs(inputs: list[Path], kind: Kind) -> tuple[list[Job], list[Path]]:
    """Returns the files of a kind, each with its path within its folder as a target, and all other files."""
    found, others = dict[str, Job](), dict[str, Path]()
    for given in inputs:
        if not given.is_dir():
            found.setdefault(os.path.abspath(given), Job(given, Path(given.name)))
            continue
        paths = find_files(given)
        if not (wanted := [path for path in paths if _is_of_kind(path, kind)]):
            raise LicjaxError(f"{given}: it holds no {kind}; give another folder")
        others |= {os.path.abspath(path): path for path in paths}
        for path in wanted:
            name = path.relative_to(given)
            found.setdefault(os.path.abspath(path), Job(path, name, len(name.parts)))
    return list(found.values()), [path for key, path in others.items() if key not in found]


def plan_jobs(
    given: PathLike | Iterable[PathLike],
    output: PathLike | None,
    kind: Kind,
    names: Callable[[Path], tuple[str, ...]],
) -> tuple[list[Job], list[Path]]:
    """Searches folders and repeats their layout under `output`. Also returns the files that are left.

    `names` gives the names that a source's output may have. The last is for when the first would clash.
    """
    refuse_urls(output, *(given := listed(given)))
    if not (inputs := list(map(input_path, given))):
        raise LicjaxError(f"no input was given; give {kind}, or folders of them")
    place = None if output is None or output == "-" else Path(output)
    is_folder = place is not None and (str(output).endswith(("/", os.sep)) or place.is_dir())
    is_single = len(inputs) == 1 and not is_folder and (inputs[0] is STANDARD_INPUT or not inputs[0].is_dir())
    if output == "-" or "-" in given:
        if not is_single:
            raise LicjaxError("-: a pipe carries one file, which has no name; give one input and one output")
        return [Job(inputs[0], place or STANDARD_OUTPUT)], []

    jobs, others = find_inputs(inputs, kind)
    if place and is_single:
        jobs = [Job(inputs[0], place)]
    elif place and (place.is_file() or (place.suffix.lower() in {SUFFIX, *IMAGE_SUFFIXES} and not is_folder)):
        raise LicjaxError(f"{output}: several outputs cannot share one file; give a folder")
    else:
        folders = [(place / job.target if place else job.source).parent for job in jobs]
        choices = [[x / name for name in names(job.source)] for x, job in zip(folders, jobs, strict=True)]
        takers = collections.Counter(key for paths in choices for key in set(map(_identity, paths)))
        targets = (paths[-1 if takers[_identity(paths[0])] > 1 else 0] for paths in choices)
        jobs = [job._replace(target=target) for job, target in zip(jobs, targets, strict=True)]
    sources, owners = {os.path.realpath(job.source) for job in jobs}, dict[str, Path]()
    for source, target, _ in jobs:
        if os.path.realpath(target) in sources:
            raise LicjaxError(f"{target}: the output would replace an input; give another with -o")
        if (owner := owners.setdefault(_identity(target), source)) != source:
            remedy = "rename one, or give it alone with -o"
            raise LicjaxError(f"{owner} and {source} would both become {target}; {remedy}")
    return jobs, [path for path in others if _identity(path) not in owners]


def _is_of_kind(path: Path, kind: Kind) -> bool:
    """Knows pictures by their content. One that cannot be opened is taken, and then fails by name."""
    if path.suffix == PARTS_SUFFIX or (path.exists() and not path.is_file()):
        return False
    if kind == ".lic files":
        return path.suffix.lower() == SUFFIX and not path.name.startswith("._")
    try:
        with open_for_reading(path) as file:
            return is_picture(file.read(SIGNATURE_BYTES), path.name)
    except LicjaxError:
        return True


def _identity(path: Path) -> str:
    """Folds case and accent encoding, in which many file systems see no difference between names."""
    return unicodedata.normalize("NFC", os.path.realpath(path)).casefold()
