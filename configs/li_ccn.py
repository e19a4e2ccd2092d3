"""Li 2020, chapter 4: lossy compression with context-based convolutional networks. Qualities 1 to 6.

    python train.py --config configs/li_ccn.py --data DIR [--config.quality=3] [--config.metric=ms_ssim]

The λ of the published points is unknown. Ours, all numbers of steps after the first epoch, and the learning
rates of the first and last stage are our choice. --config.model.latent=6 gives the extra point for MS-SSIM.
"""

from licjax.models import LiCCN
from licjax.recipes.li2020 import ccn_quick_start, ccn_stages
from licjax.training import Config
from licjax.training.config import Metric
from licjax.training.qualities import rung, usual_weight

QUICK_DEFAULTS = {"quality": 2}

_CHANNELS = (4, 8, 14, 20, 26, 32)


def get_config(quality: int = 3, metric: Metric = "mse") -> Config:
    return Config(
        model=LiCCN(latent=rung(_CHANNELS, quality)),
        distortion_weight=usual_weight(quality, metric),
        metric=metric,
        batch_size=4,
        stages=ccn_stages(),
    )


def quick_start(config: Config) -> Config:
    return ccn_quick_start(config, steps=14_000, learning_rate=1e-4)


def quick(config: Config) -> Config:
    # Narrow layers, but many channels: the strongest coefficients of the start need several each.
    model = config.model.clone(
        hidden=12, latent=32, context_blocks=3, mixture_blocks=1, context_depth=0, context_size=3
    )
    return ccn_quick_start(config.shrunk(model, crop_size=96), steps=1200, learning_rate=7e-4)
