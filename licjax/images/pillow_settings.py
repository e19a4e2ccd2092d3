"""Pillow's process-wide settings, held at the values that reading needs and then put back."""

import contextlib
import threading
import warnings
from collections.abc import Iterator

from PIL import Image, ImageFile, PngImagePlugin

_lock = threading.Lock()
_readers = 0
_restore = contextlib.ExitStack()


@contextlib.contextmanager
def strict_pillow(max_pixels: int) -> Iterator[None]:
    """Makes Pillow allow `max_pixels`, refuse truncated files and keep its warnings to itself.

    Pillow has no per-call form of these settings. Threads that read at the same time share one override:
    the first in sets it and the last out undoes it. Pillow's size guard is raised, never switched off,
    because the host program's own threads rely on it meanwhile.
    """
    global _readers
    try:
        with _lock:
            _readers += 1
            if _readers == 1:
                _override(ImageFile, "LOAD_TRUNCATED_IMAGES", False)
                # Some colour profiles are far beyond the default of 1 MB.
                _override(PngImagePlugin, "MAX_TEXT_CHUNK", 16 << 20)
                _silence_warnings()
            if Image.MAX_IMAGE_PIXELS is not None and max_pixels > Image.MAX_IMAGE_PIXELS:
                _override(Image, "MAX_IMAGE_PIXELS", max_pixels)
        yield
    finally:
        with _lock:
            _readers -= 1
            if _readers == 0:
                _restore.close()


def _override(module: object, name: str, value: object) -> None:
    previous = getattr(module, name)
    setattr(module, name, value)

    @_restore.callback
    def undo() -> None:
        # Any other value is one that the host program has set since.
        if getattr(module, name) == value:
            setattr(module, name, previous)


def _silence_warnings() -> None:
    # `warnings.catch_warnings` would also undo the filters that other threads add in the meantime.
    warnings.filterwarnings("ignore", module=r"PIL\.\w+$")
    filters = warnings.filters
    added = filters[0]

    @_restore.callback
    def undo() -> None:
        if isinstance(filters, list) and added in filters:
            filters.remove(added)
