"""Minnen et al. 2018, joint autoregressive and hierarchical priors: qualities 1 to 8.

    python train.py --config configs/minnen_joint.py --data DIR [--config.quality=3] [--config.metric=ms_ssim]

The number of steps and the learning rates are our choice.
--quick: 10 minutes of one core; on Kodak 28.4 dB at 0.22 bpp, 2.3 dB above JPEG.
"""

import dataclasses

from licjax.models import Minnen2018
from licjax.recipes.stages import prior_stage, short_stage
from licjax.training import Config, Stage
from licjax.training.config import Metric
from licjax.training.qualities import usual_weight

QUICK_DEFAULTS = {"quality": 2}


def get_config(quality: int = 3, metric: Metric = "mse") -> Config:
    return Config(
        model=Minnen2018(hidden=192, latent=192 if quality <= 4 else 320),
        distortion_weight=usual_weight(quality, metric),
        metric=metric,
        stages=(Stage(steps=1_000_000, learning_rate=1e-4, drops=(0.9,)),),
    )


def quick_start(config: Config) -> Config:
    config = dataclasses.replace(config, quantiser="mixed")  # Noise would drown the many latents that are 0.
    return config.with_quick_start(110_000, faster=("hyper_analysis", "entropy_model"))


def quick(config: Config) -> Config:
    small = quick_start(config).shrunk(Minnen2018(hidden=32, latent=64))
    stages = (
        short_stage(steps=3000, learning_rate=1.2e-3),
        prior_stage(steps=400, learning_rate=1.2e-3, crop_size=256),
    )
    return dataclasses.replace(small, stages=stages)
