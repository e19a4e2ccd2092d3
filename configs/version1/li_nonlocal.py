"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

from licjax.models import LiNonLocal
from licjax.training import Config
from licjax.training.config import Metric
from licjax.training.li_recipe import ccn_stages, quick_ccn
from licjax.training.qualities import rung, usual_weight

_CHANNELS = (4, 8, 12, 16, 20, 26, 32)


def get_config(quality: int = 3, metric: Metric = "mse") -> Config:
    return Config(
        model=LiNonLocal(latent=rung(_CHANNELS, quality)),
        distortion_weight=usual_weight(quality, metric),
        metric=metric,
        batch_size=4,
        stages=ccn_stages(),
    )


def quick(config: Config) -> Config:
    model = LiNonLocal(
        hidden=12, latent=8, centre_speed=5.0, context_blocks=4, context_depth=1, attention_side=16
    )
    return quick_ccn(config, model)
