"""Zhao et al. 2021: independent blocks and a fusion network. Qualities 1 to 5.

    python train.py --config configs/zhao_blockwise.py --data DIR [--config.quality=3]

The paper trains codec and fusion network apart, then together, and last tunes the decoder on rounded latents.
--quick: 14 minutes of one core; on Kodak 29.5 dB at 0.33 bpp, 1.7 dB above JPEG.
"""

from licjax.models import Zhao2021
from licjax.recipes.hyperpriors import with_prior_stage
from licjax.training import Config, Stage
from licjax.training.qualities import rung

QUICK_DEFAULTS = {"quality": 2}

_WEIGHTS = (0.003, 0.005, 0.01, 0.03, 0.05)
_ENCODER = ("analysis", "hyper_analysis", "entropy_model")  # With these fixed, files stay the same.


def get_config(quality: int = 3) -> Config:
    return Config(
        model=Zhao2021(),
        distortion_weight=rung(_WEIGHTS, quality),
        stages=(
            Stage(steps=5_000_000, learning_rate=5e-5, without=("fusion",)),
            Stage(steps=5_000_000, learning_rate=5e-5, frozen=(*_ENCODER, "synthesis"), loss=("distortion",)),
            Stage(steps=1_000_000, learning_rate=5e-5),
            Stage(
                steps=1_000_000, learning_rate=5e-5, frozen=_ENCODER, loss=("distortion",), quantiser="round"
            ),
        ),
    )


def quick_start(config: Config) -> Config:
    config = config.with_quick_start(faster=("hyper_analysis", "entropy_model"))
    return config.with_stage_steps(16_000, 2000, 3000, 2000)


def quick(config: Config) -> Config:
    model = Zhao2021(hidden=32, latent=96, fusion_width=8, fusion_blocks=2)
    small = quick_start(config).shrunk(model, crop_size=256, batch_size=1, learning_rate=1e-3)
    small = small.with_stage_steps(1500, 150, 200, 150).with_stage(2, learning_rate=3e-4)
    # Priors that have only seen noise misjudge rounded latents.
    return (
        with_prior_stage(small, 1400, 256).with_stage(3, learning_rate=3e-4).with_stage(4, quantiser="mixed")
    )
