"""Decodes a tile by a loop on the host, with the entropy model's networks on an accelerator.

The latents and hidden features stay on the device. Each step sends one plane's distributions to the host's
range decoder, and gets its values back. While one tile waits for either, the threads of other tiles go on.
"""

import functools
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from licjax.codec.layout import Layout, TileSymbols
from licjax.coder import Coder, JaxCoder
from licjax.compilation.compiler import compiler_options, on_host
from licjax.entropy.stepwise import Stepper
from licjax.models.model import Model

if TYPE_CHECKING:
    from licjax.codec.payload import Inputs

_tracing = threading.Lock()


class LatentPrograms(NamedTuple):
    """The programs that decode one latent. The first two are traced for the device, the last for the host."""

    name: str
    steps: int
    begin: jax.stages.Lowered
    step: jax.stages.Lowered
    read: jax.stages.Lowered


def decode_on_device(
    model: Model, canvas: tuple[int, int], layout: Layout, coder: JaxCoder, inputs: "Inputs"
) -> TileSymbols:
    """Returns a tile's latents. The data of the inputs are the words of each."""
    with _tracing:
        shapes = jax.tree.flatten(jax.eval_shape(lambda x: x, inputs))
        programs = _compiled(model, canvas, layout, coder, tuple(shapes[0]), shapes[1], jax.default_backend())
    known = jax.device_put({x.name: np.zeros((1, *x.at(*canvas)), np.int32) for x in layout})
    placement = jax.device_put(inputs.placement)
    for name, steps, begin, step, read in programs:
        given = inputs._replace(data=dict(known), placement=placement)
        fixed, progress, values = begin(given)
        with on_host():
            state = coder.open(None, jax.numpy.array(inputs.data[name]))  # type: ignore[arg-type]
        for index in range(steps + 1):  # The last only stores the values.
            progress, parameters = step(given, np.int32(index), values, fixed, progress)
            if index < steps:
                state, values = read(jax.device_get(parameters), state)
                values = np.asarray(values)
        known[name] = progress.latent
    return known


def lowered(
    model: Model, canvas: tuple[int, int], layout: Layout, coder: Coder, inputs: "Inputs", **where: Any
) -> list[LatentPrograms]:
    """Traces the programs of each latent, in the order of decoding. `where` is for the device's `jax.jit`."""
    known = {x.name: jax.ShapeDtypeStruct((1, *x.at(*canvas)), np.int32) for x in layout}
    given, streams = inputs._replace(data=known), list[Stepper]()

    def stepped(state: Any, inputs: "Inputs", *arguments: Any) -> Stepper:
        streams.append(inputs.run(model, canvas, lambda known: Stepper(coder, state, known, *arguments)))
        return streams[-1]

    def programs_of(name: str, steps: int) -> LatentPrograms:
        state = jax.eval_shape(functools.partial(coder.open, None), inputs.data[name])  # type: ignore[arg-type]

        def begin(inputs: "Inputs") -> Any:
            stream = stepped(state, inputs, name)
            return stream.fixed, stream.progress, stream.blank_values

        def step(inputs: "Inputs", *arguments: Any) -> Any:
            stream = stepped(state, inputs, name, *arguments)
            return stream.progress, stream.parameters

        first = jax.jit(begin, **where).lower(given)
        fixed, progress, values = _shapes(first)
        later = jax.jit(step, donate_argnums=4, **where)
        each = later.lower(given, np.int32(0), values, fixed, progress)
        with on_host():
            read = jax.jit(streams[-1].read, donate_argnums=1).lower(_shapes(each)[1], state)
        return LatentPrograms(name, steps, first, each, read)

    jax.eval_shape(lambda inputs: stepped(None, inputs).memory, given)
    return [programs_of(name, steps) for name, steps in streams[0].steps.items()]


@functools.cache
def _compiled(
    model: Model,
    canvas: tuple[int, int],
    layout: Layout,
    coder: Coder,
    leaves: tuple,
    tree: Any,
    backend: str,
) -> list[tuple[str, int, Callable, Callable, Callable]]:
    with on_host():
        options = compiler_options()
    programs = lowered(model, canvas, layout, coder, jax.tree.unflatten(tree, leaves))
    return [(*x[:2], x.begin.compile(), x.step.compile(), x.read.compile(options)) for x in programs]


def _shapes(program: jax.stages.Lowered) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), program.out_info)
