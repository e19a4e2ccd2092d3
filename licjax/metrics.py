"""Measures distortion: differentiably for training, and as scores of 8-bit images for reports."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt, UInt8

from licjax.errors import LicjaxError

_SCALE_WEIGHTS = np.array([0.0448, 0.2856, 0.3001, 0.2363, 0.1333], np.float32)
_WINDOW_SIDE = 11
_GAUSSIAN = np.exp(-0.5 * ((np.arange(_WINDOW_SIDE) - _WINDOW_SIDE // 2) / 1.5) ** 2)
_WINDOW = _GAUSSIAN / _GAUSSIAN.sum()
_C1, _C2 = 0.01**2, 0.03**2
# OpenBLAS multiplies tiles this small on one thread. Its thread pool stalls for long on a busy machine.
_TILE_SIDE = 54
_PSNR_BLOCK_SAMPLES = 1 << 20

# Halving rounds up, so this is the smallest side that still holds one window at the last scale.
MS_SSIM_MIN_SIDE = (_WINDOW_SIDE - 1) * 2 ** (len(_SCALE_WEIGHTS) - 1) + 1

_Image = UInt8[np.ndarray, "height width *channels"]
_Plane = UInt[np.ndarray, "height width"]
_Planes = TypeVar("_Planes", np.ndarray, jax.Array)


def ms_ssim(
    a: Float[Array, "batch height width channels"],
    b: Float[Array, "batch height width channels"],
    size: Int[Array, "2"] | None = None,
    *,
    to_edges: bool = False,
) -> Float[Array, " batch"]:
    """Returns the multi-scale structural similarity (Wang, Simoncelli and Bovik, 2003) of images in [0, 1].

    As in `tf.image.ssim_multiscale`, each channel is scored alone and the scores are averaged. A channel
    that is anti-correlated at any scale scores 0, and its gradient is 0. With a `size`, the score is that of
    the top left corners of that height and width.

    Windows lie wholly inside, so pixels near an edge hardly count. For training, `to_edges` mirrors every
    scale at its edges, so that all pixels count alike.
    """
    _check_shapes(a.shape, b.shape, ranks=(4,))
    if min(a.shape[1:3]) < MS_SSIM_MIN_SIDE:
        raise LicjaxError(
            f"MS-SSIM needs at least {MS_SSIM_MIN_SIDE} pixels a side, not {a.shape[2]}x{a.shape[1]}; "
            "use larger images or crops"
        )
    if to_edges and size is not None:
        raise LicjaxError("MS-SSIM mirrors whole images only; give to_edges or a size, not both")
    blur = functools.partial(_blur_jax, to_edges=to_edges)
    a, b = (jnp.moveaxis(jnp.asarray(image, jnp.float32), 3, 1) for image in (a, b))
    total, difference = a + b, a - b
    score = jnp.ones(a.shape[:2], jnp.float32)
    for scale, weight in enumerate(_SCALE_WEIGHTS, start=1):
        last = scale == len(_SCALE_WEIGHTS)
        factor = _similarity(total, difference, blur, with_luminance=last)
        if size is None:
            factor = factor.mean(axis=(2, 3))
        else:
            inside = top_left(size - _WINDOW_SIDE + 1, factor.shape[2:])
            factor = factor.mean(axis=(2, 3), where=inside[None, None])
            total, difference = _repeat_edge(total, size), _repeat_edge(difference, size)
            size = (size + 1) // 2
        # The inner `where` keeps the infinite slope of the power at 0 out of the gradient.
        score *= jnp.where(factor <= 0, 0, jnp.where(factor <= 0, 1, factor) ** weight)
        total, difference = _halve_jax(total), _halve_jax(difference)
    return score.mean(axis=1)


def psnr(a: _Image, b: _Image) -> float:
    """Returns the peak signal-to-noise ratio in dB over all channels, which is infinite for equal images."""
    a, b = _as_8_bit_pair(a, b)
    rows = max(1, _PSNR_BLOCK_SAMPLES // a[0].size)
    squared_error = 0
    for top in range(0, len(a), rows):
        error = a[top : top + rows].astype(np.int32) - b[top : top + rows]
        squared_error += int(np.square(error).sum(dtype=np.int64))
    return 10 * math.log10(255**2 * a.size / squared_error) if squared_error else math.inf


def ssim_score(a: _Image, b: _Image) -> float | None:
    """Returns the structural similarity (Wang et al., 2004) of two 8-bit images, averaged over channels.

    The window is a Gaussian of 11 pixels a side, with σ = 1.5. A smaller image gets None.
    """
    a, b = _as_8_bit_pair(a, b)
    if min(a.shape[:2]) < _WINDOW_SIDE:
        return None
    planes = ((a[..., channel], b[..., channel]) for channel in range(a.shape[2]))
    return float(np.mean([_mean_similarity(*pair, 255, with_luminance=True) for pair in planes]))


def ms_ssim_score(a: _Image, b: _Image) -> float | None:
    """Returns `ms_ssim` of two 8-bit images, or None if a side is shorter than `MS_SSIM_MIN_SIDE`.

    It runs in NumPy, tile by tile, so that it compiles nothing and needs about 6 bytes a pixel.
    """
    a, b = _as_8_bit_pair(a, b)
    if min(a.shape[:2]) < MS_SSIM_MIN_SIDE:
        return None
    return float(np.mean([_score_plane(a[..., channel], b[..., channel]) for channel in range(a.shape[2])]))


def _similarity(
    total: _Planes, difference: _Planes, blur: Callable[[_Planes], _Planes], *, with_luminance: bool
) -> _Planes:
    """Returns the map of SSIM, or of its contrast-structure term alone, from a + b and a - b.

    With these, 2 cov(a, b) / (var a + var b) = 1 - 2 var(a - b) / (var(a + b) + var(a - b)). That takes
    four blurs instead of five, and keeps the small distance from 1 accurate in float32.
    """
    # Centring leaves the variance as it is, and lessens the cancellation in E[x²] - E[x]².
    centred = total - 1
    centred_mean, difference_mean = blur(centred), blur(difference)
    total_variance = blur(centred**2) - centred_mean**2
    difference_variance = blur(difference**2) - difference_mean**2
    similarity = 1 - 2 * difference_variance / (total_variance + difference_variance + 2 * _C2)
    if with_luminance:
        similarity *= 1 - 2 * difference_mean**2 / ((centred_mean + 1) ** 2 + difference_mean**2 + 2 * _C1)
    return similarity


def _blur_matrix(size: int, to_edges: bool = False) -> Float[np.ndarray, "size positions"]:
    """Returns the banded matrix that applies the window wherever it fits, or everywhere by mirroring."""
    mirror = np.pad(np.eye(size), [(0, 0), (_WINDOW_SIDE // 2 * to_edges,) * 2], mode="symmetric")
    positions = mirror.shape[1] - _WINDOW_SIDE + 1
    return np.asarray(sum(tap * mirror[:, at : at + positions] for at, tap in enumerate(_WINDOW)))


def _blur_jax(planes: Float[Array, "*lead height width"], to_edges: bool) -> Float[Array, "*lead rows cols"]:
    # Although most of each matrix is zeros, the gradient is six times as fast on a CPU as with shifted sums.
    vertical, horizontal = (_blur_matrix(size, to_edges).astype(np.float32) for size in planes.shape[-2:])
    return jnp.einsum("...hw,hy,wx->...yx", planes, vertical, horizontal, precision="highest")


def _repeat_edge(
    planes: Float[Array, "batch channels height width"], size: Int[Array, "2"]
) -> Float[Array, "batch channels height width"]:
    """Copies the last row and column within `size` one further out, where halving an odd side reads."""
    for axis, side in zip((2, 3), size, strict=True):
        beyond = lax.broadcasted_iota(jnp.int32, planes.shape, axis) == side
        planes = jnp.where(beyond, jnp.roll(planes, 1, axis), planes)
    return planes


def _halve_jax(planes: Float[Array, "batch channels height width"]) -> Float[Array, "batch channels h w"]:
    batch, channels, height, width = planes.shape
    planes = jnp.pad(planes, ((0, 0), (0, 0), (0, height % 2), (0, width % 2)), mode="edge")
    return planes.reshape(batch, channels, (height + 1) // 2, 2, (width + 1) // 2, 2).mean(axis=(3, 5))


def _mean_similarity(a: _Plane, b: _Plane, peak: int, *, with_luminance: bool) -> float:
    span = _TILE_SIDE + _WINDOW_SIDE - 1
    matrix = _blur_matrix(span)

    def blur(tile: np.ndarray) -> np.ndarray:
        vertical, horizontal = (matrix[:size, : size - _WINDOW_SIDE + 1] for size in tile.shape)
        return vertical.T @ tile @ horizontal

    (height, width), summed = (size - _WINDOW_SIDE + 1 for size in a.shape), 0.0
    for top in range(0, height, _TILE_SIDE):
        for left in range(0, width, _TILE_SIDE):
            x, y = (plane[top : top + span, left : left + span] / peak for plane in (a, b))
            summed += float(_similarity(x + y, x - y, blur, with_luminance=with_luminance).sum())
    return summed / (height * width)


def _score_plane(a: _Plane, b: _Plane) -> float:
    score, peak = 1.0, 255
    for scale, weight in enumerate(_SCALE_WEIGHTS, start=1):
        last = scale == len(_SCALE_WEIGHTS)
        score *= max(_mean_similarity(a, b, peak, with_luminance=last), 0.0) ** float(weight)
        if not last:
            a, b, peak = _sum_blocks(a), _sum_blocks(b), 4 * peak
    return score


def _sum_blocks(plane: _Plane) -> _Plane:
    """Sums 2x2 blocks exactly: after four rounds a sample is at most 255 * 4⁴, which fits in 16 bits."""
    plane = np.pad(plane, [(0, size % 2) for size in plane.shape], mode="edge")
    return plane[::2, ::2].astype(np.uint16) + plane[::2, 1::2] + plane[1::2, ::2] + plane[1::2, 1::2]


def _as_8_bit_pair(a: _Image, b: _Image) -> tuple[_Image, _Image]:
    a, b = np.asarray(a), np.asarray(b)
    _check_shapes(a.shape, b.shape, ranks=(2, 3))
    if a.dtype != np.uint8 or b.dtype != np.uint8:
        raise LicjaxError(f"the images are {a.dtype} and {b.dtype}; round both to uint8 in 0..255")
    return np.atleast_3d(a), np.atleast_3d(b)


def _check_shapes(a: tuple[int, ...], b: tuple[int, ...], *, ranks: tuple[int, ...]) -> None:
    if a != b or len(a) not in ranks or 0 in a:
        layout = "[batch, height, width, channels]" if 4 in ranks else "[height, width, channels]"
        raise LicjaxError(f"cannot compare shapes {a} and {b}; pass two {layout} arrays of the same shape")


def mse_of(psnr: float) -> float:
    """Returns the mean squared error, on the 0-255 scale, that has this PSNR."""
    return 255**2 * 10 ** (-psnr / 10)


def top_left(size: Int[Array, "2"], shape: tuple[int, ...]) -> Bool[Array, "height width"]:
    """Marks the corner of this size in an array of this shape."""
    return jnp.outer(jnp.arange(shape[0]) < size[0], jnp.arange(shape[1]) < size[1])
