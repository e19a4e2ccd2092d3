"""Importing this module teaches Pillow to open and save .lic files with the shipped models.

>>> import licjax.pillow
>>> PIL.Image.open("holiday.jpg").save("holiday.lic", quality=60)
>>> PIL.Image.open("holiday.lic").show()

`save` takes `quality`, `bpp`, `effort`, `tune` and `strip` as `Codec.compress` does, and `lossless`.
`icc_profile`, `exif`, `xmp` and `dpi` replace the image's own.
"""

import contextlib
import logging
from collections.abc import Iterator
from typing import IO, Any

from PIL import Image, ImageFile, ImagePalette

from licjax.api.codec import Codec, file_of
from licjax.codec.container import MAGIC, SUFFIX, Container
from licjax.errors import LicjaxError, naming
from licjax.images import MAX_PIXELS, Picture, exif
from licjax.images.in_memory import picture_from_pil
from licjax.images.metadata import COMMENT, IPTC_RESOURCE, Metadata
from licjax.images.picture import Deep, transparency_of
from licjax.loading.catalogue import DEFAULT_MODEL, LOSSLESS_MODEL, stated_fingerprint
from licjax.pipeline.described import described
from licjax.pipeline.pipeline import shipped_pipeline
from licjax.pipeline.sample_kinds import DeepColours, PaletteIndices, PremultipliedColours, kind_in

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
            kind, header = kind_in(container), described(container)
        self.info.update(_info_of(header.metadata, header.icc_profile))
        self._size = container.width, container.height
        colours = "L" if container.grey else "RGB"
        if isinstance(kind, PaletteIndices):
            colours = "1" if container.grey else "P"
            self.info.update(transparency_of(kind.palette))
            if not container.grey:
                self.palette = ImagePalette.raw("RGB", kind.palette[:, :3].tobytes())
        is_premultiplied = isinstance(kind, PremultipliedColours) and kind.as_mode
        self._mode = colours + ("" if container.alpha is None else "a" if is_premultiplied else "A")
        if isinstance(kind, DeepColours) and self._mode == "L":
            self._mode = "I;16"
        elif isinstance(kind, DeepColours):
            _log.warning("Pillow holds 16 bits in plain grey only, so this has 8; Codec.decompress keeps all")
        self.tile = [ImageFile._Tile(_FORMAT, (0, 0, *self.size), 0, (container, self.filename))]


def _info_of(described: Metadata, profile: bytes | None) -> dict[str, Any]:
    """Returns the metadata under the keys that Pillow's own formats use."""
    info: dict[str, Any] = {
        "icc_profile": profile,
        "exif": described.exif and exif.PREFIX + described.exif,
        "xmp": described.xmp,
        "photoshop": described.iptc and {IPTC_RESOURCE: described.iptc},
        "dpi": described.dpi,
        "comment": next((text.value for text in described.text if text.keyword == COMMENT), None),
    }
    # A text must not pass for something that Pillow acts on.
    reserved = {*info, "transparency", "gamma", "chromaticity", "srgb", "compression"}
    texts = {text.keyword.partition(b"\0")[0].decode("latin-1"): text.decoded() for text in described.text}
    texts = {key: text for key, text in texts.items() if key not in reserved}
    return texts | {key: value for key, value in info.items() if value}


class _Decoder(ImageFile.PyDecoder):
    _pulls_fd = True

    def decode(self, buffer: Any) -> tuple[int, int]:
        container, filename = self.args
        with _as_os_errors(filename):
            picture, _ = shipped_pipeline(container.fingerprint).decode(container)
        if picture.stored and self.mode == "I;16":
            self.set_as_raw(picture.stored.samples.astype("<u2").tobytes())
            return -1, 0
        if picture.stored and not isinstance(picture.stored, Deep) and self.mode not in ("LA", "RGBA"):
            alpha = picture.alpha if container.alpha else None
            picture = Picture(picture.stored.samples, alpha)
        self.set_as_raw(picture.to_array().tobytes(), "1;8" if self.mode == "1" else None)
        return -1, 0


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    options = image.encoderinfo
    given = {name: options[name] for name in ("exif", "xmp", "dpi", "icc_profile") if name in options}
    request = {name: options.get(name) for name in ("quality", "bpp", "effort", "tune", "strip")}
    with _as_os_errors(filename):
        fingerprint = stated_fingerprint(LOSSLESS_MODEL if options.get("lossless") else DEFAULT_MODEL)
        codec = Codec(shipped_pipeline(fingerprint), is_named=False)
        file.write(file_of(codec, picture_from_pil(image, MAX_PIXELS, **given), **request))


Image.register_open(_FORMAT, _LicFile, lambda prefix: prefix.startswith(MAGIC))
Image.register_decoder(_FORMAT, _Decoder)
Image.register_save(_FORMAT, _save)
Image.register_extension(_FORMAT, SUFFIX)
