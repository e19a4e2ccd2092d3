"""Li 2020, section 3.5: the model of chapter 3, trained to favour what lies inside boxes. Qualities 1 to 7.

    python train.py --config configs/li_roi.py --data DIR --boxes annotations.json
    python evaluate.py --ckpt runs/li_roi --data DIR --boxes annotations.json

Errors inside a box count ω² = 9 times, and its codes cost a third. The codec itself needs no boxes.
docs/scaling.md estimates what this recipe costs.
"""

import dataclasses
import runpy
from pathlib import Path

from licjax.training import Config

_TCAE = runpy.run_path(str(Path(__file__).with_name("li_tcae.py")))


def get_config(quality: int = 3) -> Config:
    return dataclasses.replace(_TCAE["get_config"](quality, "mse"), box_weight=3.0)


def quick(config: Config) -> Config:
    return dataclasses.replace(_TCAE["quick"](config), generated_boxes=True)
