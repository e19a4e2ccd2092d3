"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

from licjax.models import Lee2019
from licjax.training import Config, Stage
from licjax.training.config import Metric
from licjax.training.qualities import lee_weight


def get_config(quality: int = 3, metric: Metric = "mse") -> Config:
    return Config(
        model=Lee2019(hidden=128, latent=192, sampled_positions=32),
        distortion_weight=lee_weight(quality, metric, hybrid=False),
        metric=metric,
        quantiser="mixed",  # "noise" is the paper's comparison with noisy conditioning.
        stages=(Stage(steps=1_000_000, learning_rate=5e-5, drops=(0.8, 0.85, 0.9, 0.95), drop_factor=0.5),),
    )


def quick(config: Config) -> Config:
    return config.shrunk(Lee2019(hidden=32, latent=48, sampled_positions=32))
