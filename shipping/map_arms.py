"""The arms of the thesis's main claim in chapters 2 and 3: an importance map against fewer channels.

They go on from the shipped weights under the thesis's loss, which has no rate. New priors then fit the codes.
"""

import dataclasses
import runpy
from pathlib import Path

from licjax.training import Config, Stage

_RECIPES = runpy.run_path(str(Path(__file__).with_name("config.py")))["RECIPES"]


def get_config(name: str = "li_tcae", channels: int = 0) -> Config:
    """With `channels`, the model has that many codes at each position, and no map.

    "li_roi" is chapter 3's model trained for the MSE, here without boxes.
    """
    config, is_bits = dataclasses.replace(_RECIPES[name], box_weight=None), name == "li_content_weighted"
    steps = 2400 if is_bits else 1200
    model = config.model.clone(latent=channels, importance_levels=None) if channels else config.model
    fixed = ("steering",) if is_bits else ("steering", "quantiser")
    codec = ("analysis", "synthesis", *fixed, "importance")
    stage = Stage(steps=steps, learning_rate=6e-4, warm_up=0.05, cool_down=0.7)
    stages = (
        dataclasses.replace(stage, frozen=(*fixed, "entropy_model"), loss=("distortion", "budget")),
        dataclasses.replace(stage, steps=700, learning_rate=1.2e-3, frozen=codec, loss=("rate",)),
    )
    return dataclasses.replace(config, model=model, stages=stages, start="trunk", quantiser="round", seed=2)
