"""Cuts decoding into steps whose network runs on an accelerator, and whose range decoder runs on the host.

Each step traces the whole entropy model with a stream that hands back the latents known so far, and stops to
work at one. XLA drops all that this step does not need. So a model needs no second definition.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array, Int

from licjax.coder import Coder
from licjax.compilation.compiler import on_host
from licjax.entropy.coding import Decoder, Symbols
from licjax.entropy.context import ContextModel
from licjax.entropy.distributions import Distribution
from licjax.entropy.sites import Field, Plane
from licjax.entropy.wavefront import to_fixed
from licjax.layers.canvas import clear_margin


class Fixed(NamedTuple):
    """What all the steps of one latent share."""

    side: tuple[Array, ...]
    constants: list[Array]


class Progress(NamedTuple):
    """What each step takes from the one before, and overwrites."""

    latent: Int[Array, "batch height width channels"]
    caches: list[Field]


class Stepper(Decoder):
    """Takes one step in the latent `name`: stores the `values` of the step before, and predicts the next.

    Without `fixed` and `progress`, it takes a trial step that finds their first values.

    Attributes:
        steps: How many each latent takes, in the order of decoding.
        parameters: Those of the step's distribution, which go to the host.
        read: The host's function from them and the range decoder's state, to its next state and the values.
    """

    def __init__(
        self,
        coder: Coder,
        state: Any,
        known: Symbols,
        name: str | None = None,
        step: Int[Array, ""] | int = 0,
        values: Array | None = None,
        fixed: Fixed | None = None,
        progress: Progress | None = None,
    ) -> None:
        super().__init__(coder, {}, {name: latent.shape for name, latent in known.items()})
        self._state, self._known, self._name = state, known, name
        self._step, self._values = jnp.int32(step), values
        self.fixed, self.progress, self.steps = fixed, progress, dict[str, int]()

    def code(self, name: str, distribution: Distribution) -> Field:
        self.steps[name] = 1
        if name == self._name:
            self.fixed, inside = Fixed((), []), clear_margin(jnp.ones(self.shape(name), bool), False)
            self._hand_over(lambda state: self._read(name, state, distribution, inside))
            latent = (
                jnp.zeros(inside.shape, jnp.int32) if self._values is None else clear_margin(self._values)
            )
            self.progress = Progress(self._join(latent >> self._shift(name)), [])
        return self._in_fixed_point(name, self._known[name])

    def code_in_context(
        self, name: str, model: ContextModel, *side: Array, samples: int | None = None
    ) -> Field:
        schedule, grid = model.schedule, self.shape(name)[1:3]
        self.steps[name] = schedule.steps(*grid)
        if name == self._name:
            side, constants = self.fixed or (side, None)
            whole, caches = self.progress or (jnp.zeros_like(self._known[name]), None)
            latent, plane = (
                self._in_fixed_point(name, whole),
                Plane(schedule, self._step, grid, caches, constants),
            )
            if self._values is not None:
                before = Plane(schedule, self._step - 1, grid)
                latent = before.store(latent, to_fixed(self._values, self._shift(name)))
            module, variables = model.unbind()
            distribution: Any = module.apply(variables, plane, latent, *side)
            self._hand_over(lambda state: self.read_plane(name, state, plane, distribution))
            caches = plane.caches if self.progress else list(map(jnp.zeros_like, plane.caches))
            self.fixed = Fixed(side, plane.constants)
            self.progress = Progress(self._join(latent >> self._shift(name)), caches)
        return self._in_fixed_point(name, self._known[name])

    def _in_fixed_point(self, name: str, latent: Field) -> Field:
        return to_fixed(self._split(latent), self._shift(name))

    def _hand_over(self, read: Callable[[Any], tuple[Any, Array]]) -> None:
        """Traces `read` apart, and takes the arrays that it closes over for its parameters."""
        with on_host():
            traced, shapes = jax.make_jaxpr(read, return_shape=True)(self._state)
        self.parameters = [x for x in traced.consts if isinstance(x, jax.core.Tracer)]
        constants = [None if isinstance(x, jax.core.Tracer) else x for x in traced.consts]
        jaxpr, self.blank_values = traced.jaxpr, jnp.zeros(shapes[1].shape, shapes[1].dtype)

        def with_parameters(parameters: list[Array], state: Any) -> tuple[Any, Array]:
            given = iter(parameters)
            whole = ClosedJaxpr(jaxpr, [next(given) if x is None else x for x in constants])
            return jax.tree.unflatten(
                jax.tree.structure(shapes), jaxpr_as_fun(whole)(*jax.tree.leaves(state))
            )

        self.read = with_parameters
