"""Zhao et al. 2021: independent blocks and a fusion network. Qualities 1 to 5.

    python train.py --config configs/zhao_blockwise.py --data DIR [--config.quality=3]

The paper trains codec and fusion network apart, then together, and last tunes the decoder on rounded latents.
--quick: 14 minutes of one core; on Kodak 29.5 dB at 0.33 bpp, 1.7 dB above JPEG.
"""

import dataclasses

from licjax.models import Zhao2021
from licjax.recipes.stages import prior_stage, short_stage
from licjax.training import Config, Stage
from licjax.training.qualities import rung

QUICK_DEFAULTS = {"quality": 2}

_WEIGHTS = (0.003, 0.005, 0.01, 0.03, 0.05)
_ENCODER = ("analysis", "hyper_analysis", "entropy_model")  # With these fixed, files stay the same.
_CODEC = (*_ENCODER, "synthesis")


def get_config(quality: int = 3) -> Config:
    return Config(
        model=Zhao2021(),
        distortion_weight=rung(_WEIGHTS, quality),
        stages=(
            Stage(steps=5_000_000, learning_rate=5e-5, without=("fusion",)),
            Stage(steps=5_000_000, learning_rate=5e-5, frozen=_CODEC, loss=("distortion",)),
            Stage(steps=1_000_000, learning_rate=5e-5),
            Stage(
                steps=1_000_000, learning_rate=5e-5, frozen=_ENCODER, loss=("distortion",), quantiser="round"
            ),
        ),
    )


def quick_start(config: Config) -> Config:
    stages = (
        short_stage(steps=16_000, learning_rate=3e-4, without=("fusion",)),
        short_stage(steps=2000, learning_rate=3e-4, frozen=_CODEC, loss=("distortion",)),
        short_stage(steps=3000, learning_rate=3e-4),
        short_stage(steps=2000, learning_rate=3e-4, frozen=_ENCODER, loss=("distortion",), quantiser="round"),
    )
    config = config.with_quick_start(faster=("hyper_analysis", "entropy_model"))
    return dataclasses.replace(config, stages=stages)


def quick(config: Config) -> Config:
    model = Zhao2021(hidden=32, latent=96, fusion_width=8, fusion_blocks=2)
    stages = (
        short_stage(steps=1500, learning_rate=1e-3, without=("fusion",)),
        short_stage(steps=150, learning_rate=1e-3, frozen=_CODEC, loss=("distortion",)),
        short_stage(steps=200, learning_rate=3e-4),
        short_stage(steps=150, learning_rate=3e-4, frozen=_ENCODER, loss=("distortion",), quantiser="round"),
        # Priors that have only seen noise misjudge rounded latents.
        prior_stage(steps=1400, learning_rate=1e-3, crop_size=256, quantiser="mixed"),
    )
    return dataclasses.replace(quick_start(config).shrunk(model, crop_size=256, batch_size=1), stages=stages)
