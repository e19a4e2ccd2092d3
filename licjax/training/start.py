"""The weights that a run begins with."""

import numpy as np

from licjax.errors import LicjaxError
from licjax.loading.sources import read_bundle
from licjax.models.model import Params
from licjax.quickstart import starts
from licjax.quickstart.sample import Sample
from licjax.quickstart.trunk import trunk_of
from licjax.training.config import Config
from licjax.training.data import Batch, TrainingData
from licjax.training.parts import WarmStart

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
        elif warm_start:
            return started(config, params, crops, trunk=warm_start.source)
        else:
            raise LicjaxError(
                "start=trunk takes the transforms of other weights; give --init-from lee_context"
            )
    return warm_start.apply(params) if warm_start else params


def sample_size(config: Config) -> int:
    """How many crops a start is fitted to."""
    return max(_SAMPLE_PIXELS // config.crop_size**2, 1) if config.crop_size > 64 else 512


def started(config: Config, params: Params, crops: Batch, trunk: str | None = None) -> Params:
    """Freshly drawn `params`, changed so that the model codes these crops."""
    weight = config.distortion_weight / (_MS_SSIM_PER_MSE if config.metric == "ms_ssim" else 1)
    sample = Sample.of(crops[..., :3] / np.float32(255), weight)
    if trunk:
        sample = sample._replace(trunk=trunk_of(read_bundle(trunk), sample))
    return starts.started(config.model, params, sample)
