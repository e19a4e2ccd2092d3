"""Lists the formats that are read, and recognises a file's by its first bytes."""

import importlib.util
import re
from types import ModuleType
from typing import NamedTuple

from licjax.errors import LicjaxError
from licjax.images.guards import unsupported

SIGNATURE_BYTES = 64
_APPLE_DOUBLE = b"\0\5\26\7"  # What macOS writes to "._a.jpg" beside "a.jpg".


class Format(NamedTuple):
    reader: str
    """The module of this package that reads it. That of "PNG" has `open_png`, and may have `refill`."""
    library: str
    """The start of the name of Pillow's plugin, or the package that an extra brings."""
    suffixes: str
    signature: bytes | None


# By Pillow's names. It opens more than these, but the rest run other programs (EPS) or lose colour spaces and
# bit depths without a sign (PSD).
FORMATS = {
    "PNG": Format("png", "Png", ".png .apng", rb"\x89PNG"),
    "JPEG": Format("jpeg", "Jpeg", ".jpg .jpeg .jpe .jfif .mpo", rb"\xff\xd8\xff"),
    "WEBP": Format("webp", "WebP", ".webp", rb"RIFF....WEBP"),
    "AVIF": Format("heif", "Avif", ".avif", rb"....ftyp(....){0,12}avi[fs]"),
    "HEIF": Format("heif", "pillow_heif", ".heic .heif .hif", rb"....ftyp(....){0,12}(hei[cxms]|hev[cx])"),
    "JXL": Format("jpeg_xl", "pillow_jxl", ".jxl", rb"\xff\x0a|....JXL "),
    "JPEG2000": Format("jpeg_2000", "Jpeg2K", ".jp2 .j2k .j2c .jpf .jpx", rb"\xff\x4f\xff\x51|....jP  "),
    "TIFF": Format("tiff", "Tiff", ".tif .tiff", rb"II[*+]\0|MM\0\*"),
    "BMP": Format("simple_formats", "Bmp", ".bmp", rb"BM.{13}\0\0\0"),
    "PPM": Format("simple_formats", "Ppm", ".ppm .pgm .pbm .pnm", rb"P[1-6]\s+[#\d]"),
    "GIF": Format("simple_formats", "Gif", ".gif", rb"GIF8[79]a"),
    "QOI": Format("simple_formats", "Qoi", ".qoi", rb"qoif"),
    "TGA": Format("simple_formats", "Tga", ".tga", None),
}
_EXTRAS = {"HEIF": "heic", "JXL": "jxl"}
_NOT_READ = {
    "camera raw": rb"II\*\0....CR|....ftypcrx |FUJIFILM|IIRO|IIU\0",
    "big-endian BigTIFF": rb"MM\0\+",
    "OS/2 bitmap array": rb"BA.{12}BM",
    "JPEG-LS": rb"\xff\xd8\xff\xf7",
    "JPEG XR": rb"II\xbc\x01",
    "PAM": rb"P7\s",
    "Photoshop": rb"8BPS",
    "floating-point": rb"P[Ff]\s|\x76\x2f\x31\x01|#\?RADIANCE",
}

IMAGE_SUFFIXES = frozenset(suffix for entry in FORMATS.values() for suffix in entry.suffixes.split())
NEWER_SUFFIXES = {x: name for name in ("HEIF", "JXL", "JPEG2000") for x in FORMATS[name].suffixes.split()}
"""The suffixes that the data sets of a workdir of version 1 leave out, with their formats."""
_RAW_SUFFIXES = (".arw", ".cr2", ".cr3", ".dng", ".nef", ".orf", ".pef", ".raf", ".rw2")
UNREAD_SUFFIXES = frozenset({".psd", ".exr", ".hdr", ".pam", ".pfm", *_RAW_SUFFIXES})


def identify(start: bytes, suffix: str) -> str:
    """Recognises a file by its first bytes. The suffix counts only for a format that has no signature."""
    if not start:
        raise LicjaxError("the file is empty; copy it again")
    for name, signature in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL):
            raise unsupported(f"{name} files")
    for name, entry in FORMATS.items():
        if re.match(entry.signature, start, re.DOTALL) if entry.signature else suffix.lower() == ".tga":
            return name
    raise LicjaxError("this is not an image in a known format; give a PNG, JPEG, HEIC, TIFF or the like")


def is_picture(start: bytes, name: str) -> bool:
    """Tells by its first bytes, or else its name, whether a file is a picture, even an unreadable one."""
    signatures = [*_NOT_READ.values(), *(x.signature for x in FORMATS.values() if x.signature)]
    is_named = name.lower().endswith((*IMAGE_SUFFIXES, *UNREAD_SUFFIXES)) and start[:4] != _APPLE_DOUBLE
    return is_named or any(re.match(signature, start, re.DOTALL) for signature in signatures)


def usual_suffix(name: str) -> str:
    return ".pnm" if name == "PPM" else FORMATS[name].suffixes.split()[0]


def missing_extra(name: str) -> str | None:
    """Says what to install, if the format's decoder is missing."""
    if not (extra := _EXTRAS.get(name)) or importlib.util.find_spec(FORMATS[name].library):
        return None
    return f"{extra.upper()} files need the {extra} extra; in licjax's folder, run pip install '.[{extra}]'"


def module_for(name: str) -> ModuleType:
    """Imports the module that reads a format, or refuses if that needs an extra which is not installed."""
    if remedy := missing_extra(name):
        raise LicjaxError(remedy)
    return importlib.import_module(f"licjax.images.{FORMATS[name].reader}")
