"""Gathering one picture's metadata within the limit. Nothing that is wrong with it raises an error."""

import io
import re
from collections.abc import Callable, Iterable
from typing import BinaryIO

from licjax.images.metadata import exif, iptc, xmp
from licjax.images.metadata.directories import Directories
from licjax.images.metadata.exif import Tag
from licjax.images.metadata.record import ITEM_BYTES, MAX_METADATA_BYTES, Metadata, Text
from licjax.images.picture import LostMetadata
from licjax.images.splicing import joined, read_range, size_of

XMP_KEYWORD = b"XML:com.adobe.xmp"
CREDENTIALS = "its content credentials, which hold for the original only"
_SPARE_BYTES = 1 << 17  # For what lies around a maker note, and what corrections add.
_LEAST_DPI, _MOST_DPI = 0.1, 5e7  # PNG holds no more.


class Findings:
    """Of each kind but text, the first that a file holds counts."""

    def __init__(self) -> None:
        self.exif = Directories()
        self.xmp = self.iptc = b""
        self.text: list[Text] = []
        self.dpi: tuple[float, float] | None = None
        self.notices: dict[str, None] = {}
        self._room, self._unpacking = MAX_METADATA_BYTES - _SPARE_BYTES, 4 * MAX_METADATA_BYTES

    def dropped(self, what: str) -> None:
        self.notices[LostMetadata(f"dropped {what}")] = None

    def admit(self, kind: str, size: int) -> bool:
        if size + ITEM_BYTES > self._room:
            self.dropped(f"{kind} beyond the limit of {MAX_METADATA_BYTES >> 20} MB of metadata")
            return False
        self._room -= size + ITEM_BYTES
        return True

    def read(self, kind: str, file: BinaryIO, stretch: range) -> bytes:
        return read_range(file, stretch) if self.admit(kind, len(stretch)) else b""

    def unpack(self, kind: str, pieces: Callable[[], Iterable[bytes]]) -> bytes:
        """Unpacks twice, and keeps nothing until it knows the size. `pieces` raises ValueError on damage."""
        size = 0
        try:
            for piece in pieces():
                size, self._unpacking = size + len(piece), self._unpacking - len(piece)
                if size > self._room or self._unpacking < 0:
                    size = MAX_METADATA_BYTES
                    break
        except ValueError:
            self.dropped(f"damaged {kind}")
            return b""
        whole = io.BytesIO()
        whole.writelines(pieces() if self.admit(kind, size) else ())
        return whole.getvalue()

    def add_exif(self, file: BinaryIO) -> None:
        """`file` starts with a TIFF header, or with a few bytes before one."""
        start = read_range(file, range(32))
        if self.exif or not start.removeprefix(exif.PREFIX):
            return
        header = re.search(rb"II[*+]\0|MM\0\*", start)
        tiff = joined(file, range(header.start() if header else 0, size_of(file)))
        self.exif, sound = exif.read(tiff, lambda size: self.admit("EXIF", size))
        if not sound:
            self.dropped("damaged EXIF")
        self.admit("EXIF", self.exif.note_offset)
        packet, data_sets, resources = (
            self.exif.main.pop(tag, None) for tag in (Tag.XMLPacket, Tag.IPTCNAA, Tag.ImageResources)
        )
        self.add_xmp(packet.data if packet else b"")
        self.add_iptc(data_sets.data if data_sets else b"")
        if resources and (stretch := iptc.find_resource(io.BytesIO(resources.data))):
            self.add_iptc(resources.data[stretch.start : stretch.stop])

    def add_xmp(self, packet: bytes) -> None:
        self.xmp = self.xmp or (packet if b"\0" in packet[:4] else packet.rstrip(b"\0"))

    def add_iptc(self, data: bytes) -> None:
        if data.startswith(b"8BIM"):
            stretch = iptc.find_resource(io.BytesIO(data)) or range(0)
            data = data[stretch.start : stretch.stop]
        if not self.iptc:
            self.iptc = iptc.whole_data_sets(data)
            if data[len(self.iptc) :].strip(b"\0"):
                self.dropped("damaged IPTC")

    def add_text(self, keyword: bytes, value: bytes) -> None:
        """In PNG, text also carries the other kinds. ImageMagick and ExifTool write them in hexadecimal."""
        name = keyword.partition(b"\0")[0]
        if name == XMP_KEYWORD:
            self.add_xmp(value)
        elif profile := re.fullmatch(rb"Raw profile type (exif|app1|xmp|iptc|8bim)", name, re.IGNORECASE):
            try:
                data = bytes.fromhex(value.split(b"\n", 3)[3].decode())
            except (ValueError, IndexError):
                return self.dropped(f"damaged {profile[1].decode().upper()}")
            if profile[1].lower() in (b"iptc", b"8bim"):
                self.add_iptc(data)
            elif data.startswith(b"http:") or profile[1].lower() == b"xmp":
                self.add_xmp(re.sub(rb"^http:[^\0]*\0", b"", data))
            else:
                self.add_exif(io.BytesIO(data))
        elif not 0 < len(name) < 80 or keyword.count(b"\0") not in (0, 2):
            self.dropped("damaged text")
        elif value:
            self.text.append(Text(keyword, value))

    def add_dpi(self, dpi: Iterable[float] | None) -> None:
        if dpi and not self.dpi and all(_LEAST_DPI <= dots <= _MOST_DPI for dots in dpi):
            across, down = map(_tidy, dpi)
            self.dpi = across, down

    def add_density(self, across: int, down: int, units_per_inch: float | None) -> None:
        if units_per_inch:
            self.add_dpi((across * units_per_inch, down * units_per_inch))
        elif across != down and across and down:
            self.dropped(f"the shape of its pixels, which is {down}:{across}")

    def orientation(self) -> int:
        """From 1 to 8. A missing or invalid one counts as 1, upright."""
        value = self.exif.number(self.exif.main, Tag.Orientation)
        value = xmp.orientation_of(self.xmp) if value is None else value
        return int(value) if value is not None and value in range(1, 9) else 1

    def settled(self, orientation: int, height: int, width: int) -> Metadata:
        """For the picture that has this size after being turned from `orientation`."""
        self.add_dpi(exif.dpi_of(self.exif))
        exif.correct(self.exif, orientation, height, width)
        return Metadata(
            self.exif.pack() if self.exif else b"",
            xmp.corrected(self.xmp, orientation),
            self.iptc,
            tuple(self.text),
            self.dpi[::-1] if self.dpi and orientation > 4 else self.dpi,
        )


def _tidy(dots: float) -> float:
    """PNG and BMP count whole pixels in a metre, which makes 299.9994 dpi of 300."""
    return float(round(dots) if dots > 1 and abs(dots - round(dots)) < 0.0127 else dots)
