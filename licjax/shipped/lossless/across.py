"""The linear layer of the lossless model."""

import math

import flax.linen as nn
from jaxtyping import Array, Num

from licjax.forms.products import from_the_left
from licjax.integer import fixed
from licjax.layers.linear import Linear, uniform


class Across(Linear):
    """`Dense` with `small_inputs`, for features on the first axis, so that lanes fill a CPU's vectors."""

    @nn.compact
    def __call__(self, x: Num[Array, "inputs lanes"]) -> Num[Array, "features lanes"]:
        if fixed.is_fixed(x):
            stored: fixed.IntegerWeights = self.get_variable(fixed.INTEGERS, "weights")
            weights = fixed.IntegerWeights(stored.kernel.T, *(part[:, None] for part in stored[1:]))
            return fixed.linear(weights, x[None], from_the_left, small_inputs=True)[0]
        limit = self.gain * math.sqrt(3 / len(x))
        kernel = self.param("kernel", lambda key: limit * uniform(key, (len(x), self.features)))
        return kernel.T @ x + self.param("bias", nn.initializers.zeros, (self.features,))[:, None]
