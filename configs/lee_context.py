"""Lee, Cho and Beack 2019, base model: qualities 1 to 5.

    python train.py --config configs/lee_context.py --data DIR [--config.quality=3] [--config.metric=ms_ssim]

The paper trains for 1M steps on 32,420 photos. Its quality 3 is published at 0.202 bpp and 29.89 dB on Kodak.
docs/scaling.md estimates what this recipe costs.
"""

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
