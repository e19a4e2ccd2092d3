"""Correcting XMP. It is edited as text, so all else keeps its bytes and no entity is ever expanded."""

import itertools
import re
from collections.abc import Callable

_NAMESPACES = {
    b"tiff": rb"ns\.adobe\.com/tiff/",
    b"exif": rb"ns\.adobe\.com/exif/1",
    b"xmp": rb"ns\.adobe\.com/xap/1\.0/[\"']",
    b"xmpNote": rb"ns\.adobe\.com/xmp/note/",
    b"stArea": rb"ns\.adobe\.com/xmp/sType/Area",
    b"GCamera": rb"ns\.google\.com/photos/1\.0/camera/",
    # These describe, or hold, the gain maps, depth maps and clips that are dropped.
    b"hdrgm": rb"ns\.adobe\.com/hdr-gain-map/|ns\.apple\.com/HDRGainMap/"
    rb"|ns\.google\.com/photos/(?:1\.0/(?:container|depthmap|image)/[\"']|dd/1\.0/device)",
}
_STALE = {
    b"tiff": rb"Orientation|ImageWidth|ImageLength",
    b"exif": rb"Pixel[XY]Dimension",
    b"xmp": rb"Thumbnails",
    b"xmpNote": rb"HasExtendedXMP",
    b"GCamera": rb"(?:MotionPhoto|MicroVideo)\w*",
    b"hdrgm": rb"\w+",
}
_MOST_PREFIXES, _MOST_CHANGES = 8, 10_000
_END = b"</rdf:RDF>"


def orientation_of(xmp: bytes) -> int | None:
    found = re.search(_named(xmp, b"tiff", b"Orientation") + rb"(?:\s*=\s*[\"']|>\s*)(\d)", xmp)
    return int(found[1]) if found else None


def corrected(xmp: bytes, orientation: int) -> bytes:
    for prefix, names in _STALE.items():
        xmp = without(xmp, prefix, names)
    # Marked regions, such as named faces, are given by their centres as shares of the stored picture.
    for axis, mirrored in ((b"x", (2, 3, 7, 8)), (b"y", (3, 4, 6, 7))):
        if orientation in mirrored:
            number = (
                b"(" + _named(xmp, b"stArea", axis) + rb"(?:\s*=\s*[\"']|>\s*))(\d(?:\.\d{1,30})?)(?=[\"'<])"
            )
            xmp = _sub(number, lambda found: b"%b%.6f" % (found[1], 1 - float(found[2])), xmp)
    if orientation > 4:
        xmp = _swapped(xmp, _named(xmp, b"tiff", b""), b"XResolution", b"YResolution")
        xmp = _swapped(xmp, _named(xmp, b"stArea", b""), b"x", b"y")
        xmp = _swapped(xmp, _named(xmp, b"stArea", b""), b"w", b"h")
        xmp = _sub(_element(b"mwg-rs:AppliedToDimensions"), _whole(_sides_swapped), xmp)
    return xmp


def without(xmp: bytes, prefix: bytes, names: bytes) -> bytes:
    """Without the properties that match, whether written as elements or as attributes."""
    name = _named(xmp, prefix, names)
    xmp = _sub(_element(name), _whole(lambda _: b""), xmp)
    return _sub(rb"\s" + name + rb"\s*=\s*(?:\"[^\"<]*\"|'[^'<]*')", b"", xmp)


def merged(xmp: bytes, extension: bytes) -> bytes:
    """One packet from the two into which a JPEG divides a long one."""
    opening = re.search(rb"<rdf:RDF\b[^<>]*>", extension)
    if not opening or _END not in xmp or b"HasExtendedXMP" not in xmp:
        return xmp or extension
    if not re.search(rb"\s(?!xmlns:|rdf:|x:)\w+:\w+=|<(?!rdf:|x:)[\w-]+:", corrected(xmp, 1)):
        return extension
    declared = b"".join(re.findall(rb"\sxmlns:(?!rdf=)[\w-]+=(?:\"[^\"]*\"|'[^']*')", opening[0]))
    body = extension[opening.end() :].partition(_END)[0]
    if declared and b"xmlns:" not in body:
        body = body.replace(b"<rdf:Description", b"<rdf:Description" + declared, 1)
    return xmp.replace(_END, body + _END, 1)


def _sub(pattern: bytes, change: bytes | Callable[[re.Match[bytes]], bytes], xmp: bytes) -> bytes:
    """Each replacement costs memory until the last is made, so their number is limited."""
    return re.sub(pattern, change, xmp, count=_MOST_CHANGES)


def _named(xmp: bytes, usual: bytes, names: bytes) -> bytes:
    """A pattern for properties, under the usual prefix or any that the packet gives their namespace."""
    declared = re.finditer(rb"xmlns(?::(\w{1,40}))?\s*=\s*[\"']https?://(?:%b)" % _NAMESPACES[usual], xmp)
    prefixes = [x[1] + b":" if x[1] else rb"(?<=[</])" for x in itertools.islice(declared, _MOST_PREFIXES)]
    # As the default namespace it has no prefix, and only the properties that are named in full are known.
    known = prefixes if rb"\w" not in names else [x for x in prefixes if x.endswith(b":")]
    return rb"(?:%b)(?:%b)" % (b"|".join([usual + b":", *known]), names)


def _element(name: bytes) -> bytes:
    # One that is never closed runs to the end, or else each of many would be searched to there.
    return rb"(?s)<(%b)(?=[\s/>])(?:[^<>]*/>|.*?(?:</\1\s*>|(\Z)))" % name


def _whole(change: Callable[[bytes], bytes]) -> Callable[[re.Match[bytes]], bytes]:
    return lambda found: change(found[0]) if found[2] is None else found[0]


def _sides_swapped(dimensions: bytes) -> bytes:
    return _swapped(dimensions, b"stDim:", b"w", b"h")


def _swapped(xmp: bytes, prefix: bytes, first: bytes, second: bytes) -> bytes:
    other = {first: second, second: first}
    return _sub(rb"(%b)(%b|%b)\b" % (prefix, first, second), lambda x: x[1] + other[x[2]], xmp)
