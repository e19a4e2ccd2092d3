"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

from licjax.models import Zhao2021
from licjax.training import Config, Stage
from licjax.training.qualities import rung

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


def quick(config: Config) -> Config:
    model = Zhao2021(hidden=32, latent=48, fusion_width=8, fusion_blocks=2)
    return config.shrunk(model, crop_size=256, batch_size=1).with_stage_steps(800, 150, 200, 150)
