"""The encoder's search: better latents than the rounded analysis, by descent on the real loss.

Whatever a model passes to `quantise` becomes a free variable. A fraction p between two whole numbers stands
for rounding up with the chance p, so the loss is the expected one: the bits are interpolated, and the error
is that of the mean plus a variance of p·(1 - p). The variance's weight starts at 0 and rises, which lets the
variables first move freely and then settle on whole numbers.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Int32, UInt8

from licjax import metrics
from licjax.codec.bundle import Bundle
from licjax.codec.layout import Symbols, TileSymbols, as_symbols, blank_symbols, paste_latents
from licjax.codec.tiling import Placement, Tile, transform_tiles
from licjax.codec.transforms import Transforms, run_on_tile
from licjax.codec.workers import counted
from licjax.compilation.programs import program
from licjax.entropy import Features
from licjax.entropy.distributions import counting_escapes
from licjax.entropy.stream import Estimator
from licjax.layers.quantisers import Quantised, quantise
from licjax.models.capabilities import LosslessCoding, about_mean_of, at_level, loss_weights_of
from licjax.models.model import Images, Model, Params, Pixels

STEPS = (0, 6, 12, 24, 48)
"""By effort."""

_FIRST_PACE, _LEAST_PACE, _MOST_PACE = 0.06, 0.01, 0.25  # In steps of the quantiser.
_FASTER, _SLOWER = 1.4, 0.5
_VARIANCE_BITS = 12.0  # What a squared error of one step costs a trained codec is near 10 bits, at any rate.
_INSIDE = 0.01

_Free = list[Float[Array, "1 _ _ _"]]


class Objective(NamedTuple):
    """The loss bpp + λ·D, where D is the MSE on the 0-255 scale, or 1 - MS-SSIM."""

    metric: str
    weight: float | None
    """λ. None if the model has none, as when a budget sets its rate."""

    @classmethod
    def of(cls, bundle: Bundle, level: int = 0) -> Self:
        """Returns the loss that these weights were trained for at this rate level."""
        if not (config := bundle.training.get("config")) or isinstance(bundle.model, LosslessCoding):
            return cls("mse", None)
        both = [x["loss"] for x in config["stages"] if {"rate", "distortion"} <= set(x["loss"])]
        last = both[-1] if both and isinstance(both[-1], dict) else {"rate": 1, "distortion": 1}
        if ("budget" in bundle.model.loss_terms and not both) or min(last["rate"], last["distortion"]) <= 0:
            return cls(config["metric"], None)
        of_rate, of_distortion = loss_weights_of(at_level(bundle.model, jnp.array([level])))
        ratio = last["distortion"] / last["rate"] * np.asarray(of_distortion / of_rate).item()
        return cls(config["metric"], config["distortion_weight"] * ratio)

    def for_size(self, model: Model, height: int, width: int) -> "Objective":
        """Falls back on the squared error where a tile is too small for MS-SSIM."""
        least = min(min(_real(tile, height, width)) for tile in transform_tiles(model, height, width))
        return self if self.metric == "mse" or least >= metrics.MS_SSIM_MIN_SIDE else Objective("mse", None)

    def distortion(self, original: Pixels, decoded: Pixels) -> float:
        if self.metric == "mse":
            return metrics.mse_of(metrics.psnr(original, decoded))
        return 1 - (metrics.ms_ssim_score(original, decoded) or 0)

    def value(self, bpp: float, distortion: float) -> float:
        return bpp + (self.weight or 0) * distortion

    def weighted_at(self, bpp: float, distortion: float) -> Self:
        """Fills in a missing λ with the slope here, since along a codec's curve D falls about as 1/bpp."""
        return self if self.weight else self._replace(weight=bpp / max(distortion, 1e-6))


class Expectation(Estimator):
    """Counts bits as if a value at the fraction p of a step were rounded up with the chance p.

    It also charges `variance_bits` for each unit of that rounding's variance, p·(1 - p).
    """

    def __init__(self, latents: Mapping[str, Quantised], variance_bits: Float[Array, ""]) -> None:
        super().__init__(latents)
        self._variance_bits = variance_bits

    def _bits(self, name: str, distribution: Any, values: Features) -> Features:
        origin = distribution.mean if name in self.about_mean else jnp.zeros_like(values)
        up, below = (values - origin) % 1, lax.stop_gradient(jnp.floor(values - origin)) + origin
        bits = (1 - up) * distribution.bits(below) + up * distribution.bits(below + 1)
        return bits + self._variance_bits * up * (1 - up)


class _Target(NamedTuple):
    pixels: UInt8[np.ndarray, "1 height width 3"]
    real: Int32[np.ndarray, "2"]
    """The height and width of the picture within the tile, without its padding."""
    weight: Float[np.ndarray, ""]
    placement: Placement


class _State(NamedTuple):
    free: _Free
    bounds: list[tuple[Array, Array]]
    """Within those of the plain encoding, since a distribution may not hold other values."""
    moves: _Free
    """The last move of each variable."""


