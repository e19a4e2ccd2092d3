"""Corrects XMP for an upright copy. It is edited as text, so all else keeps its bytes."""

import re

_ANY = rb"(?:[\w.-]{1,40}:|(?<=<))"  # A packet chooses its own prefixes, or a default namespace.
_VALUE = rb"(?:\s*=\s*[\"']|(?:\s[^<>]{0,200})?>\s*)"
_STALE = _ANY + (
    rb"(?:Orientation|ImageWidth|ImageLength|Pixel[XY]Dimension|Thumbnails|HasExtendedXMP"
    rb"|(?:MotionPhoto|MicroVideo)\w*)"
)
# These describe, or hold, gain maps, depth maps and clips, which only the source's format has a place for.
_OF_OTHER_PARTS = (
    b"hdrgm",
    rb"adobe\.com/hdr-gain-map/|apple\.com/HDRGainMap/"
    rb"|google\.com/photos/(?:1\.0/(?:container|depthmap|image)/[\"']|dd/1\.0/device)",
)
_AREA = b"stArea", rb"adobe\.com/xmp/sType/Area"
# Places in the picture, by Microsoft, IPTC, ACDSee, EXIF, Google, Apple and Adobe's raw converter.
_PLACES = _ANY + (
    rb"(?:Rectangle|RegionBoundary|(?:ALG|DLY|Subject)Area|SubjectLocation|FocalPoint[XY]|AngleInfoRoll"
    rb"|HasCrop|Crop(?:Top|Left|Bottom|Right|Angle)|RetouchAreas|\w{1,30}BasedCorrections"
    rb"|CroppedArea\w{1,30}|FullPano\w{1,30})"
)


def orientation_of(xmp: bytes) -> int | None:
    prefix = _prefix(xmp, b"tiff", rb"adobe\.com/tiff/")
    found = re.search(rb"(?:%b|<)Orientation%b(\d)\b" % (prefix, _VALUE), xmp)
    return int(found[1]) if found else None


def upright(xmp: bytes, orientation: int) -> bytes:
    """Corrects a packet for a picture that was turned from `orientation`, or edited if that is 0."""
    if b"\0" in xmp[:4]:  # UTF-16, which the patterns cannot read.
        return xmp if orientation == 1 else b""
    xmp = without(without(xmp.rstrip(b"\0"), _STALE), _prefix(xmp, *_OF_OTHER_PARTS) + rb"\w+")
    if orientation == 0:
        return without(without(xmp, _PLACES), _ANY + b"(?:Area|AppliedToDimensions)")
    xmp, area = xmp if orientation == 1 else without(xmp, _PLACES), _prefix(xmp, *_AREA)
    # The Metadata Working Group's regions, such as faces, are centres and sides as shares of the picture.
    for axis, mirrored in ((b"x", (2, 3, 7, 8)), (b"y", (3, 4, 6, 7))):
        if orientation in mirrored:
            number = rb"(%b%b%b)(\d?\.?\d{1,30}(?:[eE]-?\d{1,2})?)(?=[\"'<])" % (area, axis, _VALUE)
            xmp = re.sub(number, lambda found: b"%b%.6f" % (found[1], 1 - float(found[2])), xmp)
    if orientation > 4:
        other = {b"x": b"y", b"y": b"x", b"w": b"h", b"h": b"w", b"X": b"Y", b"Y": b"X"}
        sides = rb"(%b|tiff:(?=.Resolution))([xywhXY])(?=\b|Resolution)" % area
        xmp = re.sub(sides, lambda found: found[1] + other[found[2]], xmp)
        applied = _element(_ANY + b"AppliedToDimensions")
        xmp = re.sub(applied, lambda all: re.sub(rb"(?<=:)[wh]\b", lambda x: other[x[0]], all[0]), xmp)
    return xmp


def loses_parts(xmp: bytes, orientation: int) -> bool:
    """Tells whether `upright` removes something that the source's own bytes must then keep."""
    has_places = b"\0" in xmp[:4] or re.search(_PLACES, xmp)
    return bool(re.search(_prefix(xmp, *_OF_OTHER_PARTS), xmp) or (orientation != 1 and has_places))


def without(xmp: bytes, name: bytes) -> bytes:
    """Removes the properties whose names match, whether written as elements or as attributes."""
    xmp = re.sub(_element(name), lambda found: found[0] * (found[2] is not None), xmp)
    return re.sub(rb"\s(?!xmlns)" + name + rb"\s*=\s*(?:\"[^\"<]*\"|'[^'<]*')", b"", xmp)


def merged(xmp: bytes, extension: bytes) -> bytes:
    """Makes one packet of the two into which a JPEG divides a long one."""
    if not (parts := re.search(rb"(?s)<rdf:RDF\b([^<>]*)>(.*)</rdf:RDF>", extension)):
        return xmp
    declared = re.sub(rb"\sxmlns:rdf=\S+", b"", parts[1]) * (b"xmlns:" not in parts[2])
    body = parts[2].replace(b"<rdf:Description", b"<rdf:Description" + declared)
    return xmp.replace(b"</rdf:RDF>", body + b"</rdf:RDF>", 1)


def _prefix(xmp: bytes, usual: bytes, namespace: bytes) -> bytes:
    declared = re.findall(rb"xmlns:(\w{1,40})\s*=\s*[\"']https?://ns\.(?:%b)" % namespace, xmp)
    return rb"\b(?:%b):" % b"|".join([usual, *declared[:8]])


def _element(name: bytes) -> bytes:
    # One that is never closed runs to the end, or else each of many would be searched to there.
    return rb"(?s)<(%b)(?=[\s/>])(?:[^<>]*/>|.*?(?:</\1\s*>|(\Z)))" % name
