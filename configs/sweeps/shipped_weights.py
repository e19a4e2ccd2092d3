"""The recipes of the papers' weights in the package: narrow models that one CPU core can train.

    licjax sweep shipped_weights --data DIR --eval-data DIR
    licjax export runs/sweep-shipped_weights/lee_context --float16 -o lee_context.safetensors

Lee's model trains longest, over a range of rates. The other hyperprior models begin from its g_a and g_s.
"""

import functools
from typing import Any

from licjax.models import Balle2018, Lee2019, Lee2019ManyRates, LiBitPlanes, Minnen2018, Model
from licjax.recipes.lee2019 import lee_weight
from licjax.sweeps import Run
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


def _lee() -> Config:
    """Small crops are cheap but mostly edge, so the learning rate cools down on larger ones."""
    return _config(
        model=Lee2019ManyRates(hidden=48, latent=160, widths=_WIDTHS, context=64, sampled_positions=None),
        distortion_weight=lee_weight(3, "mse", hybrid=False, unit="nats"),
        quantiser="mixed",
        start="transform",
        faster=("hyper_analysis", "entropy_model"),
        faster_by=2.0,
        batch_size=6,
        crop_size=128,
        stages=(
            Stage(steps=10_000, learning_rate=9e-4, warm_up=0.015, drops=(0.6,), drop_factor=0.7),
            Stage(steps=3000, learning_rate=5e-4, warm_up=0.015, cool_down=0.98, crop_size=192),
        ),
    )


def _on_trunk(model: Model, distortion_weight: float) -> Config:
    """New priors learn the trunk's latents, and then all parts learn together."""
    priors = Stage(
        steps=1200,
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
        stages=(priors, Stage(steps=700, learning_rate=2e-4, warm_up=0.05, cool_down=0.9)),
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
    "lee_context": _lee(),
    "lee_hybrid": _on_trunk(
        Lee2019(hidden=32, latent=96, light_latent=64, widths=_WIDTHS, context=56, sampled_positions=None),
        lee_weight(6, "mse", hybrid=True, unit="nats"),
    ),
    "balle_hyperprior": _on_trunk(Balle2018(hidden=48, latent=128, widths=_WIDTHS), usual_weight(2, "mse")),
    "minnen_joint": _on_trunk(
        Minnen2018(hidden=32, latent=96, widths=_WIDTHS, context=64), usual_weight(2, "mse")
    ),
    "li_ccn_lossless": _lossless(),
}


def get_config(name: str = "lee_context") -> Config:
    return _RECIPES[name]


def get_runs() -> list[Run]:
    def run(name: str, **settings: Any) -> Run:
        return Run(name=name, config="shipped_weights.py", overrides={"name": name}, **settings)

    trunk = Run(name="trunk", config="shipped_weights.py", stages=(0,), scored=False)
    return [
        trunk,
        run("lee_context", init_from="trunk", stages=(1,)),
        *(run(name, init_from="lee_context") for name in ("lee_hybrid", "balle_hyperprior", "minnen_joint")),
        run("li_ccn_lossless", scored=False),  # It is scored on grey pictures.
    ]
