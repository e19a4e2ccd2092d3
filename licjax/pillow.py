"""Importing this module teaches Pillow to open and save .lic files with the shipped models.

>>> import licjax.pillow
>>> PIL.Image.open("holiday.jpg").save("holiday.lic", quality=60)
>>> PIL.Image.open("holiday.lic").show()

`save` takes `quality`, `bpp` and `effort` as `Codec.compress` does, `lossless` and `icc_profile`.
"""

import contextlib
import functools
import logging
import os
from collections.abc import Iterator
from typing import IO, Any

from PIL import Image, ImageFile

from licjax.codec import attachments
from licjax.codec.bundle import DEFAULT_MODEL, LOSSLESS_MODEL, read_bundle
from licjax.codec.container import MAGIC, SUFFIX, Container
from licjax.codec.shipped import shipped_pipeline
from licjax.errors import LicjaxError, naming
from licjax.images import as_picture, read_picture
from licjax.images.picture import LostDepth

__all__: list[str] = []

_FORMAT = "LIC"
_log = logging.getLogger(__name__)


class _FileError(LicjaxError, OSError):
    """Pillow's callers expect an OSError from a file that cannot be read or written."""


@contextlib.contextmanager
def _as_os_errors(filename: str | bytes) -> Iterator[None]:
    try:
        with naming(filename) if filename else contextlib.nullcontext():
            yield
    except LicjaxError as error:
        raise _FileError(str(error)) from None


class _LicFile(ImageFile.ImageFile):
    format = _FORMAT
    format_description = "licjax learned image compression"

    def _open(self) -> None:
        assert self.fp is not None
        with _as_os_errors(self.filename):
            container = Container.unpack(self.fp.read())
            if container.icc_profile is not None:
                self.info["icc_profile"] = attachments.unpack_profile(container.icc_profile)
        self._size = container.width, container.height
        self._mode = ("L" if container.grey else "RGB") + ("" if container.alpha is None else "A")
        self.tile = [ImageFile._Tile(_FORMAT, (0, 0, *self.size), 0, (container, self.filename))]


class _Decoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: Any) -> tuple[int, int]:
        container, filename = self.args
        with _as_os_errors(filename):
            picture, _ = shipped_pipeline(container.fingerprint).decode(container)
        self.set_as_raw(picture.to_array().tobytes())
        return -1, 0


@functools.cache
def _fingerprint(name: str) -> bytes:
    return read_bundle(name).fingerprint


def _lost_depth(image: Image.Image) -> list[str]:
    """Pillow cuts deep colour to 8 bits before a plugin sees it, so only the image's file can tell."""
    if image.format in ("PNG", "TIFF", "PPM", "AVIF") and (source := getattr(image, "filename", None)):
        with contextlib.suppress(LicjaxError):
            return [
                notice
                for notice in read_picture(os.fsdecode(source)).notices
                if isinstance(notice, LostDepth)
            ]
    return []


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    options = image.encoderinfo
    lost = _lost_depth(image) if options.get("lossless") else []
    with _as_os_errors(filename):
        if "icc_profile" in options:
            image = image.copy()
            image.info["icc_profile"] = options["icc_profile"]
        picture = as_picture(image).with_notices(*lost)
        pipeline = shipped_pipeline(
            _fingerprint(LOSSLESS_MODEL if options.get("lossless") else DEFAULT_MODEL)
        )
        request = {name: options.get(name) for name in ("quality", "bpp", "effort")}
        file.write(pipeline.encode(picture, **request).container.pack())
        for notice in picture.notices:
            _log.warning(notice)


Image.register_open(_FORMAT, _LicFile, lambda prefix: prefix.startswith(MAGIC))
Image.register_decoder(_FORMAT, _Decoder)
Image.register_save(_FORMAT, _save)
Image.register_extension(_FORMAT, SUFFIX)
