"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

from licjax.models import LiContentWeighted
from licjax.training import Config, Stage
from licjax.training.config import THIRDS

_TRANSFORMS = ("analysis", "synthesis")


def get_config(bpp: float = 0.3) -> Config:
    latent, levels = (64, 16) if bpp < 0.5 else (128, 32)
    return Config(
        model=LiContentWeighted(latent=latent, importance_levels=levels, budget_bpp=bpp),
        distortion_weight=3 * (2 / 255) ** 2,  # The squared error of a pixel in [-1, 1]³.
        batch_size=32,
        crop_size=128,
        stages=(
            Stage(steps=100_000, learning_rate=1e-4, without=("importance",), loss=("distortion",)),
            Stage(steps=300_000, learning_rate=1e-4, drops=THIRDS, loss=("distortion", "budget")),
            Stage(steps=300_000, learning_rate=1e-4, drops=THIRDS, frozen=_TRANSFORMS, loss=("rate",)),
        ),
    )


def quick(config: Config) -> Config:
    model = config.model.clone(
        hidden=16, latent=32, importance_levels=8, budget_weight=2.0, context_width=8, sampled_positions=8
    )
    return config.shrunk(model, crop_size=96).with_stage_steps(600, 1200, 400)
