"""A model's entropy coding taken apart, so that tests can see what each symbol is coded with."""

import functools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

from licjax.codec.layout import find_layout
from licjax.coder.tables import SKIP
from licjax.entropy.coding import Decoder, Encoder
from licjax.entropy.integers import to_integers
from licjax.entropy.sites import Everywhere
from licjax.entropy.stream import Estimator
from licjax.entropy.wavefront import to_fixed
from licjax.layers import Quantised, fixed
from licjax.layers.canvas import Canvas
from licjax.layers.fixed import INTEGERS

_MOST_ROUNDS = 24


class Dice:
    """A coder that reads made-up symbols, and notes the rows that it is asked for."""

    def __init__(self):
        self.asked = {}

    def open(self, tables, words):
        self.name, self.symbols = words
        return 0, jnp.full_like(self.symbols, SKIP)

    def read(self, state, tables, rows):
        position, asked = state
        places = jnp.where(rows == SKIP, len(asked), position + jnp.cumsum(rows != SKIP) - 1)
        state = position + (rows != SKIP).sum(), asked.at[places].set(rows, mode="drop")
        return state, self.symbols.at[places].get(mode="fill", fill_value=0)

    def close(self, state):
        self.asked[self.name] = state[1]


class Witness(Encoder):
    """Codes `latents` in the context of `context`, and notes each one's step, counted across latents."""

    def __init__(self, latents, context):
        super().__init__(latents)
        self.context, self.seen, self.steps, self.elapsed = Encoder(context)._latents, {}, {}, 0

    def note(self, name, coded, steps):
        rows, values = coded
        parts = jnp.concatenate([rows, jnp.where(rows == SKIP, 0, values)]).reshape(-1, *self.shape(name))
        self.seen[name] = jax.vmap(self._join)(parts)
        self.steps[name] = self._join(jnp.broadcast_to(self.elapsed + steps, self.shape(name)))
        self.elapsed += np.max(steps) + 1
        return to_fixed(self._split(self.context[name]))

    def code(self, name, distribution):
        super().code(name, distribution)
        return self.note(name, self.messages[name][1:], 0)

    def code_in_context(self, name, model, *side, **options):
        context, schedule, noted = to_fixed(self._split(self.context[name])), model.schedule, []
        distribution = model(Everywhere(schedule), context, *side)

        class Spy:
            tables = distribution.tables

            def write(self, *arguments):
                noted.append(distribution.write(*arguments))
                return noted[0]

        def same(*_):
            return Spy()

        same.schedule = schedule
        super().code_in_context(name, same)
        rows, cols, channels = np.indices(context.shape[1:])
        return self.note(
            name, noted[0], schedule.step(rows, cols, channels * schedule.groups // context.shape[-1])
        )


class Subject:
    """A model on a batch of two small images."""

    def __init__(self, bundle):
        self.model = bundle.model.at_level(np.full(2, bundle.model.levels // 2, np.int32))
        self.params = {"params": bundle.params()}
        self.integers = {INTEGERS: {"entropy_model": to_integers(bundle.params()["entropy_model"])}}
        layout, stride = find_layout(bundle.model, bundle.params()), bundle.model.stride
        side = max(8 * min(latent.cell for latent in layout), 2 * stride)
        self.size = np.int32([side, side + stride])
        self.shapes = {latent.name: (2, *latent.at(side, side + stride)) for latent in layout}
        some = {name: np.zeros(shape, np.int32) for name, shape in self.shapes.items()}
        # The kernel that holds whole numbers in floats is tested against the other in test_linear.
        with mock.patch.object(fixed, "_quarter_at_once", fixed._quarter_by_bytes):
            self.lowered = [
                jax.jit(self._decode).lower(self.integers, self.dice(0), self.size),
                jax.jit(self._encode).lower(self.integers, some, some, self.size),
            ]
        self.decode, self.encode = (functools.partial(x.compile(), self.integers) for x in self.lowered)
        self.bits = functools.partial(jax.jit(self._bits), self.params)

    def dice(self, seed):
        rng = np.random.default_rng(seed)
        return {
            name: np.rint(rng.laplace(0, 0.8, _MOST_ROUNDS * np.prod(shape))).astype(np.int32)
            for name, shape in self.shapes.items()
        }

    def latents(self, seed):
        """Random ones that this model can code."""
        return jax.device_get(self.decode(self.dice(seed), self.size)[0])

    def _decode(self, integers, symbols, filled):
        with Canvas(tuple(self.size.tolist()), filled).use():
            dice = Dice()
            decoder = Decoder(dice, {name: (name, symbols[name]) for name in symbols}, self.shapes)
            self.model.bind(integers).code(decoder)
        return decoder.latents, dice.asked

    def _encode(self, integers, latents, context, filled):
        with Canvas(tuple(self.size.tolist()), filled).use():
            witness = Witness(latents, context)
            self.model.bind(integers).code(witness)
        return witness.seen, witness.steps, {name: message.rows for name, message in witness.messages.items()}

    def _bits(self, params, latents, context):
        estimator = Estimator({name: Quantised(1.0 * context[name], 1.0 * latents[name]) for name in latents})
        self.model.bind(params).code(estimator)
        return estimator.bits

    def moved(self, latents, context):
        """Whose distribution differs in this context from that in its own: in integers, and in floats."""

        def look(context):
            return jax.device_get((self.encode(latents, context, self.size)[0], self.bits(latents, context)))

        (seen, bits), (other_seen, other_bits) = look(latents), look(context)
        return {x: np.stack([(seen[x] != other_seen[x]).any(axis=0), bits[x] != other_bits[x]]) for x in seen}
