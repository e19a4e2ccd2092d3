"""Rate, quality and time of a model on each image, measured on the file it writes."""

import dataclasses
import logging
import math
import statistics
import time
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from licjax import metrics
from licjax.codec.codec import Pipeline
from licjax.codec.container import Container
from licjax.codec.tiling import tiles
from licjax.errors import LicjaxError, naming
from licjax.images import Picture, read_picture
from licjax.images.folders import NamedImage

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Score:
    name: str
    bpp: float
    """The whole file."""
    payload_bpp: float
    """The file without its header."""
    estimated_bpp: float
    """What the float entropy model charges for the same latents."""
    psnr: float
    ms_ssim: float | None
    """None for an image that is too small for it."""
    loss: float | None
    """bpp + λ·D, with the λ and the distortion that the model was trained for."""
    encode_s: float
    decode_s: float


def score_images(pipeline: Pipeline, images: Iterable[NamedImage], **rate: Any) -> Iterator[Score]:
    """Scores the colour of each image. `rate` goes to the encoder. Times leave out compilation."""
    model, compiled = pipeline.bundle.model, set()
    for path, name in images:
        original = read_picture(path, max_pixels=pipeline.max_pixels)
        if original.alpha is not None:
            _log.warning(f"{path}: its alpha channel is left out of the score")
        picture = Picture(original.pixels)
        height, width, _ = picture.pixels.shape
        canvases = tuple(next(tiles(model, height, width, margin)).canvas for margin in (0, model.margin))
        with naming(path):
            if canvases not in compiled:
                pipeline.decode(pipeline.encode(picture, **rate).container)
                compiled.add(canvases)
            score = _score(pipeline, picture, name, rate)
        yield score


def mean_score(scores: list[Score]) -> Score:
    """The mean of each figure, over the images that have it."""

    def mean(field: str) -> Any:
        values = [value for score in scores if (value := getattr(score, field)) is not None]
        return statistics.fmean(values) if values else None

    return Score(name="mean", **{field.name: mean(field.name) for field in dataclasses.fields(Score)[1:]})


def scores_as_json(scores: list[Score]) -> dict[str, Any]:
    """JSON has no infinity, so the PSNR of an exact copy is null."""

    def entry(score: Score) -> dict[str, Any]:
        return {key: None if value == math.inf else value for key, value in dataclasses.asdict(score).items()}

    mean = entry(mean_score(scores))
    del mean["name"]
    return {"images": [entry(score) for score in scores], "mean": mean}


def _score(pipeline: Pipeline, picture: Picture, name: str, rate: dict[str, Any]) -> Score:
    started = time.perf_counter()
    container, written = pipeline.encode(picture, **rate)
    file = container.pack()
    encoded = time.perf_counter()
    decoded, read = pipeline.decode(Container.unpack(file))
    finished = time.perf_counter()
    if not all(np.array_equal(written[latent], read[latent]) for latent in written):
        raise LicjaxError(
            "it does not decode to the encoder's latents; check that the entropy model is causal"
        )

    height, width, _ = picture.pixels.shape
    bpp = 8 * len(file) / (height * width)
    psnr, ms_ssim = (
        metrics.psnr(picture.pixels, decoded.pixels),
        metrics.ms_ssim_score(picture.pixels, decoded.pixels),
    )
    return Score(
        name=name,
        bpp=bpp,
        payload_bpp=8 * len(container.payload) / (height * width),
        estimated_bpp=pipeline.payload.estimate_bits(written, container.level or 0, height, width)
        / (height * width),
        psnr=psnr,
        ms_ssim=ms_ssim,
        loss=_loss(pipeline, bpp, psnr, ms_ssim),
        encode_s=encoded - started,
        decode_s=finished - encoded,
    )


def _loss(pipeline: Pipeline, bpp: float, psnr: float, ms_ssim: float | None) -> float | None:
    config = pipeline.bundle.training.get("config")
    if config is None or pipeline.bundle.model.levels > 1:
        return None
    if config["metric"] == "mse":
        return bpp + config["distortion_weight"] * 255**2 * 10 ** (-psnr / 10)
    return None if ms_ssim is None else bpp + config["distortion_weight"] * (1 - ms_ssim)
