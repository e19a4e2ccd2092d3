"""The header and the metadata of a WebP file."""

from typing import BinaryIO

from licjax.errors import LicjaxError
from licjax.images.formats import CUT_SHORT
from licjax.images.limits import check_pixel_limit
from licjax.images.metadata.findings import Findings
from licjax.images.source import Source, pillow_image, source_of
from licjax.images.splicing import joined, read_range, size_of, spliced


def open_source(file: BinaryIO, findings: Findings) -> Source:
    size, position, edits = int.from_bytes(read_range(file, range(4, 8)), "little"), 12, []
    while position <= size:
        head = read_range(file, range(position, position + 8))
        length = int.from_bytes(head[4:], "little")
        whole = range(size + 8)[position : position + 8 + length + length % 2]
        is_metadata = head.startswith((b"EXIF", b"XMP "))
        if whole.stop > size_of(file):
            if not is_metadata:
                raise LicjaxError(CUT_SHORT)
            findings.dropped("metadata that is cut short")
            whole = range(position, size + 8)
        elif head.startswith(b"EXIF"):
            findings.add_exif(joined(file, whole[8:][:length]))
        elif head.startswith(b"XMP "):
            findings.add_xmp(findings.read("XMP", file, whole[8:][:length]))
        edits += [(whole, b"")] * is_metadata
        position = whole.stop
    rest = size - sum(len(stretch) for stretch, _ in edits)
    return source_of(pillow_image(spliced(file, [(range(4, 8), rest.to_bytes(4, "little")), *edits]), "WEBP"))


def check_header(file: BinaryIO, max_pixels: int) -> None:
    """This comes before Pillow, which allocates the canvas as it opens the file."""
    file.seek(0)
    header = file.read(30)

    def field(start: int, first_bit: int, bits: int) -> int:
        return int.from_bytes(header[start : start + 4], "little") >> first_bit & (2**bits - 1)

    if len(header) < 30 and size_of(file) < 8 + field(4, 0, 32):
        raise LicjaxError(CUT_SHORT)
    match header[12:16]:
        case b"VP8 ":
            check_pixel_limit(field(28, 0, 14), field(26, 0, 14), max_pixels)
        case b"VP8L":
            check_pixel_limit(field(21, 14, 14) + 1, field(21, 0, 14) + 1, max_pixels)
        case b"VP8X":
            check_pixel_limit(field(27, 0, 24) + 1, field(24, 0, 24) + 1, max_pixels)
