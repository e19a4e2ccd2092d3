"""licjax compress and licjax decompress."""

import argparse
import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from licjax.cli.batch import Batch, Converted, Steps
from licjax.cli.jobs import COMPRESSED, PARTS_SUFFIX, PICTURES, Job, plan_jobs
from licjax.cli.outcomes import Outcome
from licjax.cli.streams import STANDARD_INPUT, STANDARD_OUTPUT, open_input
from licjax.codec import rate
from licjax.codec.container import SUFFIX, Container, read_container
from licjax.codec.definitions import named_classes
from licjax.compilation.cache import cache_compilations
from licjax.errors import LicjaxError, naming
from licjax.files import check_output, open_for_reading, read_bytes
from licjax.images import Picture
from licjax.images.formats import IMAGE_SUFFIXES
from licjax.images.guards import CHANNELS_DROPPED, FRAMES_DROPPED, one_line_errors
from licjax.images.picture import Original
from licjax.images.reading import content_of, digest_of, read_original
from licjax.images.writing import check_encodable, encode_original, encode_picture, format_of
from licjax.loading.catalogue import DEFAULT_MODEL, LOSSLESS_MODEL, shipped_bundle, shipped_name
from licjax.loading.sources import read_bundle, read_for_compressing
from licjax.models.capabilities import LosslessCoding, level_count
from licjax.pipeline import choice, metadata
from licjax.pipeline.pipeline import Pipeline, wrong_model
from licjax.pipeline.stripping import anonymous

_ORIGINAL = ".original"


def compress(arguments: argparse.Namespace) -> int:
    jobs, others = plan_jobs(arguments.inputs, arguments.output, PICTURES, _compressed_names)
    if jobs[0].target.suffix.lower() in IMAGE_SUFFIXES:
        raise LicjaxError(f"{jobs[0].target}: compress writes {SUFFIX} files; give a name that ends so")
    batch = Batch("compress", PICTURES, list(map(_as_before, jobs)), others, arguments.force, arguments.json)
    return batch.run(functools.partial(_compressing, arguments, resumes=batch.resumes))


def decompress(arguments: argparse.Namespace) -> int:
    suffix = f".{arguments.format.lower().lstrip('.')}" if arguments.format else ".png"
    if suffix != _ORIGINAL:
        with naming("--format"):
            check_encodable(suffix)
    names = _original_name if suffix == _ORIGINAL else lambda source: (source.stem + suffix,)
    jobs, others = plan_jobs(arguments.inputs, arguments.output, COMPRESSED, names)
    named = jobs[0].target.suffix
    if arguments.format and named and suffix != _ORIGINAL and format_of(named) != format_of(suffix):
        raise LicjaxError(f"{jobs[0].target}: its suffix is not that of --format; leave out --format")
    batch = Batch("decompress", COMPRESSED, jobs, others, arguments.force, arguments.json)
    is_fixed = arguments.format or jobs[0].target is STANDARD_OUTPUT
    return batch.run(functools.partial(_decompressing, arguments, suffix if is_fixed else None, batch))


def decoders(arguments: argparse.Namespace) -> Callable[[bytes], Pipeline]:
    """Returns what finds the pipeline for a file's fingerprint, among the given and the shipped models."""
    cache_compilations()
    classes = named_classes(arguments.defined_in)
    given = {bundle.fingerprint: bundle for bundle in (read_bundle(x, classes) for x in arguments.model)}

    @functools.cache
    def pipeline_for(fingerprint: bytes) -> Pipeline:
        if fingerprint not in given and given and not shipped_name(fingerprint):
            raise wrong_model(fingerprint, *given)
        return Pipeline(given.get(fingerprint) or shipped_bundle(fingerprint), **_options(arguments))

    return pipeline_for


def _compressing(arguments: argparse.Namespace, *, resumes: bool) -> Steps:
    cache_compilations()
    name = arguments.model or (LOSSLESS_MODEL if arguments.lossless else DEFAULT_MODEL)
    pipeline = Pipeline(
        read_for_compressing(name, named_classes(arguments.defined_in)), **_options(arguments)
    )
    model, is_named = pipeline.bundle.model, bool(arguments.model)
    if arguments.lossless and not isinstance(model, LosslessCoding):
        raise LicjaxError(f"{name}: this model is lossy; leave out --model or --lossless")
    request = {option: getattr(arguments, option) for option in ("quality", "bpp", "effort", "tune")}
    rate.check_request(model, **request)
    remedy = "leave out --lossless" if arguments.lossless else "lower --quality" * (level_count(model) > 1)
    grown = (
        f"the {SUFFIX} file is larger than the original; keep the original{f', or {remedy}' * bool(remedy)}"
    )

    def is_as_asked(container: Container, size: int) -> bool:
        if container.fingerprint != pipeline.bundle.fingerprint:
            exact = pipeline.lossless
            return bool(exact and container.fingerprint == exact.bundle.fingerprint and not arguments.bpp)
        level, levels = container.level or 0, rate.levels_of(model, arguments.tune)
        if arguments.bpp:
            return level in levels and 1 - rate.TOLERANCE <= _bpp(container, size) / arguments.bpp <= 1
        return level == rate.level_of(arguments.quality, levels)

    def read(job: Job, outcome: Outcome) -> Picture | None:
        with open_input(job.source) as file:
            data = content_of(file, job.source.suffix)
        outcome.source_bytes = len(data)
        if not arguments.force and job.target is not STANDARD_OUTPUT and (stored := _stored(job.target)):
            container, size, original = stored
            if original.digest != digest_of(data):
                raise LicjaxError(
                    f"{job.target} was made from other bytes, and --force would lose that picture; "
                    "give another output with -o"
                )
            if resumes and original.is_stripped == arguments.strip and is_as_asked(container, size):
                outcome.output_bytes = size
                return None
        if job.target is not STANDARD_OUTPUT:
            check_output(job.target, overwrite=arguments.force)
        suffix = None if job.source is STANDARD_INPUT else job.source.suffix
        picture = read_original(data, suffix, max_pixels=arguments.max_pixels)
        if FRAMES_DROPPED in picture.notices and not arguments.first_frame:
            raise LicjaxError("it has several frames or pages; keep the original, or give --first-frame")
        if CHANNELS_DROPPED in picture.notices and not arguments.strip:
            raise LicjaxError("it has channels besides colour and alpha; keep the original, or give --strip")
        picture = picture.without_notice(FRAMES_DROPPED).without_notice(CHANNELS_DROPPED)
        return anonymous(picture) if arguments.strip else picture

    def code(job: Job, outcome: Outcome, picture: Picture) -> Callable[[], Converted]:
        container, notices = choice.compress(pipeline, picture, is_named=is_named, **request)
        data = container.pack()
        outcome.output_bytes = len(data)
        outcome.lossless = (
            isinstance(model, LosslessCoding) or container.fingerprint != pipeline.bundle.fingerprint
        )
        outcome.notices = notices + (grown,) * (len(data) > (outcome.source_bytes or 0))
        remark = f"{_bpp(container, len(data)):.3f} bpp" + ", lossless" * outcome.lossless
        return functools.partial(Converted, {job.target: data}, remark, keeps_time=not arguments.strip)

    return Steps(read, code)


