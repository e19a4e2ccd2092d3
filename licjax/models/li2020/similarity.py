"""The non-local estimate of chapter 5: a code guessed from the earlier positions that resemble its own.

For channel r at position a, the candidates are the positions b on earlier diagonals, at the distance
d = Σ_{j<r} w_rj·(y_j(a) - y_j(b))². With s the softmax of -d, the estimate is Σ s·y_r(b), and the confidence
is a bias less Σ s·d.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from licjax.entropy import Sites
from licjax.entropy.sites import Features, Field
from licjax.integer import fixed
from licjax.layers.attention import attend
from licjax.layers.canvas import clear_margin
from licjax.layers.pieces import piece_size

MAX_SIDE = 64
"""With at most 2**12 candidates, sums of 15-bit weights times 3-bit codes fit in int32."""

_MAX_WEIGHT = 8  # Then a distance over 64 channels stays within 2**25 in fixed point.
_NO_CANDIDATE = 3
_AT_ONCE = 1 << 23  # About how many distances training on a CPU holds at a time.


class NonLocalEstimate(nn.Module):
    @nn.compact
    def __call__(self, sites: Sites, index: Field) -> tuple[Features, Features]:
        batch, height, width, channels = index.shape
        one, earlier = fixed.unit(index), np.tri(channels, k=-1, dtype=bool)
        start = np.float32(earlier / np.arange(1, channels + 1)[:, None])
        weights = fixed.parameter(self, "weights", lambda *_: jnp.asarray(start), start.shape)
        weights = jnp.where(earlier, jnp.clip(weights, -_MAX_WEIGHT * one, _MAX_WEIGHT * one), 0)
        bias = fixed.parameter(self, "bias", nn.initializers.zeros, (channels, 1))

        codes = index >> fixed.FRACTION_BITS if fixed.is_fixed(index) else index
        diagonal = np.indices((height, width), np.int32).sum(axis=0)
        own = sites.own(jnp.broadcast_to(diagonal[None, :, :, None], index.shape))
        inside = clear_margin(jnp.ones((batch, height, width), bool), False)
        theirs = jnp.where(inside, diagonal[None], height + width).reshape(batch, -1)
        candidates = codes.reshape(batch, -1, channels).swapaxes(1, 2)
        squares = jnp.einsum("rj,bjp->brp", weights, jnp.square(candidates))

        @jax.checkpoint
        def one_row(row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            member, here, limit = row
            weighted = weights[None] * here
            cross = jnp.einsum("lrj,jp->lrp", weighted, candidates[member])
            distance = (weighted * here).sum(axis=-1, keepdims=True) - 2 * cross + squares[member][None]
            return attend(distance, candidates[member][None], theirs[member][None, None] < limit)

        # A few rows of sites at a time bound the memory.
        here, limit = (x.reshape(-1, *x.shape[-3:]) for x in (sites.at(codes), own))
        members = np.arange(batch).repeat(len(here) // batch)
        room = piece_size(cpu=0 if fixed.is_fixed(index) else _AT_ONCE, accelerator=64 * _AT_ONCE)
        rows = min(max(room // (limit[0].size * height * width), 1), len(here)) if room else None
        results = lax.map(one_row, (members, here, limit), batch_size=rows)
        estimate, distance = (x.reshape(own.shape) for x in results)
        confidence = jnp.broadcast_to(bias, own.shape) - distance
        return jnp.where(own > 0, estimate, _NO_CANDIDATE * one), jnp.where(own > 0, confidence, 0)
