"""Li 2020, chapter 3: learned levels, an importance map and trimmed convolutions. Qualities 1 to 7.

    python train.py --config configs/li_tcae.py --data DIR [--config.quality=3] [--config.model.order=raster]

The learning rate falls after five windows without progress, where the thesis waits five epochs. The numbers
of steps are our choice, and so is steering γ from the thesis's value.
--quick: 7 minutes of one core; on Kodak MS-SSIM 0.917 at 0.24 bpp, 1.4 dB above JPEG.
"""

import dataclasses

from licjax.models import LiTCAE
from licjax.recipes.li2020 import with_slow_encoder
from licjax.training import Config, Stage
from licjax.training.config import Metric
from licjax.training.qualities import rung

QUICK_DEFAULTS = {"quality": 5}

# r0 and γ.
_BUDGETS = ((0.1, 1e-3), (0.2, 5e-4), (0.3, 2e-4), (0.45, 1e-4), (0.6, 5e-5), (0.8, 2e-5), (1.0, 1e-5))
_CODEC = ("analysis", "importance", "quantiser", "steering", "synthesis")
_TRANSFORM_LOSS = ("distortion", "quantisation")
_WINDOW = 10_000


def get_config(quality: int = 3, metric: Metric = "ms_ssim") -> Config:
    bpp, weight = rung(_BUDGETS, quality)
    return Config(
        model=LiTCAE(budget_bpp=bpp, budget_weight=weight, steer_budget=True),
        distortion_weight=100.0 if metric == "ms_ssim" else 1.0,
        metric=metric,
        crop_size=384,
        stages=(
            Stage(steps=300_000, learning_rate=1e-4, without=("importance",), loss=_TRANSFORM_LOSS),
            Stage(
                steps=900_000,
                learning_rate=1e-4,
                plateau_drops=2,
                plateau_window=_WINDOW,
                loss=(*_TRANSFORM_LOSS, "budget"),
            ),
            Stage(
                steps=400_000,
                learning_rate=3e-4,
                plateau_drops=3,
                plateau_window=_WINDOW,
                drop_factor=1 / 3,
                frozen=_CODEC,
                loss=("rate",),
            ),
        ),
    )


def quick_start(config: Config) -> Config:
    # Fast centres would undo the offsets between the channels that share a coefficient.
    model = config.model.clone(fit_budget=True, centre_speed=0.1, revive_centres=False)
    # Plain MS-SSIM hardly sees a crop's edges, so the map would learn to leave a grey frame.
    config = dataclasses.replace(config, model=model, ms_ssim_to_edges=config.metric == "ms_ssim")
    config = with_slow_encoder(config)
    # The start stands for the encoder's pre-training, so that stage is left to the decoder.
    config = config.with_stage(0, frozen=("analysis", "importance", "quantiser", "entropy_model"))
    config = config.with_stage(1, frozen=("entropy_model",)).with_stage(2, learning_rate=1e-3)
    return config.with_stage_steps(1000, 10_000, 4000)


def quick(config: Config) -> Config:
    config = quick_start(config)
    # γ and α act on each code while D is a mean, so they grow as the crop shrinks and the error rises.
    weight, batch_size = (2e-3, 1) if config.metric == "ms_ssim" else (0.07, 4)
    model = config.model.clone(
        hidden=8, budget_weight=weight, pull=weight / 7, context_blocks=3, context_depth=0
    )
    small = config.shrunk(model, crop_size=96, batch_size=batch_size, learning_rate=2.5e-3)
    return small.with_stage_steps(200, 600, 1000).with_stage(2, learning_rate=1e-2)
