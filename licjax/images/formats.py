"""Which formats are read, how each is recognised, and the faults that they share."""

import importlib
import importlib.util
import re
from types import ModuleType
from typing import NamedTuple

from licjax.errors import LicjaxError

CUT_SHORT = "the file is cut short; copy it again"
SIGNATURE_BYTES = 64
_APPLE_DOUBLE = b"\0\5\26\7"  # What macOS writes to "._a.jpg" beside "a.jpg".


class Format(NamedTuple):
    module: str
    """Pillow's plugin, or the package that an extra brings."""
    suffixes: str
    signature: bytes | None
    extra: str | None = None


# By Pillow's names. It opens more than these, but the rest run other programs (EPS) or lose colour spaces and
# bit depths without a sign (PSD).
FORMATS = {
    "PNG": Format("PngImagePlugin", ".png .apng", rb"\x89PNG"),
    "JPEG": Format("JpegImagePlugin", ".jpg .jpeg .jpe .jfif .mpo", rb"\xff\xd8\xff"),
    "WEBP": Format("WebPImagePlugin", ".webp", rb"RIFF....WEBP"),
    "AVIF": Format("AvifImagePlugin", ".avif", rb"....ftyp(....){0,12}avi[fs]"),
    "HEIF": Format("pillow_heif", ".heic .heif .hif", rb"....ftyp(....){0,12}(hei[cxms]|hev[cx])", "heic"),
    "JXL": Format("pillow_jxl", ".jxl", rb"\xff\x0a|....JXL ", "jxl"),
    "JPEG2000": Format("Jpeg2KImagePlugin", ".jp2 .j2k .j2c .jpf .jpx", rb"\xff\x4f\xff\x51|....jP  "),
    "TIFF": Format("TiffImagePlugin", ".tif .tiff", rb"II[*+]\0|MM\0\*"),
    "BMP": Format("BmpImagePlugin", ".bmp", rb"BM.{13}\0\0\0"),
    "PPM": Format("PpmImagePlugin", ".ppm .pgm .pbm .pnm", rb"P[1-6]\s+[#\d]"),
    "GIF": Format("GifImagePlugin", ".gif", rb"GIF8[79]a"),
    "QOI": Format("QoiImagePlugin", ".qoi", rb"qoif"),
    "TGA": Format("TgaImagePlugin", ".tga", None),
}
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
NEWER_SUFFIXES = {
    suffix: name for name in ("HEIF", "JXL", "JPEG2000") for suffix in FORMATS[name].suffixes.split()
}
"""Those that the first release passed over, with their formats."""
UNREAD_SUFFIXES = frozenset(
    {".psd", ".exr", ".hdr", ".pam", ".pfm"}
    | {".arw", ".cr2", ".cr3", ".dng", ".nef", ".orf", ".pef", ".raf", ".rw2"}
)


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
    raise LicjaxError(
        "this is not an image in a known format; give a PNG, JPEG, HEIC, WebP, AVIF, TIFF, BMP or PPM"
    )


def is_picture(start: bytes, name: str) -> bool:
    """Tells by its first bytes, or else its name, whether a file is a picture, even an unreadable one."""
    signatures = [*_NOT_READ.values(), *(x.signature for x in FORMATS.values() if x.signature)]
    is_named = name.lower().endswith((*IMAGE_SUFFIXES, *UNREAD_SUFFIXES)) and start[:4] != _APPLE_DOUBLE
    return is_named or any(re.match(signature, start, re.DOTALL) for signature in signatures)


def missing_extra(name: str) -> str | None:
    """What to do, if the format's decoder is not installed."""
    entry = FORMATS[name]
    if entry.extra is None or importlib.util.find_spec(entry.module):
        return None
    command = f"pip install '.[{entry.extra}]'"
    return f"{entry.extra.upper()} files need the {entry.extra} extra; in licjax's folder, run {command}"


def decoder_for(name: str) -> ModuleType:
    if remedy := missing_extra(name):
        raise LicjaxError(remedy)
    return importlib.import_module(FORMATS[name].module)


def damaged(cause: str) -> LicjaxError:
    return LicjaxError(f"the file is damaged ({cause}); copy or export it again")


def unsupported(kind: str) -> LicjaxError:
    return LicjaxError(f"{kind} are not supported; export the image as an ordinary 8- or 16-bit PNG")
