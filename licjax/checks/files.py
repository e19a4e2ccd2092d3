"""Codes a picture that is larger than a tile to a real payload, and compares that with the float model."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from licjax.checks.harness import Arrays
from licjax.codec.layout import as_latents, find_layout
from licjax.codec.payload import OtherLatents
from licjax.codec.sample_coder import SampleCoder
from licjax.codec.tiling import padded, transform_tiles
from licjax.coder import get_coder
from licjax.compilation.compiler import compiler_options
from licjax.data.demo import demo_photos
from licjax.entropy.distributions import counting_escapes
from licjax.entropy.stream import Estimator
from licjax.errors import LicjaxError
from licjax.images import read_picture
from licjax.layers import Quantised
from licjax.layers.pooling import SEEN, TOTALS
from licjax.layers.quantisers import quantise
from licjax.models.capabilities import LosslessCoding, about_mean_of, analysed, at_level, level_count
from licjax.models.model import Model, Params, Pixels, built_in_base

_FAINTEST = 1e-3  # Of a picture's contrast. A deep stack of residual blocks sees a little beyond any margin.
_RATE_TOLERANCE, _FRAMING_BITS, _OUTLIER_BITS = 0.1, 64, 14
_OF_TRAINING = ("__call__", "forward", "decode", "estimate")


class _Pass(NamedTuple):
    latents: Arrays
    picture: np.ndarray
    bits: Arrays
    totals: Any


def photo(height: int, width: int) -> Pixels:
    """Returns part of a real photo, mirrored if that is too small."""
    pixels = read_picture(demo_photos("evaluate")[0]).rgb()[40:, 150:][:height, :width]
    return np.pad(pixels, [(0, height - pixels.shape[0]), (0, width - pixels.shape[1]), (0, 0)], "symmetric")


class FileCheck:
    """Holds a model with the smallest tiles that its margin allows, and a picture two of them wide."""

    def __init__(self, model: Model, params: Params) -> None:
        self._inner = padded(16 if isinstance(model, LosslessCoding) else 64, model.stride)
        tile, width = (2 * model.margin + count * self._inner for count in (1, 2))
        self._model = model.clone(tile=tile, entropy_tile=width)
        height = next(transform_tiles(self._model, model.margin + 2 * self._inner, width)).canvas[0]
        self._pixels, self._params, self._level = photo(height, width), params, level_count(model) // 2
        layout = find_layout(model, params)
        self._cells = {latent.name: latent.cell for latent in layout}
        self._blank = {latent.name: np.zeros(latent.at(height, width), np.float32) for latent in layout}
        self._program = jax.jit(self._traced, compiler_options=compiler_options())

    def check_floats(self) -> None:
        """Checks what the transforms must do for files to hold what training sees."""
        model, plain = self._model, self._run(self._pixels)
        for name, x in plain.latents.items():
            if name not in about_mean_of(model) and np.abs(x - np.rint(x)).max() > 0.01:
                raise LicjaxError(
                    f"its latent {name} is not whole numbers, so a file would round it again; return what "
                    "quantise gives, and for round(y - μ) + μ derive it from licjax.models.RoundingAboutMean"
                )
        self._check_reach()
        if level_count(model) > 1:
            lowest, highest = (self._run(self._pixels, level=x)[1:3] for x in (0, level_count(model) - 1))
            if jax.tree.all(jax.tree.map(np.array_equal, lowest, highest)):
                raise LicjaxError(
                    "all its levels give one rate; read self.level, or derive it from ManyRates"
                )
        if any(getattr(type(model), x) is not getattr(built_in_base(model), x) for x in _OF_TRAINING):
            self._check_forward()

    def check_file(self) -> None:
        coder, shape = SampleCoder.of(self._model, self._params, get_coder("jax")), self._pixels.shape
        payload = coder.encode(self._pixels, self._level).payload
        try:
            pixels, symbols = coder.decode(payload, self._level, (shape[0], shape[1], 3))
        except OtherLatents:
            raise LicjaxError(
                "a file does not decode to the encoder's latents; keep them within the values that their "
                "distributions have"
            ) from None
        expected = self._run(self._pixels, as_latents(self._model, symbols))
        if np.mean(np.abs(pixels - 255 * expected.picture.clip(0, 1)) > 1) > 0.01:
            raise LicjaxError(
                "its synthesis gives other pixels in tiles than on the whole picture; treat all places "
                "alike, with a stride that is a multiple of any window"
            )
        ((_, streams),) = coder.payload.parse(payload, *shape[:2]).values()
        for name, stream in zip(self._cells, streams, strict=True):
            bits = expected.bits[name]  # Floats and tables have different floors for an outlier.
            allowed = _RATE_TOLERANCE * bits.sum() + _FRAMING_BITS + 2 * bits[bits > _OUTLIER_BITS].sum()
            if abs(8 * len(stream) - bits.sum()) > allowed:
                raise LicjaxError(
                    f"{name} takes {8 * len(stream):,} bits in a file and {bits.sum():,.0f} in training; "
                    "make its distribution's `bits` agree with its tables, and use licjax.layers before it"
                )

    def _check_forward(self) -> None:
        def both(model: Model) -> tuple[Any, ...]:
            images = self._pixels[None] / np.float32(255)
            counted = model.count_bits(analysed(model, images, quantise))
            picture = model.synthesise({name: x.value for name, x in counted.latents.items()})
            return *model(images)[:2], picture, counted.total_bits()

        model = at_level(self._model, jnp.full(1, self._level))
        run = jax.jit(lambda x: model.apply({"params": x}, method=both), compiler_options=compiler_options())
        trained, trained_bits, picture, bits = jax.device_get(run(self._params))
        is_other = np.mean(np.abs(trained - picture) > 1 / 255) > 0.5  # A flipped latent changes a patch.
        if is_other or abs(trained_bits - bits)[0] > _RATE_TOLERANCE * bits[0]:
            raise LicjaxError(
                f"its files have another {'picture' if is_other else 'rate'} than the one that it trains on; "
                "make `forward` compute what the model's parts do, and for round(y - μ) + μ derive it from "
                "licjax.models.RoundingAboutMean"
            )

    def _check_reach(self) -> None:
        """Blackens all that lies beyond the margin of a corner, which must then stay as it is."""
        plain, margin = self._run(self._pixels, rounds=False), self._model.margin
        for corner in (slice(None), slice(None, None, -1)):

            def mixed(near: np.ndarray, far: np.ndarray, side: int, corner: slice = corner) -> np.ndarray:
                result = np.array(far)
                result[corner, corner][:side, :side] = near[corner, corner][:side, :side]
                return result

            def joined(near: _Pass, far: _Pass, side: int) -> np.ndarray:
                latents = {
                    x: mixed(near.latents[x], far.latents[x], side // n) for x, n in self._cells.items()
                }
                return self._run(self._pixels, latents, totals=plain.totals).picture

            altered = mixed(self._pixels, 0 * self._pixels, self._inner + margin)
            other = self._run(altered, rounds=False, totals=plain.totals)
            for part, picture in (
                ("analysis", joined(other, plain, self._inner)),
                ("synthesis", joined(plain, other, self._inner + margin)),
            ):
                change = np.abs(mixed(picture, plain.picture, self._inner) - plain.picture).max()
                if change > _FAINTEST * plain.picture.std(axis=(0, 1)).max():
                    raise LicjaxError(
                        f"its {part} sees further than its margin of {margin} pixels, so a large picture's "
                        "tiles would not fit together; raise `margin`, or pool with licjax.layers.Pool"
                    )

    def _run(
        self,
        pixels: Pixels,
        given: Arrays | None = None,
        *,
        rounds: bool = True,
        level: int | None = None,
        totals: Any = None,
    ) -> _Pass:
        """Runs the float model on a picture, or on the `given` latents."""
        levels = np.full(1, self._level if level is None else level, np.int32)
        arguments = self._params, totals or {}, pixels[None], levels, rounds, given is not None
        return jax.device_get(self._program(*arguments, given or self._blank))

    def _traced(
        self, params: Params, totals: Any, pixels: Any, level: Any, rounds: Any, is_given: Any, given: Any
    ) -> _Pass:
        def run(model: Model) -> tuple[Any, ...]:
            found = model.analyse(
                pixels / 255.0, lambda x: Quantised(*[jnp.where(rounds, jnp.round(x), x)] * 2)
            )
            latents = {name: jnp.where(is_given, given[name][None], x.value) for name, x in found.items()}
            model.code(counted := Estimator({name: Quantised(x, x) for name, x in latents.items()}))
            return latents, model.synthesise(latents), counted.bits

        with jax.default_matmul_precision("highest"), counting_escapes(True):
            variables = {"params": params, TOTALS: totals}
            results, left = at_level(self._model, level).apply(variables, method=run, mutable=[SEEN])
        latents, picture, bits = jax.tree.map(lambda x: x[0], results)
        return _Pass(latents, picture, bits, left.get(SEEN, {}))
