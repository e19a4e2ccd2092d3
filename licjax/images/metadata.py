"""Defines `Metadata`, which readers give and writers take: what most formats have a place for."""

import contextlib
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

from licjax.images import exif, xmp

MAX_KIND_BYTES = 4 << 20
"""A kind of metadata that is larger stays in the source's format only."""
COMMENT = b"Comment"
KINDS = ("EXIF", "XMP", "IPTC", "text", "resolution")
IPTC_RESOURCE = 0x0404
_NOT_TEXT = ("comment", "compression", "exif", "icc_profile_type", "xmp", "XML:com.adobe.xmp")
_LEAST_DPI, _MOST_DPI = 0.1, 5e7  # PNG holds no more.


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


class Metadata(NamedTuple):
    exif: bytes = b""
    xmp: bytes = b""
    iptc: bytes = b""
    """Data sets of the Information Interchange Model."""
    text: tuple[Text, ...] = ()
    dpi: tuple[float, float] | None = None
    """Across and down."""

    @classmethod
    def of_info(cls, info: Mapping[Any, Any]) -> "Metadata":
        """Takes it from Pillow's `info`. ImageMagick writes other kinds as PNG text, in hexadecimal."""
        found, text = dict(info), [Text(COMMENT, as_bytes(info.get("comment")))]
        for name, value in info.items():
            if str(name).startswith("Raw profile type "):
                with contextlib.suppress(ValueError, IndexError):
                    data = bytes.fromhex(value.split("\n", 3)[3])
                    found.setdefault(name.split()[3].lower().replace("app1", "exif"), data)
            elif isinstance(value, str) and name not in _NOT_TEXT:
                tail = as_bytes(f"\0{value.lang}\0{value.tkey}") if getattr(value, "lang", "") else b""  # type: ignore[attr-defined]
                text.append(Text(str(name).encode("latin-1", "replace") + tail, as_bytes(value)))
        if isinstance(resources := info.get("photoshop"), Mapping):
            found["iptc"] = resources.get(IPTC_RESOURCE)
        tags, packet, iptc, other = (as_bytes(found.get(x)) for x in ("exif", "xmp", "iptc", "8bim"))
        return cls(tags, packet, iptc_in(iptc or other), (*dict.fromkeys(text),), valid_dpi(info.get("dpi")))

    def kinds(self) -> list[str]:
        return [name for name, field in zip(KINDS, self, strict=True) if field]

    def orientation(self) -> int:
        """Returns the orientation that EXIF or XMP states, from 1 to 8. An invalid one is 1, upright."""
        tags = exif.parse(self.exif)
        value = tags.number(tags.main.get(exif.Tag.Orientation)) or xmp.orientation_of(self.xmp)
        return int(value) if value and value in range(1, 9) else 1

    def upright(self, orientation: int, height: int, width: int) -> "Metadata":
        """Corrects it for a picture turned from `orientation`, or edited if that is 0, to this size."""
        dpi = valid_dpi(self.dpi) or valid_dpi(exif.dpi_of(exif.parse(self.exif)))
        dpi = (dpi[1], dpi[0]) if dpi and orientation > 4 else dpi
        tags = exif.upright(self.exif, orientation, height, width)
        text = tuple(x for x in self.text if x.value and 0 < len(x.keyword.partition(b"\0")[0]) < 80)
        return Metadata(tags, xmp.upright(self.xmp, orientation), self.iptc, text, dpi)

    def within_limit(self) -> "Metadata":
        tags, packet, iptc = (x * (len(x) < MAX_KIND_BYTES) for x in (self.exif, self.xmp, self.iptc))
        fits = sum(len(keyword + value) + 16 for keyword, value in self.text) < MAX_KIND_BYTES - 1000
        return Metadata(tags, packet, iptc, self.text * fits, self.dpi)


def as_bytes(value: object) -> bytes:
    value = value.encode(errors="replace") if isinstance(value, str) else value
    return value if isinstance(value, bytes) else b""


def valid_dpi(dpi: Any) -> tuple[float, float] | None:
    """Returns a resolution if it is sound. PNG counts whole pixels in a metre, so 299.9994 becomes 300."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        across, down = (float(round(x) if x > 1 and abs(x - round(x)) < 0.0127 else x) for x in dpi)
        return (across, down) if _LEAST_DPI <= min(across, down) <= max(across, down) <= _MOST_DPI else None
    return None


def iptc_in(resources: bytes) -> bytes:
    """Finds the IPTC data sets among Photoshop's resources. Bare data sets are returned as they are."""
    at = 0
    while resources.startswith(b"8BIM", at) and at + 12 <= len(resources):
        start = at + 10 + (resources[at + 6] + 2) // 2 * 2
        end = start + int.from_bytes(resources[start - 4 : start])
        if int.from_bytes(resources[at + 4 : at + 6]) == IPTC_RESOURCE:
            return resources[start:end]
        at = end + (end - start) % 2
    while resources.startswith(b"\x1c", at):  # TIFF pads the data sets.
        at += 5 + int.from_bytes(resources[at + 3 : at + 5])
    return resources[: at if len(resources) - at < 4 else None] if resources.startswith(b"\x1c") else b""


def as_resource(iptc: bytes) -> bytes:
    return iptc and b"8BIM" + struct.pack(">HHI", IPTC_RESOURCE, 0, len(iptc)) + iptc + bytes(len(iptc) % 2)
