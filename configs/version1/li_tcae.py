"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

from licjax.models import LiTCAE
from licjax.training import Config, Stage
from licjax.training.config import THIRDS, Metric
from licjax.training.qualities import rung

# r0 and γ.
_BUDGETS = ((0.1, 1e-3), (0.2, 5e-4), (0.3, 2e-4), (0.45, 1e-4), (0.6, 5e-5), (0.8, 2e-5), (1.0, 1e-5))
_CODEC = ("analysis", "importance", "quantiser", "synthesis")


def get_config(quality: int = 3, metric: Metric = "ms_ssim") -> Config:
    bpp, weight = rung(_BUDGETS, quality)
    return Config(
        model=LiTCAE(budget_bpp=bpp, budget_weight=weight),
        distortion_weight=100.0 if metric == "ms_ssim" else 1.0,
        metric=metric,
        crop_size=384,
        stages=(
            Stage(
                steps=300_000,
                learning_rate=1e-4,
                without=("importance",),
                loss=("distortion", "quantisation"),
            ),
            Stage(
                steps=900_000, learning_rate=1e-4, drops=THIRDS, loss=("distortion", "quantisation", "budget")
            ),
            Stage(
                steps=400_000,
                learning_rate=3e-4,
                drops=(0.25, 0.5, 0.75),
                drop_factor=1 / 3,
                frozen=_CODEC,
                loss=("rate",),
            ),
        ),
    )


def quick(config: Config) -> Config:
    # γ and α act on each code while D is a mean, so they grow as the crop shrinks and the error rises.
    scale = 1.0 if config.metric == "ms_ssim" else 20.0
    model = config.model.clone(
        hidden=8,
        latent=16,
        importance_levels=8,
        budget_bpp=2 * config.model.budget_bpp,
        budget_weight=2e-3 * scale,
        pull=2e-3 * scale,
        centre_speed=5.0,
        context_blocks=4,
        context_depth=1,
    )
    return config.shrunk(
        model, crop_size=96, batch_size=2 if config.metric == "ms_ssim" else 4
    ).with_stage_steps(400, 500, 300)
