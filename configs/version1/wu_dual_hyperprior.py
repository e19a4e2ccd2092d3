"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

from licjax.models import Wu2021
from licjax.training import Config, Stage
from licjax.training.config import Metric
from licjax.training.qualities import usual_weight


def get_config(quality: int = 2, metric: Metric = "mse") -> Config:
    return Config(
        model=Wu2021(),
        distortion_weight=usual_weight(quality, metric),
        metric=metric,
        stages=(Stage(steps=1_000_000, learning_rate=1e-4),),
    )


def quick(config: Config) -> Config:
    # In a smaller crop z has one position, and the hyperpriors' outer taps would never be trained.
    model = Wu2021(hidden=32, latent=64, enhancer_width=8)
    # Four inverse GDN layers in a row diverge at the usual learning rate.
    return config.shrunk(model, steps=1200, crop_size=256, batch_size=1, learning_rate=1e-3)
