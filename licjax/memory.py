"""Refuses work that the process's limit on memory does not allow, in one line.

That is judged beforehand. When an allocation fails inside XLA, it may abort, hang or compute on wrongly.
"""

import contextlib
import re
import sys
from collections.abc import Iterator

from licjax.errors import LicjaxError

_MAPPED_GB = 1.3  # Libraries and reserved addresses, which count only against `ulimit -v`.


def require_memory(gigabytes: float, work: str) -> None:
    """Refuses the work unless the whole process may take this many gigabytes."""
    if sys.platform == "win32":
        return
    import resource

    for kind, flag, needed in (
        (resource.RLIMIT_DATA, "-d", gigabytes),
        (resource.RLIMIT_AS, "-v", gigabytes + _MAPPED_GB),
    ):
        if 0 < (limit := resource.getrlimit(kind)[0] / 1e9) < needed:
            raise LicjaxError(
                f"there is not enough memory: {work} needs about {needed:.1f} GB, and the limit is "
                f"{limit:.1f} GB; raise it with ulimit {flag}"
            )


@contextlib.contextmanager
def out_of_memory_in_one_line() -> Iterator[None]:
    """Explains the allocations that fail all the same, in NumPy, in XLA or for a thread."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        is_memory = re.search("(?i)RESOURCE_EXHAUSTED|out of memory|bad_alloc|start new thread", str(error))
        if not isinstance(error, MemoryError) and not is_memory:
            raise
        raise LicjaxError("there is not enough memory; free some, or raise the limit") from None
