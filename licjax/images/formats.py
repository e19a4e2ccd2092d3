"""Which formats are read, how each is recognised, and the faults that they share."""

import re
from typing import NamedTuple

from licjax.errors import LicjaxError

CUT_SHORT = "the file is cut short; copy it again"
SIGNATURE_BYTES = 64


class Format(NamedTuple):
    name: str
    plugin: str
    suffixes: str
    signature: bytes | None


# Pillow opens more than these, but the rest run other programs (EPS) or lose colour spaces and bit depths
# without a sign (JPEG 2000, PSD).
_FORMATS = (
    Format("PNG", "PngImagePlugin", ".png .apng", rb"\x89PNG"),
    Format("JPEG", "JpegImagePlugin", ".jpg .jpeg .jpe .jfif .mpo", rb"\xff\xd8\xff"),
    Format("WEBP", "WebPImagePlugin", ".webp", rb"RIFF....WEBP"),
    Format("AVIF", "AvifImagePlugin", ".avif", rb"....ftyp(....){0,12}avi[fs]"),
    Format("TIFF", "TiffImagePlugin", ".tif .tiff", rb"II[*+]\0|MM\0\*"),
    Format("BMP", "BmpImagePlugin", ".bmp", rb"BM.{13}\0\0\0"),
    Format("PPM", "PpmImagePlugin", ".ppm .pgm .pbm .pnm", rb"P[1-6]\s"),
    Format("GIF", "GifImagePlugin", ".gif", rb"GIF8[79]a"),
    Format("QOI", "QoiImagePlugin", ".qoi", rb"qoif"),
    Format("TGA", "TgaImagePlugin", ".tga", None),
)
_NOT_READ = {
    "camera raw": rb"II\*\0....CR|....ftypcrx |FUJIFILM|IIRO|IIU\0",
    "big-endian BigTIFF": rb"MM\0\+",
    "HEIC": rb"....ftyp(hei[cxms]|hev[cx])",
    "JPEG XL": rb"\xff\x0a|....JXL ",
    "JPEG 2000": rb"\xff\x4f\xff\x51|....jP  ",
    "PAM": rb"P7\s",
    "PDF": rb"%PDF",
    "Photoshop": rb"8BPS",
    "floating-point": rb"P[Ff]\s|\x76\x2f\x31\x01|#\?RADIANCE",
}

IMAGE_SUFFIXES = frozenset(suffix for entry in _FORMATS for suffix in entry.suffixes.split())
UNREAD_SUFFIXES = frozenset(
    {".heic", ".heif", ".jxl", ".jp2", ".j2k", ".psd", ".exr", ".hdr", ".pam", ".pfm"}
    | {".arw", ".cr2", ".cr3", ".dng", ".nef", ".orf", ".pef", ".raf", ".rw2"}
)


def identify(start: bytes, suffix: str) -> Format:
    """Recognises a file by its first bytes. The suffix counts only for a format that has no signature."""
    if not start:
        raise LicjaxError("the file is empty; copy it again")
    for name, signature in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL):
            raise unsupported(f"{name} files")
    for entry in _FORMATS:
        if (
            re.match(entry.signature, start, re.DOTALL)
            if entry.signature
            else suffix.lower() == entry.suffixes
        ):
            return entry
    raise LicjaxError(
        "this is not an image in a known format; give a PNG, JPEG, WebP, AVIF, TIFF, BMP or PPM"
    )


def damaged(cause: str) -> LicjaxError:
    return LicjaxError(f"the file is damaged ({cause}); copy or export it again")


def unsupported(kind: str) -> LicjaxError:
    return LicjaxError(f"{kind} are not supported; export the image as an ordinary 8- or 16-bit PNG")
