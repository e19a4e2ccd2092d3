"""Lays a block transform into the layers of Li's deep transforms, along their first channels.

The other channels keep their random weights, and nothing reads them at first. A PReLU passes the transform
with a slope of 1. A ReLU passes it as two channels, for its positive and its negative part.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from licjax.models.model import Params
from licjax.quickstart.block_transform import Maps, block_levels

Kernel = Float[np.ndarray, "side side inputs outputs"]

_FITTED_BLOCKS = 16384
_QUIET = 0.3  # The amplitude before the codes, whose fine steps a change of the last layer would swamp.
_LIFT = 1.25  # Keeps pixels in [-1, 1] above a ReLU's 0.


class BlockTransform(NamedTuple):
    """Three stages that each halve the sides. Between them, channels are scaled to more even sizes."""

    down: list[Kernel]
    up: list[Kernel]
    """The inverses, with the axes of `down`."""
    coefficients: Float[np.ndarray, "blocks coefficients"]
    """Of some blocks of the sample, in steps."""
    per_step: Float[np.ndarray, "coefficients"]
    """What one step of each amounts to after the last stage."""

    @classmethod
    def of(cls, pixels: Maps, step: float, widths: list[int]) -> Self:
        x, gains, down, up = pixels, np.ones(3), [], []
        for kernel, spread in block_levels(pixels, widths):
            batch, rows, cols, inputs = x.shape
            x = np.tensordot(
                x.reshape(batch, rows // 2, 2, cols // 2, 2, inputs), kernel, ((2, 4, 5), (0, 1, 2))
            )
            after = 1 / np.sqrt(spread * np.median(spread))
            down.append(kernel * after / gains[:, None])
            up.append(kernel / after * gains[:, None])
            gains = after
        blocks = np.random.default_rng(0).permutation(x.reshape(-1, x.shape[-1]))[:_FITTED_BLOCKS]
        return cls(down, up, blocks / step, gains * step)


class CodeMaps(NamedTuple):
    """Linear maps between the coefficients, in steps, and the codes."""

    to_logits: Float[np.ndarray, "coefficients channels"]
    logit_bias: Float[np.ndarray, "channels"]
    from_codes: Float[np.ndarray, "channels coefficients"]
    """It reads what the synthesis' first layer reads."""
    coefficient_bias: Float[np.ndarray, "coefficients"]


def lay_prelu_transforms(params: Params, transform: BlockTransform, maps: CodeMaps) -> None:
    """For chapters 3 to 5."""
    analysis, synthesis, is_unet = (
        params["analysis"],
        params["synthesis"],
        "UnetBlock_0" in params["analysis"],
    )
    for index, kernel in enumerate(transform.down):
        # The first convolution of the dense analysis has no PReLU.
        _write(analysis[f"Conv_{index}"], kernel, analysis.get(f"PReLU_{index - (not is_unet)}"))
        _through_block(analysis, index, kernel.shape[-1])
    last, to_logits = analysis[f"Conv_{3 if is_unet else 4}"], maps.to_logits / transform.per_step[:, None]
    if not is_unet:
        _write(analysis["Conv_3"], np.eye(len(to_logits)), analysis["PReLU_2"])
        analysis["Conv_3"]["kernel"] *= _QUIET
    _write(last, to_logits / (1 if is_unet else _QUIET))
    last["bias"][...] = maps.logit_bias

    _write(synthesis["Conv_0"], maps.from_codes * transform.per_step, synthesis["PReLU_0"])
    synthesis["Conv_0"]["bias"][: len(to_logits)] = maps.coefficient_bias * transform.per_step
    for index, kernel in enumerate(reversed(transform.up)):
        _through_block(synthesis, index, kernel.shape[-1])
        _write_up(synthesis[f"Conv_{index + 1}"], kernel, synthesis[f"PReLU_{index + 1}"])
    _write(synthesis[f"Conv_{4 if is_unet else 7}"], np.eye(3))


def lay_relu_transforms(params: Params, transform: BlockTransform, maps: CodeMaps) -> None:
    """For chapter 2, whose first and last layers each span two stages."""
    analysis, synthesis, count = params["analysis"], params["synthesis"], len(transform.per_step)
    first, last = (
        np.einsum("yxcm,abmo->aybxco", *x[:2]).reshape(4, 4, 3, -1) for x in (transform.down, transform.up)
    )
    _write(analysis["Conv_0"], _halves(first, -1), corner=2)
    _write(analysis["Conv_3"], _halves(transform.down[2], -2, -1))
    _write(analysis["Conv_6"], _halves(np.eye(count), 0, 1))
    analysis["Dense_0"]["kernel"][...] = 0
    analysis["Dense_0"]["kernel"][: 2 * count] = _halves(maps.to_logits / transform.per_step[:, None], 0)
    analysis["Dense_0"]["bias"][...] = maps.logit_bias

    _write(synthesis["Conv_0"], _halves(maps.from_codes * transform.per_step, 1))
    _write_up(synthesis["Conv_3"], _halves(transform.up[2], -2, -1))
    _write_up(synthesis["Conv_6"], _halves(last, -1))
    synthesis["Conv_6"]["bias"].reshape(16, -1)[:, :3] = _LIFT
    _write(synthesis["Conv_9"], np.eye(3))
    synthesis["Dense_0"]["kernel"][...] = np.eye(*synthesis["Dense_0"]["kernel"].shape)
    synthesis["Dense_0"]["bias"][...] = -_LIFT
    for branch in (part[f"Conv_{index}"] for part in (analysis, synthesis) for index in (1, 4, 7)):
        branch["kernel"][...], branch["bias"][...] = 0, 0.01  # At 0, its ReLU would never learn.


def _through_block(transform: Params, index: int, count: int) -> None:
    if dense := transform.get(f"DenseBlock_{index}"):
        _write(dense["Conv_0"], np.eye(count), dense["PReLU_0"])
        return
    unet = transform.get(f"UnetBlock_{index}")
    for end in (
        [unet["Conv_17"]] if unet else [transform[f"ResidualBlocks_{index}"][f"Conv_{x}"] for x in (2, 4, 6)]
    ):
        end["kernel"][..., :count] = 0


def _write(
    layer: Params, weights: np.ndarray, prelu: Params | None = None, corner: int | None = None
) -> None:
    """Makes a convolution's first outputs this kernel, or this matrix, of its first inputs."""
    weights = weights if weights.ndim == 4 else weights[None, None]
    side, _, inputs, outputs = weights.shape
    taps = slice(first := (len(layer["kernel"]) - 1) // 2 if corner is None else corner, first + side)
    layer["kernel"][..., :outputs] = 0
    layer["kernel"][taps, taps, :inputs, :outputs] = weights
    if prelu:
        prelu["slope"][:outputs] = 1


def _write_up(layer: Params, kernel: Kernel, prelu: Params | None = None) -> None:
    """The same for a convolution before a depth-to-space, which is to undo a stage."""
    side, _, outputs, inputs = kernel.shape
    places = layer["kernel"].reshape(3, 3, layer["kernel"].shape[2], side, side, -1)
    places[..., :outputs] = 0
    places[1, 1, :inputs, :, :, :outputs] = np.moveaxis(kernel, 3, 0)
    if prelu:
        prelu["slope"].reshape(side * side, -1)[:, :outputs] = 1


def _halves(weights: np.ndarray, *axes: int) -> np.ndarray:
    """Makes the channels along these axes pairs of a positive and a negative part."""
    for axis in axes:
        weights = np.concatenate([weights, -weights], axis=axis)
    return weights
