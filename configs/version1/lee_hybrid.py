"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

from licjax.models import Lee2019
from licjax.training import Config, Stage
from licjax.training.config import Metric
from licjax.training.qualities import lee_weight


def get_config(quality: int = 6, metric: Metric = "mse") -> Config:
    hidden, light_latent = (320, 228) if quality <= 7 else (400, 408)
    return Config(
        model=Lee2019(hidden=hidden, latent=192, light_latent=light_latent, sampled_positions=16),
        distortion_weight=lee_weight(quality, metric, hybrid=True),
        metric=metric,
        quantiser="mixed",
        stages=(
            Stage(steps=1_000_000, learning_rate=1e-5),
            Stage(steps=1_000_000, learning_rate=5e-5, drops=(0.8, 0.85, 0.9, 0.95), drop_factor=0.5),
        ),
    )


def quick(config: Config) -> Config:
    return config.shrunk(Lee2019(hidden=32, latent=32, light_latent=32, sampled_positions=16))
