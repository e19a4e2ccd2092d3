"""The stages that the configs of Li's lossy systems share."""

import dataclasses
import functools

from licjax.models import LiCCN, LiContentWeighted, LiTCAE
from licjax.training.config import Config, Stage
from licjax.training.qualities import WEIGHT_FOR

_EPOCH = 160_000  # 640,000 crops in batches of 4.
_CODEC = ("analysis", "quantiser", "synthesis")
_BITS_FOR_A_CODE, _BITS_FOR_A_BIT = 0.6, 0.15  # About what a weak one costs in a file.

_short = functools.partial(Stage, warm_up=0.05, cool_down=0.5)


def ccn_stages() -> tuple[Stage, ...]:
    """Returns the four stages of chapters 4 and 5: transforms, mixture, both, and the model for files."""
    falling = functools.partial(Stage, plateau_drops=2, plateau_window=_EPOCH // 16)
    return (
        Stage(steps=_EPOCH, learning_rate=1e-4, loss=("distortion", "quantisation")),
        Stage(steps=_EPOCH, learning_rate=1e-4, frozen=_CODEC, loss=("mixture_rate",)),
        falling(steps=6 * _EPOCH, learning_rate=1e-5, loss=("mixture_rate", "distortion", "quantisation")),
        falling(steps=2 * _EPOCH, learning_rate=1e-4, frozen=_CODEC, loss=("rate",)),
    )


def ccn_quick_start(config: Config, *, steps: int, learning_rate: float) -> Config:
    """Returns the short recipe of chapters 4 and 5. The rate of the model that writes files trains g_a."""
    assert isinstance(config.model, LiCCN)
    stage, rates = functools.partial(_short, learning_rate=learning_rate), ("rate", "mixture_rate")
    stages = (
        stage(steps=100, frozen=("analysis", "quantiser", "mixture", "entropy_model"), loss=("distortion",)),
        stage(steps=100, frozen=_CODEC, loss=rates),
        stage(steps=1600, frozen=("quantiser", "mixture"), loss=("rate", "distortion")),
        stage(steps=200, frozen=_CODEC, loss=rates),
    )
    config = config.with_quick_start(faster=("mixture", "entropy_model"))
    return dataclasses.replace(config, stages=stages, faster_by=7.0).with_steps(steps)


def mapped_quick_start(config: Config, *, steps: int, learning_rate: float, mse_weight: float) -> Config:
    """Returns the short recipe of chapters 2 and 3, whose loss has the rate and a λ of `mse_weight` for MSE.

    The budget is not steered. Above it, the map pays a fixed price for each code that it keeps.
    """
    config, stage = config.with_quick_start(), functools.partial(_short, learning_rate=learning_rate)
    model = config.model
    assert isinstance(model, LiContentWeighted | LiTCAE)
    fixed: tuple[str, ...]
    if isinstance(model, LiTCAE):
        fixed, weight = ("steering", "quantiser"), _BITS_FOR_A_CODE / config.crop_size**2
    else:
        fixed, weight = ("steering",), _BITS_FOR_A_BIT * model.latent
    encoder = ("analysis", "importance", *fixed)
    stages = (
        stage(steps=100, frozen=encoder, loss=("rate", "distortion"), quantiser="round"),
        stage(steps=1700, frozen=fixed, loss=("rate", "distortion", "budget")),
        stage(steps=200, frozen=(*encoder, "synthesis"), loss=("rate",)),
    )
    return dataclasses.replace(
        config,
        model=model.clone(map_gradient="loss", budget_weight=weight, steer_budget=False),
        stages=stages,
        faster=("entropy_model",),
        faster_by=7.0,
        distortion_weight=mse_weight * WEIGHT_FOR[config.metric],
        # Plain MS-SSIM hardly sees a crop's edges, so the map would learn to leave a grey frame.
        ms_ssim_to_edges=config.metric == "ms_ssim",
    ).with_steps(steps)
