"""Metadata in the form that every format's reader gives and every writer takes."""

import dataclasses
from typing import NamedTuple

MAX_METADATA_BYTES = 16 << 20
ITEM_BYTES = 256
"""What each item counts towards that limit besides its content, so that their number is limited too."""

COMMENT = b"Comment"


class Text(NamedTuple):
    keyword: bytes
    """As in PNG. A language and a translation of the keyword may follow it, each after a zero byte."""
    value: bytes
    """UTF-8, or a comment's bytes in an unknown encoding."""

    def decoded(self) -> str:
        try:
            return self.value.decode()
        except UnicodeDecodeError:
            return self.value.decode("latin-1")


@dataclasses.dataclass(frozen=True)
class Metadata:
    """It describes the upright picture, and so has no orientation."""

    exif: bytes = b""
    """A TIFF header and its directories."""
    xmp: bytes = b""
    iptc: bytes = b""
    """Data sets of the Information Interchange Model."""
    text: tuple[Text, ...] = ()
    dpi: tuple[float, float] | None = None
    """Across and down."""

    def kinds(self) -> list[str]:
        fields = self.exif, self.xmp, self.iptc, self.text, self.dpi
        return [name for name, field in zip(KINDS, fields, strict=True) if field]

    def __bool__(self) -> bool:
        return bool(self.kinds())


KINDS = ("EXIF", "XMP", "IPTC", "text", "resolution")
