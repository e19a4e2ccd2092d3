"""The first lossless model. The shipped weights `lossless1` are this recipe, run on one CPU core.

python train.py --config configs/version1/lossless.py --data DIR
"""

from licjax.shipped import Lossless
from licjax.training import Config, Stage


def get_config() -> Config:
    return Config(
        model=Lossless(),
        optimiser="soap",
        stages=(Stage(steps=12_000, learning_rate=5e-3, warm_up=0.01, cool_down=0.7, loss=("rate",)),),
        batch_size=24,
        crop_size=64,
        crops_by_area=True,
        checkpoint_every=2000,
        validate_every=2000,
    )


def quick(config: Config) -> Config:
    return config.shrunk(Lossless(context_width=16, context_depth=1), steps=1000, crop_size=64, batch_size=8)
