"""licjax compress and licjax decompress."""

import argparse
import functools
from typing import Any

from licjax.cli.batch import Job, plan_jobs, run_jobs
from licjax.codec.bundle import DEFAULT_MODEL, LOSSLESS_MODEL, read_bundle, read_for_compressing
from licjax.codec.container import SUFFIX, read_container
from licjax.codec.definitions import named_classes
from licjax.codec.pipeline import Pipeline, wrong_model
from licjax.codec.rate import check_request
from licjax.codec.shipped import shipped_bundle, shipped_name
from licjax.compilation.cache import cache_compilations
from licjax.errors import LicjaxError, naming
from licjax.files import find_files
from licjax.images import IMAGE_SUFFIXES, check_encodable, encode_picture, read_picture
from licjax.images.folders import find_images
from licjax.images.tally import Tally


def compress(arguments: argparse.Namespace) -> int:
    jobs = plan_jobs(arguments.inputs, arguments.output, "pictures", find_images, SUFFIX)
    if jobs[0].target.suffix.lower() in IMAGE_SUFFIXES:
        raise LicjaxError(f"{jobs[0].target}: compress writes {SUFFIX} files; give a name that ends so")
    cache_compilations()
    source = arguments.model or (LOSSLESS_MODEL if arguments.lossless else DEFAULT_MODEL)
    pipeline = Pipeline(
        read_for_compressing(source, named_classes(arguments.defined_in)), **_options(arguments)
    )
    if arguments.lossless and not pipeline.bundle.model.lossless:
        raise LicjaxError(f"{source}: this model is lossy; leave out --model or --lossless")
    request = {"quality": arguments.quality, "bpp": arguments.bpp, "effort": arguments.effort}
    check_request(pipeline.bundle.model.levels, **request)
    changes = Tally()

    def convert(job: Job) -> tuple[bytes, str]:
        picture = read_picture(job.source, max_pixels=arguments.max_pixels)
        container, _ = pipeline.encode(picture, **request)
        changes.add(job.source, picture.notices)
        data = container.pack()
        return data, f"{8 * len(data) / (container.height * container.width):.3f} bpp"

    try:
        return run_jobs(jobs, convert, overwrite=arguments.force)
    finally:
        changes.say()


def decompress(arguments: argparse.Namespace) -> int:
    search = functools.partial(find_files, suffixes={SUFFIX})
    jobs = plan_jobs(arguments.inputs, arguments.output, f"{SUFFIX} files", search, ".png")
    cache_compilations()
    classes = named_classes(arguments.defined_in)
    given = {bundle.fingerprint: bundle for bundle in (read_bundle(x, classes) for x in arguments.model)}

    @functools.cache
    def pipeline_for(fingerprint: bytes) -> Pipeline:
        if fingerprint not in given and given and not shipped_name(fingerprint):
            raise wrong_model(fingerprint, *given)
        return Pipeline(given.get(fingerprint) or shipped_bundle(fingerprint), **_options(arguments))

    def convert(job: Job) -> tuple[bytes, str]:
        container, _ = read_container(job.source)
        with naming(job.target):
            check_encodable(job.target.suffix, height=container.height, width=container.width)
        picture, _ = pipeline_for(container.fingerprint).decode(container)
        return encode_picture(picture, job.target.suffix), f"{container.width}x{container.height}"

    return run_jobs(jobs, convert, overwrite=arguments.force)


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"coder": arguments.coder, "max_pixels": arguments.max_pixels}
