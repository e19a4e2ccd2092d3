"""The diagonal scan of an adaptive model. Encoding, decoding and counting bits all take the same steps."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Int16, Int32

from licjax.coder.tables import SKIP
from licjax.entropy.distributions import Coded, Read
from licjax.layers.canvas import extent
from licjax.shipped.lossless.evidence import KnownPixels, PixelLanes, Truth
from licjax.shipped.lossless.forecast import ROUNDS, Answer, Lanes
from licjax.shipped.lossless.front import Front, Past
from licjax.shipped.lossless.history import SCHEDULE
from licjax.shipped.lossless.memory import Memory, blank_memory

Samples = Int[Array, "height width colours"]
"""From 0 up, in the order of coding."""
_Step = Callable[[Front, Int32[Array, ""], Any], tuple[Any, Any]]


class Adaptive(nn.Module):
    """A network that is called with `PixelLanes`. Its latent is the samples less half their range."""

    bits: int
    """Of a sample: 8 or 16."""
    table_bits: int

    @nn.nowrap
    def samples_of(self, latent: Array) -> Int32[Array, "batch height width colours"]:
        return jnp.clip(latent.astype(jnp.int32) + (1 << self.bits - 1), 0, (1 << self.bits) - 1)


def over_batch(run: Callable[..., tuple[Any, Memory]], *batches: Array) -> tuple[Any, Memory]:
    """Runs each picture from the same memory. Returns their results, and the last one's memory."""
    results, memories = lax.map(lambda members: run(*members), batches)
    return results, Memory(*(x[-1] for x in memories))


