"""licjax compress and licjax decompress."""

import argparse
import logging
from typing import Any

from licjax.cli.batch import Job, plan_jobs, run_jobs
from licjax.cli.compilation import cache_compilations
from licjax.codec.bundle import DEFAULT_MODEL, read_bundle
from licjax.codec.codec import Pipeline
from licjax.codec.container import SUFFIX, read_container
from licjax.codec.rate import check_request
from licjax.codec.shipped import shipped_pipeline
from licjax.errors import LicjaxError, naming
from licjax.images import IMAGE_SUFFIXES, check_encodable, encode_picture, read_picture

_log = logging.getLogger(__name__)


def compress(arguments: argparse.Namespace) -> int:
    jobs = plan_jobs(arguments.inputs, arguments.output, "pictures", IMAGE_SUFFIXES, SUFFIX)
    if jobs[0].target.suffix.lower() in IMAGE_SUFFIXES:
        raise LicjaxError(f"{jobs[0].target}: compress writes {SUFFIX} files; give a name that ends so")
    cache_compilations()
    pipeline = Pipeline(read_bundle(arguments.model or DEFAULT_MODEL), **_options(arguments))
    request = {"quality": arguments.quality, "bpp": arguments.bpp, "effort": arguments.effort}
    check_request(pipeline.bundle.model.levels, **request)

    def convert(job: Job) -> tuple[bytes, str]:
        picture = read_picture(job.source, max_pixels=arguments.max_pixels)
        for notice in picture.notices:
            _log.warning(f"{job.source}: {notice}")
        container, _ = pipeline.encode(picture, **request)
        data = container.pack()
        return data, f"{8 * len(data) / (container.height * container.width):.3f} bpp"

    return run_jobs(jobs, convert, overwrite=arguments.force)


def decompress(arguments: argparse.Namespace) -> int:
    jobs = plan_jobs(arguments.inputs, arguments.output, f"{SUFFIX} files", {SUFFIX}, ".png")
    cache_compilations()
    given = arguments.model and Pipeline(read_bundle(arguments.model), **_options(arguments))

    def convert(job: Job) -> tuple[bytes, str]:
        container, _ = read_container(job.source)
        with naming(job.target):
            size = {"height": container.height, "width": container.width}
            check_encodable(job.target.suffix, **size, has_alpha=container.alpha is not None)
        pipeline = given or shipped_pipeline(container.fingerprint, **_options(arguments))
        picture, _ = pipeline.decode(container)
        return encode_picture(picture, job.target.suffix), f"{container.width}x{container.height}"

    return run_jobs(jobs, convert, overwrite=arguments.force)


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"coder": arguments.coder, "max_pixels": arguments.max_pixels}
