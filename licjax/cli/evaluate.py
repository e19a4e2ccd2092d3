"""licjax evaluate."""

import argparse
import json

from licjax.cli.compilation import cache_compilations
from licjax.cli.messages import printable, progress_bar
from licjax.codec.bundle import Bundle, read_bundle
from licjax.codec.codec import Pipeline
from licjax.codec.rate import DEFAULT_QUALITY, check_request
from licjax.evaluation.scoring import Score, mean_score, score_images, scores_as_json
from licjax.files import check_writable, write_atomically
from licjax.images import read_size
from licjax.images.folders import list_images
from licjax.metrics import MS_SSIM_MIN_SIDE

_COLUMNS = {
    "bpp": ("bpp", 4),
    "payload_bpp": ("payload", 4),
    "estimated_bpp": ("estimate", 4),
    "psnr": ("PSNR dB", 2),
    "ms_ssim": ("MS-SSIM", 4),
    "loss": ("loss", 4),
    "encode_s": ("encode s", 3),
    "decode_s": ("decode s", 3),
}


def evaluate(arguments: argparse.Namespace) -> None:
    bundles = {source: read_bundle(source) for source in arguments.ckpt}
    qualities = {source: _qualities(bundle, arguments) for source, bundle in bundles.items()}
    if arguments.quality and all(bundle.model.levels == 1 for bundle in bundles.values()):
        check_request(1, arguments.quality[0], None, None)
    if arguments.json:
        check_writable(arguments.json, overwrite=arguments.force)
    images = list_images(arguments.data, "evaluate")
    for image in images:  # A mean over fewer images than the user thinks would mislead, so none is skipped.
        read_size(image.path, max_pixels=arguments.max_pixels)
    cache_compilations()

    results = []
    for source, bundle in bundles.items():
        pipeline = Pipeline(bundle, coder=arguments.coder, max_pixels=arguments.max_pixels)
        for quality in qualities[source]:
            with progress_bar(images, unit="image", leave=False) as bar:
                scores = list(score_images(pipeline, bar, quality=quality, effort=arguments.effort))
            title = source if quality is None else f"{source}, quality {quality:g}"
            print(printable(title), *_table(scores), sep="\n")
            subject = {"model": source, "fingerprint": bundle.fingerprint.hex(), "quality": quality}
            results.append(subject | scores_as_json(scores))
    if arguments.json:
        document = results[0] if len(results) == 1 else {"results": results}
        write_atomically(arguments.json, json.dumps(document, indent=1).encode(), overwrite=arguments.force)


def _qualities(bundle: Bundle, arguments: argparse.Namespace) -> list[float | None]:
    qualities = [None] if bundle.model.levels == 1 else arguments.quality or [DEFAULT_QUALITY]
    for quality in qualities:
        check_request(bundle.model.levels, quality, None, arguments.effort)
    return list(qualities)


def _table(scores: list[Score]) -> list[str]:
    rows = [["image", *(title for title, _ in _COLUMNS.values())]]
    for score in [*scores, mean_score(scores)]:
        figures = [(getattr(score, field), digits) for field, (_, digits) in _COLUMNS.items()]
        rows.append(
            [printable(score.name), *("-" if x is None else f"{x:.{digits}f}" for x, digits in figures)]
        )
    width = max(len(row[0]) for row in rows)
    lines = [row[0].ljust(width) + "".join(cell.rjust(10) for cell in row[1:]) for row in rows]
    if small := sum(score.ms_ssim is None for score in scores):
        lines.append(
            f"MS-SSIM needs {MS_SSIM_MIN_SIDE} pixels a side; its mean leaves out {small} of {len(scores)}."
        )
    return lines
