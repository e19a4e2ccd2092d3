"""Starting Ballé's g_a and g_s as a block transform, without changing a layer.

Each stride-2 layer of g_a turns the cosine coefficients of four blocks into the strongest ones of the block
that they form, as many as it has outputs. The matching layer of g_s undoes that. Spare channels keep their
random weights, and nothing reads them at first.
"""

from collections.abc import Iterator

import numpy as np
import scipy  # Its parts load when they are first used, which coding never does.
from jaxtyping import Float

from licjax.layers.gdn import stored_form
from licjax.models.model import Params

OPPONENT_COLOURS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])

_AMPLITUDE = 1.0
_EVENNESS = 0.5
_GDN_SHARE = 0.002  # Of a typical value's square, in GDN's denominator: nearly linear, yet not at its bound.

Maps = Float[np.ndarray, "batch height width channels"]
Spread = Float[np.ndarray, "channels"]
"""The root mean square of each channel."""


def start_as_block_transform(params: Params, pixels: Maps, step: float, centre: float = 0.0) -> Spread:
    """Sets the `Conv`s of the part `analysis` and the `TransposedConv`s of `synthesis`, all of stride 2.

    Between them may lie GDN, or blocks that start as the identity. It returns the root mean square of each
    latent channel, which falls from the first to the last.

    `pixels` are what g_a reads, `centre` is mid-grey there, and `step` is one unit of a latent on that scale.
    """
    analysis, synthesis = params["analysis"], params["synthesis"]
    count = sum(name.startswith("Conv") for name in analysis)
    widths = [len(analysis[f"Conv_{index}"]["bias"]) for index in range(count)]
    gains, spread = np.ones(3), np.zeros(widths[-1])
    for index, (kernel, strength) in enumerate(block_levels(pixels - centre, widths)):
        down, up = analysis[f"Conv_{index}"], synthesis[f"TransposedConv_{count - 1 - index}"]
        inputs, outputs = kernel.shape[2:]
        if index == count - 1:
            after = np.full(outputs, 1 / step)
            spread[:outputs] = strength / step
            down["kernel"] *= 0.01  # Spare latents round to 0.
        else:
            after = _AMPLITUDE / (strength**_EVENNESS * np.median(strength) ** (1 - _EVENNESS))
            share = np.full(widths[index], _GDN_SHARE)
            share[:outputs] /= np.maximum(after * strength, 1) ** 2
            for gdn in filter(
                None, (analysis.get(f"GDN_{index}"), synthesis.get(f"GDN_{count - 2 - index}"))
            ):
                gdn["gamma"][...] = stored_form(np.diag(share))
        down["kernel"][..., :outputs] = up["kernel"][..., :inputs] = 0
        block = slice(len(down["kernel"]) // 2, len(down["kernel"]) // 2 + 2)
        down["kernel"][block, block, :inputs, :outputs] = kernel * after / gains[:, None]
        up["kernel"][block, block, :outputs, :inputs] = kernel.swapaxes(2, 3) * gains / after[:, None]
        if index == 0:
            down["bias"] -= centre * down["kernel"].sum(axis=(0, 1, 2))
            up["bias"] += centre
        gains = after
    return spread


def block_levels(
    x: Maps, widths: list[int]
) -> Iterator[tuple[Float[np.ndarray, "2 2 inputs outputs"], Spread]]:
    """Yields the orthonormal kernel of each layer, and the spread of its outputs."""
    pixels, basis = x, np.eye(3).reshape(1, 1, 3, 3)
    for width in widths:
        side, (batch, rows, cols, inputs) = len(basis), x.shape
        wanted = _strongest_cosines(pixels, 2 * side, min(width, 4 * inputs))
        parts = np.einsum("yxci,aybxco->abio", basis, wanted.reshape(2, side, 2, side, 3, -1), optimize=True)
        # What earlier layers dropped is missing from these, so take the nearest orthonormal matrix.
        kernel = scipy.linalg.polar(parts.reshape(4 * inputs, -1))[0].reshape(parts.shape)
        x = np.tensordot(x.reshape(batch, rows // 2, 2, cols // 2, 2, inputs), kernel, ((2, 4, 5), (0, 1, 2)))
        basis = np.einsum("yxci,abio->aybxco", basis, kernel, optimize=True).reshape(
            2 * side, 2 * side, 3, -1
        )
        yield kernel, np.sqrt(np.square(x).mean(axis=(0, 1, 2)) + 1e-6)


def _strongest_cosines(pixels: Maps, side: int, count: int) -> Float[np.ndarray, "side side 3 count"]:
    batch, height, width, _ = pixels.shape
    blocks = (pixels @ OPPONENT_COLOURS.T).reshape(batch, height // side, side, width // side, side, 3)
    energy = np.square(scipy.fft.dctn(blocks, axes=(2, 4), norm="ortho")).mean(axis=(0, 1, 3))
    down, across, colour = np.unravel_index(np.argsort(-energy.ravel(), kind="stable")[:count], energy.shape)
    cosines = scipy.fft.dct(np.eye(side), axis=0, norm="ortho")
    return np.einsum("oy,ox,oc->yxco", cosines[down], cosines[across], OPPONENT_COLOURS[colour])
