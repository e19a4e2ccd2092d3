"""Li's models with a linear path beside each deep network, for stored bundles that have `shortcut: true`."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logit

from licjax.layers import Dense, sigmoid
from licjax.layers.residual import Maps
from licjax.models import LiCCN, LiContentWeighted, LiNonLocal, LiTCAE
from licjax.models.li2020.quantiser import REST, Choice
from licjax.models.model import Images
from licjax.quickstart.shortcut import AnalysisShortcut, SynthesisShortcut, extended

_BLOCK = 8


class LiCCNWithShortcut(LiCCN):
    signed_codes: bool = True

    @nn.nowrap
    def _networks(self) -> tuple[nn.Module, ...]:
        return tuple(map(extended, super()._networks(), (_to_logits, _from_levels)))


class LiNonLocalWithShortcut(LiNonLocal):
    signed_codes: bool = True

    @nn.nowrap
    def _networks(self) -> tuple[nn.Module, ...]:
        return tuple(map(extended, super()._networks(), (_to_logits, _from_levels)))


class LiTCAEWithShortcut(LiTCAE):
    signed_codes: bool = True

    @nn.nowrap
    def _networks(self) -> tuple[nn.Module, ...]:
        return tuple(map(extended, super()._networks(), (_to_logits, _from_levels, _to_map)))

    def _importance(self, shared: Maps, choice: Choice) -> Maps:
        return sigmoid(
            self.importance(shared, _by_level(jnp.square(choice.index - REST), self.importance_levels))
        )


class LiContentWeightedWithShortcut(LiContentWeighted):
    context_per_channel: bool = True

    @nn.nowrap
    def _networks(self) -> tuple[nn.Module, ...]:
        return tuple(map(extended, super()._networks(), (_to_logits, _from_bits, _to_map)))

    def _importance(self, trunk: Maps, bits: Maps) -> Maps:
        return sigmoid(self.importance(trunk, _by_level(bits, self.importance_levels)))


class _MapShortcut(nn.Module):
    """Gives a logit from the codes' energy beyond each level, saturating early, late and not at all."""

    @nn.compact
    def __call__(self, energy: Maps) -> Maps:
        beyond = energy @ np.tri(energy.shape[-1], dtype=np.float32)
        features = [beyond / (beyond + 0.5), beyond / (beyond + 4), jnp.log1p(beyond) / 4]
        return Dense(1, gain=0.1)(jnp.concatenate(features, axis=-1))


def _by_level(energy: Maps, levels: int | None) -> Maps:
    return lax.stop_gradient(energy).reshape(*energy.shape[:3], levels or 1, -1).sum(axis=-1)


def _to_logits(result: tuple[Maps, Maps], images: Images) -> tuple[Maps, Maps]:
    features, logits = result
    return features, logits + AnalysisShortcut(_BLOCK, logits.shape[-1], name="shortcut")(images)


def _to_map(logits: Maps, features: Maps, energy: Maps) -> Maps:
    return logits + _MapShortcut(name="shortcut")(energy)


def _from_bits(images: Images, bits: Maps) -> Images:
    return images + SynthesisShortcut(_BLOCK, name="shortcut")(bits)


def _from_levels(images: Images, codes: Maps) -> Images:
    return _from_bits(images, logit(jnp.clip(codes, 0.01, 0.99)))
