"""Compresses and decompresses files and whole folders."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from licjax.api.batch import Batch, Outcome, Progress, reporting
from licjax.api.codec import Codec, Models, PathLike, encode, listed, load, pipeline_of
from licjax.api.jobs import PARTS_SUFFIX, Job, plan_jobs
from licjax.api.streams import STANDARD_INPUT, STANDARD_OUTPUT, open_input, status_of
from licjax.codec import rate
from licjax.codec.container import SUFFIX, Container, read_container
from licjax.codec.definitions import DefinedIn, named_classes
from licjax.errors import LicjaxError, naming
from licjax.files import check_output, open_for_reading, read_bytes
from licjax.images.formats import IMAGE_SUFFIXES
from licjax.images.guards import CHANNELS_DROPPED, FRAMES_DROPPED, Unsupported, one_line_errors
from licjax.images.picture import Original, Picture
from licjax.images.reading import content_of, digest_of, read_original
from licjax.images.writing import check_encodable, encode_original, encode_picture, format_of
from licjax.loading.catalogue import LOSSLESS_MODEL, shipped_name
from licjax.loading.sources import shipped_bundle
from licjax.models.capabilities import LosslessCoding, Tune, level_count
from licjax.pipeline import metadata
from licjax.pipeline.described import holds_jpeg
from licjax.pipeline.pipeline import Pipeline, wrong_model
from licjax.pipeline.whole_jpeg import unread_jpeg

_ORIGINAL = ".original"


def compress_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike | None = None,
    *,
    model: Codec | PathLike | None = None,
    lossless: bool = False,
    quality: float | None = None,
    bpp: float | None = None,
    effort: int | None = None,
    tune: Tune | None = None,
    strip: bool = False,
    first_frame: bool = False,
    overwrite: bool = False,
    json_file: PathLike | None = None,
    on_file: Callable[[Outcome], object] | None = None,
    progress: Progress | None = None,
    **loading: Any,
) -> list[Outcome]:
    """Writes a .lic file for each picture, and returns every file's outcome.

    A file that fails has its `error` there, and the rest go on. The same call finishes a half-done folder.
    `quality`, `bpp`, `effort`, `tune` and `strip` are those of `Codec.compress`.

    Args:
        inputs: Pictures, folders of them, or "-" for standard input.
        output: A file or "-" for one input, or else a folder. Default: beside each input.
        model: A codec, or what `load` takes.
        lossless: Keeps every sample exactly, and of a JPEG every byte.
        first_frame: Codes the first of several frames or pages, which are otherwise refused.
        overwrite: Replaces outputs that exist.
        json_file: Where to write the outcomes, even if the work is interrupted.
        on_file: Is given each outcome as soon as it is known, perhaps in another thread.
        progress: Wraps the loop over the files, as `tqdm` does.
        **loading: `coder`, `max_pixels` and `defined_in`, as for `load`. A codec keeps its own.
    """
    jobs, others = plan_jobs(inputs, output, "pictures", _compressed_names)
    if jobs[0].target.suffix.lower() in IMAGE_SUFFIXES:
        raise LicjaxError(f"{jobs[0].target}: compress writes {SUFFIX} files; give a name that ends so")
    batch = Batch(list(map(_with_earlier_target, jobs)), others, overwrite=overwrite)
    request: dict[str, Any] = {"quality": quality, "bpp": bpp, "effort": effort, "tune": tune}
    with batch.guarding_pipe(), reporting("compress", batch.outcomes, json_file):
        name = model or (LOSSLESS_MODEL if lossless else None)
        codec = name if isinstance(name, Codec) else load(name, **loading)
        if lossless and not isinstance(codec.model, LosslessCoding):
            raise LicjaxError(f"{name}: this model is lossy; leave out --model or --lossless")
        rate.check_request(codec.model, **request)
        request |= {"strip": strip}
        batch.run(functools.partial(_compress, batch, codec, request, first_frame), on_file, progress)
    return batch.outcomes


def _compress(
    batch: Batch, codec: Codec, request: dict[str, Any], first_frame: bool, job: Job, outcome: Outcome
) -> Iterator[None]:
    """Reads, codes and writes one picture, and yields between those steps."""
    pipeline, strip = pipeline_of(codec), request["strip"]
    with open_input(job.source) as file:
        data, like = content_of(file, job.source.suffix), status_of(job.source)
    outcome.source_bytes = len(data)
    if job.target is not STANDARD_OUTPUT:
        if not batch.overwrite and (stored := _stored(job.target)):
            container, size, original = stored
            if original.digest != digest_of(data):
                raise LicjaxError(
                    f"{job.target} was made from other bytes, and --force would lose that picture; "
                    "give another output with -o"
                )
            is_like = original.is_stripped == strip and _is_as_asked(pipeline, container, size, request)
            if batch.resumes and is_like:
                outcome.outcome, outcome.output_bytes = "done before", size
                return
        check_output(job.target, overwrite=batch.overwrite)
    suffix = None if job.source is STANDARD_INPUT else job.source.suffix
    try:
        picture = _read(data, suffix, pipeline.max_pixels, first_frame=first_frame, strip=strip)
        code = functools.partial(encode, codec, picture, **request)
    except Unsupported:
        if strip or not (pipeline.is_lossless and pipeline.jpeg and data.startswith(b"\xff\xd8")):
            raise
        code = functools.partial(pipeline.encode_jpeg, *unread_jpeg(data, suffix, pipeline.max_pixels))
    del data  # It may be as large as the picture.
    yield
    container, outcome.notices = code()
    yield
    packed, is_lossless = container.pack(), isinstance(codec.model, LosslessCoding)
    outcome.output_bytes, outcome.size = len(packed), (container.width, container.height)
    outcome.lossless = is_lossless or container.fingerprint != pipeline.bundle.fingerprint
    if len(packed) > outcome.source_bytes and not holds_jpeg(container):
        remedy = ", or lower --quality" * (level_count(codec.model) > 1)
        remedy = ", or compress it lossily, without --lossless" if is_lossless else remedy
        outcome.notices += (f"the {SUFFIX} file is larger than the original; keep the original{remedy}",)
    batch.write(job, {job.target: packed}, like, dated=not strip)
    outcome.outcome = "done"


def _read(data: bytes, suffix: str | None, max_pixels: int, *, first_frame: bool, strip: bool) -> Picture:
    picture = read_original(data, suffix, max_pixels=max_pixels)
    if FRAMES_DROPPED in picture.notices and not first_frame:
        raise LicjaxError("it has several frames or pages; keep the original, or give --first-frame")
    if CHANNELS_DROPPED in picture.notices and not strip:
        raise LicjaxError("it has channels besides colour and alpha; keep the original, or give --strip")
    return picture.without_notice(FRAMES_DROPPED, CHANNELS_DROPPED)


def decompress_files(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike | None = None,
    *,
    model: Models = (),
    format: str | None = None,
    overwrite: bool = False,
    json_file: PathLike | None = None,
    on_file: Callable[[Outcome], object] | None = None,
    progress: Progress | None = None,
    **loading: Any,
) -> list[Outcome]:
    """Writes the picture of each .lic file, and returns every file's outcome, as `compress_files` does.

    Args:
        model: The codecs or models that wrote the files, unless they are shipped. Each file names its own.
        format: That of outputs that are not named, such as "jpg". "original" is the source's, with all
            that was kept of it. Default: "png".
    """
    suffix = f".{(format or 'png').lower().lstrip('.')}"
    if suffix != _ORIGINAL:
        with naming("--format"):
            check_encodable(suffix)
    names = _original_name if suffix == _ORIGINAL else lambda source: (source.stem + suffix,)
    batch = Batch(*plan_jobs(inputs, output, ".lic files", names), overwrite=overwrite)
    target = batch.jobs[0].target
    if not format and target is not STANDARD_OUTPUT:
        suffix = target.suffix
    elif target.suffix and suffix != _ORIGINAL and format_of(target.suffix) != format_of(suffix):
        raise LicjaxError(f"{target}: its suffix is not that of --format; leave out --format")
    with batch.guarding_pipe(), reporting("decompress", batch.outcomes, json_file):
        convert = functools.partial(_decompress, batch, decoders(model, **loading), suffix)
        batch.run(convert, on_file, progress)
    return batch.outcomes


def _decompress(
    batch: Batch, pipeline_for: Callable[[bytes], Pipeline], suffix: str, job: Job, outcome: Outcome
) -> Iterator[None]:
    """Reads, decodes and writes one file, and yields between those steps."""
    with open_input(job.source) as file:
        (container, outcome.source_bytes), like = read_container(file), status_of(job.source)
    outcome.size = container.width, container.height
    if suffix != _ORIGINAL:
        with naming(job.target):
            check_encodable(suffix, height=container.height, width=container.width)
    elif named := format_of(job.target.suffix):
        original = metadata.original_of(container)
        name, usual = (original.format, format_of(original.suffix)) if original else ("PNG", None)
        if named not in (name, usual):
            raise LicjaxError(f"its source was {name}, which {job.target} is not; give -o another suffix")
    if not batch.resumes:
        _refuse_to_replace(job.target, overwrite=batch.overwrite)
    yield
    pipeline = pipeline_for(container.fingerprint)
    is_whole = suffix == _ORIGINAL and holds_jpeg(container)
    picture = pipeline.jpeg_in(container) if is_whole else pipeline.decode(container)[0]
    yield
    notices, parts = [] if isinstance(picture, bytes) else list(picture.notices), b""
    if isinstance(picture, bytes):
        data = picture
    elif suffix == _ORIGINAL:
        picture = dataclasses.replace(picture, original=metadata.whole_original_of(container))
        with one_line_errors(None, pipeline.max_pixels):
            data, parts = encode_original(picture, notices.append)
    else:
        data = encode_picture(picture, suffix, notices.append)
    files = {job.target: data}
    if parts:
        if job.target is STANDARD_OUTPUT:
            raise LicjaxError("some of its parts need a file beside the picture; give -o FILE")
        outcome.parts = job.target.with_name(job.target.name + PARTS_SUFFIX)
        files = {outcome.parts: parts} | files
    outcome.output_bytes, outcome.notices = len(data) + len(parts), tuple(notices)
    # Nothing in a picture says what it was made from, so only its very bytes show that it is done.
    files = {x: y for x, y in files.items() if not (batch.resumes and x.is_file() and read_bytes(x) == y)}
    for path in files:
        _refuse_to_replace(path, overwrite=batch.overwrite)
    batch.write(job, files, like, dated=True)
    outcome.outcome = "done" if files else "done before"


def decoders(models: Models, defined_in: DefinedIn = None, **options: Any) -> Callable[[bytes], Pipeline]:
    """Returns what finds the pipeline for a file's fingerprint, among these and the shipped models."""
    classes = named_classes(defined_in)
    given = {x.bundle.fingerprint: x for x in (pipeline_of(y, classes, **options) for y in listed(models))}

    @functools.cache
    def pipeline_for(fingerprint: bytes) -> Pipeline:
        if fingerprint in given or not given or shipped_name(fingerprint):
            return given.get(fingerprint) or Pipeline(shipped_bundle(fingerprint), **options)
        if not (relative := next(filter(None, (x.relative(fingerprint) for x in given.values())), None)):
            raise wrong_model(fingerprint, *given)
        return relative

    return pipeline_for


