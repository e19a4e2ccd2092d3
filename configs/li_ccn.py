"""Li 2020, chapter 4: lossy compression with context-based convolutional networks. Qualities 1 to 6.

    python train.py --config configs/li_ccn.py --data DIR [--config.quality=3] [--config.metric=ms_ssim]

The λ of the published points is unknown. Ours, and all numbers of steps after the first epoch, are our
choice.
--quick: 7 minutes of one core; on Kodak 27.2 dB at 0.23 bpp, 1.0 dB above JPEG.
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
        stages=ccn_stages(on_plateaus=True),
    )


def quick_start(config: Config) -> Config:
    # Chapter 5's steps, since its experiments set the two models side by side.
    return ccn_quick_start(config, 1e-4, 500, 1000, 10_000, 2000)


def quick(config: Config) -> Config:
    # Narrow layers, but the thesis's most channels: with fewer, even exact coefficients lose to JPEG.
    model = config.model.clone(hidden=8, latent=32, context_blocks=3, context_depth=0)
    return ccn_quick_start(config.shrunk(model, crop_size=96), 4e-4, 200, 150, 400, 700)
