"""Making an importance map meet its budget: by steering γ in training, and on each picture when encoding.

The thesis picks γ by hand for each rate, and it fits one distortion, crop and size of model only.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from licjax.layers.pooling import mean_and_max
from licjax.models.li2020.importance import Importance, level_of
from licjax.models.model import NUDGES

_RATE = 0.05  # By how much of its relative excess a batch moves log γ.
_FIRMNESS = 2.0  # By how much of it a picture's own log γ lies higher. That damps the swing of the steering.
_REACH = 12.0
_PUSHES = np.linspace(-1, 1, 65, dtype=np.float32)


class Steering(nn.Module):
    @nn.compact
    def __call__(self, spent: Float[Array, "batch"], without: tuple[str, ...] = ()) -> Float[Array, "batch"]:
        """The factor on γ for each picture, which has spent this multiple of its budget.

        It stays as it is in a stage that goes `without` the map or its steering.
        """
        log_factor = lax.stop_gradient(self.param("log_factor", nn.initializers.zeros, (1,)))
        excess = lax.stop_gradient(spent) - 1
        if not {"importance", "steering"} & set(without) and self.is_mutable_collection(NUDGES):
            moved = jnp.clip(log_factor + _RATE * jnp.minimum(excess.mean(), 1), -_REACH, _REACH)
            self.put_variable(NUDGES, "log_factor", moved - log_factor)
        return jnp.exp(log_factor + _FIRMNESS * jnp.minimum(excess, 1))


def fitted(module: nn.Module, p: Importance, levels: int, share: float) -> Importance:
    """The map, raised or lowered so that the whole picture keeps this share of its codes.

    A convolution cannot know a picture's total, so a trained map spends more on busy pictures than on calm.
    Only what lies above the mean is lowered, since a position's first codes matter far more than its last.
    """

    def pushed(push: Array | np.ndarray) -> Array:
        raised = jax.nn.sigmoid(jax.scipy.special.logit(jnp.clip(p, 1e-3, 1 - 1e-3)) + 8 * push * push)
        return jnp.where(push > 0, raised, p + push * jnp.maximum(p - share, 0))

    means, _ = mean_and_max(module, level_of(pushed(_PUSHES[None, None, None]), levels))
    push = jax.vmap(lambda x: jnp.interp(share * levels, x, _PUSHES))(means)
    return pushed(push[:, None, None, None])