class Scan(NamedTuple):
    """Runs an adaptive network over one picture, a diagonal at a time."""

    network: Adaptive
    shape: tuple[int, ...]
    """Height, width and colours."""
    memory: Memory | None
    """What earlier tiles have left."""

    def write(self, samples: Samples, context: Samples | None = None) -> tuple[Coded, Memory]:
        """Returns the decisions by step, colour, round and lane. A check may give a `context` to remember."""
        bits, skewed = self.network.bits, self.skewed(samples)
        remembered = skewed if context is None else self.skewed(context)

        def step(front: Front, index: Array, _: None) -> Any:
            def answer(colour: int) -> Answer:
                def write(coded: Coded, bit: Array, rows: Lanes, likelier: Array) -> tuple[Coded, Array]:
                    up, place = skewed[index, colour] >> bit & 1 > 0, (colour, bits - 1 - bit)
                    parts = zip(coded, (rows, up != likelier), strict=True)
                    return Coded(*(x.at[place].set(y.astype(x.dtype)) for x, y in parts)), up

                return write

            shape = (self.shape[2], bits, self._lanes)
            front.state = Coded(jnp.zeros(shape, jnp.int16), jnp.zeros(shape, jnp.int8))
            front.answers = [answer(x) for x in range(self.shape[2])]
            front.instead = None if context is None else remembered[index]
            self._predict(front)
            return None, front.state

        _, coded, memory = self._run(step, None, Coded(jnp.int16(SKIP), jnp.int8(0)))
        return coded, memory

    def read(self, state: Any, read: Read) -> tuple[Any, tuple[Samples, Memory]]:
        def answer(state: Any, bit: Array, rows: Lanes, likelier: Array) -> tuple[Any, Array]:
            state, surprise = read(state, rows)
            return state, (surprise != 0) != likelier

        def step(front: Front, index: Array, state: Any) -> Any:
            front.state, front.answers = state, [answer] * self.shape[2]
            self._predict(front)
            return front.state, jnp.stack(front.values)

        state, values, memory = self._run(step, state, 0)
        return state, (self.unskewed(values), memory)

    def count_bits(
        self, samples: Samples, scored: Samples
    ) -> tuple[Float[Array, "height width colours"], Memory]:
        """Counts the bits of each of the `scored` in the place of a sample."""
        if self.network.bits > ROUNDS:
            raise ValueError("the float model is for samples of 8 bits")

        def bits(known: KnownPixels) -> Float[Array, "colours lanes"]:
            self._predict(known)
            return known.bits()

        found, memory = self._with_known(samples, scored, bits)
        return self.unskewed(found), memory

    def examples(self, samples: Samples) -> Int16[Array, "steps numbers lanes"]:
        return self._with_known(samples, samples, KnownPixels.packed)[0]

    @staticmethod
    def place(rows: Any, cols: Any) -> tuple[Any, Any]:
        """Returns the step and the lane of pixels."""
        return SCHEDULE.row * rows + cols, cols // SCHEDULE.row

    def skewed(self, samples: Samples) -> Int32[Array, "steps colours lanes"]:
        rows, cols = self._pixels(jnp.arange(SCHEDULE.steps(*self.shape[:2]))[:, None])
        return samples.astype(jnp.int32).at[jnp.maximum(rows, 0), cols].get(mode="clip").swapaxes(1, 2)

    def unskewed(self, x: Array) -> Array:
        """Rearranges [steps, ..., lanes] as [height, width, ...]."""
        steps, lanes = self.place(jnp.arange(self.shape[0])[:, None], jnp.arange(self.shape[1])[None])
        return jnp.moveaxis(x, -1, 1)[steps, lanes]

    @property
    def _lanes(self) -> int:
        return -(-self.shape[1] // SCHEDULE.row)

    def _first_memory(self) -> Memory:
        blank = blank_memory(self.network.table_bits)
        return self.memory or Memory(*(jnp.zeros(x.shape, x.dtype) for x in blank))

    def _pixels(self, step: Array) -> tuple[Array, Array]:
        lanes = jnp.arange(self._lanes).reshape(*[1] * (step.ndim - 1), -1)
        return step // SCHEDULE.row - lanes, SCHEDULE.row * lanes + step % SCHEDULE.row

    def _predict(self, pixels: PixelLanes) -> None:
        module, variables = self.network.unbind()
        module.apply(variables, pixels)

    def _with_known(self, samples: Samples, scored: Samples, use: Callable) -> tuple[Array, Memory]:
        skewed, values = self.skewed(samples), self.skewed(scored)

        def step(front: Front, index: Array, _: None) -> Any:
            colours = []
            for colour in range(self.shape[2]):
                colours.append(front.colour(colour))
                front.values.append(skewed[index, colour])
            truths = map(Truth, values[index][:, None], front.decisions(values[index])[1])
            return None, use(KnownPixels(front.around, list(zip(colours, truths, strict=True))))

        return self._run(step, None, 0)[1:]

    def _run(self, step: _Step, state: Any, blank: Any) -> tuple[Any, Any, Memory]:
        """Scans the picture. `step` finds a front's values, and returns a state and an output to keep."""
        height, width = extent(self.shape[:2]) or self.shape[:2]

        def one_step(index: Array, past: Past, state: Any) -> tuple[Past, Any, Any]:
            rows, cols = self._pixels(index)
            front = Front(past, self.network.bits, (rows >= 0) & (rows < height) & (cols < width))
            state, output = step(front, index, state)
            return front.learn(index % SCHEDULE.row == SCHEDULE.row - 1), state, output

        traced = jax.jit(one_step, inline=True)  # So that the shapes and the loop share one trace.

        def keeping(index: Array, carry: tuple[Past, Any, Any]) -> tuple[Past, Any, Any]:
            past, state, output = traced(jnp.int32(index), *carry[:2])
            put = functools.partial(lax.dynamic_update_index_in_dim, index=index, axis=0)
            return past, state, jax.tree.map(put, carry[2], output)

        past = Past.first(self.shape[2], self._lanes, self.network.bits, self._first_memory())
        shapes, steps = traced.eval_shape(jnp.int32(0), past, state)[2], SCHEDULE.steps(*self.shape[:2])
        outputs = jax.tree.map(lambda x, fill: jnp.full((steps, *x.shape), fill, x.dtype), shapes, blank)
        needed = SCHEDULE.row * (height - 1) + width
        past, state, outputs = lax.fori_loop(0, needed, keeping, (past, state, outputs))
        return state, outputs, past.writes.into(past.memory)
