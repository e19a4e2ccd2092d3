"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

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
