"""The recipes of the papers' weights in the package: narrow models that train in minutes of one GPU.

    python train.py --config shipping/config.py --config.name=NAME --data DIR --workdir runs/NAME

licjax/weights/papers.md has all the commands.
"""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from licjax import models
from licjax.errors import LicjaxError
from licjax.quickstart import Guo2020WithShortcut
from licjax.recipes.lee2019 import lee_weight
from licjax.training import Config, Stage

if TYPE_CHECKING:
    from licjax.data.photos import Photo
    from licjax.training.data import Pixels, Sampler, TrainingData

_WIDTHS = (32, 48, 96)
_COMMON: dict[str, Any] = {
    "optimiser": "soap_by_tap",
    "count_escapes": True,
    "crops_by_area": True,
    "checkpoint_every": 500,
    "validate_every": 500,
    "log_every": 20,
}
_ROUNDING: dict[str, Any] = _COMMON | {
    "quantiser": "mixed",
    "faster": ("hyper_analysis", "entropy_model"),
    "faster_by": 2.0,
    "batch_size": 16,
}
_LI: dict[str, Any] = _COMMON | {
    "faster": ("entropy_model",),
    "faster_by": 3.0,
    "batch_size": 16,
    "crop_size": 192,
}
_LI_CONTEXT: dict[str, Any] = {
    "context_blocks": 2,
    "context_size": 3,
    "signed_codes": True,
    "revive_centres": False,
    "fine_weights": True,
}
_HYPERPRIOR_CODEC = ("analysis", "synthesis", "hyper_analysis", "entropy_model")
_MAPPED = ("rate", "distortion", "budget")


def _stage(steps: int, learning_rate: float, cool_down: float = 0.0, **settings: Any) -> Stage:
    warm_up = round(min(100 / steps, 0.2), 4)
    return Stage(steps=steps, learning_rate=learning_rate, warm_up=warm_up, cool_down=cool_down, **settings)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Mosaics(Config):
    """Trains on mosaics of four crops, since most of the photos are too small to have an inside at 1/128."""

    def sampler(self, images: "TrainingData") -> "Sampler":
        side = self.crop_size

        def mosaic(photo: "Photo", rng: np.random.Generator) -> "Pixels":
            four = [images.crop(side, photo, rng)]
            four += [
                images.crop(side, images.photos[x], rng) for x in rng.integers(len(images.photos), size=3)
            ]
            whole = np.vstack([np.hstack(four[:2]), np.hstack(four[2:])])
            return np.roll(whole, rng.integers(2 * side, size=2), axis=(0, 1))

        return mosaic


def _lee(*stages: Stage, rates: tuple[float, float] = (0.25, 9.0), **settings: Any) -> Config:
    model = models.Lee2019ManyRates(
        hidden=48,
        latent=160,
        transform_widths=_WIDTHS,
        context_hidden=64,
        sampled_positions=None,
        rate_range=rates,
    )
    weight = lee_weight(3, "mse", hybrid=False)
    return Config(model=model, distortion_weight=weight, stages=stages, **_ROUNDING | settings)


def _priors(steps: int, learning_rate: float, **settings: Any) -> Stage:
    """The priors alone learn the rounded latents, which noise would have them misjudge."""
    transforms = ("analysis", "synthesis")
    return _stage(steps, learning_rate, 0.7, frozen=transforms, loss=("rate",), quantiser="round", **settings)


def _on_trunk(model: models.Model, distortion_weight: float, *stages: Stage, batch_size: int = 4) -> Config:
    settings: dict[str, Any] = _ROUNDING | {"batch_size": batch_size}
    return Config(model=model, distortion_weight=distortion_weight, start="trunk", stages=stages, **settings)


def _further(start: Config, *stages: Stage) -> Config:
    """Goes on from the weights of `start`, with other crops."""
    return dataclasses.replace(start, stages=stages, start="random", seed=start.seed + 1)


def _wu(kind: type[Config], *stages: Stage, **settings: Any) -> Config:
    model = models.Wu2021(
        hidden=24,
        latent=224,
        transform_widths=(32, 48, 64, 96),
        latent_kernel=3,
        context_hidden=32,
        enhancer_width=8,
    )
    settings = _ROUNDING | {"faster": ("mean_analysis", "scale_analysis", "entropy_model")} | settings
    return kind(model=model, distortion_weight=0.005, stages=stages, **settings)


def _ccn(model: models.LiCCN, *, steps: int, prior_steps: int, **settings: Any) -> Config:
    """The rate of the model that writes files trains g_a. The mixture is fitted to the codes afterwards."""
    codec = ("analysis", "quantiser", "synthesis")
    stages = (
        _stage(steps, 7e-4, 0.7, frozen=("quantiser", "mixture")),
        _stage(prior_steps, 6e-4, 0.7, frozen=codec, loss=("rate", "mixture_rate")),
    )
    return Config(model=model, distortion_weight=0.005, start="transform", stages=stages, **_LI | settings)


def _tcae(*stages: Stage, crop_size: int = 192, **settings: Any) -> Config:
    """Above a small budget, the map pays 1.2 bits for each code that it keeps."""
    model = models.LiTCAE(
        hidden=16,
        latent=24,
        importance_levels=8,
        map_gradient="loss",
        budget_bpp=0.1,
        budget_weight=1.2 / crop_size**2,
        **_LI_CONTEXT,
    )
    settings["crop_size"] = crop_size
    return Config(model=model, stages=stages, **_LI | settings)


