"""Metadata in the `info` of a Pillow image."""

import contextlib
import io
from collections.abc import Mapping
from typing import Any

from PIL import Image

from licjax.errors import LicjaxError
from licjax.images.metadata import exif, iptc, xmp
from licjax.images.metadata.directories import PHOTO, PLACE, Directories
from licjax.images.metadata.findings import Findings
from licjax.images.metadata.record import COMMENT, Metadata

_NOT_TEXT = {"comment", "compression", "exif", "icc_profile_type", "xmp"}


def tags_of(image: Image.Image) -> str | None:
    """What `getexif` gives, with any edits, in a form that can be compared."""
    with contextlib.suppress(Exception):  # Pillow raises errors of many types on malformed EXIF.
        # Asking an image that has not been asked yet would fix its answer before a PNG's late EXIF is read.
        is_asked = vars(image).get("_exif") is not None or image.format == "TIFF"
        tags = (image if is_asked else as_inherited(image)).getexif()
        below = [dict(tags.get_ifd(link)) for link in (PHOTO, PLACE) if link in tags]
        return repr([sorted(directory.items()) for directory in (tags, *below)])
    return None


def as_inherited(image: Image.Image) -> Image.Image:
    """An image with the same `info`, but without what was changed through `getexif`."""
    bare = Image.new("1", (1, 1))
    bare.info = dict(image.info)
    return bare


def findings_of(image: Image.Image) -> Findings:
    findings, info = Findings(), image.info
    tags = _as_bytes(info.get("exif"))
    if tags_of(image) != tags_of(as_inherited(image)):
        try:
            tags = image.getexif().tobytes()
        except Exception:
            tags = b""
            findings.dropped("damaged EXIF")
    findings.add_exif(io.BytesIO(tags))

    def within_limit(kind: str, value: object) -> bytes:
        fits = isinstance(value, str | bytes) and findings.admit(kind, len(value))
        return _as_bytes(value) if fits else b""

    findings.add_xmp(within_limit("XMP", info.get("xmp")))
    if isinstance(resources := info.get("photoshop"), Mapping):
        findings.add_iptc(within_limit("IPTC", resources.get(iptc.RESOURCE)))
    findings.add_text(COMMENT, within_limit("text", info.get("comment")))
    for keyword, value in info.items():
        is_copy = keyword == "Comment" and _as_bytes(value) == _as_bytes(info.get("comment"))
        if isinstance(keyword, str) and isinstance(value, str) and keyword not in _NOT_TEXT and not is_copy:
            findings.add_text(keyword.encode("latin-1", "replace"), within_limit("text", value))
    # Pillow makes these up for a TIFF, and for a JPEG with EXIF, that state none.
    made_up = [(1, 1)] + [(72, 72)] * ("exif" in info and info.get("jfif_unit") not in (1, 2))
    if info.get("dpi") not in made_up:
        with contextlib.suppress(TypeError, ValueError):
            findings.add_dpi(info.get("dpi"))
    return findings


def override(findings: Findings, given: Mapping[str, Any]) -> None:
    """Applies the `exif`, `xmp` and `dpi` of a call to `save`. An empty one removes its kind."""
    for name, kinds in (("exif", bytes | Image.Exif), ("xmp", bytes | str)):
        if given.get(name) and not isinstance(given[name], kinds):
            raise LicjaxError(f"{name} is a {type(given[name]).__name__}; give bytes")
    if "exif" in given:
        tags, findings.exif = given["exif"], Directories()
        findings.add_exif(io.BytesIO(tags.tobytes() if isinstance(tags, Image.Exif) else tags or b""))
    if "xmp" in given:
        packet = _as_bytes(given["xmp"])
        findings.xmp = packet if findings.admit("XMP", len(packet)) else b""
    if "dpi" in given:
        findings.dpi = None
        with contextlib.suppress(TypeError, ValueError):
            findings.add_dpi(given["dpi"])
        if given["dpi"] and not findings.dpi:
            raise LicjaxError(f"dpi is {given['dpi']!r}; give a pair of positive numbers, such as (300, 300)")
        if findings.dpi and exif.dpi_of(findings.exif):
            exif.state_dpi(findings.exif, findings.dpi)
        elif not findings.dpi:
            for tag in exif.RESOLUTION:
                findings.exif.main.pop(tag, None)
        findings.xmp = xmp.without(findings.xmp, b"tiff", rb"[XY]Resolution|ResolutionUnit")


def info_of(metadata: Metadata) -> dict[str, Any]:
    """Under the keys that Pillow's own formats use."""
    info: dict[str, Any] = {
        "exif": metadata.exif and exif.PREFIX + metadata.exif,
        "xmp": metadata.xmp,
        "photoshop": metadata.iptc and {iptc.RESOURCE: metadata.iptc},
        "dpi": metadata.dpi,
        "comment": next((text.value for text in metadata.text if text.keyword == COMMENT), None),
    }
    # A text must not pass for something that Pillow acts on.
    reserved = {*info, "icc_profile", "transparency", "gamma", "chromaticity", "srgb", "compression"}
    texts = {text.keyword.partition(b"\0")[0].decode("latin-1"): text.decoded() for text in metadata.text}
    return {key: x for key, x in texts.items() if key not in reserved} | {
        key: x for key, x in info.items() if x
    }


def _as_bytes(value: object) -> bytes:
    return (
        value.encode(errors="replace")
        if isinstance(value, str)
        else value
        if isinstance(value, bytes)
        else b""
    )
