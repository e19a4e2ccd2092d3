"""The lossless model. The shipped weights are this recipe, run on one CPU core.

python -m drawing PHOTOS DIR
python train.py --config configs/lossless.py --data DIR

Its first steps are slow, since they scan every picture once.
"""

import dataclasses

from licjax.recipes.lossless import LosslessConfig
from licjax.shipped import Lossless2
from licjax.training import Stage


def get_config() -> LosslessConfig:
    return LosslessConfig(
        model=Lossless2(),
        optimiser="soap",
        stages=(Stage(steps=16_000, learning_rate=2.5e-3, warm_up=0.01, cool_down=0.85, loss=("rate",)),),
        batch_size=64,
        examples=40,
        crop_size=64,
        checkpoint_every=2000,
        validate_every=2000,
    )


def quick(config: LosslessConfig) -> LosslessConfig:
    """Trains on crops, which need no scan of whole pictures, and teach little about adapting."""
    small = config.shrunk(Lossless2(width=24, depth=1), steps=1000, crop_size=32, batch_size=4)
    return dataclasses.replace(small, examples=0)
