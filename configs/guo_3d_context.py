"""Guo et al. 2020: a 3-D context model and GRDN, trained for MS-SSIM.

    python train.py --config configs/guo_3d_context.py --data DIR [--config.weight=16]

The paper's λ runs from 10 to 24. At 16 it is published with 0.1548 bpp and MS-SSIM 0.97812 on CLIC 2020.
--quick: 14 minutes of one core; on Kodak MS-SSIM 0.959 at 0.32 bpp, 3.0 dB above JPEG.
"""

import dataclasses

from licjax.models import Guo2020
from licjax.quickstart import Guo2020WithShortcut
from licjax.recipes.stages import short_stage
from licjax.training import Config, Stage

_CODEC = ("analysis", "synthesis", "hyper_analysis", "entropy_model")


def get_config(weight: float = 16.0) -> Config:
    return Config(
        model=Guo2020(),
        distortion_weight=weight,
        metric="ms_ssim",
        stages=(
            Stage(steps=600_000, learning_rate=1e-4, drops=(0.5,), without=("post_filter",)),
            Stage(steps=600_000, learning_rate=1e-4, drops=(0.5,), frozen=_CODEC, loss=("distortion",)),
            Stage(steps=600_000, learning_rate=1e-4, drops=(0.5,), random_padding=20),
        ),
    )


def quick_start(config: Config) -> Config:
    config = dataclasses.replace(config, quantiser="mixed")  # Noise would drown the many latents that are 0.
    stages = (
        short_stage(steps=8000, learning_rate=3e-4, without=("post_filter",)),
        short_stage(steps=1000, learning_rate=3e-4, frozen=_CODEC, loss=("distortion",)),
        short_stage(steps=1000, learning_rate=3e-4, random_padding=20),
    )
    config = config.with_quick_start(faster=("hyper_analysis", "entropy_model"))
    return dataclasses.replace(config, stages=stages)


def quick(config: Config) -> Config:
    model = Guo2020WithShortcut(hidden=12, latent=48, grdn=(1, 2, 2, 8))
    stages = (
        short_stage(steps=900, learning_rate=1e-3, without=("post_filter",)),
        short_stage(steps=100, learning_rate=1e-3, frozen=_CODEC, loss=("distortion",)),
        short_stage(steps=150, learning_rate=3e-4, random_padding=20),
    )
    return dataclasses.replace(quick_start(config).shrunk(model, batch_size=2), stages=stages)
