"""Wu 2021: separate hyperpriors for mean and scale, and an enhancer. Qualities 1 to 8.

    python train.py --config configs/wu_dual_hyperprior.py --data DIR [--config.quality=1]

The loss and the learning rate are our choice. The paper reports no results.
--quick: 16 minutes of one core; on Kodak 27.2 dB at 0.21 bpp, 1.5 dB above JPEG.
"""

import dataclasses

from licjax.models import Wu2021
from licjax.recipes.stages import prior_stage, short_stage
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


def quick_start(config: Config) -> Config:
    config = dataclasses.replace(config, quantiser="mixed")  # Noise would drown the many latents that are 0.
    priors = ("mean_analysis", "scale_analysis", "entropy_model")
    # Five wide layers each way lose their start at the usual learning rate.
    config = config.with_quick_start(35_000, learning_rate=3e-5, faster=priors)
    return dataclasses.replace(config, faster_by=10.0)


def quick(config: Config) -> Config:
    model = Wu2021(hidden=48, latent=160, enhancer_width=8)
    small = quick_start(config).shrunk(model, crop_size=256, batch_size=1)
    stages = (
        short_stage(steps=1300, learning_rate=8e-4),
        prior_stage(steps=800, learning_rate=8e-4, crop_size=384),
    )
    return dataclasses.replace(small, stages=stages, faster_by=4.0)
