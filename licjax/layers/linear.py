"""Linear layers. Each runs in floats, or as its integer twin when given fixed-point input."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Num

from licjax.compilation.scoped import Scoped
from licjax.integer import fixed
from licjax.layers.canvas import clear_margin
from licjax.ops.convolution import correlate, correlate_transposed, correlate_windows
from licjax.ops.matrices import grouped_matmul, matmul

Precision = Literal["float32", "bfloat16"]

multiplying_in = Scoped[Precision]("float32")
"""The number format in which linear layers multiply. Weights, and values between layers, stay float32."""


class Linear(nn.Module):
    """The base of the linear layers, which holds their parameters and chooses between floats and integers."""

    features: int
    gain: float = dataclasses.field(default=1.0, kw_only=True)
    """The initial ratio of output to input amplitude. 0 starts a residual branch as the identity."""
    biased: bool = dataclasses.field(default=True, kw_only=True)
    """False is for float transforms only."""
    fine: bool = dataclasses.field(default=False, kw_only=True)
    """Whether the integer twin keeps 15 bits of each weight instead of 8, for twice the work."""

    def affine(
        self,
        x: Num[Array, "batch ..."],
        product: Callable[[Array, Array], Array],
        inputs: tuple[int, ...],
        *,
        groups: tuple[int, ...] = (),
        density: float | Float[np.ndarray, "..."] = 1.0,
        small_inputs: bool = False,
    ) -> Num[Array, "batch ..."]:
        """Returns `product(x, kernel) + bias`, for a kernel of shape [*groups, *inputs, features].

        `density` is the share of the weights that reach one output, or a mask of those that do.
        """
        if fixed.is_fixed(x):
            names = ("weights", "errors") if self.fine else ("weights",)
            parts: list[Any] = [self.get_variable(fixed.INTEGERS, name) for name in names]
            return functools.reduce(jnp.add, (fixed.linear(part, x, product, small_inputs) for part in parts))
        if self.has_variable(fixed.INTEGERS, "weights"):
            raise TypeError(
                f"{'/'.join(self.path)} was given floats while coding; in an entropy model use only the "
                "layers and activations of licjax.layers, sums, and rearrangements"
            )

        def initial_kernel(key: Array) -> Array:
            limit = self.gain * math.sqrt(3 / (math.prod(inputs) * np.mean(density)))
            return uniform(key, (*groups, *inputs, self.features)) * (limit * (np.asarray(density) > 0))

        kernel = self.param("fine_kernel" if self.fine else "kernel", initial_kernel)
        precision = multiplying_in.get()
        result = product(x.astype(precision), kernel.astype(precision)).astype(jnp.float32)
        if not self.biased:
            return result
        bias = self.param("bias", nn.initializers.zeros, (*groups, self.features))
        return result + jnp.broadcast_to(bias, result.shape)


def uniform(key: Array, shape: tuple[int, ...]) -> Float[Array, "..."]:
    # Drawn flat: XLA takes far longer to compile random numbers of high rank.
    return jax.random.uniform(key, (math.prod(shape),), minval=-1, maxval=1).reshape(shape)


class Dense(Linear):
    """A 1×1 convolution. With `grouped`, each index of the last axis but one has weights of its own."""

    grouped: bool = False
    small_inputs: bool = dataclasses.field(default=False, kw_only=True)
    """Whether the integer twin holds its n inputs within about ±1000/n, which halves its work."""

    @nn.compact
    def __call__(self, x: Num[Array, "*sites inputs"]) -> Num[Array, "*sites features"]:
        groups = x.shape[-2:-1] if self.grouped else ()
        product = grouped_matmul if self.grouped else matmul
        return self.affine(x, product, x.shape[-1:], groups=groups, small_inputs=self.small_inputs)


class Conv(Linear):
    """A convolution whose output i is centred on input stride·i, with zero padding.

    Every linear layer here takes `features`, and by keyword `gain`, the first ratio of its output to its
    input (0 starts a residual branch as the identity), and `fine`, for 15-bit weights in its integer twin.

    Example:
        ```python
        x = Conv(128, size=5, stride=2)(x)  # It gives [batch, height / 2, width / 2, 128].
        ```
    """

    size: int = 3
    stride: int = 1
    windowed: bool = False
    """Whether the input is a batch of small windows instead of feature maps that span the image."""
    padding: int | None = None
    """The zeros above and to the left, if not (size - 1) // 2."""

    @nn.compact
    def __call__(self, x: Num[Array, "batch height width inputs"]) -> Num[Array, "batch rows cols features"]:
        first = -((self.size - 1) // 2 if self.padding is None else self.padding)
        apply, x = (correlate_windows, x) if self.windowed else (correlate, clear_margin(x))
        product = functools.partial(apply, corner=(first, first), stride=self.stride)
        return self.affine(x, product, (self.size, self.size, x.shape[-1]))


class TransposedConv(Linear):
    """A transposed convolution of stride 2, the counterpart of `Conv(stride=2)`."""

    size: int = 5

    @nn.compact
    def __call__(
        self, x: Num[Array, "batch height width inputs"]
    ) -> Num[Array, "batch 2*height 2*width features"]:
        inputs = self.size, self.size, x.shape[-1]
        return self.affine(clear_margin(x), correlate_transposed, inputs, density=0.25)
