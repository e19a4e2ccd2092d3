"""Vets ICC colour profiles, converts through them, and builds those that files state as numbers."""

import dataclasses
import functools
import io
import re
import struct
from collections.abc import Mapping
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image, ImageCms

from licjax.images.guards import unsupported
from licjax.images.picture import Picture

DAMAGED_PROFILE = "dropped a damaged colour profile; the colours are taken as sRGB"
_MISFIT = "dropped a colour profile that is for another kind of pixel"
SRGB_CURVE = b"para" + struct.pack(">4xH2x5i", 3, 157286, 62119, 3417, 5072, 2651)
"""The tag for (x / 1.055 + 0.055 / 1.055)^2.4 from 0.04045 up and x / 12.92 below, in units of 2⁻¹⁶."""

_MODES = {b"RGB ": "RGB", b"GRAY": "L", b"CMYK": "CMYK"}
_D50 = struct.pack(">3i", 63190, 65536, 54061)  # The white of ICC's connection space, in XYZ.
_PNG_UNIT = 100_000
_PNG_DESCRIPTION = re.compile(rb"(?s)desc\0{7}.PNG(?: gAMA=(\d{1,9}))?(?: cHRM=((?:\d{1,9},){7}\d{1,9}))?\0")

# Chromaticities are x and y of white, red, green and blue, in the order of PNG's cHRM chunk.
_D65 = (0.3127, 0.3290)
_SRGB = (*_D65, 0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
# By the code points of ITU-T H.273, in which 2 means "unspecified".
_PRIMARIES = {
    **dict.fromkeys((1, 2), _SRGB),
    5: (*_D65, 0.64, 0.33, 0.29, 0.60, 0.15, 0.06),
    **dict.fromkeys((6, 7), (*_D65, 0.63, 0.34, 0.31, 0.595, 0.155, 0.07)),
    9: (*_D65, 0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
    12: (*_D65, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
# None is sRGB's curve, which also stands for those of video cameras (1, 6, 14, 15).
_EXPONENTS = {4: 2.2, 5: 2.8, 8: 1.0} | dict.fromkeys((1, 2, 6, 13, 14, 15))


def vet_profile(picture: Picture) -> Picture:
    """Keeps the picture's profile only if it is sound, fits the pixels and differs from sRGB."""
    if not (transform := transform_to_srgb(picture.icc_profile)):
        return picture.with_profile(None).with_notices(bool(picture.icc_profile) and DAMAGED_PROFILE)
    if transform.input_mode != "CMYK" and _changes_nothing(transform):
        return picture.with_profile(None)
    if Image.getmodebands(transform.input_mode) == picture.pixels.shape[2]:
        return picture
    return picture.with_profile(None).with_notices(_MISFIT)


def convert_to_srgb(picture: Picture) -> Picture:
    """Returns the same colours, as far as sRGB has them, without a profile. Grey stays grey."""
    transform = transform_to_srgb(picture.icc_profile)
    if not transform or transform.input_mode != (image := Picture(picture.pixels).to_pil()).mode:
        return picture.with_profile(None)
    pixels = np.atleast_3d(np.array(transform.apply(image).convert(image.mode)))
    return dataclasses.replace(picture, pixels=pixels, icc_profile=None, stored=None)


@functools.lru_cache(maxsize=8)
def transform_to_srgb(profile: bytes | None) -> ImageCms.ImageCmsTransform | None:
    """Returns the transform from the profile's own kind of pixel, or None if there is no sound profile."""
    if not profile or not (mode := _MODES.get(profile[16:20])):
        return None
    # Threads share the transform, so it must not keep a cache of the last pixel. Optimised, a grey curve is
    # sampled so coarsely that shadows are off by several levels.
    flags = ImageCms.Flags.NOCACHE | (ImageCms.Flags.NOOPTIMIZE if mode == "L" else ImageCms.Flags.NONE)
    try:
        source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        return ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB", flags=flags)
    except (OSError, ImageCms.PyCMSError):
        return None


@functools.lru_cache(maxsize=8)
def _changes_nothing(transform: ImageCms.ImageCmsTransform) -> bool:
    """Recognises sRGB by what a profile does, since dozens of different files are all sRGB."""
    mode, greys = transform.input_mode, np.arange(256).repeat(3).reshape(-1, 3)
    cube = np.mgrid[0:256:17, 0:256:17, 0:256:17].reshape(3, -1).T
    probe = Image.fromarray((greys if mode == "L" else np.vstack([greys, cube]))[None].astype(np.uint8))
    moved = np.asarray(transform.apply(probe.convert(mode)), np.int16) - np.asarray(probe)
    return bool(np.abs(moved).max() <= 1)


def adobe_rgb_profile() -> bytes:
    """Builds the profile of the wide-gamut space that cameras offer beside sRGB."""
    return _build("Compatible with Adobe RGB", 563 / 256, (*_D65, 0.64, 0.33, 0.21, 0.71, 0.15, 0.06))


def refuse_hdr(transfer: int) -> None:
    if name := {16: "PQ", 18: "HLG"}.get(transfer):
        raise unsupported(f"HDR images ({name})")


def profile_from_code_points(primaries: int, transfer: int, *, grey: bool) -> bytes | None:
    """Builds the profile for an AVIF `nclx` box or a PNG `cICP` chunk. None means sRGB."""
    refuse_hdr(transfer)
    if primaries not in _PRIMARIES or transfer not in _EXPONENTS:
        raise unsupported(f"images with colour primaries {primaries} and transfer curve {transfer}")
    if (chromaticities := _PRIMARIES[primaries]) == _SRGB and not _EXPONENTS[transfer]:
        return None
    return _build(f"H.273 {primaries}/{transfer}", _EXPONENTS[transfer], () if grey else chromaticities)


def profile_from_png(info: Mapping[Any, Any], *, grey: bool) -> bytes | None:
    """Builds the profile for Pillow's `info` on sRGB, gAMA and cHRM, or raises if they are impossible."""
    gamma, chromaticities = (None if "srgb" in info else info.get(x) for x in ("gamma", "chromaticity"))
    has_srgb_curve = gamma is None or abs(gamma - 1 / 2.2) < 0.005  # That is how programs say sRGB in gAMA.
    if has_srgb_curve and (grey or chromaticities is None or np.allclose(chromaticities, _SRGB, atol=0.001)):
        return None
    if gamma is not None and not 0.05 <= gamma <= 20:
        raise ValueError(f"gamma {gamma}")
    description = f"PNG gAMA={round(gamma * _PNG_UNIT)}" if gamma else "PNG"
    if chromaticities is not None:
        description += " cHRM=" + ",".join(str(round(value * _PNG_UNIT)) for value in chromaticities)
    return _build(description, gamma and 1 / gamma, () if grey else chromaticities or _SRGB)


def png_chunks_of(profile: bytes) -> dict[bytes, bytes]:
    """Returns the chunks from which `profile_from_png` built this profile, or none for any other profile."""
    match = _PNG_DESCRIPTION.search(profile)
    stated = zip((b"gAMA", b"cHRM"), match.groups() if match else (), strict=False)
    return {name: b"".join(int(x).to_bytes(4) for x in text.split(b",")) for name, text in stated if text}


def _build(description: str, exponent: float | None, chromaticities: tuple[float, ...]) -> bytes:
    """Builds a display profile, which is for grey if there are no chromaticities."""
    tags = {b"wtpt": b"XYZ \0\0\0\0" + _D50}
    curve = b"curv" + struct.pack(">4xIH", 1, round(exponent * 256)) if exponent else SRGB_CURVE
    if not chromaticities:
        return packed(description, tags | {b"kTRC": curve}, b"GRAY")
    # Little CMS computes the matrix. Its own profile would hold the time at which it was made.
    white, primaries = chromaticities[:2], chromaticities[2:]
    made = tags_in(imagecodecs.cms_profile("rgb", whitepoint=white, primaries=primaries, gamma=1))
    for name in (b"rXYZ", b"gXYZ", b"bXYZ"):
        tags |= {name: made[name], name[:1] + b"TRC": curve}
        if np.abs(np.frombuffer(tags[name][8:], ">i4") / 65536).max() >= 16:
            raise ValueError(f"chromaticities {chromaticities}")
    return packed(description, tags, b"RGB ")


def tags_in(profile: bytes) -> dict[bytes, bytes]:
    """Returns the tags of a profile that has been vetted."""
    table = struct.iter_unpack(">4sII", profile[132:][: 12 * int.from_bytes(profile[128:132])])
    return {name: profile[start : start + size] for name, start, size in table}


def packed(description: str, tags: dict[bytes, bytes], space: bytes, like: bytes = b"") -> bytes:
    """Makes a profile of these tags, with the version and class of `like`, or else for a display."""
    kind, text = like[8:24] or b"\2\x40\0\0mntr" + space + b"XYZ ", description.encode() + b"\0"
    name = b"desc" + struct.pack(">4xI", len(text)) + text + bytes(78)
    tags = {b"desc": name, b"cprt": b"text\0\0\0\0CC0\0"} | tags
    start, table, body, offsets = 128 + 4 + 12 * len(tags), len(tags).to_bytes(4), b"", dict[bytes, int]()
    for name, content in tags.items():
        if content not in offsets:
            offsets[content] = start + len(body)
            body += content + bytes(-len(content) % 4)
        table += struct.pack(">4sII", name, offsets[content], len(content))
    date = (2000, 1, 1, 0, 0, 0)  # Fixed, so that the same image always compresses to the same bytes.
    header = struct.pack(">I4x16s6H4s28x", start + len(body), kind, *date, b"acsp")
    return (header + _D50).ljust(128, b"\0") + table + body
