"""XLA's threads do not survive a fork, so a child that used them would wait for ever."""

import os

from licjax.errors import LicjaxError

_owner: int | None = None


def claim_runtime() -> None:
    """For code that is about to use a device."""
    global _owner
    _owner = _owner or os.getpid()
    if _owner != os.getpid():
        raise LicjaxError(
            "this process was forked after a model was loaded, and JAX would hang in it; start workers with "
            'multiprocessing.get_context("spawn"), or load models only inside them'
        )
