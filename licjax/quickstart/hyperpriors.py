"""The starts of the models that have Ballé's transforms and a hyperprior."""

import jax.numpy as jnp
import numpy as np

from licjax.layers.partition import Partition
from licjax.models import Balle2018, Lee2019, Minnen2018, Wu2021, Zhao2021
from licjax.models.model import Params
from licjax.quickstart.block_transform import Spread, start_as_block_transform
from licjax.quickstart.priors import predict, read_evenly, scales
from licjax.quickstart.sample import Sample
from licjax.quickstart.trunk import start_transforms

TAKE_A_TRUNK = (Balle2018, Minnen2018, Lee2019, Zhao2021)


def start_balle(model: Balle2018, params: Params, sample: Sample) -> None:
    spread = start_transforms(params, sample.images, sample.step, sample.trunk, centre=0.5)
    read_evenly(params["hyper_analysis"]["Conv_0"], spread)
    predict(params["entropy_model"]["hyper_synthesis"]["Conv_0"], scales(spread))


def start_minnen(model: Minnen2018, params: Params, sample: Sample) -> None:
    spread = start_transforms(params, sample.images, sample.step, sample.trunk, centre=0.5)
    _start_joint_priors(params["hyper_analysis"], params["entropy_model"], spread)


def start_lee(model: Lee2019, params: Params, sample: Sample) -> None:
    spread = start_transforms(params, 2 * sample.images - 1, 2 * sample.step, sample.trunk)
    priors, (first, light) = params["entropy_model"], np.split(spread, [model.latent])
    read_evenly(params["hyper_analysis"]["Conv_0"], spread)
    read_evenly(priors["estimator"]["Conv_0"], first)
    predict(priors["hyper_synthesis"]["Conv_0"], 0 * first, np.log(scales(light)))
    predict(priors["estimator"]["Dense_0"], 0 * first, np.log(scales(first)))


def start_wu(model: Wu2021, params: Params, sample: Sample) -> None:
    spread = start_as_block_transform(params, sample.images - 0.5, sample.step)
    for branch, values in (("mean", 0 * spread), ("scale", scales(spread))):
        read_evenly(params[f"{branch}_analysis"]["Conv_0"], spread)
        predict(params["entropy_model"][branch]["Conv_0"], values)


def start_zhao(model: Zhao2021, params: Params, sample: Sample) -> None:
    blocks = np.asarray(Partition.of(sample.images.shape, model.stride).split(jnp.asarray(sample.images)))
    spread = start_transforms(params, blocks - blocks.mean((1, 2), keepdims=True), sample.step, sample.trunk)
    _start_joint_priors(params["hyper_analysis"], params["entropy_model"]["block"], spread)


def _start_joint_priors(hyper_analysis: Params, priors: Params, spread: Spread) -> None:
    read_evenly(hyper_analysis["Conv_0"], spread)
    read_evenly(priors["context"]["MaskedConv_0"], spread)
    predict(priors["context"]["Dense_2"], scales(spread), 0 * spread)
