"""Settings for a process that is the command's own. The library leaves them to its caller."""

import contextlib
import ctypes
import gc
import os
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's.


def speed_up_start() -> None:
    """Before JAX is imported."""
    # Tracing makes millions of objects that stay, which the collector would walk again and again.
    gc.set_threshold(200_000, 30, 30)
    # Names and source lines for profilers take a third of the time of tracing.
    os.environ.setdefault("FLAX_PROFILE", "false")
    os.environ.setdefault("JAX_INCLUDE_FULL_TRACEBACKS_IN_LOCATIONS", "false")


def reuse_memory() -> None:
    """glibc would give each tile's working memory back to the system, and fault it in again for the next."""
    if platform.system() == "Linux" and not any(name.startswith("MALLOC_") for name in os.environ):
        with contextlib.suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            mallopt(_M_TRIM_THRESHOLD, 128 << 20)


def speed_up_exit() -> None:
    """Python would search all objects for cycles before it ends."""
    gc.freeze()