def search(transforms: Transforms, pixels: Pixels, level: int, effort: int, loss: Objective) -> Symbols:
    """Searches for the latents of a picture, one tile at a time."""
    model, params, layout = transforms.model, transforms.params, transforms.layout
    height, width, _ = pixels.shape
    symbols, tiles = blank_symbols(model, layout, height, width), list(transform_tiles(model, height, width))

    def search_tile(tile: Tile) -> None:
        real, weight = np.array(_real(tile, height, width), np.int32), np.array(loss.weight, np.float32)
        target = _Target(transforms.on_canvas(pixels, tile), real, weight, tile.placement(level))
        state = _begin(model, params, target)
        for step in range(STEPS[effort]):
            clock = np.array([step, STEPS[effort]], np.float32)
            state = _advance(model, loss.metric, params, target, state, clock)
        paste_latents(_rounded(model, params, target, state.free), symbols, layout, tile)

    with counted("searching", search_tile, len(tiles)) as work:
        for tile in tiles:
            work(tile)
    return symbols


def _real(tile: Tile, height: int, width: int) -> tuple[int, int]:
    return min(tile.rows.stop, height) - tile.rows.start, min(tile.cols.stop, width) - tile.cols.start


def _run(model: Model, params: Params, target: _Target, method: Callable[[Model, Images], Any]) -> Any:
    variables, images = {"params": params}, target.pixels / jnp.float32(255)
    return run_on_tile(model, variables, images.shape[1:3], target.placement, lambda x: method(x, images))[0]


def _latents(model: Model, images: Images, free: _Free) -> dict[str, Quantised]:
    """Lets the model arrange the variables as its latents. XLA drops the analysis, which nothing reads."""
    values = iter(free)
    return model.analyse(images, lambda _: Quantised(*[next(values)] * 2))


@program(static=1, eigen=True)
def _begin(model: Model, params: Params, target: _Target) -> _State:
    free: _Free = []

    def kept(x: Array) -> Quantised:
        free.append(x)
        return quantise(x)

    _run(model, params, target, lambda model, images: model.analyse(images, kept))
    beyond = 1.0 if about_mean_of(model) else -_INSIDE
    bounds = [(jnp.round(x.min()) - beyond, jnp.round(x.max()) + beyond) for x in free]
    zeros = [jnp.zeros_like(x) for x in free]
    return _State([jnp.clip(x, *ends) for x, ends in zip(free, bounds, strict=True)], bounds, zeros)


@program(static=2, eigen=True)
def _advance(
    model: Model, metric: str, params: Params, target: _Target, state: _State, clock: Float[Array, "2"]
) -> _State:
    """Takes one step of Rprop. `clock` has the step's index and the number of steps.

    Each variable moves downhill at its own pace, which falls whenever it turns. Most rest in the kink of the
    bits at a whole number, where Adam would keep them swinging, and so fill the picture with noise.
    """
    progress = clock[0] / (clock[1] - 1)

    def expected_bits(free: _Free) -> Float[Array, ""]:
        def loss(model: Model, images: Images) -> Float[Array, ""]:
            latents = _latents(model, images, free)
            with counting_escapes(True):
                model.code(rate := Expectation(latents, _VARIANCE_BITS * progress))
            decoded = jnp.clip(model.synthesise({name: x.value for name, x in latents.items()}), 0, 1)
            distortion = _distortion(metric, images, decoded, jnp.asarray(target.real))
            return rate.total_bits()[0] + target.weight * distortion

        return _run(model, params, target, loss)

    def next_move(last: Array, slope: Array) -> Array:
        pace = jnp.abs(last) * jnp.where(last * slope < 0, _FASTER, _SLOWER)
        return -jnp.sign(slope) * jnp.where(last == 0, _FIRST_PACE, jnp.clip(pace, _LEAST_PACE, _MOST_PACE))

    slopes = jax.tree.map(jnp.nan_to_num, jax.grad(expected_bits)(state.free))
    moves = list(map(next_move, state.moves, slopes))
    each = zip(state.free, moves, state.bounds, strict=True)
    return _State([jnp.clip(x + move, *ends) for x, move, ends in each], state.bounds, moves)


def _distortion(metric: str, images: Images, decoded: Images, real: Int[Array, "2"]) -> Float[Array, ""]:
    """Returns the distortion of the real pixels, times their number."""
    if metric == "ms_ssim":
        return (1 - metrics.ms_ssim(decoded, images, real)[0]) * real.prod()
    errors = jnp.square(255 * (decoded - images))[0].mean(axis=-1)
    return errors.sum(where=metrics.top_left(real, images.shape[1:3]))


@program(static=1)
def _rounded(model: Model, params: Params, target: _Target, free: _Free) -> TileSymbols:
    def both(model: Model, images: Images) -> list[dict[str, Quantised]]:
        return [_latents(model, images, x) for x in (free, list(map(jnp.round, free)))]

    exact, whole = _run(model, params, target, both)
    return as_symbols(model, {x: (exact if x in about_mean_of(model) else whole)[x].value for x in whole})
