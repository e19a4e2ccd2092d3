"""Lee, Cho and Beack 2019, hybrid model: qualities 6 to 9.

    python train.py --config configs/lee_hybrid.py --data DIR [--config.quality=6] [--config.metric=ms_ssim]

The paper trains for 2M steps on 32,420 photos. Its quality 6 is published at 0.690 bpp and 35.17 dB on Kodak.
--quick: 11 minutes of one core; on Kodak 33.5 dB at 0.79 bpp, 1.8 dB above JPEG.
"""

import dataclasses

from licjax.models import Lee2019
from licjax.recipes.lee2019 import lee_weight
from licjax.recipes.stages import prior_stage, short_stage
from licjax.training import Config, Stage
from licjax.training.config import Metric


def get_config(quality: int = 6, metric: Metric = "mse") -> Config:
    hidden, light_latent = (320, 228) if quality <= 7 else (400, 408)
    return Config(
        model=Lee2019(hidden=hidden, latent=192, light_latent=light_latent, sampled_positions=16),
        distortion_weight=lee_weight(quality, metric, hybrid=True),
        metric=metric,
        quantiser="mixed",
        stages=(
            Stage(steps=1_000_000, learning_rate=1e-5),
            Stage(steps=1_000_000, learning_rate=5e-5, drops=(0.8, 0.85, 0.9, 0.95), drop_factor=0.5),
        ),
    )


def quick_start(config: Config) -> Config:
    # Layers this wide lose their start at the usual learning rate.
    return config.with_quick_start(40_000, learning_rate=5e-5, faster=("hyper_analysis", "entropy_model"))


def quick(config: Config) -> Config:
    small = quick_start(config).shrunk(Lee2019(hidden=48, latent=32, light_latent=128, sampled_positions=32))
    stages = (
        short_stage(steps=300, learning_rate=1e-3),
        short_stage(steps=1700, learning_rate=1e-3, drop_factor=0.5),
        prior_stage(steps=300, learning_rate=1e-3, crop_size=256),
    )
    return dataclasses.replace(small, stages=stages)
