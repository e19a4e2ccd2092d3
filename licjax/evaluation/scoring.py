"""Rate, quality and time on each image, measured on the file that a codec writes."""

import dataclasses
import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from licjax import metrics
from licjax.codec.layout import by_position
from licjax.data.boxes import Boxes
from licjax.data.folders import NamedImage
from licjax.errors import naming
from licjax.evaluation.trials import Setting
from licjax.images import MAX_PIXELS, Picture, read_picture
from licjax.images.guards import Loss
from licjax.images.picture import Deep
from licjax.ssimulacra2 import ssimulacra2


@dataclasses.dataclass(frozen=True, kw_only=True)
class Score:
    """Of one picture's file, or the mean over several."""

    name: str
    pixels: float
    bpp: float
    """The whole file."""
    payload_bpp: float | None = None
    """The file without its header."""
    estimated_bpp: float | None = None
    """What the float entropy model charges for the same latents."""
    psnr: float
    """In dB. Infinite for an exact copy."""
    psnr_inside: float | None = None
    """Within the image's boxes."""
    psnr_outside: float | None = None
    ms_ssim: float | None
    """None for an image that is too small for it."""
    ssim: float | None = None
    """The same, and in scores that were stored without it."""
    ssimulacra2: float | None = None
    """How much it looks like the original, from 100 down."""
    loss: float | None = None
    """bpp + λ·D, with the λ and the distortion that the model was trained for."""
    encode_s: float
    decode_s: float
    left_out: bool = False
    """Whether the means skip this picture, because some lossy codec copies it exactly."""
    samples_lost: bool = False
    """Whether reading lost some, as from 16 bits to 8. An infinite PSNR then is no exact copy of the file."""

    @property
    def is_exact(self) -> bool:
        return math.inf in (self.psnr, self.psnr_inside, self.psnr_outside)


def read_colour(image: NamedImage, max_pixels: int = MAX_PIXELS) -> Picture:
    return _colour(read_picture(image.path, max_pixels=max_pixels), image.grey)


def _colour(source: Picture, grey: bool) -> Picture:
    """What is scored of an image: its samples, without alpha or profile."""
    return Picture(source.pixels).in_grey() if grey else Picture(source.pixels)


def score_images(
    setting: Setting, images: Iterable[NamedImage], boxes: Boxes | None = None, max_pixels: int = MAX_PIXELS
) -> Iterator[Score]:
    for image in images:
        source = read_picture(image.path, max_pixels=max_pixels)
        picture = _colour(source, image.grey)
        if isinstance(source.stored, Deep) and not (image.grey and source.pixels.shape[2] == 3):
            deep = dataclasses.replace(picture, stored=source.stored._replace(samples=source.stored.colours))
            picture = deep if setting.keeps_depth(deep) else picture
        with naming(image.path):
            trial = setting.run(picture)
        source = source.in_full_depth() if trial.kept_depth else source
        original, count = picture.pixels, picture.pixels[..., 0].size
        bpp = 8 * trial.file_bytes / count
        psnr, ms_ssim = metrics.psnr(original, trial.decoded), metrics.ms_ssim_score(original, trial.decoded)
        extras: dict[str, Any] = {"loss": setting.loss(bpp, psnr, ms_ssim)}
        if trial.insight:
            extras["payload_bpp"] = 8 * trial.insight.payload_bytes / count
            extras["estimated_bpp"] = float(by_position(trial.insight.estimate.bits).sum()) / count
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
            ssim=metrics.ssim_score(original, trial.decoded),
            ssimulacra2=ssimulacra2(original, trial.decoded),
            encode_s=trial.encode_s,
            decode_s=trial.decode_s,
            samples_lost=any(isinstance(notice, Loss) for notice in source.stripped().notices),
            **extras,
        )


def mean_score(scores: Sequence[Score], name: str = "mean") -> Score:
    """Each figure over the pictures that have it. The mean PSNR of exact copies and others is NaN."""
    kept = [score for score in scores if not score.left_out] or scores

    def mean(field: str) -> Any:
        values = [value for score in kept if (value := getattr(score, field)) is not None]
        return (
            None
            if not values
            else math.nan
            if min(values) < max(values) == math.inf
            else statistics.fmean(values)
        )

    figures = {x.name: mean(x.name) for x in dataclasses.fields(Score) if x.type not in (str, bool)}
    return Score(name=name, samples_lost=any(score.samples_lost for score in kept), **figures)


def exact_copies(lossy: Iterable[Sequence[Score]]) -> set[str]:
    """The pictures that every mean must leave out, so that all are over the same ones. Never all of them."""
    scores = [score for of_one_codec in lossy for score in of_one_codec]
    exact = {score.name for score in scores if score.is_exact}
    return exact if any(score.name not in exact for score in scores) else set()


def leaving_out(names: set[str], scores: Sequence[Score]) -> list[Score]:
    return [dataclasses.replace(score, left_out=score.name in names) for score in scores]


def scores_as_json(scores: Sequence[Score]) -> dict[str, Any]:
    """JSON has no infinity, so the PSNR of an exact copy is null."""

    def entry(score: Score) -> dict[str, Any]:
        fields = dataclasses.asdict(score).items()
        return {key: None if isinstance(x, float) and not math.isfinite(x) else x for key, x in fields}

    mean = entry(mean_score(scores))
    del mean["name"], mean["left_out"]
    return {"images": [entry(score) for score in scores], "mean": mean}


def scores_from_json(document: dict[str, Any]) -> list[Score]:
    return [
        Score(**entry | {"psnr": math.inf if entry["psnr"] is None else entry["psnr"]})
        for entry in document["images"]
    ]
