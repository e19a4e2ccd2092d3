"""licjax compress and licjax decompress."""

import argparse
import logging

from licjax.cli.batch import Job, plan_jobs, run_jobs
from licjax.cli.compilation import cache_compilations
from licjax.codec.bundle import read_bundle
from licjax.codec.codec import Pipeline
from licjax.codec.container import SUFFIX, read_container
from licjax.errors import LicjaxError, naming
from licjax.images import IMAGE_SUFFIXES, check_encodable, encode_picture, read_picture

_log = logging.getLogger(__name__)


def compress(arguments: argparse.Namespace) -> int:
    jobs = plan_jobs(arguments.inputs, arguments.output, "pictures", IMAGE_SUFFIXES, SUFFIX)
    if jobs[0].target.suffix.lower() in IMAGE_SUFFIXES:
        raise LicjaxError(f"{jobs[0].target}: compress writes {SUFFIX} files; give a name that ends so")
    pipeline = _pipeline(arguments)

    def convert(job: Job) -> tuple[bytes, str]:
        picture = read_picture(job.source, max_pixels=arguments.max_pixels)
        for notice in picture.notices:
            _log.warning(f"{job.source}: {notice}")
        container, _ = pipeline.encode(picture)
        data = container.pack()
        return data, f"{8 * len(data) / (container.height * container.width):.3f} bpp"

    return run_jobs(jobs, convert, overwrite=arguments.force)


def decompress(arguments: argparse.Namespace) -> int:
    jobs = plan_jobs(arguments.inputs, arguments.output, f"{SUFFIX} files", {SUFFIX}, ".png")
    pipeline = _pipeline(arguments)

    def convert(job: Job) -> tuple[bytes, str]:
        container, _ = read_container(job.source)
        with naming(job.target):
            size = {"height": container.height, "width": container.width}
            check_encodable(job.target.suffix, **size, has_alpha=container.alpha is not None)
        picture, _ = pipeline.decode(container)
        return encode_picture(picture, job.target.suffix), f"{container.width}x{container.height}"

    return run_jobs(jobs, convert, overwrite=arguments.force)


def _pipeline(arguments: argparse.Namespace) -> Pipeline:
    cache_compilations()
    return Pipeline(read_bundle(arguments.model), coder=arguments.coder, max_pixels=arguments.max_pixels)
