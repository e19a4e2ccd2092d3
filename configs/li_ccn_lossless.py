"""Li 2020, chapter 4: lossless coding of bit planes, in the full form or the light, tiled one.

    python train.py --config configs/li_ccn_lossless.py --data DIR [--config.form=light]

As in the thesis it trains on grey pictures, so score it with --grey. The number of steps, the length of a
plateau and the light form's tile are our choice.
--quick: 3 minutes of one core; on grey Kodak 4.23 bpp, where PNG needs 4.67.
"""

from typing import Literal, cast

from licjax.models import LiBitPlanes
from licjax.training import Config, Stage


def get_config(form: Literal["full", "light"] = "full") -> Config:
    light = LiBitPlanes(context_blocks=3, kernel_size=3, block=128, entropy_tile=512, fine_weights=True)
    return Config(
        model=LiBitPlanes(fine_weights=True) if form == "full" else light,
        crop_size=128,
        grey=True,
        stages=(
            Stage(steps=960_000, learning_rate=1e-4, plateau_drops=2, plateau_window=10_000, loss=("rate",)),
        ),
    )


def quick_start(config: Config) -> Config:
    return config.with_quick_start(20_000, learning_rate=1e-3)


def quick(config: Config) -> Config:
    blocks = min(cast(LiBitPlanes, config.model).context_blocks, 6)  # The light form has fewer.
    model = config.model.clone(context_blocks=blocks, kernel_size=3, context_depth=1)
    return quick_start(config).shrunk(model, steps=2000, crop_size=32, batch_size=8, learning_rate=5e-3)