def _content_weighted(*stages: Stage, budget_weight: float, **settings: Any) -> Config:
    model = models.LiContentWeighted(
        hidden=40,
        importance_levels=8,
        map_gradient="loss",
        budget_bpp=0.03,
        budget_weight=budget_weight,
        context_width=8,
        context_per_channel=True,
        sampled_positions=64,
    )
    return Config(model=model, stages=stages, **_LI | settings)


_mapped = functools.partial(_stage, loss=_MAPPED, frozen=("quantiser", "steering"))
_bits = functools.partial(_stage, loss=_MAPPED, frozen=("steering",))
_ENCODER = ("analysis", "importance", "steering")

RECIPES = {
    # Small crops are cheap but mostly edge, so they come first.
    "lee_start": _lee(_stage(14_000, 8e-4, 0.15), start="transform", batch_size=6, crop_size=128),
    "lee_trunk": _lee(_stage(17_000, 8e-4, 0.55)),
    "lee_context": _lee(_stage(11_100, 6e-4, 0.85), rates=(0.3, 6.0), seed=1),
    "balle_hyperprior": _on_trunk(
        models.Balle2018(hidden=40, latent=120, transform_widths=_WIDTHS),
        0.0022,
        _priors(1500, 9e-4),
        _stage(650, 2e-4, 0.8),
        _priors(1500, 3e-4),
    ),
    "minnen_joint": _on_trunk(
        models.Minnen2018(hidden=32, latent=112, transform_widths=_WIDTHS, context_hidden=56),
        0.003,
        _priors(4000, 9e-4),
        _stage(500, 1e-4, 0.8),
        _priors(1500, 3e-4),
    ),
    "lee_hybrid_start": _on_trunk(
        models.Lee2019(
            hidden=32,
            latent=80,
            light_latent=80,
            transform_widths=_WIDTHS,
            context_hidden=48,
            sampled_positions=None,
        ),
        0.018,
        _priors(4000, 9e-4),
    ),
    "zhao_start": _on_trunk(
        models.Zhao2021(hidden=32, latent=112, transform_widths=_WIDTHS, context_hidden=48, fusion_width=8),
        0.0035,
        _priors(3000, 9e-4, without=("fusion",)),
        _stage(800, 1.5e-4, 0.7, without=("fusion",)),
        _priors(1500, 3e-4, without=("fusion",)),
        _stage(2250, 5e-4, 1.0, frozen=_HYPERPRIOR_CODEC, loss=("distortion",)),
    ),
    "wu_start": _wu(
        Config, _stage(11_300, 9e-4, without=("enhancer",)), _stage(2800, 7e-4, 1.0), start="transform"
    ),
    "wu_dual_hyperprior": _wu(Mosaics, _stage(5450, 6e-4, 0.85), _priors(1000, 2e-4), batch_size=4),
    "guo_3d_context": Config(
        model=Guo2020WithShortcut(hidden=24, latent=64, context_hidden=28, grdn=(1, 2, 2, 16)),
        distortion_weight=7.0,
        metric="ms_ssim",
        start="transform",
        stages=(_stage(4400, 1e-3, without=("post_filter",)), _stage(1800, 7e-4, 1.0, random_padding=20)),
        **dict[str, Any](_ROUNDING, batch_size=8),
    ),
    "li_content_weighted_start": _content_weighted(
        _bits(10_600, 1e-3, 0.5), budget_weight=40.0, distortion_weight=0.003
    ),
    "li_content_weighted": _content_weighted(
        _bits(8900, 7e-4, 0.8), budget_weight=32.0, distortion_weight=0.0024, quantiser="round"
    ),
    "li_tcae": _tcae(
        _mapped(6500, 7e-4, 0.65),
        _stage(580, 1.5e-4, 0.9, frozen=(*_ENCODER, "quantiser"), quantiser="round"),
        distortion_weight=8.5,
        metric="ms_ssim",
        ms_ssim_to_edges=True,
        start="transform",
    ),
    "li_roi": _tcae(
        _mapped(900, 1.2e-4, 0.8),
        distortion_weight=0.0017,
        box_weight=3.0,
        quantiser="round",
        batch_size=4,
        crop_size=128,
    ),
    "li_roi_start": _tcae(
        _mapped(3150, 6e-4, 0.8), distortion_weight=0.003, box_weight=3.0, quantiser="round"
    ),
    "li_ccn": _ccn(
        models.LiCCN(hidden=16, latent=24, mixture_blocks=1, **_LI_CONTEXT), steps=8500, prior_steps=900
    ),
    "li_nonlocal": _ccn(
        models.LiNonLocal(
            transform_widths=(16, 16, 32),
            latent=20,
            mixture_blocks=1,
            attention_side=16,
            **_LI_CONTEXT,
        ),
        steps=6400,
        prior_steps=820,
        batch_size=8,
        crop_size=256,
    ),
    "li_ccn_lossless": Config(
        model=models.LiBitPlanes(context_blocks=6, kernel_size=3, fine_weights=True),
        grey=True,
        start="transform",
        batch_size=6,
        crop_size=32,
        stages=(Stage(steps=3500, learning_rate=4e-3, warm_up=0.03, cool_down=0.7, loss=("rate",)),),
        **_COMMON,
    ),
}
RECIPES |= {
    "lee_hybrid": _further(RECIPES["lee_hybrid_start"], _stage(1500, 1.5e-4, 0.8), _priors(500, 1.5e-4)),
    "zhao_blockwise": _further(
        RECIPES["zhao_start"], _stage(1400, 1.5e-4, 0.8), _priors(400, 1.5e-4, without=("fusion",))
    ),
}


def get_config(name: str = "lee_context") -> Config:
    if name not in RECIPES:
        raise LicjaxError(f"there is no recipe {name!r}; choose from {', '.join(RECIPES)}")
    return RECIPES[name]
