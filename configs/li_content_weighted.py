"""Li 2020, chapter 2: binary codes under an importance map.

    python train.py --config configs/li_content_weighted.py --data DIR [--config.bpp=0.3]

`bpp` is the rate before entropy coding. The numbers of steps and the length of a plateau are our choice, and
so is steering γ, which the thesis picks by hand for each rate.
"""

import dataclasses

from licjax.models import LiContentWeighted
from licjax.recipes.li2020 import mapped_quick_start
from licjax.training import Config, Stage

QUICK_DEFAULTS = {"bpp": 0.48}

_CODEC = ("analysis", "importance", "steering", "synthesis")


def get_config(bpp: float = 0.3) -> Config:
    latent, levels = (64, 16) if bpp < 0.5 else (128, 32)
    return Config(
        model=LiContentWeighted(latent=latent, importance_levels=levels, budget_bpp=bpp, steer_budget=True),
        distortion_weight=3 * (2 / 255) ** 2,  # The squared error of a pixel in [-1, 1]³.
        batch_size=32,
        crop_size=128,
        stages=(
            Stage(steps=100_000, learning_rate=1e-4, without=("importance",), loss=("distortion",)),
            Stage(steps=300_000, learning_rate=1e-4, plateau_drops=2, loss=("distortion", "budget")),
            Stage(steps=300_000, learning_rate=1e-4, plateau_drops=2, frozen=_CODEC, loss=("rate",)),
        ),
    )


def quick_start(config: Config) -> Config:
    model = config.model.clone(context_per_channel=True)
    config = dataclasses.replace(config, model=model)
    return mapped_quick_start(config, steps=20_000, learning_rate=1e-4, mse_weight=0.004 * model.budget_bpp)


def quick(config: Config) -> Config:
    model = config.model.clone(hidden=32, context_width=4, sampled_positions=32, context_per_channel=True)
    small = config.shrunk(model, crop_size=96)
    return mapped_quick_start(small, steps=1500, learning_rate=7e-4, mse_weight=0.004 * model.budget_bpp)
