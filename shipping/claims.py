"""The papers' main claims, tested from the shipped weights.

    licjax sweep shipping/claims.py --claim main --data DIR --eval-data DIR
    licjax sweep shipping/claims.py --claim li3.5-boxes ... --boxes FILE --eval-boxes FILE

Both arms of a claim start from the same weights, and train the parts that the claim is about equally long.
"""

import dataclasses
import functools
import runpy
from pathlib import Path
from typing import Any

from licjax import models
from licjax.sweeps import Claim, Run
from licjax.training import Config, Stage

_RECIPES = runpy.run_path(str(Path(__file__).with_name("config.py")))["RECIPES"]

_stage = functools.partial(Stage, warm_up=0.1, cool_down=0.7)
_priors = functools.partial(_stage, learning_rate=9e-4, loss=("rate",), quantiser="round")
_decoder = functools.partial(_stage, steps=300, learning_rate=1e-4, loss=("distortion",), quantiser="round")


def _arm(name: str, *stages: Stage, **settings: Any) -> Config:
    settings = {"batch_size": 2, "start": "random", "seed": 7, "stages": stages} | settings
    recipe: dict[str, Any] = {x.name: getattr(_RECIPES[name], x.name) for x in dataclasses.fields(Config)}
    return Config(**dict[str, Any](recipe, **settings))


_TRUNK: dict[str, Any] = {"hidden": 48, "latent": 160, "transform_widths": (32, 48, 96)}
_on_trunk = functools.partial(
    _arm, "lee_context", _priors(steps=1000, frozen=("analysis", "synthesis")), start="trunk"
)
_CODES = ("analysis", "quantiser", "synthesis", "mixture")
_ARMS = {
    "lee": _on_trunk(model=models.Lee2019(**_TRUNK, context_hidden=64, sampled_positions=None)),
    "balle": _on_trunk(model=models.Balle2018(**_TRUNK)),
    "guo": _arm("guo_3d_context", _priors(steps=700, frozen=("analysis", "synthesis", "post_filter"))),
    "wu": _arm(
        "wu_dual_hyperprior",
        _decoder(frozen=("analysis", "mean_analysis", "scale_analysis", "entropy_model")),
    ),
    "zhao": _arm("zhao_blockwise", _decoder(frozen=("analysis", "hyper_analysis", "entropy_model"))),
    "ccn": _arm(
        "li_ccn",
        _stage(steps=250, learning_rate=2e-4, frozen=("quantiser", "mixture")),
        _priors(steps=200, learning_rate=2e-4, frozen=_CODES),
        crop_size=128,
    ),
    "nonlocal": _arm("li_nonlocal", _priors(steps=700, frozen=_CODES), batch_size=4, crop_size=128),
    "roi": _arm("li_roi", *_RECIPES["li_roi"].with_steps(300).stages, batch_size=4),
}


def get_config(arm: str = "lee") -> Config:
    return _ARMS[arm]


def get_claims(quick: bool) -> list[Claim]:
    def run(name: str, arm: str, start: str, changes: dict[str, Any] | None = None, **more: Any) -> Run:
        overrides = {"arm": arm, **(changes or {})}
        return Run(name=name, config="claims.py", overrides=overrides, init_from=start, curve=name, **more)

    def claim(name: str, by: Any, arm: Run, *rivals: Run) -> Claim:
        return Claim(name=name, by=by, arm=arm, rivals=rivals, main=by != "psnr_inside")

    guo = functools.partial(run, arm="guo", start="guo_3d_context", fresh=("entropy_model",))
    wu = functools.partial(run, arm="wu", start="wu_dual_hyperprior")
    zhao = functools.partial(run, arm="zhao", start="zhao_blockwise")
    ccn = functools.partial(run, arm="ccn", start="li_ccn")
    post = functools.partial(run, arm="nonlocal", start="li_nonlocal", fresh=("entropy_model",))
    roi = functools.partial(run, arm="roi", start="li_roi")
    unweighted = (
        roi(f"unweighted-{weight}", changes={"box_weight": 1, "distortion_weight": weight})
        for weight in (0.004, 0.012)
    )
    return [
        claim(
            "lee-context",
            "bpp",
            run("context", "lee", "lee_context"),
            run("no-context", "balle", "lee_context"),
        ),
        claim("guo-groups", "bpp", guo("two-groups"), guo("one-group", changes={"model.groups": 1})),
        claim(
            "wu-enhancer", "psnr", wu("enhancer"), wu("no-enhancer", changes={"model.enhancer_width": None})
        ),
        claim("zhao-fusion", "psnr", zhao("fusion"), zhao("no-fusion", changes={"model.fusion_width": None})),
        claim(
            "zhao-rounding", "psnr", zhao("fusion"), zhao("noise", changes={"stages.0.quantiser": "noise"})
        ),
        claim("li4-joint", "loss", ccn("joint"), ccn("apart", changes={"stages.0.loss": "distortion"})),
        claim("li5-non-local", "bpp", post("non-local"), post("local", changes={"model.non_local": False})),
        claim("li3.5-boxes", "psnr_inside", roi("weighted"), *unweighted),
    ]