def _is_as_asked(pipeline: Pipeline, container: Container, size: int, request: dict[str, Any]) -> bool:
    """Tells whether a stored file has the model and the rate that this call would give it."""
    if container.fingerprint != pipeline.bundle.fingerprint:
        exact = [x.bundle.fingerprint for x in (pipeline.lossless, pipeline.jpeg) if x]
        return container.fingerprint in exact and not request["bpp"]
    level, levels = container.level or 0, rate.levels_of(pipeline.bundle.model, request["tune"])
    if request["bpp"]:
        share = 8 * size / (container.height * container.width) / request["bpp"]
        return level in levels and 1 - rate.TOLERANCE <= share <= 1
    return level == rate.level_of(request["quality"], levels)


def _refuse_to_replace(path: Path, *, overwrite: bool) -> None:
    """Refuses a path that is taken. What lies there is often the original, so --force is not suggested."""
    if path is not STANDARD_OUTPUT:
        if os.path.lexists(path) and not path.is_dir() and not overwrite:
            raise LicjaxError(f"{path} already exists; give another output with -o")
        check_output(path, overwrite=overwrite)


def _stored(path: Path) -> tuple[Container, int, Original] | None:
    """Reads a whole .lic file that knows its source, with its size. Any other file gives None."""
    if path.is_file():
        with contextlib.suppress(LicjaxError), open_for_reading(path) as file:
            container, size = read_container(file)
            return (container, size, original) if (original := metadata.original_of(container)) else None
    return None


def _compressed_names(source: Path) -> tuple[str, str]:
    return source.stem + SUFFIX, source.name + SUFFIX


def _with_earlier_target(job: Job) -> Job:
    """Keeps the output that a picture got in an earlier run, when it had a namesake more or less."""
    if job.depth and not job.target.exists():
        for path in map(job.target.with_name, _compressed_names(job.source)):
            if (stored := _stored(path)) and stored[2].suffix == job.source.suffix:
                with contextlib.suppress(LicjaxError):
                    is_its_own = stored[2].digest == digest_of(read_bytes(job.source))
                    return job._replace(target=path) if is_its_own else job
    return job


def _original_name(source: Path) -> tuple[str]:
    suffix = stored[2].suffix if (stored := _stored(source)) else ".png"
    return (source.stem.removesuffix(suffix) + suffix,)
