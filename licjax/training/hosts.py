"""Joins the processes of a run on several hosts."""

import ipaddress
import os
import re
import socket
from collections.abc import Mapping
from typing import Any

import jax

from licjax.compilation.programs import RELOADS_FAITHFULLY
from licjax.errors import LicjaxError


def join_hosts(
    coordinator: str | None = None, processes: int | None = None, process_id: int | None = None
) -> None:
    """Joins this process to the others, as `licjax train --distributed` does. Call it before any JAX work.

    Without "HOST:PORT" and the two numbers, JAX finds them from Slurm, Open MPI or the TPU runtime.
    """
    given = [value is not None for value in (coordinator, processes, process_id)]
    if any(given) and not all(given):
        raise LicjaxError("--coordinator, --processes and --process-id belong together; give all three")
    if processes is not None and process_id is not None and not 0 <= process_id < processes:
        raise LicjaxError(f"--process-id is {process_id}; give a number from 0 to {processes - 1}")
    options: dict[str, Any] = {"local_device_ids": own_gpus(os.environ)}
    if coordinator:
        host, _, port = coordinator.rpartition(":")
        if not host or not port.isdecimal() or not 0 < int(port) < 1 << 16:
            raise LicjaxError(f"--coordinator is {coordinator!r}; give HOST:PORT")
        options = {"cluster_detection_method": "deactivate"}
        # JAX would otherwise listen on every interface.
        if "JAX_COORDINATOR_BIND_ADDRESS" not in os.environ and means_the_same_to_others(host):
            options["coordinator_bind_address"] = coordinator
    # Only the first host writes the cache, and a host that compiles may wait for ever for one that does not.
    if not RELOADS_FAITHFULLY or "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        jax.config.update("jax_enable_compilation_cache", False)
    if "jax_enable_preemption_service" in jax.config.values:  # It would swallow a SIGTERM during start-up.
        jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(coordinator, processes, process_id, **options)
    except (ValueError, RuntimeError) as error:
        raise LicjaxError(
            f"the hosts cannot be joined ({error}); give --coordinator, --processes and --process-id on each"
        ) from error


def own_gpus(environment: Mapping[str, str]) -> list[int] | None:
    """Returns this task's share of the visible GPUs. Empty means all, and None JAX's rule of one a task."""
    if "JAX_LOCAL_DEVICE_IDS" in environment or not (place := _place_on_node(environment)):
        return None
    index, tasks = place
    listed = environment.get("CUDA_VISIBLE_DEVICES")
    visible = 0 if listed is None else len(listed.split(","))
    if tasks == 1 or "SLURM_GPUS_PER_TASK" in environment or 0 < visible < tasks:
        return []  # The launcher has given each task GPUs of its own.
    return list(range(index * visible // tasks, (index + 1) * visible // tasks)) or None


def _place_on_node(environment: Mapping[str, str]) -> tuple[int, int] | None:
    """Returns this task's index among those of its node, and their number."""
    try:
        if "OMPI_COMM_WORLD_LOCAL_SIZE" in environment:
            rank, size = (int(environment[f"OMPI_COMM_WORLD_LOCAL_{name}"]) for name in ("RANK", "SIZE"))
            return rank, size
        # "2(x3),1" is two tasks on each of three nodes, and one on the fourth.
        groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment["SLURM_STEP_TASKS_PER_NODE"])
        tasks = [int(count) for count, nodes in groups for _ in range(int(nodes or 1))]
        return int(environment["SLURM_LOCALID"]), tasks[int(environment["SLURM_NODEID"])]
    except (LookupError, ValueError):
        return None


def means_the_same_to_others(host: str) -> bool:
    """Says whether other hosts reach this address. Debian resolves a machine's own name to 127.0.1.1."""
    host = host.strip("[]")
    try:
        addresses = {str(found[4][0]) for found in socket.getaddrinfo(host, None)}
    except OSError:
        return True  # Joining says what is wrong.
    on_loopback = any(ipaddress.ip_address(address).is_loopback for address in addresses)
    return not on_loopback or host == "localhost" or host in addresses
