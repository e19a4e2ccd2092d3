"""Measures how far the integer layers move an imported model from CompressAI's floats, and lessens that."""

import itertools
import math
import statistics
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util
from jax import lax
from jaxtyping import Array, UInt8

from licjax.codec.bundle import Bundle
from licjax.codec.sample_coder import SampleCoder
from licjax.coder import get_coder
from licjax.compilation.programs import program
from licjax.data.demo import demo_photos
from licjax.entropy import ContextModel, Distribution, Stream
from licjax.entropy.about_mean import rounded_about
from licjax.entropy.distributions import counting_escapes
from licjax.entropy.sites import Everywhere, Field
from licjax.entropy.stream import Estimator
from licjax.images import read_picture
from licjax.layers import Quantised
from licjax.layers.linear import Linear
from licjax.layers.quantisers import quantise
from licjax.metrics import psnr
from licjax.models.capabilities import analysed
from licjax.models.model import Latents, Model, Params

_SIDE = 256
_FRAMING_BYTES = 8  # A payload's checksum, lengths and last words.
_PEAK = 32  # Other pictures may give eight times as much before a value is cut off.
_JOINT = "context/joint"


class Deviation(NamedTuple):
    decibels: float
    """By how much PSNR falls."""
    percent: float
    """By how much files are larger."""

    @property
    def severity(self) -> float:
        """Up to 1, it is within 0.02 dB and 1%."""
        return max(abs(self.decibels) / 0.02, abs(self.percent))


class _FloatRounder(Stream):
    """Rounds each latent about its mean. Each pass over a context settles one more plane."""

    def __init__(self, latents: Latents) -> None:
        super().__init__({name: latent.shape for name, latent in latents.items()})
        self.latents = dict(latents)

    def code(self, name: str, distribution: Distribution) -> Field:
        if name in self.about_mean:
            self.latents[name] = rounded_about(distribution, self.latents[name])
        return self.latents[name]

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        (module, variables), sites, wanted = model.unbind(), Everywhere(model.schedule), self.latents[name]

        def settle(_: Array, latent: Field) -> Field:
            distribution: Any = module.apply(variables, sites, latent, *side)
            return sites.keep(rounded_about(distribution, sites.own(wanted)))

        self.latents[name] = lax.fori_loop(0, model.schedule.steps(*wanted.shape[1:3]), settle, wanted)
        return self.latents[name]


@program(static=1)
def _in_floats(
    model: Model, params: Params, pixels: UInt8[Array, "1 side side 3"]
) -> tuple[Array, Array, Any]:
    """Returns the picture, its bits, and the largest output of each linear layer of the entropy model."""
    bound = model.bind({"params": params})
    with jax.default_matmul_precision("highest"), counting_escapes(True):
        rounder = _FloatRounder(
            {key: x.value for key, x in analysed(bound, pixels / 255.0, quantise).items()}
        )
        bound.code(rounder)
        _, seen = model.apply(
            {"params": params},
            counted := Estimator({name: Quantised(x, x) for name, x in rounder.latents.items()}),
            method="code",
            capture_intermediates=lambda module, method: isinstance(module, Linear) and method == "__call__",
            mutable=["intermediates"],
        )
        peaks = jax.tree.map(lambda x: jnp.abs(x).max(), seen.get("intermediates", {}))
        return bound.synthesise(rounder.latents)[0], counted.total_bits().sum(), peaks


class FloatReference:
    """Runs the float model on the middles of a few photos, to compare bundles with."""

    def __init__(self, model: Model, params: Params) -> None:
        photos = (read_picture(path).rgb() for path in demo_photos("evaluate") + demo_photos("train"))
        from_corner = (x[(len(x) - _SIDE) // 2 :, (x.shape[1] - _SIDE) // 2 :] for x in photos)
        self._crops = [x[:_SIDE, :_SIDE] for x in from_corner]
        images, bits, peaks = zip(*(_in_floats(model, params, x[None]) for x in self._crops), strict=True)
        self._psnr = self._mean_psnr([np.rint(255 * np.clip(x, 0, 1)).astype(np.uint8) for x in images])
        self._bytes = float(np.sum(bits)) / 8 + _FRAMING_BYTES * len(bits)
        self.peaks: Params = jax.tree.map(lambda *each: float(max(each)), *peaks)

    def deviation_of(self, bundle: Bundle) -> Deviation:
        coder = SampleCoder.of(bundle.model, bundle.params(), get_coder("jax"))
        coded = [coder.encode(crop) for crop in self._crops]
        decoded = [coder.transforms.synthesise(x.symbols, 0, (_SIDE, _SIDE, 3)) for x in coded]
        size = sum(len(x.payload) for x in coded)
        return Deviation(self._psnr - self._mean_psnr(decoded), 100 * (size / self._bytes - 1))

    def _mean_psnr(self, decoded: list[np.ndarray]) -> float:
        return statistics.fmean(map(psnr, self._crops, decoded))


def refined(params: Params, peaks: Params) -> Params:
    """Gives finer steps to an entropy model whose layers have small `peaks`, their largest outputs.

    An integer layer reads steps of 1/128 up to ±255. A ReLU, leaky or not, passes a positive factor through,
    so a layer can be made louder and the next one quieter without changing what the floats compute.
    """
    flat = traverse_util.flatten_dict(jax.tree.map(np.copy, params["entropy_model"]), sep="/")
    found = traverse_util.flatten_dict(peaks["entropy_model"], sep="/")
    peak_of = {name.removesuffix("/__call__"): max(values) for name, values in found.items()}
    hyper = sorted((name for name in peak_of if name.startswith("hyper_")), key=lambda x: ("/Conv_" in x, x))
    joint = sorted(name for name in peak_of if name.startswith(f"{_JOINT}/Dense"))
    links = [(first, second, 0) for first, second in itertools.pairwise(hyper + joint)]
    if joint:  # The first of those reads h_s's outputs, and then the context's.
        links.append((f"{_JOINT}/MaskedConv_0", joint[0], flat[f"{hyper[-1]}/bias"].size))
    for first, second, offset in links:
        gain = 2.0 ** min(max(math.floor(math.log2(_PEAK / max(peak_of[first], 1e-6))), 0), 10)
        flat[f"{first}/kernel"] *= gain
        flat[f"{first}/bias"] *= gain
        flat[f"{second}/kernel"][..., offset : offset + flat[f"{first}/bias"].size, :] /= gain
    return params | {"entropy_model": traverse_util.unflatten_dict(flat, sep="/")}
