"""Two stages of the cheapest model. tests/golden/run1 is this config, stopped at step 100."""

import specimens

from licjax.training import Config, Stage


def get_config():
    return Config(
        model=specimens.Plain(),
        distortion_weight=0.01,
        stages=(
            Stage(steps=200, learning_rate=5e-3),
            Stage(steps=100, learning_rate=1e-3, frozen=("analysis",), quantiser="round"),
        ),
        batch_size=2,
        crop_size=32,
        checkpoint_every=100,
        validate_every=100,
        log_every=10,
    )
