"""The recipes of the papers' weights in the package: narrow models that one CPU core can train.

    python train.py --config shipping/config.py --config.name=NAME --data DIR --workdir runs/NAME

licjax/weights/papers.md has all the commands.
"""

import functools
from typing import Any

from licjax.errors import LicjaxError
from licjax.models import Balle2018, Lee2019ManyRates, LiBitPlanes, Minnen2018, Model
from licjax.recipes.lee2019 import lee_weight
from licjax.training import Config, Stage
from licjax.training.qualities import usual_weight

_WIDTHS = (32, 48, 96)

_config = functools.partial(
    Config,
    optimiser="soap_by_tap",
    count_escapes=True,
    crops_by_area=True,
    checkpoint_every=500,
    validate_every=500,
    log_every=20,
)


def _lee(*stages: Stage, **settings: Any) -> Config:
    return _config(
        model=Lee2019ManyRates(
            hidden=48, latent=160, transform_widths=_WIDTHS, context_hidden=64, sampled_positions=None
        ),
        distortion_weight=lee_weight(3, "mse", hybrid=False),
        quantiser="mixed",
        faster=("hyper_analysis", "entropy_model"),
        faster_by=2.0,
        batch_size=6,
        crop_size=128,
        stages=stages,
        **settings,
    )


def _on_trunk(model: Model, distortion_weight: float) -> Config:
    """New priors learn the trunk's latents, and then all parts learn together."""
    priors = Stage(
        steps=900,
        learning_rate=6e-4,
        warm_up=0.03,
        cool_down=0.3,
        frozen=("analysis", "synthesis"),
        loss=("rate",),
    )
    return _config(
        model=model,
        distortion_weight=distortion_weight,
        quantiser="mixed",
        start="trunk",
        faster=("hyper_analysis", "entropy_model"),
        faster_by=4.0,
        batch_size=3,
        crop_size=256,
        stages=(priors, Stage(steps=450, learning_rate=2e-4, warm_up=0.05, cool_down=0.9)),
    )


def _lossless() -> Config:
    return _config(
        model=LiBitPlanes(context_blocks=6, kernel_size=3, fine_weights=True),
        grey=True,
        start="transform",
        batch_size=6,
        crop_size=32,
        stages=(Stage(steps=3500, learning_rate=4e-3, warm_up=0.03, cool_down=0.7, loss=("rate",)),),
    )


_RECIPES = {
    "lee_start": _lee(Stage(steps=6500, learning_rate=9e-4, warm_up=0.02), start="transform"),
    # Small crops are cheap but mostly edge, so the learning rate cools down on larger ones.
    "lee_context": _lee(
        Stage(steps=5500, learning_rate=7e-4, warm_up=0.02, drops=(0.6,), drop_factor=0.75),
        Stage(steps=2000, learning_rate=4.5e-4, warm_up=0.025, cool_down=0.97, crop_size=192),
        seed=1,
    ),
    "balle_hyperprior": _on_trunk(
        Balle2018(hidden=48, latent=128, transform_widths=_WIDTHS), usual_weight(2, "mse")
    ),
    "minnen_joint": _on_trunk(
        Minnen2018(hidden=32, latent=112, transform_widths=_WIDTHS, context_hidden=56), usual_weight(2, "mse")
    ),
    "li_ccn_lossless": _lossless(),
}


def get_config(name: str = "lee_context") -> Config:
    if name not in _RECIPES:
        raise LicjaxError(f"there is no recipe {name!r}; choose from {', '.join(_RECIPES)}")
    return _RECIPES[name]
