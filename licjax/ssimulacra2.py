"""Computes SSIMULACRA2 (Sneyers 2022): how much like its original a picture looks, from 100 down.

In the XYB colours of JPEG XL, at up to six scales, it maps what SSIM finds lost, edges that were added, and
edges that were blurred. The score falls with a weighted sum of the maps' 1-norms and 4-norms.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Num, UInt8

MIN_SIDE = 8

C2 = 9e-4
_WINDOW = np.exp(-0.5 * np.square(np.arange(-5, 6) / 1.5))
_WINDOW /= _WINDOW.sum()

# By plane and scale: the 1-norms of the three maps, then their 4-norms. Weights under 0.01 are left out.
WEIGHTS = np.zeros((3, 6, 6), np.float32)
WEIGHTS[0, 1:5] = [
    [0, 0, 0, 1.1042, 0, 0],
    [0, 0, 0, 1.8422, 11.441, 0],
    [0, 0, 0, 1.8788, 10.949, 0],
    [0, 0.96779, 0, 0, 0.99818, 0],
]
WEIGHTS[1, :5] = [
    [0, 0, 0, 7.4669, 0, 17.446],
    [0, 0, 0, 6.6837, 0, 1.0279],
    [225.21, 0, 0, 19.213, 0, 0],
    [176.39, 0, 0, 24.433, 0.28521, 0],
    [0, 0, 0, 34.779, 44.836, 0],
]
WEIGHTS[2, 3:5] = [[0, 0, 0, 8.827, 23.192, 0], [95.108, 0.9864, 0.98344, 0, 171.27, 0.98079]]

CONES = ((0.3, 0.622, 0.078), (0.23, 0.692, 0.078), (0.243423, 0.204767, 0.551810))
DARK = 0.0037930733  # What the cones signal without light.
_LEVELS = np.arange(256, dtype=np.float32) / 255
_LIGHT = np.where(_LEVELS <= 0.04045, _LEVELS / 12.92, ((_LEVELS + 0.055) / 1.055) ** 2.4)
_STRIP = 128  # Rows at a time, so that memory holds little more than the next scale.

_Plane = Float[np.ndarray, "rows cols"]


def ssimulacra2(
    original: UInt8[np.ndarray, "height width #3"], copy: UInt8[np.ndarray, "height width #3"]
) -> float | None:
    """Scores a copy: 90 is a loss that nobody sees, 70 high, 50 medium. A side under 8 pixels gives None."""
    pair, norms = [np.broadcast_to(x, (*original.shape[:2], 3)) for x in (original, copy)], []
    if not (scales := sum(-(-min(original.shape[:2]) // 2**x) >= MIN_SIDE for x in range(6))):
        return None
    # With fewer scales, the reference takes the first weights in their order, whichever plane they were for.
    weights = WEIGHTS.ravel()[: 18 * scales].reshape(3, scales, 6).swapaxes(0, 1)
    for of_scale in weights:
        norms.append(_norms(pair[0], pair[1], of_scale.sum(axis=1) > 0))
        pair = [np.concatenate([_halved(_light(x[rows])) for rows in _strips(len(x))]) for x in pair]
    error = 0.95623826 * float((weights * norms).sum())
    return 100 - 10 * float(np.polyval([6.2484966e-5, -0.020884521, 2.3267656, 0], error)) ** 0.62763365


def _xyb(light: Float[np.ndarray, "rows cols 3"]) -> list[_Plane]:
    """Converts to red-green, lightness and blue-yellow, each from about 0 to 1."""
    long, medium, short = (np.cbrt(sum(x * light[..., i] for i, x in enumerate(row)) + DARK) for row in CONES)
    middle = (long + medium) / 2
    return [7 * (long - medium) + 0.42, middle + (0.01 - DARK ** (1 / 3)), short - middle + 0.55]


def _halved(light: Float[np.ndarray, "rows cols 3"]) -> Float[np.ndarray, "rows/2 cols/2 3"]:
    x = np.pad(light, [*((0, size % 2) for size in light.shape[:2]), (0, 0)], mode="edge")
    x = x[::2] + x[1::2]
    return (x[:, ::2] + x[:, 1::2]) / 4


def _maps(a: _Plane, b: _Plane) -> list[_Plane]:
    """Maps what is lost, added and blurred. The variances of a + b and a - b stay accurate in float32."""
    total, difference = a + b, a - b
    mean_total, mean_difference = _blur(total), _blur(difference)
    error = _blur(difference**2) - mean_difference**2
    spread = np.maximum(_blur(total**2) - mean_total**2, 0) + error + 2 * C2
    lost = 1 - (1 - mean_difference**2) * (1 - 2 * error / spread)
    edge_a, edge_b = (abs(x - (mean_total + sign * mean_difference) / 2) for x, sign in ((a, 1), (b, -1)))
    added = (edge_b - edge_a) / (1 + edge_a)
    return [np.maximum(x, 0) for x in (lost, added, -added)]


def _norms(
    a: Num[np.ndarray, "rows cols 3"], b: Num[np.ndarray, "rows cols 3"], wanted: Bool[np.ndarray, "3"]
) -> Float[np.ndarray, "3 6"]:
    sums, reach = np.zeros((3, 2, 3)), len(_WINDOW) // 2
    for rows in _strips(len(a)):
        top = max(rows.start - reach, 0)
        planes = [_xyb(_light(x[top : rows.stop + reach])) for x in (a, b)]
        for plane in np.flatnonzero(wanted):
            maps = np.array(_maps(planes[0][plane], planes[1][plane]))
            own = maps[:, rows.start - top : rows.stop - top]
            sums[plane] += [x.sum(axis=(1, 2), dtype=np.float64) for x in (own, np.square(own * own))]
    return ((sums / a[..., 0].size) ** np.array([[1], [0.25]])).reshape(3, 6)


def _blur(plane: _Plane) -> _Plane:
    """Blurs as the ssimulacra2 package does: mirrored above and below, with zeros to the left and right."""
    from scipy.ndimage import correlate1d

    return correlate1d(correlate1d(plane, _WINDOW, axis=0), _WINDOW, axis=1, mode="constant")


def _light(x: Num[np.ndarray, "rows cols 3"]) -> Float[np.ndarray, "rows cols 3"]:
    """Returns linear light. The first scale is held as sRGB, and the others as light already."""
    return _LIGHT[x] if x.dtype == np.uint8 else x


def _strips(height: int) -> Iterator[slice]:
    return (slice(top, top + _STRIP) for top in range(0, height, _STRIP))
