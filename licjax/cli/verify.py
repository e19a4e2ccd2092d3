"""licjax verify: shows whether a folder's pictures are all stored, before the originals are deleted."""

import argparse
import collections

import numpy as np

from licjax.cli.batch import failing
from licjax.cli.coding import decoders
from licjax.cli.jobs import COMPRESSED, PICTURES, find_inputs
from licjax.cli.messages import printable, progress_bar
from licjax.cli.outcomes import Outcome, reporting
from licjax.cli.waiting import showing_waits
from licjax.codec.container import read_container
from licjax.errors import LicjaxError
from licjax.files import open_for_reading, read_bytes
from licjax.images import Picture, read_picture
from licjax.images.guards import FRAMES_DROPPED
from licjax.images.picture import Deep
from licjax.images.reading import digest_of
from licjax.pipeline import metadata
from licjax.pipeline.shown import as_shown
from licjax.ssimulacra2 import ssimulacra2

_WORST = 5


def verify(arguments: argparse.Namespace) -> int:
    pictures, others = find_inputs([arguments.sources], PICTURES)
    files = [Outcome(job.source) for job in find_inputs([arguments.compressed], COMPRESSED)[0]]
    sources = [Outcome(job.source) for job in pictures]
    checked = {file.source.resolve() for file in files}
    left = [Outcome(path, outcome="left out") for path in others if path.resolve() not in checked]
    outcomes = sources + left
    with reporting("verify", outcomes, arguments.json), showing_waits():
        _match(sources, files, arguments)
        for source in (x for x in sources if x.outcome == "not reached"):
            with failing(source):
                raise LicjaxError(f"no whole file in {arguments.compressed} was made from it; compress it")
        outcomes += [file for file in files if file.error]
    _say(sources, files, left)
    return int(any(outcome.error for outcome in outcomes))


def _match(sources: list[Outcome], files: list[Outcome], arguments: argparse.Namespace) -> None:
    """Decodes every file, and scores it against the sources that have its digest, whatever their names."""
    pipeline_for, by_digest = decoders(arguments), collections.defaultdict(list)
    for source in sources:
        with failing(source):
            data = read_bytes(source.source)
            source.source_bytes = len(data)
            by_digest[digest_of(data)].append(source)
    for file in progress_bar(files, unit="file", leave=False):
        with failing(file):
            with open_for_reading(file.source) as opened:
                container, size = read_container(opened)
            copy, original = (
                pipeline_for(container.fingerprint).decode(container)[0],
                metadata.whole_original_of(container),
            )
            if copy.notices:
                raise LicjaxError(f"decoding {copy.notices[0]}; compress the original again")
            for source in by_digest[original.digest if original else b""]:
                picture = read_picture(source.source, max_pixels=arguments.max_pixels)
                source.lossless, source.ssimulacra2 = _score(picture, copy)
                source.outcome, source.output, source.output_bytes = "done", file.source, size
                source.notices = ("only its first frame is stored",) * (FRAMES_DROPPED in picture.notices)
                source.notices += ("it is stored without its metadata",) * bool(
                    original and original.is_stripped
                )


def _score(picture: Picture, copy: Picture) -> tuple[bool, float | None]:
    """Tells whether a copy is exact, and scores what is visible of it."""
    if picture.pixels.shape[:2] != copy.pixels.shape[:2]:
        raise LicjaxError("its picture has another size than its source's; compress the original again")
    samples = [x.stored.samples if isinstance(x.stored, Deep) else x.to_array() for x in (picture, copy)]
    if np.array_equal(samples[0], samples[1]):
        return True, 100.0
    visible = True if picture.alpha is None else picture.alpha[..., None] > 0
    return False, ssimulacra2(as_shown(picture).pixels * visible, as_shown(copy).pixels * visible)


def _say(sources: list[Outcome], files: list[Outcome], left: list[Outcome]) -> None:
    scores = sorted(
        (x.ssimulacra2, x.source) for x in sources if x.ssimulacra2 is not None and not x.lossless
    )
    lines = ["Lowest SSIMULACRA2 (90 is a loss that nobody sees, 70 high, 50 medium):"] * bool(scores)
    lines += [f"  {score:5.1f}  {path}" for score, path in scores[:_WORST]]
    lines += ["Not pictures, and so not stored:"] * bool(left) + [f"  {x.source}" for x in left]
    stored, whole = [x for x in sources if not x.error], sum(not x.error for x in files)
    exact = sum(bool(x.lossless) for x in stored)
    lines.append(f"{len(stored)} of {len(sources)} pictures have a whole file, {exact} of them exact")
    lines.append(f"{whole} of {len(files)} files decode")
    print("\n".join(map(printable, lines)))
