"""Refuses to run in a forked process, where XLA's threads are gone and JAX would wait for ever."""

import os

from licjax.errors import LicjaxError

_owner: int | None = None


def claim_runtime() -> None:
    """Notes that this process is about to use a device, or raises if its parent already has."""
    global _owner
    _owner = _owner or os.getpid()
    if _owner != os.getpid():
        raise LicjaxError(
            "this process was forked after a model was loaded, and JAX would hang in it; start workers with "
            'multiprocessing.get_context("spawn"), or load models only inside them'
        )