def _decompressing(arguments: argparse.Namespace, suffix: str | None, batch: Batch) -> Steps:
    pipeline_for = decoders(arguments)

    def refuse_to_replace(path: Path) -> None:
        """What lies there is often the original, so this does not point to --force."""
        if path is not STANDARD_OUTPUT:
            if os.path.lexists(path) and not path.is_dir() and not batch.overwrite:
                raise LicjaxError(f"{path} already exists; give another output with -o")
            check_output(path, overwrite=batch.overwrite)

    def read(job: Job, outcome: Outcome) -> Container:
        with open_input(job.source) as file:
            container, outcome.source_bytes = read_container(file)
        if suffix != _ORIGINAL:
            with naming(job.target):
                check_encodable(suffix or job.target.suffix, height=container.height, width=container.width)
        elif named := format_of(job.target.suffix):
            original = metadata.original_of(container)
            name, usual = (original.format, format_of(original.suffix)) if original else ("PNG", None)
            if named not in (name, usual):
                raise LicjaxError(f"its source was {name}, which {job.target} is not; give -o another suffix")
        if not batch.resumes:
            refuse_to_replace(job.target)
        return container

    def code(job: Job, outcome: Outcome, container: Container) -> Callable[[], Converted]:
        picture, _ = pipeline_for(container.fingerprint).decode(container)
        return functools.partial(finish, job, outcome, picture, container)

    def finish(job: Job, outcome: Outcome, picture: Picture, container: Container) -> Converted:
        notices, parts = list(picture.notices), b""
        if suffix == _ORIGINAL:
            picture = dataclasses.replace(picture, original=metadata.whole_original_of(container))
            with one_line_errors(None, arguments.max_pixels):
                data, parts = encode_original(picture, notices.append)
        else:
            data = encode_picture(picture, suffix or job.target.suffix, notices.append)
        if parts and job.target is STANDARD_OUTPUT:
            raise LicjaxError("some of its parts need a file beside the picture; give -o FILE")
        files = {job.target.with_name(job.target.name + PARTS_SUFFIX): parts} if parts else {}
        files[job.target] = data
        outcome.output_bytes, outcome.notices = sum(map(len, files.values())), tuple(notices)
        # Nothing in a picture says what it was made from, so only its very bytes show that it is done.
        files = {x: y for x, y in files.items() if not (batch.resumes and x.is_file() and read_bytes(x) == y)}
        for path in files:
            refuse_to_replace(path)
        return Converted(files, f"{container.width}x{container.height}")

    return Steps(read, code)


def _stored(path: Path) -> tuple[Container, int, Original] | None:
    """A whole .lic file that knows its source, with its size."""
    with contextlib.suppress(LicjaxError):
        if path.is_file():
            with open_for_reading(path) as file:
                container, size = read_container(file)
            original = metadata.original_of(container)
            return (container, size, original) if original else None
    return None


def _compressed_names(source: Path) -> tuple[str, str]:
    return source.stem + SUFFIX, source.name + SUFFIX


def _as_before(job: Job) -> Job:
    """Keeps the output that a picture got in an earlier run, when it had a namesake more or less."""
    if job.depth and not job.target.exists():
        for path in map(job.target.with_name, _compressed_names(job.source)):
            with contextlib.suppress(LicjaxError):
                if (stored := _stored(path)) and stored[2].suffix == job.source.suffix:
                    return (
                        job._replace(target=path)
                        if stored[2].digest == digest_of(read_bytes(job.source))
                        else job
                    )
    return job


def _original_name(source: Path) -> tuple[str]:
    suffix = stored[2].suffix if (stored := _stored(source)) else ".png"
    return (source.stem.removesuffix(suffix) + suffix,)


def _bpp(container: Container, size: int) -> float:
    return 8 * size / (container.height * container.width)


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"coder": arguments.coder, "max_pixels": arguments.max_pixels}
