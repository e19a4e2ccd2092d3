"""A linear path beside a deep analysis and synthesis, after the auxiliary transform of Li et al. 2025.

It is a fixed lapped DCT of opponent colours and one learned matrix each way. It carries the picture from the
first step on, and the deep transforms learn what a linear one cannot do.
"""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util
from jaxtyping import Array, Float

from licjax.layers import Dense
from licjax.layers.gdn import stored_form
from licjax.layers.lapped import inverse_lapped, lapped
from licjax.layers.residual import Maps
from licjax.models import Guo2020
from licjax.models.guo2020 import COMPONENTS
from licjax.models.model import Images, Params
from licjax.quickstart.block_transform import OPPONENT_COLOURS, Spread
from licjax.quickstart.priors import predict, read_evenly, scales
from licjax.quickstart.sample import Sample
from licjax.records import field_types

_BLOCK = 16
_COLOURS = OPPONENT_COLOURS.astype(np.float32)


class AnalysisShortcut(nn.Module):
    block: int
    latent: int

    @nn.compact
    def __call__(self, images: Images) -> Maps:
        return Dense(self.latent)(_coefficients(images, self.block, self.latent))


class SynthesisShortcut(nn.Module):
    """Its result is centred on 0."""

    block: int

    @nn.compact
    def __call__(self, x: Maps) -> Images:
        count = _frequencies(self.block, x.shape[-1])
        low = Dense(3 * count, gain=0.1)(x).reshape(*x.shape[:3], 3, count)
        planes = inverse_lapped(jnp.pad(low, [(0, 0)] * 4 + [(0, self.block**2 - count)]), self.block)
        return jnp.moveaxis(planes, 1, 3) @ _COLOURS


def extended(module: Any, change: Any) -> nn.Module:
    """Returns the module with `change(result, *inputs)` applied to its result. `change` may have layers."""
    return _extended_class(module.__class__, change)(
        **{name: getattr(module, name) for name in field_types(module)}
    )


@functools.cache
def _extended_class(deep: Any, change: Callable[..., Any]) -> Any:
    class Extended(deep):
        @nn.compact
        def __call__(self, x: Maps, *more: Maps) -> Any:
            return change(super().__call__(x), x, *more)

    return Extended


class Guo2020WithShortcut(Guo2020):
    """`Guo2020` with a linear path beside each transform to start from. The paper has none."""

    @nn.nowrap
    def _transforms(self) -> tuple[nn.Module, nn.Module]:
        analysis, synthesis = super()._transforms()
        return extended(analysis, _beside_analysis), extended(synthesis, _beside_synthesis)

    @nn.nowrap
    def start(self, params: Params, sample: Sample) -> None:
        analysis, synthesis, context = (
            params["analysis"],
            params["synthesis"],
            params["entropy_model"]["context"],
        )
        spread = _start_shortcuts(analysis["shortcut"]["Dense_0"], synthesis["shortcut"]["Dense_0"], sample)
        analysis["Conv_0"]["kernel"] *= 0.02
        synthesis["Conv_0"]["kernel"] *= 0
        # Three inverse GDN layers at their usual start would blow up a block's mean.
        for gamma in (x for name, x in traverse_util.flatten_dict(synthesis).items() if name[-1] == "gamma"):
            gamma[...] = stored_form(0.002 * np.eye(len(gamma)))
        for layer in (params["hyper_analysis"]["Conv_0"], context["MaskedConv_0"]):
            read_evenly(layer, spread)
        by_group = scales(spread).reshape(self.groups, -1)
        zeros = np.zeros((self.groups, 2 * COMPONENTS * by_group.shape[1]))
        predict(context["Dense_2"], zeros, by_group / 3, by_group, 2 * by_group)


def _beside_analysis(y: Maps, images: Images) -> Maps:
    return y + AnalysisShortcut(_BLOCK, y.shape[-1], name="shortcut")(images)


def _beside_synthesis(images: Images, y: Maps) -> Images:
    return images + SynthesisShortcut(_BLOCK, name="shortcut")(y)


def _start_shortcuts(into: Params, back: Params, sample: Sample) -> Spread:
    """Gives each latent one of the strongest coefficients, in units of the step, and returns their spread."""
    found = jax.jit(_coefficients, static_argnums=(1, 2))(sample.images, _BLOCK, len(into["bias"]))
    spread = np.sqrt(np.square(np.asarray(found, np.float64)).mean(axis=(0, 1, 2)))
    choice = np.zeros(into["kernel"].shape)
    strongest = np.argsort(-spread, kind="stable")[: choice.shape[1]]
    choice[strongest, np.arange(len(strongest))] = 1
    into["kernel"][...], back["kernel"][...] = choice / sample.step, choice.T * sample.step
    return spread @ choice / sample.step


def _frequencies(block: int, latent: int) -> int:
    """How many of each colour's coefficients, from the lowest up, are worth a row of the matrix."""
    return min(block**2, latent)


def _coefficients(images: Images, block: int, latent: int) -> Float[Array, "batch rows cols coefficients"]:
    blocks = lapped(jnp.moveaxis((images - 0.5) @ _COLOURS.T, 3, 1), block)
    return blocks[..., : _frequencies(block, latent)].reshape(*blocks.shape[:3], -1)
