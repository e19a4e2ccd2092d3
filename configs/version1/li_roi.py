"""As version 1 workdirs began with it, so that they resume. Never change what it gives."""

import dataclasses
import runpy
from pathlib import Path

from licjax.training import Config

_TCAE = runpy.run_path(str(Path(__file__).with_name("li_tcae.py")))


def get_config(quality: int = 3) -> Config:
    return dataclasses.replace(_TCAE["get_config"](quality, "mse"), box_weight=3.0)


def quick(config: Config) -> Config:
    return dataclasses.replace(_TCAE["quick"](config), generated_boxes=True)
