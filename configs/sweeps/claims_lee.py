"""The experiments of Lee 2019.

licjax sweep claims_lee --data DIR --eval-data DIR [--quick] [--claim main]
"""

from licjax.recipes.lee2019 import lee_weight
from licjax.sweeps import Claim, Run
from licjax.training.config_files import load_config


def get_claims(quick: bool) -> list[Claim]:
    base, hybrid = Run(name="lee_context", config="lee_context"), Run(name="lee_hybrid", config="lee_hybrid")
    # With Lee's λ, rounding and steps, so that the entropy model is all that differs.
    alike = {"distortion_weight": lee_weight(3, "mse", hybrid=False), "quantiser": "mixed"}
    if quick:
        alike["stages.0.steps"] = load_config("lee_context", quick=True).steps
    noisy = Run(
        name="lee-noisy", config="lee_context", overrides={"quantiser": "noise"}, curve="Lee2019 (noisy)"
    )
    all_channels = {"model.latent": 160 if quick else 420, "model.light_latent": 0}
    return [
        Claim(
            name="lee-context",
            arm=base,
            rivals=(Run(name="lee-no-context", config="balle_hyperprior", stages=(0,), overrides=alike),),
            main=True,
        ),
        Claim(name="lee-rounding", arm=base, rivals=(noisy,)),
        Claim(
            name="lee-hybrid",
            arm=hybrid,
            rivals=(
                Run(name="lee-not-hybrid", config="lee_hybrid", overrides=all_channels, curve="not hybrid"),
            ),
            by="decode_s",
        ),
    ]
