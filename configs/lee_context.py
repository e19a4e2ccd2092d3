"""Lee, Cho and Beack 2019, base model: qualities 1 to 5.

    python train.py --config configs/lee_context.py --data DIR [--config.quality=3] [--config.metric=ms_ssim]

The paper trains for 1M steps on 32,420 photos. Its quality 3 is published at 0.202 bpp and 29.89 dB on Kodak.
--quick: 8 minutes of one core; on Kodak 28.3 dB at 0.22 bpp, 2.3 dB above JPEG.
--config.many_rates=true trains one model for λ from a quarter to nine times the quality's.
--config.recipe=shipped --config.quality=4 made the weights lee_context1.
"""

import dataclasses
from typing import Literal

from licjax.models import Lee2019, Lee2019ManyRates
from licjax.recipes.lee2019 import lee_weight
from licjax.training import Config, Stage
from licjax.training.config import Metric


def get_config(
    quality: int = 3,
    metric: Metric = "mse",
    recipe: Literal["paper", "shipped"] = "paper",
    many_rates: bool = False,
) -> Config:
    config = Config(
        model=(Lee2019ManyRates if many_rates else Lee2019)(hidden=128, latent=192, sampled_positions=32),
        distortion_weight=lee_weight(quality, metric, hybrid=False),
        metric=metric,
        quantiser="mixed",  # "noise" is the paper's comparison with noisy conditioning.
        stages=(Stage(steps=1_000_000, learning_rate=5e-5, drops=(0.8, 0.85, 0.9, 0.95), drop_factor=0.5),),
    )
    return config if recipe == "paper" else _for_one_core(config)


def quick_start(config: Config) -> Config:
    return config.with_quick_start(150_000, faster=("hyper_analysis", "entropy_model"))


def quick(config: Config) -> Config:
    model = config.model.clone(hidden=32, latent=64)
    return quick_start(config).shrunk(model, steps=2500, learning_rate=1.2e-3)


def _for_one_core(config: Config) -> Config:
    """Small crops are cheap, but are mostly edge, so the learning rate cools down on larger ones."""
    small = quick_start(config).shrunk(config.model.clone(hidden=64, latent=96))
    stages = (
        Stage(steps=8000, learning_rate=7e-4, warm_up=0.015, drops=(0.9,), drop_factor=0.6),
        Stage(steps=2800, learning_rate=4e-4, warm_up=0.02, cool_down=0.98, crop_size=192),
    )
    return dataclasses.replace(
        small, stages=stages, count_escapes=False, crops_by_area=True, faster_by=2.5, validate_every=1000
    )
