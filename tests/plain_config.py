"""Two stages of the cheapest model. tests/golden/run1 is this config, stopped at step 100."""

import dataclasses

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


def quick_start(config):
    """tests/golden/run2 is this, stopped at step 20. Its second stage learns too slowly to show progress."""
    stalling = {"plateau_drops": 2, "plateau_window": 2, "plateau_patience": 3, "drop_factor": 0.5}
    stages = (
        Stage(steps=10, learning_rate=5e-3),
        Stage(
            steps=50, learning_rate=1e-5, frozen=("analysis",), quantiser="round", crop_size=48, **stalling
        ),
    )
    return dataclasses.replace(config, stages=stages, optimiser="soap_by_tap")
