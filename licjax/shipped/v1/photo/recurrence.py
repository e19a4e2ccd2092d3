"""Context that follows a position through its channel groups, as the state of a recurrent cell."""

from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jax import lax

from licjax.entropy.sites import Everywhere, Features, Field, Plane, Sites
from licjax.shipped.photo.passes import IN_TURN, OWN_WEIGHTS


def recur(cell: nn.Module, sites: Sites, start: Field, inputs: Features) -> Features:
    """Runs `state, outputs = cell(state, inputs)` over the groups of each position, from the state `start`.

    Each group has its own weights. Over a whole latent the groups run one after another. On a plane they run
    side by side, each from the state that the group before it left on an earlier plane.
    """
    groups = sites.schedule.groups
    step: Callable[..., Any] = type(cell).__call__
    if isinstance(sites, Everywhere):
        # The backward pass recomputes each group, so that memory holds little more than the states.
        return nn.scan(nn.remat(step, prevent_cse=False), in_axes=3, out_axes=3, **IN_TURN)(
            cell, start, inputs
        )[1]
    if not isinstance(sites, Plane) or not sites.schedule.group:
        raise TypeError("a recurrence needs every position, and a schedule whose groups follow one another")
    # A position stays in its lane from group to group, so a state only waits for `schedule.group` steps.
    places = len(inputs), sites.schedule.lanes(*sites.grid)
    waiting = sites.recall((sites.schedule.group, groups, *places, start.shape[-1]), start.dtype)
    slot = sites.step % sites.schedule.group
    states = jnp.concatenate([sites.first_group(start)[None], waiting[slot, :-1, :, : inputs.shape[1]]])
    states, outputs = nn.vmap(step, **OWN_WEIGHTS)(cell, states, jnp.moveaxis(inputs, 2, 0))
    sites.caches.append(lax.dynamic_update_slice(waiting, states[None], (slot, *[jnp.int32(0)] * 4)))
    return jnp.moveaxis(outputs, 0, 2)
