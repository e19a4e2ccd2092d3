"""The weights that a run begins with."""

import numpy as np

from licjax.codec.bundle import read_bundle
from licjax.errors import LicjaxError
from licjax.models import Balle2018, Lee2019, Minnen2018, Zhao2021
from licjax.models import model as models
from licjax.models.model import Params, Sample
from licjax.training.config import Config
from licjax.training.data import Batch, TrainingData
from licjax.training.parts import WarmStart
from licjax.training.trunk import trunk_of

_SAMPLE_PIXELS = 1 << 21
_MS_SSIM_PER_MSE = 1300  # The ratio of the two λ that give one rate, on the usual ladders.


def first_params(
    config: Config, params: Params, images: TrainingData, warm_start: WarmStart | None
) -> Params:
    """Freshly drawn `params`, changed by the config's start and by the weights of `warm_start`."""
    if config.start != "random":
        crops = next(images.batches(sample_size(config), config.seed, 0, 1))
        if config.start == "transform":
            params = started(config, params, crops)
        elif warm_start and isinstance(config.model, Balle2018 | Minnen2018 | Lee2019 | Zhao2021):
            return started(config, params, crops, trunk=warm_start.source)
        else:
            raise LicjaxError(
                "start=trunk is for Ballé's, Minnen's, Lee's and Zhao's models; give one, and --init-from "
                "lee_context"
            )
    return warm_start.apply(params) if warm_start else params


def sample_size(config: Config) -> int:
    """How many crops a start is fitted to."""
    return max(_SAMPLE_PIXELS // config.crop_size**2, 1) if config.crop_size > 64 else 512


def started(config: Config, params: Params, crops: Batch, trunk: str | None = None) -> Params:
    """Freshly drawn `params`, changed so that the model codes these crops."""
    weight = config.distortion_weight / (_MS_SSIM_PER_MSE if config.metric == "ms_ssim" else 1)
    sample = Sample.of(crops[..., :3] / np.float32(255), weight)
    if config.box_weight is not None and crops.shape[-1] > 3:
        sample = sample._replace(emphasis=np.where(crops[..., 3] > 0, config.box_weight, 1.0))
    if trunk:
        sample = sample._replace(trunk=trunk_of(read_bundle(trunk), sample))
    return models.started(config.model, params, sample)
