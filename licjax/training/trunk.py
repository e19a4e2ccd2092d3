"""Starting a model from the trained g_a and g_s of another system, so that several share one long training.

Ballé, Minnen, Lee and Zhao have the same layers there. They differ in the scale of their pixels, and in λ.
"""

import jax
import jax.numpy as jnp
import numpy as np

from licjax.codec.bundle import Bundle
from licjax.errors import LicjaxError
from licjax.models import Analysis, Lee2019
from licjax.models.model import Sample, Trunk


def trunk_of(bundle: Bundle, sample: Sample) -> Trunk:
    """The transforms of a trained `Lee2019`, with the latents in the order of their spread on this sample."""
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
