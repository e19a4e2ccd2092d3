"""Rate, quality and time on each image, measured on the file that a codec writes."""

import dataclasses
import math
import statistics
from collections.abc import Iterable, Iterator
from typing import Any

from licjax import metrics
from licjax.errors import naming
from licjax.evaluation.trials import Setting
from licjax.images import MAX_PIXELS, Picture, read_picture
from licjax.images.boxes import Boxes
from licjax.images.folders import NamedImage


@dataclasses.dataclass(frozen=True, kw_only=True)
class Score:
    name: str
    pixels: float
    bpp: float
    """The whole file."""
    payload_bpp: float | None = None
    """The file without its header."""
    estimated_bpp: float | None = None
    """What the float entropy model charges for the same latents."""
    psnr: float
    psnr_inside: float | None = None
    """Within the image's boxes."""
    psnr_outside: float | None = None
    ms_ssim: float | None
    """None for an image that is too small for it."""
    loss: float | None = None
    """bpp + λ·D, with the λ and the distortion that the model was trained for."""
    encode_s: float
    decode_s: float


def read_colour(image: NamedImage, max_pixels: int = MAX_PIXELS) -> Picture:
    """What is scored of an image: its samples, without alpha or profile."""
    picture = Picture(read_picture(image.path, max_pixels=max_pixels).pixels)
    return picture.in_grey() if image.grey else picture


def score_images(
    setting: Setting, images: Iterable[NamedImage], boxes: Boxes | None = None, max_pixels: int = MAX_PIXELS
) -> Iterator[Score]:
    for image in images:
        picture = read_colour(image, max_pixels)
        with naming(image.path):
            trial = setting.run(picture)
        original, count = picture.pixels, picture.pixels[..., 0].size
        bpp = 8 * trial.file_bytes / count
        psnr, ms_ssim = metrics.psnr(original, trial.decoded), metrics.ms_ssim_score(original, trial.decoded)
        extras = {"loss": setting.loss(bpp, psnr, ms_ssim)}
        if trial.insight:
            extras["payload_bpp"] = 8 * trial.insight.payload_bytes / count
            extras["estimated_bpp"] = float(trial.insight.bits.sum()) / count
        if boxes:
            inside = boxes.mask(image.name, original)
            for key, region in (("psnr_inside", inside), ("psnr_outside", ~inside)):
                if region.any():
                    extras[key] = metrics.psnr(original[region], trial.decoded[region])
        yield Score(
            name=image.name,
            pixels=count,
            bpp=bpp,
            psnr=psnr,
            ms_ssim=ms_ssim,
            encode_s=trial.encode_s,
            decode_s=trial.decode_s,
            **extras,
        )


def mean_score(scores: list[Score]) -> Score:
    """The mean of each figure, over the images that have it. An exact copy has no PSNR, unless all are."""

    def mean(field: str) -> Any:
        values = [value for score in scores if (value := getattr(score, field)) is not None]
        return statistics.fmean(list(filter(math.isfinite, values)) or values) if values else None

    return Score(name="mean", **{field.name: mean(field.name) for field in dataclasses.fields(Score)[1:]})


def scores_as_json(scores: list[Score]) -> dict[str, Any]:
    """JSON has no infinity, so the PSNR of an exact copy is null."""

    def entry(score: Score) -> dict[str, Any]:
        return {key: None if value == math.inf else value for key, value in dataclasses.asdict(score).items()}

    mean = entry(mean_score(scores))
    del mean["name"]
    return {"images": [entry(score) for score in scores], "mean": mean}


def scores_from_json(document: dict[str, Any]) -> list[Score]:
    return [
        Score(**entry | {"psnr": math.inf if entry["psnr"] is None else entry["psnr"]})
        for entry in document["images"]
    ]
