"""Minnen et al. 2018, joint autoregressive and hierarchical priors: qualities 1 to 8.

    python train.py --config configs/minnen_joint.py --data DIR [--config.quality=3] [--config.metric=ms_ssim]

The number of steps and the learning rates are our choice.
docs/scaling.md estimates what this recipe costs.
"""

from licjax.models import Minnen2018
from licjax.training import Config, Stage
from licjax.training.config import Metric
from licjax.training.qualities import usual_weight


def get_config(quality: int = 3, metric: Metric = "mse") -> Config:
    return Config(
        model=Minnen2018(hidden=192, latent=192 if quality <= 4 else 320),
        distortion_weight=usual_weight(quality, metric),
        metric=metric,
        stages=(Stage(steps=1_000_000, learning_rate=1e-4, drops=(0.9,)),),
    )


def quick(config: Config) -> Config:
    return config.shrunk(Minnen2018(hidden=32, latent=48))
