"""Starting a model from the trained g_a and g_s of another system, so that several share one long training.

Ballé, Minnen, Lee and Zhao have the same layers there. They differ in the scale of their pixels, and in λ.
A model of Li's takes those of its own class.
"""

import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util

from licjax.codec.bundle import Bundle
from licjax.errors import LicjaxError
from licjax.models import Analysis, Lee2019, LiCCN, LiContentWeighted, LiTCAE
from licjax.models.model import Params
from licjax.quickstart.block_transform import Maps, Spread, start_as_block_transform
from licjax.quickstart.sample import Sample, Trunk


def trunk_of(bundle: Bundle, sample: Sample) -> Trunk:
    """Takes the transforms of a trained `Lee2019`, and sorts the latents by their spread on this sample."""
    model, config = bundle.model, bundle.training.get("config", {})
    if not isinstance(model, Lee2019) or config.get("metric") != "mse":
        raise LicjaxError(f"{bundle.path}: a trunk is a Lee2019 that was trained for MSE; give lee_context")
    params = jax.tree.map(np.array, bundle.params())
    analysis, synthesis = params["analysis"], params["synthesis"]
    analysis["Conv_0"]["kernel"] *= 2 * sample.step  # Its pixels span [-1, 1].
    for tensor in synthesis["TransposedConv_3"].values():
        tensor /= 2 * sample.step
    gain = Sample.of(sample.images, config["distortion_weight"]).step / sample.step  # As in `ManyRates`.
    for tensor in analysis["Conv_3"].values():
        tensor *= gain
    synthesis["TransposedConv_0"]["kernel"] /= gain

    transform = Analysis(model.transform_widths or model.hidden, model.latent + model.light_latent)
    latents = jax.jit(transform.apply)({"params": analysis}, (sample.images - 0.5) / np.float32(sample.step))
    spread = np.asarray(jnp.sqrt(jnp.square(latents).mean(axis=(0, 1, 2))))
    order = np.argsort(-spread, kind="stable")
    analysis["Conv_3"] = {name: x[..., order] for name, x in analysis["Conv_3"].items()}
    synthesis["TransposedConv_0"]["kernel"] = synthesis["TransposedConv_0"]["kernel"][:, :, order]
    return Trunk(analysis, synthesis, spread[order])


def with_first_codes(model: LiCCN | LiContentWeighted | LiTCAE, params: Params, bundle: Bundle) -> Params:
    """Gives a model of Li's the trained networks of one that may have more codes. Its priors stay fresh."""
    theirs = traverse_util.flatten_dict(bundle.params())
    ours = traverse_util.flatten_dict(params)
    if not isinstance(bundle.model, type(model)) or bundle.model.hidden != model.hidden:
        raise LicjaxError(f"{bundle.path}: it is no trunk for this model; give one of its class and width")
    if bundle.model.latent < model.latent:
        raise LicjaxError(
            f"{bundle.path}: it has too few codes; give at most {bundle.model.latent} as latent"
        )
    for name in ours.keys() & theirs.keys():
        if name[0] not in ("entropy_model", "mixture"):
            ours[name] = theirs[name][tuple(map(slice, ours[name].shape))]
    return traverse_util.unflatten_dict(ours)


def start_transforms(
    params: Params, pixels: Maps, step: float, trunk: Trunk | None, centre: float = 0.0
) -> Spread:
    """Starts g_a and g_s from the trunk, or else as a block transform. Returns the spread of the latents.

    `pixels` are what g_a reads, `centre` is mid-grey there, and `step` is one unit of a latent on that scale.
    """
    if trunk is None:
        return start_as_block_transform(params, pixels, step, centre)
    analysis, synthesis = jax.tree.map(np.copy, trunk[:2])
    latent = len(params["analysis"]["Conv_3"]["bias"])
    analysis["Conv_3"] = {name: x[..., :latent] for name, x in analysis["Conv_3"].items()}
    synthesis["TransposedConv_0"]["kernel"] = synthesis["TransposedConv_0"]["kernel"][:, :, :latent]
    if jax.tree.map(np.shape, analysis) != jax.tree.map(np.shape, params["analysis"]):
        widths = ",".join(str(len(analysis[f"Conv_{layer}"]["bias"])) for layer in range(3))
        raise LicjaxError(
            f"the trunk does not fit this model; give --config.model.transform_widths={widths}, and at most "
            f"{len(trunk.spread)} latent channels"
        )
    first, last = analysis["Conv_0"], synthesis["TransposedConv_3"]
    first["kernel"] /= step
    first["bias"] -= centre * first["kernel"].sum(axis=(0, 1, 2))
    last["kernel"] *= step
    last["bias"] = last["bias"] * np.float32(step) + np.float32(centre)
    params.update(analysis=analysis, synthesis=synthesis)
    return trunk.spread[:latent]
