"""Li 2020, chapter 5: UnetBlock transforms and a non-local entropy model. Qualities 1 to 7.

    python train.py --config configs/li_nonlocal.py --data DIR [--config.quality=3] [--config.metric=ms_ssim]

The thesis gives no λ. Ours, and the numbers of steps, are our choice.
"""

import dataclasses

from licjax.models import LiNonLocal
from licjax.recipes.li2020 import ccn_quick_start, ccn_stages
from licjax.training import Config
from licjax.training.config import Metric
from licjax.training.qualities import rung, usual_weight

QUICK_DEFAULTS = {"quality": 2}

_CHANNELS = (4, 8, 12, 16, 20, 26, 32)
_ATTENTION_SIDE = 60


def get_config(quality: int = 3, metric: Metric = "mse") -> Config:
    *stages, post = ccn_stages()
    return Config(
        model=LiNonLocal(latent=rung(_CHANNELS, quality), attention_side=_ATTENTION_SIDE),
        distortion_weight=usual_weight(quality, metric),
        metric=metric,
        batch_size=4,
        # The post entropy model trains on as many codes as it will attend to.
        stages=(*stages, dataclasses.replace(post, crop_size=8 * _ATTENTION_SIDE)),
    )


def quick_start(config: Config) -> Config:
    return ccn_quick_start(config, steps=14_000, learning_rate=1e-4)


def quick(config: Config) -> Config:
    model = config.model.clone(
        transform_widths=(12, 16, 28),
        latent=32,
        context_blocks=2,
        mixture_blocks=1,
        context_depth=0,
        context_size=3,
        attention_side=12,
    )
    return ccn_quick_start(config.shrunk(model, crop_size=96), steps=1200, learning_rate=7e-4)
