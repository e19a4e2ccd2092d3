"""Shows whether a folder's pictures are all stored, before the originals are deleted."""

import collections
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from licjax.api.batch import Outcome, Progress, failing, reporting
from licjax.api.codec import Models, PathLike
from licjax.api.file_coding import decoders
from licjax.api.jobs import find_inputs
from licjax.codec.container import Container, read_container
from licjax.errors import LicjaxError
from licjax.files import open_for_reading, read_bytes, refuse_urls
from licjax.images import Picture, read_picture
from licjax.images.guards import FRAMES_DROPPED
from licjax.images.picture import Deep
from licjax.images.reading import digest_of
from licjax.pipeline import metadata
from licjax.pipeline.described import holds_jpeg
from licjax.pipeline.pipeline import Pipeline
from licjax.pipeline.shown import as_shown
from licjax.ssimulacra2 import ssimulacra2


class Verification(NamedTuple):
    """Holds what `verify` found. It is true only if no picture and no .lic file has an `error`."""

    pictures: list[Outcome]
    files: list[Outcome]
    left_out: list[Outcome]
    """The files among the sources that are no pictures, and so are not stored."""

    def __bool__(self) -> bool:
        return not any(outcome.error for outcome in self.pictures + self.files)


def verify(
    sources: PathLike,
    compressed: PathLike,
    *,
    model: Models = (),
    json_file: PathLike | None = None,
    progress: Progress | None = None,
    **loading: Any,
) -> Verification:
    """Decodes every .lic file, and checks that each picture has one that was made from it, under any name.

    Both `sources` and `compressed` are a folder or one file. The options are those of `decompress_files`.
    """
    refuse_urls(sources, compressed)
    jobs, others = find_inputs([Path(sources)], "pictures")
    pictures = [Outcome(job.source) for job in jobs]
    files = [Outcome(job.source) for job in find_inputs([Path(compressed)], ".lic files")[0]]
    checked = {file.source.resolve() for file in files}
    left_out = [Outcome(path, outcome="left out") for path in others if path.resolve() not in checked]
    with reporting("verify", reported := pictures + left_out, json_file):
        pipeline_for, by_digest = decoders(model, **loading), collections.defaultdict(list)
        for source in pictures:
            with failing(source):
                source.source_bytes = len(data := read_bytes(source.source))
                by_digest[digest_of(data)].append(source)
        for file in progress(files, "") if progress else files:
            with failing(file):
                with open_for_reading(file.source) as opened:
                    container, size = read_container(opened)
                for source in _compared(pipeline_for(container.fingerprint), container, by_digest):
                    source.outcome, source.output, source.output_bytes = "done", file.source, size
                file.outcome = "done"
        for source in (x for x in pictures if x.outcome == "not reached"):
            with failing(source):
                raise LicjaxError(f"no whole file in {compressed} was made from it; compress it")
        reported += [file for file in files if file.error]
    return Verification(pictures, files, left_out)


def _compared(
    pipeline: Pipeline, container: Container, by_digest: Mapping[bytes, list[Outcome]]
) -> Iterator[Outcome]:
    """Decodes a file, and yields each source that it was made from, with its score."""
    original = metadata.whole_original_of(container)
    if holds_jpeg(container) and original and not original.is_stripped:
        for source in by_digest[digest_of(pipeline.jpeg_in(container))]:
            source.lossless, source.ssimulacra2 = True, 100.0
            yield source
        return
    copy = pipeline.decode(container)[0]
    if copy.notices and not holds_jpeg(container):
        raise LicjaxError(f"decoding {copy.notices[0]}; compress the original again")
    for source in by_digest[original.digest if original else b""]:
        picture = read_picture(source.source, max_pixels=pipeline.max_pixels)
        source.lossless, source.ssimulacra2 = _score(picture, copy)
        source.notices = ("only its first frame is stored",) * (FRAMES_DROPPED in picture.notices)
        source.notices += ("it is stored without its metadata",) * bool(original and original.is_stripped)
        yield source


def _score(picture: Picture, copy: Picture) -> tuple[bool, float | None]:
    """Tells whether a copy is exact, and scores what is visible of it."""
    if picture.pixels.shape[:2] != copy.pixels.shape[:2]:
        raise LicjaxError("its picture has another size than its source's; compress the original again")
    samples = [x.stored.samples if isinstance(x.stored, Deep) else x.to_array() for x in (picture, copy)]
    if np.array_equal(samples[0], samples[1]):
        return True, 100.0
    visible = True if picture.alpha is None else picture.alpha[..., None] > 0
    return False, ssimulacra2(as_shown(picture).pixels * visible, as_shown(copy).pixels * visible)
