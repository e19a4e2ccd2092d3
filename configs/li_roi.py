"""Li 2020, section 3.5: the model of chapter 3, trained to favour what lies inside boxes. Qualities 1 to 7.

    python train.py --config configs/li_roi.py --data DIR --boxes annotations.json
    python evaluate.py --ckpt runs/li_roi --data DIR --boxes annotations.json

Errors inside a box count ω² = 9 times, and its codes cost a third. The codec itself needs no boxes.
"""

import dataclasses
import runpy
from pathlib import Path

from licjax.training import Config

_TCAE = runpy.run_path(str(Path(__file__).with_name("li_tcae.py")))
_CROP = 368  # The lowest pictures of KITTI, on which the thesis trains this, have 370 rows.

QUICK_DEFAULTS = {"quality": 5}


def get_config(quality: int = 3) -> Config:
    return dataclasses.replace(_TCAE["get_config"](quality, "mse"), box_weight=3.0, crop_size=_CROP)


def quick_start(config: Config) -> Config:
    return _TCAE["quick_start"](config)


def quick(config: Config) -> Config:
    return dataclasses.replace(_TCAE["quick"](config), generated_boxes=True)
