"""Spreads training over devices and hosts. Each device holds the whole state, and a share of each batch."""

import functools
import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from licjax.errors import LicjaxError
from licjax.files import write_error

_log = logging.getLogger(__name__)


class Devices:
    """As many of the devices as can share a micro-batch equally."""

    def __init__(self, micro_batch: int) -> None:
        devices = jax.devices()
        count = max(count for count in range(1, len(devices) + 1) if micro_batch % count == 0)
        if count < len(devices):
            problem = f"{micro_batch} images at a time cannot be shared among {len(devices)} devices"
            remedy = f"give --config.batch_size as a multiple of {len(devices)}, times micro_batches"
            if jax.process_count() > 1:
                raise LicjaxError(f"{problem}; {remedy}")
            _log.warning(f"{problem}, so this uses {count}; {remedy}")
        mesh = Mesh(np.array(devices[:count]), ("batch",))
        self.count = count
        self.everywhere = NamedSharding(mesh, PartitionSpec())
        self._by_batch = NamedSharding(mesh, PartitionSpec("batch"))
        self._highest = jax.jit(jnp.max, out_shardings=self.everywhere)
        self._pending: jax.Array | int = 0

    def replicate(self, tree: Any) -> Any:
        """Copies arrays to every device. Every host must give the same values."""
        borrowed = jax.tree.map(
            lambda x: jax.make_array_from_callback(x.shape, self.everywhere, x.__getitem__),
            jax.device_get(tree),
        )
        # On a CPU those share NumPy's memory, which a step must not be given to overwrite.
        return jax.jit(lambda tree: jax.tree.map(jnp.copy, tree), out_shardings=self.everywhere)(borrowed)

    def spread(self, share: np.ndarray) -> jax.Array:
        """Returns the whole batch, of which each host gives its share."""
        return jax.make_array_from_process_local_data(self._by_batch, share)

    def highest_so_far(self, number: int) -> int:
        """Returns the highest of the hosts' numbers: of several, one call late, so that none waits."""
        if jax.process_count() == 1:
            return number
        share = np.full(jax.local_device_count(), number, np.int32)
        earlier, self._pending = self._pending, self._highest(self.spread(share))
        return int(earlier)


def is_leader() -> bool:
    """Says whether this is the one host that reads and writes the workdir."""
    return jax.process_index() == 0


def highest_on_any_host(number: int) -> int:
    return (
        number if jax.process_count() == 1 else int(multihost_utils.process_allgather(np.int32(number)).max())
    )


def wait_for_all_hosts() -> None:
    highest_on_any_host(0)


def from_leader(action: Callable[[], Any]) -> Any:
    """Runs on the leader alone. Every host gets its result, which JSON must be able to hold, or its error."""
    if jax.process_count() == 1:
        return action()
    wait_for_all_hosts()  # The first meeting of hosts has a short time limit.
    try:
        outcome = {"result": action() if is_leader() else None}
    except LicjaxError as error:
        outcome = {"error": str(error)}
    except OSError as error:
        outcome = {"error": str(write_error(Path(error.filename or "the workdir"), error))}
    text = json.dumps(outcome).encode()
    letters = np.frombuffer(text.ljust(highest_on_any_host(len(text))), np.uint8)
    outcome = json.loads(as_on_leader(letters).tobytes())
    if "error" in outcome:
        raise LicjaxError(outcome["error"])
    return outcome["result"]


def on_leader(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorates a function so that each call goes through `from_leader`."""
    return functools.wraps(function)(lambda *arguments: from_leader(lambda: function(*arguments)))


def as_on_leader(tree: Any) -> Any:
    """Returns the leader's arrays to hosts that give arrays of the same shapes."""
    if jax.process_count() == 1:
        return tree
    return jax.tree.map(lambda x, y: y.astype(x.dtype), tree, multihost_utils.broadcast_one_to_all(tree))
