"""Keeps decoders within limits, and words what goes wrong: as a notice, or as an error of one line."""

import contextlib
import errno
import logging
import re
import threading
import warnings
from collections.abc import Iterator

from PIL import Image, ImageFile, PngImagePlugin

from licjax.errors import LicjaxError

MAX_PIXELS = 250_000_000
_OVER_LIMIT = "{} {:,} pixels, over the limit of {:,}; raise it with --max-pixels"

_lock, _readers, _undo = threading.Lock(), 0, contextlib.ExitStack()

for _library in ("imagecodecs", "tifffile"):  # Without a handler, Python prints their remarks on sound files.
    logging.getLogger(_library).addHandler(logging.NullHandler())


class Unsupported(LicjaxError):
    """The file may be sound, but is of a kind whose pixels are not read."""


class Doubt(str):
    """A notice that the source itself may be damaged."""


class Loss(str):
    """A notice that samples were changed or left out, so that no file can give the original back."""


class LostDepth(Loss):
    """A notice that `pixels` have fewer bits than the source. `stored` may still have them all."""


FRAMES_DROPPED = Loss("kept one frame and dropped the others")
CHANNELS_DROPPED = Loss("dropped extra channels that are not marked as alpha")
PREMULTIPLIED = Loss("divided alpha out of premultiplied colours")


def cut_short() -> LicjaxError:
    return LicjaxError("the file is cut short; copy it again")


def damaged(cause: str) -> LicjaxError:
    return LicjaxError(f"the file is damaged ({cause}); copy or export it again")


def unsupported(kind: str) -> LicjaxError:
    return Unsupported(f"{kind} are not supported; export the image as an ordinary 8- or 16-bit PNG")


def check_pixel_limit(height: int, width: int, max_pixels: int) -> None:
    """Refuses a size that is empty or has more than `max_pixels` pixels."""
    if height < 1 or width < 1:
        raise LicjaxError(f"the image is empty ({width}x{height}); give one with at least one pixel")
    if (pixels := int(height) * int(width)) > max_pixels:
        raise LicjaxError(_OVER_LIMIT.format(f"{width}x{height} is", pixels, max_pixels))


@contextlib.contextmanager
def one_line_errors(name: object, max_pixels: int) -> Iterator[None]:
    """Runs decoders strictly and explains their errors, which may be of almost any type."""
    try:
        with strict_pillow(max_pixels):
            yield
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        explained = error if isinstance(error, LicjaxError) else _explain(error, max_pixels)
        raise type(explained)(f"{name}: {explained}" if name else str(explained)) from error


def _explain(error: Exception, max_pixels: int) -> LicjaxError:
    cause = str(error).strip().partition("\n")[0].partition(". ")[0][:100] or type(error).__name__
    if isinstance(error, Image.DecompressionBombError) and (pixels := re.search(r"\d+", cause)):
        return LicjaxError(_OVER_LIMIT.format("the image has", int(pixels[0]), max_pixels))
    if isinstance(error, MemoryError):
        return LicjaxError("there is not enough memory to read the image; free some, or scale it down")
    if re.search("(?i)truncated|not enough image|(unexpected|premature) end|cannot read full", str(error)):
        return cut_short()
    if re.search("(?i)(un|not )supported|not implemented|cannot handle|unknown (pixel|data|.*mode)", cause):
        return unsupported(f"files of this kind ({cause})")
    return damaged(cause)


@contextlib.contextmanager
def strict_pillow(max_pixels: int) -> Iterator[None]:
    """Makes Pillow allow `max_pixels`, refuse truncated files and keep its warnings to itself.

    These settings hold for the whole process, so the first thread in sets them and the last out undoes them.
    Pillow's size guard is raised, never switched off, because the host program's threads rely on it.
    """
    global _readers
    try:
        with _lock:
            _readers += 1
            if _readers == 1:
                _override(ImageFile, "LOAD_TRUNCATED_IMAGES", False)
                _override(PngImagePlugin, "MAX_TEXT_CHUNK", 16 << 20)  # Some colour profiles need that.
                # `warnings.catch_warnings` would also undo the filters that other threads add meanwhile.
                warnings.filterwarnings("ignore", module=r"PIL\.\w+$")
                filters, added = warnings.filters, warnings.filters[0]
                _undo.callback(lambda: added in filters and filters.remove(added))  # type: ignore[attr-defined]
            if Image.MAX_IMAGE_PIXELS is not None and max_pixels > Image.MAX_IMAGE_PIXELS:
                _override(Image, "MAX_IMAGE_PIXELS", max_pixels)
        yield
    finally:
        with _lock:
            _readers -= 1
            if _readers == 0:
                _undo.close()


def _override(module: object, name: str, value: object) -> None:
    """Sets a value until the last reader is done, or until the host program sets another."""
    previous = getattr(module, name)
    setattr(module, name, value)
    _undo.callback(lambda: setattr(module, name, previous) if getattr(module, name) == value else None)
