"""The weights that a run begins with."""

import numpy as np

from licjax.models import model as models
from licjax.models.model import Params, Sample
from licjax.training.config import Config
from licjax.training.data import Batch

_SAMPLE_PIXELS = 1 << 21
_MS_SSIM_PER_MSE = 1300  # The ratio of the two λ that give one rate, on the usual ladders.


def sample_size(config: Config) -> int:
    """How many crops a start is fitted to."""
    return max(_SAMPLE_PIXELS // config.crop_size**2, 1) if config.crop_size > 64 else 512


def started(config: Config, params: Params, crops: Batch) -> Params:
    """Freshly drawn `params`, changed so that the model codes these crops."""
    weight = config.distortion_weight / (_MS_SSIM_PER_MSE if config.metric == "ms_ssim" else 1)
    sample = Sample.of(crops[..., :3] / np.float32(255), weight)
    if config.box_weight is not None and crops.shape[-1] > 3:
        sample = sample._replace(emphasis=np.where(crops[..., 3] > 0, config.box_weight, 1.0))
    return models.started(config.model, params, sample)
