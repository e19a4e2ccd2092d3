"""Starting Ballé's g_a and g_s: from a trained trunk if there is one, and else as a block transform."""

import jax
import numpy as np

from licjax.errors import LicjaxError
from licjax.models.model import Params, Trunk
from licjax.models.start.block_transform import Maps, Spread, start_as_block_transform


def start_transforms(
    params: Params, pixels: Maps, step: float, trunk: Trunk | None, centre: float = 0.0
) -> Spread:
    """Returns the spread of the latents, which come strongest first.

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
