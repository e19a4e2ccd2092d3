"""licjax compress and licjax decompress."""

import argparse
import functools
from collections.abc import Callable
from typing import Any, BinaryIO

from licjax.cli.batch import Converted, Steps, messages_off_pipes, run_jobs
from licjax.cli.jobs import Job, plan_jobs
from licjax.cli.streams import open_input
from licjax.codec import metadata, rate
from licjax.codec.bundle import DEFAULT_MODEL, LOSSLESS_MODEL, read_bundle, read_for_compressing
from licjax.codec.container import SUFFIX, Container, read_container
from licjax.codec.definitions import named_classes
from licjax.codec.pipeline import Pipeline, wrong_model
from licjax.codec.shipped import shipped_bundle, shipped_name
from licjax.compilation.cache import cache_compilations
from licjax.errors import LicjaxError, naming
from licjax.files import find_files, open_for_reading
from licjax.images import IMAGE_SUFFIXES, Picture, check_encodable, encode_picture, read_picture, read_size
from licjax.images.folders import find_images
from licjax.images.reading import read_stream, seekable
from licjax.images.splicing import size_of
from licjax.images.tally import Tally
from licjax.images.writing import same_format


def compress(arguments: argparse.Namespace) -> int:
    jobs = plan_jobs(arguments.inputs, arguments.output, "pictures", find_images, SUFFIX)
    if jobs[0].target.suffix.lower() in IMAGE_SUFFIXES:
        raise LicjaxError(f"{jobs[0].target}: compress writes {SUFFIX} files; give a name that ends so")
    pipe, redirection = messages_off_pipes(jobs)
    with redirection:
        return _compress(jobs, arguments, pipe)


def decompress(arguments: argparse.Namespace) -> int:
    suffix = f".{arguments.format.lower().lstrip('.')}" if arguments.format else ".png"
    with naming("--format"):
        check_encodable(suffix)
    search = functools.partial(find_files, suffixes={SUFFIX})
    jobs = plan_jobs(arguments.inputs, arguments.output, f"{SUFFIX} files", search, suffix)
    if arguments.format and jobs[0].target.suffix and not same_format(jobs[0].target.suffix, suffix):
        raise LicjaxError(f"{jobs[0].target}: its suffix is not that of --format; leave out --format")
    pipe, redirection = messages_off_pipes(jobs)
    with redirection:
        return _decompress(jobs, arguments, pipe, suffix if arguments.format or pipe else None)


def _compress(jobs: list[Job], arguments: argparse.Namespace, pipe: BinaryIO | None) -> int:
    cache_compilations()
    source = arguments.model or (LOSSLESS_MODEL if arguments.lossless else DEFAULT_MODEL)
    pipeline = Pipeline(
        read_for_compressing(source, named_classes(arguments.defined_in)), **_options(arguments)
    )
    model = pipeline.bundle.model
    if arguments.lossless and not model.lossless:
        raise LicjaxError(f"{source}: this model is lossy; leave out --model or --lossless")
    request = {name: getattr(arguments, name) for name in ("quality", "bpp", "effort", "tune")}
    rate.check_request(model, **request)
    remedy = "leave out --lossless" if arguments.lossless else "lower --quality" * (model.levels > 1)
    grown = (
        f"the {SUFFIX} file is larger than the original; keep the original{f', or {remedy}' * bool(remedy)}"
    )
    changes = Tally()

    def read(job: Job) -> tuple[Picture, int]:
        with open_input(job.source) as file:
            whole = seekable(file, job.source.suffix)
            size = size_of(whole)
            picture = read_stream(whole, job.source, max_pixels=arguments.max_pixels)
        return pipeline.as_kept(picture.stripped() if arguments.strip else picture), size

    def code(job: Job, source: tuple[Picture, int]) -> Callable[[], Converted]:
        picture, size = source
        container = pipeline.encode(picture, **request).container
        data = container.pack()
        changes.add(job.source, picture.notices + (grown,) * (len(data) > size))
        return functools.partial(Converted, data, f"{_bpp(container, len(data)):.3f} bpp", size)

    def fits(job: Job) -> bool:
        with open_for_reading(job.target) as file:
            container, size = read_container(file)
        level, levels = container.level or 0, rate.levels_of(model, arguments.tune)
        if arguments.bpp:
            has_rate = level in levels and 1 - rate.TOLERANCE <= _bpp(container, size) / arguments.bpp <= 1
        else:
            has_rate = level == rate.level_of(arguments.quality, levels)
        picture = read_picture(job.source, max_pixels=arguments.max_pixels)
        described = None if arguments.strip else metadata.pack(picture.metadata)
        expected = pipeline.bundle.fingerprint, *picture.pixels.shape[:2], described
        return (
            has_rate
            and (container.fingerprint, container.height, container.width, container.metadata) == expected
        )

    try:
        return run_jobs(jobs, Steps(read, code, fits), overwrite=arguments.force, pipe=pipe)
    finally:
        changes.say()


def _decompress(
    jobs: list[Job], arguments: argparse.Namespace, pipe: BinaryIO | None, suffix: str | None
) -> int:
    cache_compilations()
    classes = named_classes(arguments.defined_in)
    given = {bundle.fingerprint: bundle for bundle in (read_bundle(x, classes) for x in arguments.model)}
    changes = Tally()

    @functools.cache
    def pipeline_for(fingerprint: bytes) -> Pipeline:
        if fingerprint not in given and given and not shipped_name(fingerprint):
            raise wrong_model(fingerprint, *given)
        return Pipeline(given.get(fingerprint) or shipped_bundle(fingerprint), **_options(arguments))

    def read(job: Job) -> tuple[Container, int]:
        with open_input(job.source) as file:
            container, size = read_container(file)
        with naming(job.target):
            check_encodable(suffix or job.target.suffix, height=container.height, width=container.width)
        return container, size

    def code(job: Job, source: tuple[Container, int]) -> Callable[[], Converted]:
        picture, _ = pipeline_for(source[0].fingerprint).decode(source[0])
        return functools.partial(finish, job, picture, *source)

    def finish(job: Job, picture: Picture, container: Container, size: int) -> Converted:
        notices = list(picture.notices)
        data = encode_picture(picture, suffix or job.target.suffix, notices.append)
        changes.add(job.source, notices)
        return Converted(data, f"{container.width}x{container.height}", size)

    def fits(job: Job) -> bool:
        with open_for_reading(job.source) as file:
            container, _ = read_container(file)
        return read_size(job.target, max_pixels=arguments.max_pixels) == (container.height, container.width)

    try:
        return run_jobs(jobs, Steps(read, code, fits), overwrite=arguments.force, pipe=pipe)
    finally:
        changes.say()


def _bpp(container: Container, size: int) -> float:
    return 8 * size / (container.height * container.width)


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"coder": arguments.coder, "max_pixels": arguments.max_pixels}
