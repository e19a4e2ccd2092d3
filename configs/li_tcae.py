"""Li 2020, chapter 3: learned levels, an importance map and trimmed convolutions. Qualities 1 to 7.

    python train.py --config configs/li_tcae.py --data DIR [--config.quality=3] [--config.model.order=raster]

The learning rate falls after five windows without progress, where the thesis waits five epochs. The numbers
of steps are our choice, and so is steering γ from the thesis's value.
"""

from licjax.models import LiTCAE
from licjax.recipes.li2020 import mapped_quick_start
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
    weight = 0.008 * config.model.budget_bpp
    return mapped_quick_start(config, steps=15_000, learning_rate=1e-4, mse_weight=weight)


def quick(config: Config) -> Config:
    model = config.model.clone(hidden=12, context_blocks=3, context_depth=0, context_size=3)
    small = config.shrunk(model, crop_size=96, batch_size=2 if config.metric == "ms_ssim" else 4)
    return mapped_quick_start(small, steps=1200, learning_rate=7e-4, mse_weight=0.008 * model.budget_bpp)
